"""The built-in scene: a study at sunset, painted from code, that spans more than 16 stops.

The camera is at the origin, with x right, y down and z towards the window. Lengths are in metres.
"""

from capture.simulator.arrays import Array
from capture.simulator.room.furniture import furnish
from capture.simulator.room.panorama import Panorama
from capture.simulator.room.shell import build_shell


def build_room(width: int, with_traits: bool) -> tuple[Array, Array | None]:
    """Equirectangular radiance, and if wanted the traits of `Scene`."""
    panels = [*build_shell(), *furnish()]
    panorama = Panorama(width, with_traits, [panel.solid for panel in panels if panel.solid is not None])
    for panel in panels:
        panorama.add(panel)
    return panorama.radiance, panorama.traits

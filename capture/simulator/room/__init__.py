"""The built-in scene: a study at sunset, painted from code, that spans more than 16 stops.

The camera is at the origin, with x right, y down and z towards the window. Lengths are in metres.
"""

import os
import zlib
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from lightsweep.capture.simulator.arrays import Array
from lightsweep.capture.simulator.room.furniture import furnish
from lightsweep.capture.simulator.room.panorama import Panorama
from lightsweep.capture.simulator.room.shell import build_shell

_STORED_UNITS = np.array([16, 1], np.float32).reshape(2, 1, 1, 1)  # brings the sun within half floats


@lru_cache(maxsize=2)
def kept_room(width: int, with_traits: bool) -> tuple[Array, Array | None]:
    """Equirectangular radiance, and if wanted the traits of `Scene`. Painted once, and kept on disk."""
    units = _STORED_UNITS[: 1 + with_traits]
    name = f"room-{_version()}-{width}-{len(units)}.npy"
    try:
        stored = np.load(_cache_folder() / name).reshape(len(units), width // 2, width, 3)
    except (OSError, ValueError, EOFError, RuntimeError):
        stored = (_paint(width, with_traits) / units).astype(np.float16)
        with suppress(OSError, RuntimeError):  # no home, or no room in it: paint again next time
            _keep(stored, _cache_folder() / name)
    pictures = np.multiply(stored, units, dtype=np.float32)
    return pictures[0], pictures[1] if with_traits else None


def _paint(width: int, with_traits: bool) -> Array:
    panels = [*build_shell(), *furnish()]
    panorama = Panorama(width, with_traits, [panel.solid for panel in panels if panel.solid is not None])
    for panel in panels:
        panorama.add(panel)
    return np.stack([picture for picture in (panorama.radiance, panorama.traits) if picture is not None])


def _version() -> str:
    """Changes with the code that paints."""
    here = Path(__file__).parent
    sources = [here.parent / "arrays.py", *sorted(here.glob("*.py"))]
    return f"{zlib.crc32(b''.join(map(Path.read_bytes, sources))):08x}"


def _cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lightsweep"


def _keep(stored: Array, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    for stale in set(path.parent.glob("room-*")) - set(path.parent.glob(f"room-{_version()}-*")):
        stale.unlink(missing_ok=True)
    scratch = path.with_suffix(f".{os.getpid()}.npy")
    try:
        np.save(scratch, stored)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)

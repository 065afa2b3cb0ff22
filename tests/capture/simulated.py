"""Simulated cameras that run as fast as they can, under an exposure control that is repeatable."""

from types import SimpleNamespace

from lightsweep.capture.camera import Settings, Wish
from lightsweep.capture.exposure.control import ExposureControl
from lightsweep.capture.simulator import open_simulator

PLAIN = "filter=none,contrast=0.6"


def unpaced(options, size=(128, 96), **wish):
    """`camera.truths` collects each frame's true time, None under the camera's own AGC, and gain."""
    camera = open_simulator(f"sim:{options}", Wish(size=size, **wish))
    take, render = camera._take, camera.simulation.frame
    camera.truths = []

    def frame(index, *, exposure_us, gain, **others):
        camera.truths.append(SimpleNamespace(time_us=exposure_us, gain=gain))
        return render(index, exposure_us=exposure_us, gain=gain, **others)

    camera.read, camera.simulation.frame = lambda timeout_s: take(), frame
    return camera


def started(camera, mode=None, settings=None):
    """Once any warm-up and trial are over, with the camera held still."""
    control = ExposureControl(camera)
    control.start(mode, settings or Settings())
    camera.stand_still(True)
    while not control.is_steady:
        control.label(camera.read(0))
    return control


def take(camera, control, count):
    """Frames, each with its truth."""
    return [(control.label(camera.read(0)), camera.truths[-1]) for _ in range(count)]

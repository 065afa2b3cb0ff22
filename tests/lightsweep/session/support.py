"""A short simulated pan, as frames, as files and as a scripted feed."""

import json
from functools import cache

from PIL import Image

from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.processing.pipeline.warmup import compile_kernels
from lightsweep.session.feed import Arrival

SMALL = "size=240x180,stops=4"
SHORT_PAN = f"sim:{SMALL},frames=40,sweep=50,agc=off"
ENDLESS = f"sim:{SMALL},path=sway,rate=15"
FRAMES = 40


@cache
def truth():
    """The kernels are compiled here, so that no test's process runs out of patience doing it."""
    compile_kernels(lambda *_: None)
    return Simulation(Setup.parse(SHORT_PAN))


@cache
def frames():
    return tuple(truth().frames())


def write_frames(folder, indices=range(FRAMES)):
    folder.mkdir()
    for index in indices:
        Image.fromarray(frames()[index].pixels).save(folder / f"frame{index}.png", compress_level=1)
    return folder


def manifest(folder):
    return json.loads((folder / "mosaic.json").read_text())


def indices(folder, status="fused"):
    return [frame["index"] for frame in manifest(folder)["frames"] if frame["status"] == status]


class ScriptedFeed:
    """Gives the short pan, and calls `script[index]()` just before that frame."""

    name, count, dropped, trouble, notes, control = "script", None, 0, "", (), None

    def __init__(self, *, live=True, backlog=()):
        self.live, self.backlog, self.script = live, backlog, {}

    def arrivals(self):
        for index, frame in enumerate(frames()):
            self.script.get(index, tuple)()
            yield Arrival(index, frame, 0.01, backlog=index in self.backlog)

    def replay(self):
        return None if self.backlog else lambda: enumerate(frames())

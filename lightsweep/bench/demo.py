"""A simulated bench behind a real daemon, with a pair of hands that do as they are asked."""

import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager

import numpy as np

from lightsweep.bench.station import Step
from lightsweep.capture.daemon import serve
from lightsweep.capture.feed import CameraFeed
from lightsweep.capture.options import CaptureOptions
from lightsweep.capture.simulator import Bench, SimulatedCamera, Simulation
from lightsweep.processing.arrays import Array
from lightsweep.processing.radiometry.flare import Halo
from lightsweep.processing.radiometry.response import Response
from lightsweep.stream.publisher import Publisher

_LAMPS: dict[Step, tuple[bool, bool]] = {
    "dark": (False, False),
    "a": (True, False),
    "b": (False, True),
    "ab": (True, True),
}


@contextmanager
def bench_daemon(simulation: Simulation) -> Iterator[str]:
    """Yields the endpoint. The daemon is a thread, so that the caller can work the simulation's bench."""
    feed = CameraFeed(lambda *_: SimulatedCamera(simulation), "sim", CaptureOptions(), simulated=True)
    stop = threading.Event()
    with closing(feed), Publisher("tcp://127.0.0.1:*") as publisher:
        thread = threading.Thread(target=serve, args=(feed, publisher, stop, lambda _: None), name="daemon")
        thread.start()
        try:
            yield publisher.endpoint
        finally:
            stop.set()
            thread.join()


def obey(bench: Bench, step: Step | None) -> None:
    if step in _LAMPS:
        bench.lamp_a, bench.lamp_b = _LAMPS[step]
    elif step == "arrange":
        bench.arrangement += 1
    elif step == "spot":
        bench.showing = "spot"
    elif step in ("cap", "hide"):
        bench.showing = "dark"
    elif step == "flat":
        bench.showing = "even"


def response_error(response: Response, truth: Array) -> float:
    """The root mean square error of log light after one scale, from near black up to clipping."""
    black = int(np.searchsorted(truth, 0))
    levels = slice(black + len(truth) // 16, int(min(response.clip_level, 0.97) * len(truth)))
    error = np.log(response.inverse[:, levels] / truth[levels])
    return float(np.sqrt(np.mean((error - np.median(error)) ** 2)))


def halo_error(halo: Halo, simulation: Simulation) -> float:
    """The root mean square error of log density. A halo is a share of the light that was not scattered."""
    assert simulation.flare
    width = simulation.setup.size[0]
    truth = simulation.flare.spread(np.array(halo.radii) * width) * width**2 / (1 - simulation.flare.share)
    return float(np.sqrt(np.mean(np.log(halo.density / truth) ** 2)))

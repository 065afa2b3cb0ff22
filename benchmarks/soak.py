"""A long live pan in which things go wrong. Memory, threads and descriptors must stay flat.

    python benchmarks/soak.py [MINUTES]

A simulated camera sways over one part of the room. In each round it is unplugged and plugged in again,
subscribers come and go (one is killed), and its daemon is killed and restarted. Linux only.
"""

import json
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from lightsweep.capture.camera import CameraLostError
from lightsweep.capture.daemon import serve
from lightsweep.capture.feed import CameraFeed
from lightsweep.capture.options import CaptureOptions
from lightsweep.capture.simulator import Setup, SimulatedCamera, Simulation
from lightsweep.cli.serving import stop_on_signals
from lightsweep.stream.publisher import Publisher
from lightsweep.stream.subscriber import Subscriber

SOURCE = "sim:path=sway,sweep=90"
ROUND_S = 30
RESTART_EVERY = 4  # rounds; between restarts a leak in the daemon has time to show
MOST_GROWTH = {"memory MB": 0.10, "threads": 0.0, "descriptors": 0.0}  # from the second third to the last
SLACK = {"memory MB": 0, "threads": 1, "descriptors": 2}  # what is only open for a moment

processes = multiprocessing.get_context("spawn")


class PluggableCamera(SimulatedCamera):
    def __init__(self, simulation, unplugged):
        if unplugged.value:
            raise CameraLostError("camera unplugged")
        super().__init__(simulation)
        self.unplugged = unplugged

    def read(self, timeout_s):
        if self.unplugged.value:
            raise CameraLostError("camera unplugged")
        return super().read(timeout_s)


def daemon(endpoint, unplugged):
    simulation, stop = Simulation(Setup.parse(SOURCE)), stop_on_signals()
    feed = CameraFeed(
        lambda *_: PluggableCamera(simulation, unplugged), SOURCE, CaptureOptions(), simulated=True
    )
    with Publisher(endpoint) as publisher, closing(feed):
        publisher.close(serve(feed, publisher, stop, lambda line: None))


def watch(endpoint, seconds):
    """A slow subscriber."""
    with Subscriber(endpoint) as subscriber:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            subscriber.receive(0.1)
            time.sleep(0.2)


def start(target, *arguments):
    process = processes.Process(target=target, args=arguments, daemon=True)
    process.start()
    return process


def usage(pid):
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return {
        "memory MB": int(status["VmRSS"].split()[0]) / 1024,
        "threads": int(status["Threads"]),
        "descriptors": len(list(Path(f"/proc/{pid}/fd").iterdir())),
    }


def disturb(endpoint, unplugged):
    """One round, which ends in calm so that every sample finds the same state."""
    time.sleep(0.3 * ROUND_S)
    polite, killed = start(watch, endpoint, 0.1 * ROUND_S), start(watch, endpoint, ROUND_S)
    time.sleep(0.2 * ROUND_S)
    killed.kill()
    unplugged.value = True
    time.sleep(0.1 * ROUND_S)
    unplugged.value = False
    time.sleep(0.4 * ROUND_S)
    polite.join()
    killed.join()


def soak(rounds, folder):
    """Each process's samples, and the mosaicker's summary."""
    endpoint, unplugged = f"ipc://{folder}/camera", processes.RawValue("b", False)
    command = [sys.executable, "-m", "lightsweep", "mosaic", endpoint, "-o", f"{folder}/out"]
    samples = {"mosaicker": [], "daemon": []}
    camera = start(daemon, endpoint, unplugged)
    with (
        Path(folder, "log").open("w") as log,
        subprocess.Popen([*command, "--json", "--patience", "60"], stdout=subprocess.PIPE, stderr=log) as pan,
    ):
        try:
            for number in range(rounds):
                if number % RESTART_EVERY == 1:
                    camera.kill()
                    camera.join()
                    camera = start(daemon, endpoint, unplugged)
                disturb(endpoint, unplugged)
                progress = Path(log.name).read_text().splitlines()[-1]
                if pan.poll() is not None:
                    sys.exit(f"the mosaicker ended early: {progress}")
                samples["mosaicker"].append(usage(pan.pid))
                samples["daemon"].append(usage(camera.pid))
                print(
                    f"{(number + 1) * ROUND_S / 60:5.1f} min",
                    *map(latest, samples.items()),
                    progress,
                    sep="  ",
                )
        finally:
            pan.terminate()
            camera.terminate()
        return samples, json.loads(pan.stdout.read())


def latest(item):
    name, samples = item
    return "{}: {:.0f} MB, {} threads, {} descriptors".format(name, *samples[-1].values())


def main():
    rounds = max(3, round(60 * float(sys.argv[1] if len(sys.argv) > 1 else 20) / ROUND_S))
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory(prefix="lightsweep-") as folder:
        samples, summary = soak(rounds, folder)
    print(f"\n{summary['frames_used']} of {summary['frames']} frames fused; {summary['stream']}")
    print(f"left out: {summary['left_out']}")
    third, grown = rounds // 3, False
    for name, series in samples.items():
        for figure, growth in MOST_GROWTH.items():
            middle, last = (
                statistics.median(sample[figure] for sample in part)
                for part in (series[third:-third], series[-third:])
            )
            flat = last <= middle * (1 + growth) + SLACK[figure]
            grown |= not flat
            print(f"{name:10} {figure:12} {middle:6.0f} -> {last:6.0f}  {'flat' if flat else 'GROWING'}")
    return int(grown)


if __name__ == "__main__":
    sys.exit(main())

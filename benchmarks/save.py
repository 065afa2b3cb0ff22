"""Saving a whole result, beside the OpenEXR library writing only its layers with its default compression.

python benchmarks/save.py          two panoramas
python benchmarks/save.py --scan   a planar scan of 500 megapixels; needs 17 GB of temporary disk
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np
import OpenEXR

from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.projection import Plane, Sphere
from lightsweep.processing.model.product import Product
from lightsweep.processing.model.profile import Profile
from lightsweep.results import save_result

ROUNDS, STRIP_ROWS = 5, 128


class Repeating:
    """A raster of any height that costs one strip of memory."""

    def __init__(self, width, height):
        rng = np.random.default_rng(0)
        stops = cv2.resize(rng.normal(0, 3, (4, width // 40)), (width, STRIP_ROWS))
        light = {name: np.exp2(stops + rng.normal(0, 0.05, stops.shape), dtype="f4") for name in "RGB"}
        self._strip = light | {f"sigma.{name}": np.sqrt(plane) / 100 for name, plane in light.items()}
        self._strip |= {"count": np.full(stops.shape, 20, "f4"), "clipped": np.zeros(stops.shape, "f4")}
        self.size, self.layers = (width, height), tuple(self._strip)

    def read(self, top, bottom):
        return {name: plane[np.arange(top, bottom) % STRIP_ROWS] for name, plane in self._strip.items()}


def save(raster, projection, folder):
    motion = "planar" if isinstance(projection, Plane) else "rotation"
    save_result(
        Product("hdr", motion, projection, Lens.centred(640, 480, 600), raster, (), Profile(), True), folder
    )


def write_with_library(raster, _, path):
    OpenEXR.File({"compression": OpenEXR.ZIP_COMPRESSION}, raster.read(0, raster.size[1])).write(str(path))


def timed(work, raster, projection):
    with tempfile.TemporaryDirectory() as scratch:
        wall, cpu = time.monotonic(), time.process_time()
        work(raster, projection, Path(scratch) / "out")
        return time.monotonic() - wall, time.process_time() - cpu


if "--scan" in sys.argv:
    wall, cpu = timed(save, Repeating(25_000, 20_000), Plane())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"25000x20000: {wall:.0f} s wall, {cpu:.0f} s CPU, {peak:.0f} MB")
else:
    for size in (2400, 520), (6000, 1200):
        ours, peer = (
            np.median([timed(work, Repeating(*size), Sphere(1000)) for _ in range(ROUNDS)], 0)
            for work in (save, write_with_library)
        )
        print(f"{size}: {ours[0]:.2f} s wall, {ours[1]:.2f} s CPU, {ours[1] / peer[1]:.2f} of the library")

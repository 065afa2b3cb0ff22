"""High-dynamic-range fusion: each point's maximum-likelihood radiance, with its uncertainty."""

from typing import ClassVar

import cv2
import msgspec
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.accumulate import COUNT, DEPTH, SPREAD, WEIGHT, accumulate
from lightsweep.processing.compositing.canvas import Canvas, Storage
from lightsweep.processing.compositing.develop import (
    SHARPENED_BLUR,
    develop_picture,
    picture_layers,
    sharpened,
)
from lightsweep.processing.compositing.footprint import Box, Footprint
from lightsweep.processing.compositing.fusion import CLIPPED, SAMPLES, VARIANCE, Accuracy, KindName, Sighting
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.runtime.compiled import Floats2, kernel

BILINEAR_NOISE = 4 / 9  # the mean share of a pixel's variance that survives interpolation


class HighDynamicRange(msgspec.Struct, frozen=True, tag="hdr"):
    """A neutral filter, or none."""

    name: ClassVar[KindName] = "hdr"
    steady: ClassVar[bool] = True
    spacing: ClassVar[float] = 0.125

    def begin(self, lens: Lens, storage: Storage, *, flat: bool) -> "RadianceFusion":
        return RadianceFusion(lens, storage, flat=flat)

    def check(self, channels: int) -> None:
        """Grey and colour both do."""

    def findings(self) -> dict[str, Finding]:
        return {}


class RadianceFusion:
    def __init__(self, lens: Lens, storage: Storage, *, flat: bool) -> None:
        self.canvas = Canvas(lens, DEPTH, storage, flat=flat)

    def add(self, sighting: Sighting) -> None:
        pixels, lens, sensor = sighting.pixels, sighting.lens, sighting.sensor
        factors, cell_px, unexpose = corrections(sighting)
        footprint = Footprint.of(self.canvas.projection, lens, sighting.scene_from_ray)
        where = footprint.columns, footprint.rows, footprint.ray_from_scene, lens.packed
        self.canvas.paint(
            footprint,
            lambda pool, tiles: accumulate(
                pool, tiles, *where, pixels, sensor.lookup, factors, cell_px, unexpose
            ),
        )

    def resolve(self, box: Box, step: int = 1) -> Array:
        planes = self.canvas.read(box, step)
        _resolve(planes.reshape(DEPTH, -1))
        return planes

    def layers(self, channels: int) -> tuple[str, ...]:
        return picture_layers(channels)

    def develop(self, box: Box, channels: int, accuracy: Accuracy) -> dict[str, Array]:
        return develop_picture(
            sharpened(self.resolve(box.grown(2)), channels), channels, accuracy, SHARPENED_BLUR
        )


def corrections(sighting: Sighting) -> tuple[Array, int, Array]:
    """What undoes the mask and applies the doubt, its cell's size, and what undoes the exposure."""
    pixels, lens, sensor = sighting.pixels, sighting.lens, sighting.sensor
    if pixels.shape != (lens.height, lens.width, sensor.channels):
        raise ValueError(f"{pixels.shape} pixels do not fit a {lens.width}x{lens.height} lens")
    cell_px = 8 if max(pixels.shape) > 400 else 4  # the mask is linear across a cell to 0.1%
    factors = sensor.unmasking((lens.width, lens.height), cell_px)
    if sighting.doubt is not None:
        factors = factors.copy()
        factors[..., 3] *= cv2.resize(sighting.doubt, factors.shape[1::-1], interpolation=cv2.INTER_LINEAR)
    unexpose = np.exp(-np.append(sighting.log_gain, 2 * sighting.log_gain.mean()), dtype=np.float32)
    return factors, cell_px, unexpose


@kernel
def _resolve(cells: Floats2) -> None:
    """Turns sums into `resolve`'s planes, in place."""
    zero, one = np.float32(0), np.float32(1)
    for i in range(cells.shape[1]):
        spread, count = cells[SPREAD, i], cells[COUNT, i]
        share = one / cells[WEIGHT, i] if count > 0 else one
        red, green, blue = cells[0, i] * share, cells[1, i] * share, cells[2, i] * share
        if count > 0:
            variance, clipped = np.float32(BILINEAR_NOISE) * (spread * share) * share, zero
        else:
            green = max(green, min(red, blue))  # green clips first, which would leave magenta
            variance, count, clipped = max(red, green, blue) ** 2, spread, min(spread, one)
        least = np.float32(1e-3) * np.sqrt(variance)  # 0 is kept for what was never seen
        cells[0, i], cells[1, i], cells[2, i] = max(red, least), max(green, least), max(blue, least)
        cells[VARIANCE, i], cells[SAMPLES, i], cells[CLIPPED, i] = variance, count, clipped

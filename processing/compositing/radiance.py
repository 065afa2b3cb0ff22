"""High-dynamic-range fusion: each point's maximum-likelihood radiance, with its uncertainty."""

import cv2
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
from lightsweep.processing.compositing.footprint import Footprint
from lightsweep.processing.compositing.fusion import CLIPPED, SAMPLES, VARIANCE
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.projection import Box
from lightsweep.processing.model.camera import PosedImage
from lightsweep.processing.model.filters import HighDynamicRange
from lightsweep.processing.model.report import Uncertainty
from lightsweep.processing.runtime.compiled import Floats2, kernel

BILINEAR_NOISE = 4 / 9  # the mean share of a pixel's variance that survives interpolation


class RadianceFusion:
    def __init__(self, kind: HighDynamicRange, lens: Lens, storage: Storage, *, flat: bool) -> None:
        self.canvas = Canvas(lens, DEPTH, storage, flat=flat)

    def add(self, image: PosedImage) -> None:
        source, footprint = kernel_input(image), Footprint.of(self.canvas.projection, image.view.warp)
        self.canvas.paint(
            footprint,
            lambda pool, tiles: accumulate(pool, tiles, footprint.lattice, footprint.outline, *source),
        )

    def resolve(self, box: Box, step: int = 1) -> Array:
        planes = self.canvas.read(box, step)
        _resolve(planes.reshape(DEPTH, -1))
        return planes

    def layers(self, channels: int) -> tuple[str, ...]:
        return picture_layers(channels)

    def develop(self, box: Box, channels: int, uncertainty: Uncertainty) -> dict[str, Array]:
        return develop_picture(
            sharpened(self.resolve(box.grown(2)), channels), channels, uncertainty, SHARPENED_BLUR
        )


def kernel_input(image: PosedImage) -> tuple[Array, Array, Array, int, Array]:
    """The pixels, their table, the factors that undo the mask, their pitch, and what undoes the gain."""
    pixels, lens, photometry = image.pixels, image.view.camera.lens, image.view.camera.photometry
    if pixels.shape != (lens.height, lens.width, photometry.channels):
        raise ValueError(f"{pixels.shape} pixels do not fit a {lens.width}x{lens.height} lens")
    cell_px = 8 if max(pixels.shape) > 400 else 4  # the mask is linear across a cell to 0.1%
    factors, log_gain = photometry.unmasking(lens.size, cell_px), image.view.log_gain
    if image.variance_scale is not None:
        factors = factors.copy()
        factors[..., 3] *= cv2.resize(image.variance_scale, factors.shape[1::-1])
    unexpose = np.exp(-np.append(log_gain, 2 * log_gain.mean()), dtype=np.float32)
    return pixels, photometry.lookup, factors, cell_px, unexpose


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

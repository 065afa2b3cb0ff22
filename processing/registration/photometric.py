"""A thumbnail as log radiance, for comparing frames: their exposures, and what moved between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.optics import to_pixel, to_ray, transfer
from lightsweep.processing.model.thumbnail import WHITE, Thumbnail, steepness
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.runtime import simd
from lightsweep.processing.runtime.compiled import (
    Doubles1,
    Doubles2,
    Floats2,
    Floats3,
    Floats4,
    Pixels,
    inlined,
    kernel,
)

CLIPPED = 1e6
"""The variance of a lower bound. Any share of it, after interpolation, is above `MEASURED`."""

MEASURED = 10.0

_STRIDE = 2  # neighbouring thumbnail pixels say much the same
_MISPLACED = 0.1  # thumbnail pixels by which two frames may be out of line
_LEAST_SIGMA = 0.003
_GAIN_PIXELS = 2500
_GAIN_SIGMA = 0.1  # noisier pixels than this do not help with exposure


@dataclass(frozen=True, eq=False)
class Glimpse:
    planes: Array  # (rows, cols, 4) float32: log red, green and blue at unit exposure, and their variance
    lens: Lens

    @classmethod
    def of(cls, thumbnail: Thumbnail, lens: Lens, sensor: Photometry) -> "Glimpse":
        log_mask = sensor.log_mask(thumbnail.size, thumbnail.factor)
        planes, green, noise = _logs(thumbnail.values, *sensor.log_tables, log_mask)
        variance = noise / (4 * thumbnail.factor**2) + (_MISPLACED * steepness(green)) ** 2
        planes[..., 3] = np.where(thumbnail.peaks < sensor.response.clip_level * WHITE, variance, CLIPPED)
        return cls(planes, thumbnail.lens(lens))


@dataclass(frozen=True, eq=False)
class Witness:
    """A keyframe to compare with."""

    glimpse: Glimpse
    scene_from_ray: Array
    log_gain: Array


@dataclass(frozen=True, eq=False)
class Comparison:
    """A frame beside some witnesses, on a coarse grid of its own pixels."""

    ours: Array  # (rows, cols, 4), at unit exposure
    theirs: Array  # (witnesses, rows, cols, 4), as radiance
    centrality: Array  # (witnesses, rows, cols): 1 in the middle of a witness's frame, 0 outside it

    @classmethod
    def of(cls, glimpse: Glimpse, scene_from_ray: Array, witnesses: Sequence[Witness]) -> "Comparison":
        ours = np.ascontiguousarray(glimpse.planes[::_STRIDE, ::_STRIDE])
        theirs = np.zeros((len(witnesses), *ours.shape), np.float32)
        centrality = np.zeros(theirs.shape[:3], np.float32)
        rays = _rays(glimpse.lens.packed, ours.shape[0], ours.shape[1])
        for witness, planes, weights in zip(witnesses, theirs, centrality, strict=True):
            other, matrix = witness.glimpse, np.linalg.solve(witness.scene_from_ray, scene_from_ray)
            _carry(
                rays, matrix, other.lens.packed, other.planes, witness.log_gain, planes, weights[..., None]
            )
        return cls(ours, theirs, centrality)

    def log_gain(self, witnesses: slice = slice(None)) -> tuple[Array, float]:
        """Our frame's (3,) log gain, and the weight of the evidence. What moved does not count."""
        usable = _ratios(self.ours, self.theirs[witnesses], self.centrality[witnesses])
        if not len(usable):
            return np.zeros(3), 0.0
        thinning = len(usable) // _GAIN_PIXELS + 1
        ratios, variance = usable[::thinning, :3].copy(), usable[::thinning, 3] + _LEAST_SIGMA**2
        gain = np.median(ratios[::3], 0)
        for _ in range(2):
            misfit = (ratios - gain) ** 2 @ np.ones(3, np.float32) / variance
            weight = 1 / (variance * (1 + misfit / (4 * np.median(misfit[::3]) + 1e-6)) ** 2)
            gain = weight @ ratios / weight.sum()
        return gain.astype(float), float(weight.sum()) * thinning


def centrality(across: Any, down: Any) -> Any:
    """Of points at these shares of a frame."""
    return 0.3 + 0.7 * 16 * across * (1 - across) * down * (1 - down)


_centrality = inlined(centrality)


@kernel
def _logs(values: Pixels, logs: Floats2, variances: Floats2, log_mask: Floats3) -> tuple[Array, Array, Array]:
    """A glimpse's planes, but for the last; a copy of green; and the channels' mean noise in one pixel."""
    rows, columns, channels = values.shape
    planes, noise = np.empty((rows, columns, 4), np.float32), np.zeros((rows, columns), np.float32)
    for y, x in np.ndindex(rows, columns):
        for plane in range(3):
            channel, tint = min(plane, channels - 1), min(plane, log_mask.shape[2] - 1)
            planes[y, x, plane] = logs[channel, values[y, x, channel]] - log_mask[y, x, tint]
            noise[y, x] += variances[channel, values[y, x, channel]] / np.float32(3)
    return planes, planes[..., 1].copy(), noise


@kernel
def _ratios(ours: Floats3, theirs: Floats4, weights: Floats3) -> Array:
    """(n, 4): ours less theirs in each channel, and its variance, wherever both are well measured."""
    ratios, count = np.empty((weights.size, 4), np.float32), 0
    for k, y, x in np.ndindex(weights.shape):
        variance = ours[y, x, 3] + theirs[k, y, x, 3]
        if weights[k, y, x] > 0 and variance < _GAIN_SIGMA**2:
            for channel in range(3):
                ratios[count, channel] = ours[y, x, channel] - theirs[k, y, x, channel]
            ratios[count, 3], count = variance, count + 1
    return ratios[:count]


@kernel
def _rays(lens: Doubles1, rows: int, columns: int) -> Array:
    rays = np.empty((rows, columns, 2), np.float32)
    for y, x in np.ndindex(rows, columns):
        rays[y, x, 0], rays[y, x, 1] = to_ray(lens, x * _STRIDE, y * _STRIDE)
    return rays


@kernel
def _carry(
    rays: Floats3,
    matrix: Doubles2,
    lens: Doubles1,
    planes: Floats3,
    log_gain: Doubles1,
    out: Floats3,
    weights: Floats3,
) -> None:
    last_x, last_y, stride = planes.shape[1] - 1, planes.shape[0] - 1, 4 * planes.shape[1]
    gain = simd.load(np.array([log_gain[0], log_gain[1], log_gain[2], 0], np.float32), 0)
    for row, column in np.ndindex(rays.shape[0], rays.shape[1]):
        x, y = transfer(matrix, rays[row, column, 0], rays[row, column, 1])
        x, y = to_pixel(lens, x, y)
        if 1 <= x < last_x - 1 and 1 <= y < last_y - 1:  # the outermost pixels' blur is one-sided
            value = simd.bilinear(planes, int(y) * stride + 4 * int(x), stride, x - int(x), y - int(y))
            simd.store(out, 4 * (row * rays.shape[1] + column), value - gain)
            weights[row, column, 0] = _centrality(x / last_x, y / last_y)

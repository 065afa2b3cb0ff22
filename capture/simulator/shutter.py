"""When each row is exposed, and what moves or flickers meanwhile. Time is counted in frames.

A frame's own time is the middle of its middle row's exposure.
"""

import math

import numpy as np

from lightsweep.capture.simulator.arrays import Array
from lightsweep.capture.simulator.optics import TrueLens
from lightsweep.capture.simulator.paths import Path
from lightsweep.capture.simulator.setup import Setup

_MAINS_ERROR = 1.0006  # no grid keeps time with a camera, so bands creep even when the rates divide
_UNSEEN_BLUR_PX = 0.5  # less is not worth rendering the frame twice
_MOMENT_PX, _MOST_MOMENTS = 2.0, 16  # between the pictures that make up a blurred one


class Shutter:
    def __init__(self, setup: Setup, path: Path) -> None:
        self._setup, self._path, self._focal_px = setup, path, TrueLens.of(setup).focal_px
        self._readout = setup.readout_ms / 1000 * setup.rate

    def row_poses(self, time: float, rows: Array) -> Array:
        """(rows, 3, 3) `scene_from_ray`: a parabola through those of the top, the middle and the bottom."""
        middle = self._path.scene_from_ray(time)
        if not self._readout:
            return np.broadcast_to(middle, (len(rows), 3, 3))
        top, bottom = (self._path.scene_from_ray(time + side * self._readout / 2) for side in (-1, 1))
        down = self._down(rows)[:, None, None]
        poses: Array = middle + down * (bottom - top) + 2 * down**2 * (top + bottom - 2 * middle)
        return poses

    def moments(self, index: int, exposure_us: float) -> list[float]:
        """Evenly spaced times, whose mean picture has the blur of the whole exposure to second order."""
        if not self._setup.blur:
            return [index]
        span = min(exposure_us / 1e6 * self._setup.rate, 1)
        start, end = (self._path.scene_from_ray(index + side * span / 2) for side in (-1, 1))
        if (blur_px := float(np.abs(end - start).max()) * self._focal_px) < _UNSEEN_BLUR_PX:
            return [index]
        count = min(max(math.ceil(blur_px / _MOMENT_PX), 2), _MOST_MOMENTS)
        return list(index + (np.arange(count) - (count - 1) / 2) * span / math.sqrt(count**2 - 1))

    def flicker(self, index: int, exposure_us: float, depth: float) -> Array:
        """(height,) float32: the mean of 1 + depth * sin(2 pi f t) over each row's exposure."""
        setup, hz = self._setup, 2 * self._setup.mains * _MAINS_ERROR
        seconds = (index + self._down(np.arange(setup.size[1])) * self._readout) / setup.rate
        swing = depth * np.sinc(hz * exposure_us / 1e6) * np.sin(2 * np.pi * hz * seconds)
        return np.asarray(1 + swing, np.float32)

    def _down(self, rows: Array) -> Array:
        """From -0.5 at the frame's top edge to 0.5 at its bottom."""
        return (rows + 0.5) / self._setup.size[1] - 0.5

"""Light that the lens scatters: a halo round each bright thing, and an even veil over the frame."""

import cv2
import numpy as np

from lightsweep.capture.simulator.arrays import Array
from lightsweep.capture.simulator.setup import Setup

_CORE = 0.02  # of the frame's width: the halo is flat within it, and falls with the cube of distance beyond
_VEIL = 0.5  # the share of the scattered light that is spread evenly
_CELLS = 80  # across the grid on which it is worked out: finer than the core


class Flare:
    """The point spread is (1 - share) of a point, plus `share` of halo and veil."""

    def __init__(self, setup: Setup) -> None:
        self.share, self._size = setup.flare, setup.size
        width, height = setup.size
        self._grid = min(_CELLS, width), max(min(_CELLS, width) * height // width, 1)
        x, y = (np.arange(1 - n, n) * side / n for n, side in zip(self._grid, setup.size, strict=True))
        cell_area = width * height / np.prod(self._grid)
        self._kernel = (self.spread(np.hypot(x, y[:, None])) * cell_area).astype(np.float32)

    def spread(self, distance_px: Array) -> Array:
        """The share of one pixel's light that lands on another, so far away."""
        core_px = _CORE * self._size[0]
        halo = core_px / (2 * np.pi * (distance_px**2 + core_px**2) ** 1.5)
        spread: Array = self.share * ((1 - _VEIL) * halo + _VEIL / np.prod(self._size))
        return spread

    def scatter(self, light: Array) -> None:
        """In place, on (height, width, channels) float32 that has not yet clipped."""
        coarse = cv2.resize(light, self._grid, interpolation=cv2.INTER_AREA)
        stray = cv2.filter2D(coarse, -1, self._kernel, borderType=cv2.BORDER_CONSTANT)
        cv2.scaleAdd(light, 1 - self.share, cv2.resize(stray, self._size), light)

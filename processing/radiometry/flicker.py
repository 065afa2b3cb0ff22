"""The bands that a flickering lamp draws on a frame whose rows are read one after another."""

from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array

WAVES = 4
"""The cosine and sine of the fundamental, then of the second harmonic. Each frame has its own amounts."""

_CELLS_PER_BAND = 12  # a line between their centres stays within 4% of the swing
_NODES = 257  # a dozen for each period of the finest bands that are sought


@dataclass(frozen=True)
class Flicker:
    axis: int  # along which the light varies: 0 across the frame, 1 down it
    cycles: float  # from edge to edge

    def waves(self, along: Array) -> Array:
        """(n, WAVES) at those shares of the axis."""
        phase = 2 * np.pi * self.cycles * (along - 0.5)
        return np.stack([np.cos(phase), np.sin(phase), np.cos(2 * phase), np.sin(2 * phase)], -1)

    def bands(self, amounts: Array) -> Array:
        """One frame's log gain, as a (rows, cols, 1) grid that spans it."""
        line = (self.waves(np.linspace(0, 1, _NODES)) @ amounts).astype(np.float32)
        grid = np.stack([line, line], self.axis)
        return grid[..., None]

    def banded(self, stray: Array, amounts: Array) -> Array:
        """Stray light, in cells that span the frame, as a frame shows it: it flickers with its source."""
        size = list(stray.shape[1::-1])
        cells = size[self.axis] = max(size[self.axis], round(_CELLS_PER_BAND * self.cycles))
        gain = np.exp(self.waves((np.arange(cells) + 0.5) / cells) @ amounts, dtype=np.float32)
        shown: Array = np.atleast_3d(cv2.resize(stray, size)) * np.expand_dims(gain, (self.axis, 2))
        return shown

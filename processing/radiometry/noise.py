"""How far a pixel's reading strays from the light that fell on it."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from lightsweep.processing.arrays import Array

_FAINT = (np.arange(16) + 0.5) / 4  # in sigmas of read noise: the lights at which black is ever read
_FINEST_STEP = 0.1  # of light between levels, in the same unit: finer ones change nothing
_below = np.vectorize(NormalDist().cdf, otypes=[float])


@dataclass(frozen=True)
class Noise:
    """In units of light, where white is 1. The defaults suit a small modern sensor."""

    shot: float = 1e-4  # variance per unit of light: one over the electrons at white
    read: float = 1e-3  # standard deviation in the dark
    levels: float = 0.0  # standard deviation added after the response, in pixel values

    def variance(self, inverse: Array) -> Array:
        """The variance of the light read at each pixel value, rounding included.

        `inverse` is a response table, (..., 2**bits). Schechner and Nayar (Eq. 34) have the last
        term alone; real sensors add the first two.
        """
        step = np.gradient(inverse, axis=-1)
        variance: Array = self.shot * np.maximum(inverse, 0) + self.read**2
        variance += step**2 * (1 / 12 + self.levels**2)
        return variance

    def light_at_black(self, inverse: Array) -> float:
        """The light to count for pixel value 0, given one channel's table.

        Where 0 means no light, read noise is cut off below it and dark means come out too high.
        Counting 0 as a little less than no light cancels that on average over all faint lights,
        which is how a point meets them on its way across a filter.
        """
        if inverse[0] != 0 or not self.read:
            return float(inverse[0])
        # In sigmas of read noise. What is cut off would have been whole steps below black.
        step = max(float(inverse[1]) / self.read, _FINEST_STEP)
        steps_below = np.arange(0.5, _FAINT[-1] / step)
        cut_off = step * _below(-step * steps_below[:, None] - _FAINT).sum()
        return float(-self.read * cut_off / _below(step / 2 - _FAINT).sum())

"""How far a pixel's reading strays from the light that fell on it."""

from dataclasses import dataclass

import numpy as np

from processing.arrays import Array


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

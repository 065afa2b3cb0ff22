"""Keeps, at each place and scale, the strongest detail of any shot (Rubinstein, section 6.2)."""

from typing import Literal

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics import pyramids

Base = Literal["mean", "brightest", "saturated"]
"""His three rules for the coarsest level."""

_SMALLEST_LEVEL = 9  # pixels a side (section 6.3)


class CoarsestLevel:
    """Merges the level that holds no detail, by one of the three rules."""

    def __init__(self, rule: Base) -> None:
        self._rule = rule
        self.level: Array = np.zeros(())
        self._weight: Array = np.zeros(())  # the sum so far, or the best score

    def add(self, level: Array, trust: Array | None = None) -> None:
        """`trust` is (rows, cols), above 0: how much this shot counts."""
        weight = np.ones_like(level[..., :1]) if trust is None else trust[..., None]
        if self._rule == "mean":
            self._weight = self._weight + weight
            self.level = (self.level + (level - self.level) * weight / self._weight).astype(np.float32)
            return
        by_chroma = self._rule == "saturated" and level.shape[2] > 1
        score = weight * (1e-6 + (np.ptp(level, axis=-1) if by_chroma else _squared_norm(level))[..., None])
        self.level = np.where(score > self._weight, level, self.level).astype(np.float32)
        self._weight = np.maximum(score, self._weight)


class StrongestDetail:
    """Takes shots one at a time, so memory does not depend on their number.

    `sigma` is the pyramid's filter. `pooling` is the sigma of the neighbourhood over which strength is
    judged; with 0 each coefficient is judged alone, as in the paper.
    """

    def __init__(self, base: Base = "mean", *, sigma: float = 1.0, pooling: float = 0.0) -> None:
        self._base, self._sigma, self._pooling = CoarsestLevel(base), sigma, pooling
        self._bands: list[Array] = []
        self._strengths: list[Array] = []

    def add(self, picture: Array, valid: Array | None = None) -> None:
        """`picture` is (rows, cols, channels) float32. Where it is not `valid`, any other shot wins."""
        count = pyramids.level_count(picture.shape, _SMALLEST_LEVEL)
        *bands, coarsest = pyramids.laplacian_pyramid(picture, count, self._sigma)
        self._base.add(coarsest)
        for level, band in enumerate(bands):
            strength = _squared_norm(band)
            if self._pooling:
                strength = cv2.GaussianBlur(strength, (0, 0), self._pooling)
            if valid is not None:
                strength *= valid[:: 2**level, :: 2**level]
            if level == len(self._bands):
                self._bands.append(band)
                self._strengths.append(strength)
            else:
                cv2.copyTo(band, (strength > self._strengths[level]).view(np.uint8), self._bands[level])
                np.maximum(strength, self._strengths[level], out=self._strengths[level])

    def picture(self) -> Array:
        """Its range may pass that of the shots."""
        return pyramids.collapse([*self._bands, self._base.level], self._sigma)


def _squared_norm(image: Array) -> Array:
    return cv2.transform(image * image, np.ones((1, image.shape[2]), np.float32))

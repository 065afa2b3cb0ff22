"""A lens's parameters. `optics` holds its equations, and `Warp` applies them."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from lightsweep.processing.arrays import Array

_REACH = 1.3  # of the corner's radius: a strong barrel puts the corner's ideal point about so far out


@dataclass(frozen=True)
class Lens:
    """A pinhole with OpenCV's distortion. Pixel centres are whole numbers; x is right, y down, z forward."""

    width: int
    height: int
    focal_px: float
    centre: tuple[float, float]
    distortion: tuple[float, float, float, float, float] = (0.0, 0.0, 0.0, 0.0, 0.0)  # k1 k2 p1 p2 k3

    @classmethod
    def centred(cls, width: int, height: int, focal_px: float) -> "Lens":
        return cls(width, height, focal_px, ((width - 1) / 2, (height - 1) / 2))

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def matrix(self) -> Array:
        """The camera matrix K, from a ray to its undistorted pixel."""
        (cx, cy), f = self.centre, self.focal_px
        return np.array([[f, 0, cx], [0, f, cy], [0, 0, 1.0]])

    @cached_property
    def packed(self) -> Array:
        """The form that kernels take: see `optics`."""
        corner = np.hypot(*np.maximum(self.centre, np.subtract(self.size, self.centre))) / self.focal_px
        return np.array([self.focal_px, *self.centre, *self.distortion, (_REACH * corner) ** 2])

    @cached_property
    def border(self) -> Array:
        """(32, 2) pixels, clockwise round the frame from its top left corner."""
        corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * (self.width - 1, self.height - 1)
        return np.stack([np.interp(np.arange(32) / 8, range(5), column) for column in corners.T], -1)

    def scaled(self, factor: float, width: int, height: int) -> "Lens":
        """The same lens on a picture whose pixels are `1 / factor` as wide, from the same corner."""
        cx, cy = ((c + 0.5) * factor - 0.5 for c in self.centre)
        return replace(self, width=width, height=height, focal_px=self.focal_px * factor, centre=(cx, cy))

    def binned(self, factor: int) -> "Lens":
        """The same lens on the means of `factor` by `factor` pixels. Those left over are dropped."""
        return _binned(self, factor)

    def for_size(self, size: tuple[int, int]) -> "Lens":
        """The same lens behind a frame that was cropped or turned about its middle."""
        if size == self.size:
            return self
        centre = self.centre[0] + (size[0] - self.width) / 2, self.centre[1] + (size[1] - self.height) / 2
        return replace(self, width=size[0], height=size[1], centre=centre)

    def contains(self, pixels: Array, margin: float = 0.0) -> Array:
        """Whether each of (..., 2) pixels lies at least `margin` inside the frame."""
        inside: Array = (np.minimum(pixels, np.subtract(self.size, 1) - pixels) >= margin).all(-1)
        return inside


@lru_cache(32)  # every frame asks for the same few, which keep their packed forms
def _binned(lens: Lens, factor: int) -> Lens:
    return lens.scaled(1 / factor, lens.width // factor, lens.height // factor)

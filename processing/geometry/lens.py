"""A pinhole with OpenCV's distortion. Camera axes: x right, y down, z forward."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lightsweep.processing.arrays import Array

_UNDISTORT_STEPS, _CLOSE_ENOUGH = 20, 1e-7


@dataclass(frozen=True)
class Lens:
    """Pixel centres are whole numbers. A pixel's ray is `(x, y, 1)`."""

    width: int
    height: int
    focal_px: float
    centre: tuple[float, float]
    distortion: tuple[float, float, float, float, float] = (0.0, 0.0, 0.0, 0.0, 0.0)  # k1 k2 p1 p2 k3

    @classmethod
    def centred(cls, width: int, height: int, focal_px: float) -> "Lens":
        return cls(width, height, focal_px, ((width - 1) / 2, (height - 1) / 2))

    @property
    def matrix(self) -> Array:
        """Ray to undistorted pixel."""
        (cx, cy), f = self.centre, self.focal_px
        return np.array([[f, 0, cx], [0, f, cy], [0, 0, 1.0]])

    def scaled(self, factor: float, width: int, height: int) -> "Lens":
        """The same lens on a picture whose pixels are `1 / factor` as wide, from the same corner."""
        cx, cy = ((c + 0.5) * factor - 0.5 for c in self.centre)
        return Lens(width, height, self.focal_px * factor, (cx, cy), self.distortion)

    def for_size(self, size: tuple[int, int]) -> "Lens":
        """The same lens behind a frame that was cropped or turned about its middle."""
        if size == (self.width, self.height):
            return self
        centre = self.centre[0] + (size[0] - self.width) / 2, self.centre[1] + (size[1] - self.height) / 2
        return replace(self, width=size[0], height=size[1], centre=centre)

    @cached_property
    def packed(self) -> Array:
        """The form that kernels take: see `processing.geometry.optics`."""
        return np.array([self.focal_px, *self.centre, *self.distortion, self.reach, self.width, self.height])

    @cached_property
    def border_rays(self) -> Array:
        return self.unproject(self.border())

    def project(self, rays: Array) -> Array:
        """(..., 3) rays to (..., 2) pixels. A ray from behind lands far outside the frame."""
        ideal = rays[..., :2] / np.maximum(rays[..., 2:], 1e-9)
        pixels: Array = self._distort(ideal) * self.focal_px + self.centre
        return pixels

    def unproject(self, pixels: Array) -> Array:
        """(..., 2) pixels to (..., 3) rays."""
        ideal = distorted = (pixels - self.centre) / self.focal_px
        for _ in range(_UNDISTORT_STEPS if any(self.distortion) else 0):
            miss = distorted - self._distort(ideal)
            ideal = ideal + miss
            if np.abs(miss).max(initial=0) < _CLOSE_ENOUGH:
                break
        return np.concatenate([ideal, np.ones_like(ideal[..., :1])], -1)

    def contains(self, pixels: Array, margin: float = 0.0) -> Array:
        x, y = pixels[..., 0], pixels[..., 1]
        inside: Array = (np.minimum(x, self.width - 1 - x) >= margin) & (
            np.minimum(y, self.height - 1 - y) >= margin
        )
        return inside

    def border(self, per_side: int = 8) -> Array:
        """(4 * per_side, 2) pixels, clockwise round the frame from its top left corner."""
        corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]) * (self.width - 1, self.height - 1)
        along = np.arange(4 * per_side) / per_side
        return np.stack([np.interp(along, range(5), column) for column in corners.T], -1)

    @property
    def reach(self) -> float:
        """The squared radius of an ideal point past which the distortion no longer means anything."""
        cx, cy = self.centre
        corner = np.hypot(max(cx, self.width - cx), max(cy, self.height - cy)) / self.focal_px
        return float(1.7 * corner**2)

    def _distort(self, ideal: Array) -> Array:
        if not any(self.distortion):
            return ideal
        k1, k2, p1, p2, k3 = self.distortion
        x, y = ideal[..., 0], ideal[..., 1]
        r2 = np.minimum(x * x + y * y, self.reach)  # the polynomial would fold far rays back in
        distorted: Array = ideal * (1 + r2 * (k1 + r2 * (k2 + r2 * k3)))[..., None]
        if p1 or p2:
            distorted[..., 0] += 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
            distorted[..., 1] += p1 * (r2 + 2 * y * y) + 2 * p2 * x * y
        return distorted

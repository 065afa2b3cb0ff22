"""The surfaces that a mosaic lies on. A scene point is a 3-vector whose length does not matter."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lightsweep.processing.arrays import Array


@dataclass(frozen=True)
class Box:
    """Mosaic pixels; `right` and `bottom` are past the end. On a sphere, columns may run past the seam."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def size(self) -> tuple[int, int]:
        return self.right - self.left, self.bottom - self.top

    def grown(self, margin: int) -> "Box":
        return Box(self.left - margin, self.top - margin, self.right + margin, self.bottom + margin)


@dataclass(frozen=True)
class Sphere:
    """Equirectangular. `origin` is the pixel that looks along +z."""

    pixels_per_radian: float
    origin: tuple[float, float] = (0.0, 0.0)

    @property
    def turn_px(self) -> float:
        return 2 * np.pi * self.pixels_per_radian

    def to_pixels(self, points: Array) -> Array:
        """(..., 3) to (..., 2), with the column in [0, turn_px)."""
        x, y, z = points[..., 0], points[..., 1], points[..., 2]
        u = (self.origin[0] + self.pixels_per_radian * np.arctan2(x, z)) % self.turn_px
        return np.stack([u, self.origin[1] + self.pixels_per_radian * np.arctan2(y, np.hypot(x, z))], -1)

    def to_points(self, pixels: Array) -> Array:
        longitude, latitude = np.moveaxis((pixels - self.origin) / self.pixels_per_radian, -1, 0)
        across = np.cos(latitude)
        return np.stack([across * np.sin(longitude), np.sin(latitude), across * np.cos(longitude)], -1)

    def separate(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        """(a, b) for each column and (c, y) for each row, such that a pixel's point is (c a, y, c b)."""
        longitude = (columns - self.origin[0]) / self.pixels_per_radian
        latitude = (rows - self.origin[1]) / self.pixels_per_radian
        across = np.array([np.sin(longitude), np.cos(longitude)])
        return across, np.array([np.cos(latitude), np.sin(latitude)])


@dataclass(frozen=True)
class Plane:
    """The plane z = 1. `origin` is the pixel at x = y = 0."""

    pixels_per_unit: float = 1.0
    origin: tuple[float, float] = (0.0, 0.0)

    def to_pixels(self, points: Array) -> Array:
        pixels: Array = points[..., :2] / np.maximum(points[..., 2:], 1e-9) * self.pixels_per_unit
        pixels += self.origin
        return pixels

    def to_points(self, pixels: Array) -> Array:
        flat = (pixels - self.origin) / self.pixels_per_unit
        return np.concatenate([flat, np.ones_like(flat[..., :1])], -1)

    def separate(self, columns: Array, rows: Array) -> tuple[Array, Array]:
        """As `Sphere.separate`."""
        x = (columns - self.origin[0]) / self.pixels_per_unit
        y = (rows - self.origin[1]) / self.pixels_per_unit
        return np.array([x, np.ones_like(x)]), np.array([np.ones_like(y), y])


Projection: TypeAlias = Sphere | Plane


def wraps(projection: Projection | None, width: int) -> bool:
    """Whether the left edge of a picture so wide continues its right edge."""
    return isinstance(projection, Sphere) and abs(projection.turn_px - width) < 0.5

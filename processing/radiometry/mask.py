"""The share of light that reaches each pixel: a filter's transmittance times the lens's vignetting."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from lightsweep.processing.arrays import Array

UNSTATED_SIGMA = 0.02  # of a mask that is given with none: typical of other tools' vignettes
_CURVE_POINTS = 64  # about as many as a mask has nodes
_FILTER_STOPS = 2.0  # more than vignetting takes


@dataclass(frozen=True, eq=False)
class Mask:
    """A grid whose corners lie on the frame's corner pixels, read bilinearly."""

    log: Array  # (rows, cols, 1 or 3): natural log of transmittance, about 0 at the clearest point
    sigma: Array  # (rows, cols): the uncertainty of `log`

    @classmethod
    def clear(cls, sigma: float = 0.3) -> "Mask":
        return cls(np.zeros((2, 2, 1)), np.full((2, 2), sigma))

    @property
    def stops(self) -> float:
        return float(np.ptp(self.log.mean(-1)) / np.log(2))

    @cached_property
    def ramp_stops(self) -> float:
        """The range of `curve_stops`: a filter's density."""
        return float(np.ptp(self.curve_stops()))

    @property
    def graded(self) -> bool:
        """Whether there is a filter, so that every part of the frame measures something of its own."""
        return self.ramp_stops > _FILTER_STOPS

    def log_at(self, share: Array) -> Array:
        """(..., 1 or 3) at (..., 2) points, each coordinate running from 0 to 1 across the frame."""
        return sample_grid(self.log, share)

    def sigma_at(self, share: Array) -> Array:
        return sample_grid(self.sigma[..., None], share)[..., 0]

    def log_image(self, width: int, height: int) -> Array:
        """(height, width, 1 or 3) float32."""
        return resample_grid(self.log, np.linspace(0, 1, width), np.linspace(0, 1, height))

    def for_size(self, size: tuple[int, int], whole: tuple[int, int]) -> "Mask":
        """For frames of another size than the `whole` ones that it spans."""
        nodes = np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in self.sigma.shape[::-1])), -1)
        at = shares_of_whole(nodes, np.array(size), whole)
        return Mask(self.log_at(at).astype(float), self.sigma_at(at).astype(float))

    def direction(self) -> Array:
        """The unit vector, in shares of the frame, along which the mask changes most."""
        grey = self.log.mean(-1)
        slope = np.array([(grey[:, -1] - grey[:, 0]).mean(), (grey[-1] - grey[0]).mean()])
        if np.linalg.norm(slope) < 0.25 * np.ptp(grey) + 1e-9:  # vignetting alone
            return np.array([1.0, 0.0])
        unit: Array = slope / np.linalg.norm(slope) * np.sign(slope[np.abs(slope).argmax()])
        return unit

    def curve_stops(self) -> Array:
        """Stops of light lost along `direction`, through the centre, from edge to edge."""
        direction = self.direction()
        along = np.linspace(-0.5, 0.5, _CURVE_POINTS)[:, None] * direction / np.abs(direction).max()
        curve: Array = -self.log_at(0.5 + along).mean(-1) / np.log(2)
        return curve


def resample_grid(grid: Array, across: Array, down: Array) -> Array:
    """A (rows, cols, C) grid that spans the frame, at the given shares of its width and height."""
    left, right = (
        _resampler(n, own.astype(float).tobytes()) for n, own in zip(grid.shape, (down, across), strict=False)
    )
    planes = left @ np.ascontiguousarray(np.moveaxis(grid, -1, 0), np.float32) @ right.T
    return np.atleast_3d(cv2.merge(list(planes)))


@lru_cache(32)  # every frame asks for the same few
def _resampler(nodes: int, shares: bytes) -> Array:
    """Linear interpolation as a matrix. It extrapolates too."""
    at = np.frombuffer(shares) * (nodes - 1)
    first = np.clip(at.astype(int), 0, nodes - 2)
    weights = np.zeros((len(at), nodes), np.float32)
    weights[np.arange(len(at)), first] = first + 1 - at
    weights[np.arange(len(at)), first + 1] = at - first
    return weights


def shares_of_whole(shares: Array, sizes: Array, whole: tuple[int, int]) -> Array:
    """Where (..., 2) places in frames of (..., 2) `sizes` lie in a `whole` frame, about the same middle.

    A frame is a crop, unless it only fits on its side: then the camera was turned, and its mask with it.
    Nothing tells which way, and vignetting is alike in both. Past the edge, places stay on it.
    """
    turned = (sizes / whole).max(-1, keepdims=True) > (sizes[..., ::-1] / whole).max(-1, keepdims=True)
    turned &= (sizes > whole).any(-1, keepdims=True)
    offsets = (shares - 0.5) * sizes
    places: Array = (0.5 + np.where(turned, offsets[..., ::-1], offsets) / whole).clip(0, 1)
    return places


def sample_grid(grid: Array, share: Array) -> Array:
    """A (rows, cols, C) grid that spans the frame, at (..., 2) shares of its width and height."""
    rows, columns, depth = grid.shape
    x, y = share[..., 0].clip(0, 1) * (columns - 1), share[..., 1].clip(0, 1) * (rows - 1)
    column, row = np.minimum(x.astype(int), columns - 2), np.minimum(y.astype(int), rows - 2)
    nodes, at = grid.reshape(-1, depth), row * columns + column  # below 0 where a side has but one node
    a, b, c, d = (nodes.take(at + step, 0, mode="clip") for step in (0, 1, columns, columns + 1))
    across, down = (x - column)[..., None], (y - row)[..., None]
    value: Array = (a * (1 - across) + b * across) * (1 - down) + (c * (1 - across) + d * across) * down
    return value

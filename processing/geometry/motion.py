"""The ways a camera may have moved, as limits on a pose's warp."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from lightsweep.processing.arrays import Array

Motion = Literal["rotation", "planar", "strips"]

HELD = 1e-7
"""A standard deviation that holds a parameter still."""

_ZOOM_SIGMA = 0.05
_STRETCH_SIGMA = 0.005  # rolling shutter and stabilisers stretch and shear by about this much
_KEYSTONE_SIGMA = {"rotation": 0.005, "planar": 0.15}  # over a plane the camera may be tilted throughout
_PARALLAX = 0.3  # of the travel, how much nearer and farther things differ


@dataclass(frozen=True)
class MotionModel:
    motion: Motion = "rotation"
    zooms: bool = False
    bends: bool = False  # the rest of the projective warp

    @property
    def flat(self) -> bool:
        return self.motion != "rotation"

    @property
    def warp_sigma(self) -> Array:
        """(5,): how far each part of the warp is expected to stray from zero."""
        sigma = np.full(5, HELD)
        if self.zooms:
            sigma[0] = _ZOOM_SIGMA
        if self.bends:
            sigma[1:3], sigma[3:] = _STRETCH_SIGMA, _KEYSTONE_SIGMA[self.motion]
        return sigma

    @classmethod
    def freest(cls, motion: Motion) -> "MotionModel":
        """Strips never warp: parallax would pass for zoom, and the mosaic would curl (Aimone, section 5)."""
        return cls(motion, zooms=motion != "strips", bends=motion != "strips")


def allow_parallax(information: Array, travel_px: Array) -> Array:
    """(n, 3) information matrices, loosened along the camera's travel, where depth moves things."""
    xx, xy, yy = information.T
    x, y = _PARALLAX * travel_px
    u, v = xx * x + xy * y, xy * x + yy * y
    loosened: Array = information - np.stack([u * u, u * v, v * v], -1) / (1 + u * x + v * y)[:, None]
    return loosened

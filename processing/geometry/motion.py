"""The ways in which a camera may have moved, and what each lets a pose and a lens do."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.pose import Pose

MotionName = Literal["rotation", "planar", "strips"]

HELD = 1e-7
"""A standard deviation that holds a parameter still."""

_ZOOM_SIGMA = 0.05  # focus breathing, or a hand's changing height over a page
_STRETCH_SIGMA = 0.005  # rolling shutter and stabilisers stretch and shear by about this much
_KEPT_DEFORMATION = 0.01  # a frame's own is too large to be noise, so it outlives a rigid model
_PARALLAX = 0.3  # of the travel, how much nearer and farther things differ


@dataclass(frozen=True)
class Motion:
    """A motion model. Its poses are rigid unless it frees the zoom, or the rest of the homography too."""

    zooms: bool = False
    projective: bool = False

    name: ClassVar[MotionName]
    flat: ClassVar[bool]  # the mosaic lies on a plane, which says nothing of the focal length
    keystone_sigma: ClassVar[float] = _STRETCH_SIGMA
    roll_sigma: ClassVar[float] = np.inf  # radians
    rolls: ClassVar[bool] = True
    expects_parallax: ClassVar[bool] = False

    @property
    def deformation_sigma(self) -> Array:
        """(5,): how far each part of a pose's deformation is expected to stray from zero."""
        sigma = np.full(5, HELD)
        if self.zooms:
            sigma[0] = _ZOOM_SIGMA
        if self.projective:
            sigma[1:3], sigma[3:] = _STRETCH_SIGMA, self.keystone_sigma
        return sigma

    def rigid(self) -> Self:
        return replace(self, zooms=False, projective=False)

    def freest(self) -> Self:
        return replace(self, zooms=True, projective=True)

    def pose(self, scene_from_ray: Array) -> Pose:
        return Pose.of(scene_from_ray, flat=self.flat)

    def constrained(self, pose: Pose) -> Pose:
        """Without a deformation that this model takes for noise."""
        slight = np.abs(pose.deformation[:3]).max() < _KEPT_DEFORMATION
        return pose.undeformed() if slight and not self.zooms else pose

    def information(self, measured: Array, travel_px: Array) -> Array:
        """What (n, 3) information matrices of shifts say of the poses, between frames so far apart."""
        return measured


class Rotating(Motion):
    """A camera on a pivot."""

    name, flat = "rotation", False


class Planar(Motion):
    """A flat scene, over which the camera may be tilted throughout."""

    name, flat, keystone_sigma = "planar", True, 0.15


class Translating(Planar):
    """Tiles from a stage, which only shifts. Their overlaps are too narrow to show more."""

    rolls, roll_sigma = False, 1e-6

    def freest(self) -> Self:
        return self.rigid()


class Strips(Motion):
    """A camera held about level that travels sideways past things at many depths (Aimone, section 5)."""

    name, flat, roll_sigma, expects_parallax = "strips", True, 0.02, True

    def freest(self) -> Self:
        """Still rigid: parallax would pass for zoom, and the mosaic would curl."""
        return self

    def constrained(self, pose: Pose) -> Pose:
        return pose.undeformed()

    def information(self, measured: Array, travel_px: Array) -> Array:
        """Loosened along the camera's travel, where depth moves things (Sherman and Morrison's update)."""
        xx, xy, yy = measured.T
        x, y = _PARALLAX * travel_px
        u, v = xx * x + xy * y, xy * x + yy * y
        loosened: Array = measured - np.stack([u * u, u * v, v * v], -1) / (1 + u * x + v * y)[:, None]
        return loosened


MOTIONS: dict[str, type[Motion]] = {motion.name: motion for motion in (Rotating, Planar, Strips)}

"""A camera, and one picture's view through it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.geometry.warp import AT_REST, Warp
from lightsweep.processing.radiometry.photometry import Photometry


@dataclass(frozen=True, eq=False)
class Camera:
    """Where each pixel looks, and how it turns light into a value."""

    lens: Lens
    photometry: Photometry

    def for_size(self, size: tuple[int, int]) -> "Camera":
        """For a frame that was cropped or turned about its middle."""
        return self if size == self.lens.size else replace(self, lens=self.lens.for_size(size))


@dataclass(frozen=True, eq=False)
class View:
    """All that is estimated of one frame: enough to turn its pixels into radiance at known places."""

    index: int  # of the frame in its input
    time_ns: int
    camera: Camera
    pose: Pose
    log_gain: Array  # (3,): exposure and white balance, against the first keyframe's
    velocity: Array = field(default_factory=AT_REST.view)  # as a warp's

    @cached_property
    def warp(self) -> Warp:
        return Warp(self.camera.lens, self.pose, self.velocity)


@dataclass(frozen=True, eq=False)
class PosedImage:
    """What is fused: a view with its pixels."""

    pixels: Array
    view: View
    variance_scale: Array | None = None  # a grid that spans the frame, of factors of 1 or more

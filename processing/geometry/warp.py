"""The only way between a frame's pixels and the scene."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry import optics
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.pose import IDENTITY, Pose
from lightsweep.processing.geometry.projection import Projection

AT_REST = np.zeros(3)


@dataclass(frozen=True, eq=False)
class Warp:
    """A lens at a pose. With no pose, the scene's points are the camera's own unit bearings."""

    lens: Lens
    pose: Pose = IDENTITY  # when the frame's middle is read
    velocity: Array = field(default_factory=AT_REST.view)
    """Across and down, in frame widths a second, and roll in radians a second. So it outlives the lens."""
    flow: Array | None = None
    """A last shift for parallax, in frame widths, on (rows, cols, 2) cells that span the frame. Only fusion,
    through `lattice`, applies it: places and overlaps are those of the scene's main surface."""

    @cached_property
    def packed(self) -> Array:
        """The form that kernels take: see `optics`."""
        (across, down, roll), widths = self.velocity.tolist(), self.lens.width / self.lens.focal_px
        motion = across * widths, down * widths, roll, not self.pose.flat
        return np.concatenate([self.lens.packed, self.pose.packed, motion])

    def scene_from_pixels(self, pixels: Array) -> Array:
        """(..., 2) pixels to (..., 3) scene points, whose length means nothing."""
        points = optics.to_scene(self.packed, np.array(pixels, float, order="C").reshape(-1, 2))
        return points.reshape(*pixels.shape[:-1], 3)

    def pixels_from_scene(self, points: Array) -> Array:
        """(..., 3) scene points to (..., 2) pixels; NaN for those that the lens cannot see."""
        pixels = optics.to_pixels(self.packed, np.array(points, float, order="C").reshape(-1, 3))
        return pixels.reshape(*points.shape[:-1], 2)

    def lattice(self, projection: Projection, columns: Array, rows: Array) -> Array:
        """(2, rows, columns) float32: the frame's x and y at those pixels of a mosaic."""
        lattice = optics.to_lattice(self.packed, *projection.separate(columns, rows))
        if self.flow is not None:
            scale = np.divide(self.flow.shape[1::-1], self.lens.size, dtype=np.float32)[:, None, None]
            x, y = (np.nan_to_num(lattice).clip(-1, 2**14) + 0.5) * scale - 0.5
            shift = cv2.remap(self.flow, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
            lattice += np.moveaxis(shift, -1, 0) * self.lens.width
        return lattice

    def through(self, lens: Lens) -> "Warp":
        """The same view in another resolution's pixels."""
        return replace(self, lens=lens)

    def at(self, pose: Pose) -> "Warp":
        return replace(self, pose=pose)

"""Which part of a frame goes into the mosaic, as a grid of factors on its variance. None means all of it."""

from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.overlap import offsets
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.model.report import Estimate

_BLURRING = 1.2e-4  # of the frame's width: the error of placement past which fewer frames are sharper
_MIDDLE_WIDTH = 0.12  # of a frame: about one keyframe's step, so that a few frames still share each place
_NARROWEST_STRIP = 0.008  # of a frame: two nodes of the grid
_NODES, _MIDDLE_NODES = 257, 65  # across the grid of a strip, and that of a frame's much wider middle
_MOST_PRODUCT = 1e9  # under `photometry.VETO`
_MOST_SCALE = 1e7  # leaves a margin that no strip covers measured, and not a lower bound


def has_parallax(estimate: Estimate) -> bool:
    """Whether the keyframes disagree by enough to blur a mean of them."""
    return estimate.report.uncertainty.position_px > _BLURRING * estimate.reconstruction.camera.lens.width


def middle_scale(reconstruction: Reconstruction, width: float) -> Array:
    """Factors that favour the frame's middle, `width` frames wide, along the camera's travel."""
    travel = np.abs(reconstruction.steps).sum(0)
    x, y = (np.linspace(-0.5, 0.5, _MIDDLE_NODES) * share for share in travel / (travel.max() + 1e-9))
    return np.asarray((1 + (x**2 + y[:, None] ** 2) / width**2) ** 2, np.float32)


def product_of(one: Array, other: Array | None) -> Array:
    """The product of two grids of factors, at the finer resolution on each axis.

    A `photometry.VETO` in either is kept, but two large factors never multiply into one.
    """
    if other is None:
        return one
    size = np.maximum(one.shape, other.shape)[::-1].tolist()
    one, other = cv2.resize(one, size), cv2.resize(other, size)
    product: Array = np.maximum(np.minimum(one * other, _MOST_PRODUCT), np.maximum(one, other))
    return product


@dataclass(frozen=True)
class FrameWeights:
    """The weights of a camera that turns, which gives whole frames: `live` in the pan, and `final` after it.

    `step` is the travel between the frames that are fused, as a share of a frame.
    """

    step: float

    def live(self, view: View, reconstruction: Reconstruction) -> Array | None:
        return None

    def at_end(self, view: View, reconstruction: Reconstruction) -> Array | None:
        """For a frame that may be the last in its direction; None if `live` has left none of it out."""
        return None

    def final(self, view: View, estimate: Estimate, scale: Array | None) -> Array | None:
        """`scale` leaves out what moved. Under parallax, the frames centred on a place count most."""
        if not has_parallax(estimate) or estimate.reconstruction.camera.photometry.mask.graded:
            return scale  # a filter needs the frame's edges
        return product_of(middle_scale(estimate.reconstruction, _MIDDLE_WIDTH), scale)


class StripWeights(FrameWeights):
    """Aimone's manifold mosaic (section 5): each frame gives only the strip through its middle.

    He cuts the strips; we fade them, so neighbouring strips are averaged and leave no seam.
    """

    def live(self, view: View, reconstruction: Reconstruction) -> Array:
        return self._strip(reconstruction.pan_axis, -1, 1)

    def at_end(self, view: View, reconstruction: Reconstruction) -> Array:
        """A side on which no keyframe lies is kept whole."""
        near = reconstruction.distances(view.pose) < 1  # one that lies behind the camera is on neither side
        along = offsets(view.camera.lens, view.pose, reconstruction.poses)[near, reconstruction.pan_axis]
        return self._strip(
            reconstruction.pan_axis, -int(along.min(initial=0) < -1e-3), int(along.max(initial=0) > 1e-3)
        )

    def final(self, view: View, estimate: Estimate, scale: Array | None) -> Array:
        keyframe = any(view is own for own in estimate.reconstruction.views)
        return (self.at_end if keyframe else self.live)(view, estimate.reconstruction)

    def _strip(self, axis: int, low: int, high: int) -> Array:
        away = np.linspace(-0.5, 0.5, _NODES).clip(low, high) / max(self.step / 2, _NARROWEST_STRIP)
        scale = np.minimum((1 + away**2 / 2) ** 4, _MOST_SCALE).astype(np.float32)
        return np.ascontiguousarray(scale[None] if axis == 0 else scale[:, None])

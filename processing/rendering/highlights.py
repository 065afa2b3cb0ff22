"""Hides the step where a lower bound meets measured light. For pictures only: the result is a guess."""

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.pyramids import fill_holes

_RIM = (3, 3)  # cells: the window in which clipped and measured light are compared
_MOST_LIFT = 1.0  # log units: a guess may brighten a place by a stop and a half, at most
_PLAIN = 0.08  # log units: a rim that varies more is foliage or a building, not more of the sky
_SAME_SURFACE = -0.15  # a rim that is darker than the bound by more is another thing, in front


def lift_of_bounds(radiance: Array, seen: Array, bounded: Array) -> Array | None:
    """The factors that bring clipped places to meet their rims, or None. All are on one coarse grid.

    A sky that one frame clipped and the next measured would otherwise show the frame's edge.
    """
    log, measured = np.log(np.maximum(radiance, np.float32(1e-20))), seen & ~bounded
    inside, _ = _local_mean(log, bounded)
    outside, share = _local_mean(log, measured)
    plain = (_local_mean(log * log, measured)[0] - outside**2).max(-1) < _PLAIN**2
    step = outside - inside
    rim = (
        bounded & (share > 0.3) & plain & (step.mean(-1) > _SAME_SURFACE) & (step.min(-1) > 2 * _SAME_SURFACE)
    )
    if rim.sum() < 3 * _RIM[0]:
        return None
    return np.exp(fill_holes(np.minimum(step, _MOST_LIFT), rim))


def _local_mean(log: Array, chosen: Array) -> tuple[Array, Array]:
    weight = chosen.astype(np.float32)
    share = cv2.blur(weight, _RIM)
    total = cv2.blur(log * weight[..., None], _RIM).reshape(log.shape)
    return total / np.maximum(share, 1e-6)[..., None], share

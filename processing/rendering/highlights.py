"""Hides the step where a lower bound meets measured light. For pictures only: the result is a guess."""

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.pyramids import fill_holes

_CELL = 8  # pixels: the lift is smooth, so a coarse grid holds it
_RIM = (3, 3)  # cells
_MOST_LIFT = 1.0  # log units
_PLAIN = 0.08  # log units: a rim that varies more is foliage or a building, not more of the sky
_SAME_SURFACE = -0.15  # a rim that is darker than the bound by more is another thing, in front


def lift_bounds(radiance: Array, seen: Array, clipped: Array) -> None:
    """Brightens the clipped parts of (rows, cols, channels) `radiance`, in place, to meet their rims.

    A sky that one frame clipped and the next measured would otherwise show the frame's edge.
    """
    if min(seen.shape) < 2 * _CELL:
        return
    cells = np.s_[_CELL // 2 :: _CELL, _CELL // 2 :: _CELL]
    log = np.log(np.maximum(radiance[cells], np.float32(1e-20)))
    bounded, measured = clipped[cells], seen[cells] & ~clipped[cells]
    inside, _ = _local_mean(log, bounded)
    outside, share = _local_mean(log, measured)
    plain = (_local_mean(log * log, measured)[0] - outside**2).max(-1) < _PLAIN**2
    step = outside - inside
    rim = (
        bounded & (share > 0.3) & plain & (step.mean(-1) > _SAME_SURFACE) & (step.min(-1) > 2 * _SAME_SURFACE)
    )
    if rim.sum() < 3 * _RIM[0]:
        return
    lift = np.exp(fill_holes(np.minimum(step, _MOST_LIFT), rim))
    gain = cv2.resize(lift, seen.shape[::-1]).reshape(radiance.shape)
    cv2.copyTo(cv2.multiply(radiance, gain), clipped.view(np.uint8), radiance)


def _local_mean(log: Array, chosen: Array) -> tuple[Array, Array]:
    weight = chosen.astype(np.float32)
    share = cv2.blur(weight, _RIM)
    total = cv2.blur(log * weight[..., None], _RIM).reshape(log.shape)
    return total / np.maximum(share, 1e-6)[..., None], share

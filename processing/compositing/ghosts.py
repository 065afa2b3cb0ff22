"""Keeps moving things out of a mosaic: a frame counts for little wherever the keyframes outvote it."""

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.radiometry.photometry import VETO
from lightsweep.processing.registration.photometric import MEASURED, Comparison, centrality
from lightsweep.processing.runtime.compiled import Doubles1, Floats3, Floats4, kernel

_TOLERANCE = 0.04  # log radiance by which honest frames may differ, after a real camera's tone mapping
_SIGMAS = 3.0  # of noise and misplacement
_MOST_VARIANCE = 0.02  # so that a sample that is nearly black still contradicts a bright one
_FAINT_VARIANCE = 0.004  # of a patch's log, where its pixels are about as bright as their noise
_MAJORITY = 0.7  # a share of the vote from which a frame keeps its whole weight
_SHARPNESS = 10  # a power: the scale must outgrow the weight of a better exposure
_MOST_SCALE = 1e5  # leaves the sample a measurement, should no other come
_SPREAD = np.ones((3, 3), np.uint8)


def ghost_scale(comparison: Comparison, log_gain: Array) -> Array | None:
    """A grid of factors on the frame's variance, or None if no neighbouring keyframe objects.

    Each neighbour votes, by its centrality, on whether it saw what the frame saw. A clipped neighbour
    can only object that the frame is too dark, and one lost in noise that it is too bright.
    Where two frames alone differ, the more central wins.
    """
    support, objection, too_dark = _count_votes(
        comparison.ours, comparison.theirs, comparison.centrality, log_gain
    )
    if not objection.any():
        return None
    rows, columns = support.shape
    support += centrality(np.linspace(0, 1, columns), np.linspace(0, 1, rows)[:, None])
    share = support / (support + objection)
    log_scale = np.clip(_SHARPNESS * np.log(_MAJORITY / share), 0, np.log(_MOST_SCALE)).astype(np.float32)
    log_scale = np.maximum(cv2.GaussianBlur(cv2.dilate(log_scale, _SPREAD), (5, 5), 0), log_scale)
    vetoed = cv2.dilate((too_dark > 1.5 * support).astype(np.uint8), _SPREAD)
    return np.where(vetoed, np.float32(VETO), np.exp(log_scale))


@kernel
def _count_votes(ours: Floats3, theirs: Floats4, weights: Floats3, log_gain: Doubles1) -> Array:
    """Three planes: the votes for the frame, those against, and those against from clipped neighbours."""
    votes = np.zeros((3, ours.shape[0], ours.shape[1]), np.float32)
    for k, y, x in np.ndindex(weights.shape):
        weight, our_variance, their_variance = weights[k, y, x], ours[y, x, 3], theirs[k, y, x, 3]
        if weight == 0:
            continue
        red = theirs[k, y, x, 0] - ours[y, x, 0] + log_gain[0]
        green = theirs[k, y, x, 1] - ours[y, x, 1] + log_gain[1]
        blue = theirs[k, y, x, 2] - ours[y, x, 2] + log_gain[2]
        clipped = their_variance > MEASURED
        brighter_is_faint = (their_variance if green > 0 else our_variance) > _FAINT_VARIANCE
        if our_variance >= MEASURED or (brighter_is_faint and not clipped):
            gap = 0.0
        else:
            gap = max(green, 0) ** 2 if clipped else (red * red + green * green + blue * blue) / 3
        variance = min(our_variance, _MOST_VARIANCE) + min(their_variance, _MOST_VARIANCE)
        objection = weight * min(max((gap / (_SIGMAS**2 * variance + _TOLERANCE**2) - 1) / 3, 0), 1)
        votes[0, y, x] += weight - objection if their_variance < _MOST_VARIANCE else 0
        votes[1, y, x] += objection
        votes[2, y, x] += objection if clipped else 0
    return votes

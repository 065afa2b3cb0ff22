"""Keeps moving things out of a mosaic: a frame counts for little wherever the keyframes outvote it."""

import cv2
import numpy as np

from processing.arrays import Array
from processing.radiometry.glimpse import MEASURED, Comparison, centrality

_TOLERANCE = 0.04  # log radiance by which honest frames may differ, after a real camera's tone mapping
_SIGMAS = 3.0  # of noise and misplacement
_MOST_VARIANCE = 0.02  # so that a sample that is nearly black still contradicts a bright one
_FAINT_VARIANCE = 0.004  # of a patch's log, where its pixels are about as bright as their noise
_MAJORITY = 0.7  # a share of the vote that leaves no doubt
_SHARPNESS = 10  # doubt must outgrow the weight of a better exposure
_MOST_DOUBT = 1e5
_VETO = 1e20  # makes a sample a lower bound
_SPREAD = np.ones((3, 3), np.uint8)


def doubt_from_votes(comparison: Comparison, log_gain: Array) -> Array | None:
    """A grid of factors on the frame's variance, or None where nothing is in doubt.

    Each witness votes, by its centrality, on whether it saw what the frame saw. A clipped witness
    can only object that the frame is too dark, and one lost in noise that it is too bright.
    Where two frames alone differ, the more central wins.
    """
    ours, theirs = comparison.ours, comparison.theirs
    excess = theirs - (ours - np.append(log_gain, 0).astype(np.float32))
    clipped = theirs[..., 3] > MEASURED
    variance = np.minimum(ours[..., 3], _MOST_VARIANCE) + np.minimum(theirs[..., 3], _MOST_VARIANCE)
    red, green, blue, _ = np.moveaxis(excess, -1, 0)
    gap = np.where(clipped, np.maximum(green, 0) ** 2, (red * red + green * green + blue * blue) / 3)
    brighter_is_faint = np.where(green > 0, theirs[..., 3], ours[..., 3]) > _FAINT_VARIANCE
    gap[brighter_is_faint & ~clipped] = 0
    misfit = gap / (np.float32(_SIGMAS**2) * variance + np.float32(_TOLERANCE**2))
    objection = comparison.centrality * np.clip((misfit - 1) / 3, 0, 1) * (ours[..., 3] < MEASURED)
    if not objection.any():
        return None
    telling = ~clipped & (theirs[..., 3] < _MOST_VARIANCE)
    rows, columns = ours.shape[:2]
    own = centrality(np.linspace(0, 1, columns), np.linspace(0, 1, rows)[:, None])
    support = own + ((comparison.centrality - objection) * telling).sum(0)
    share = support / (support + objection.sum(0))
    log_doubt = np.clip(_SHARPNESS * np.log(_MAJORITY / share), 0, np.log(_MOST_DOUBT)).astype(np.float32)
    log_doubt = np.maximum(cv2.GaussianBlur(cv2.dilate(log_doubt, _SPREAD), (5, 5), 0), log_doubt)
    vetoed = cv2.dilate(((objection * clipped).sum(0) > 1.5 * support).astype(np.uint8), _SPREAD)
    return np.where(vetoed, np.float32(_VETO), np.exp(log_doubt))

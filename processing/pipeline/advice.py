"""What the operator should do, in plain words."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.radiometry.mask import Mask

_FASTEST = 0.08  # of a frame, each frame: beyond it tracking is unsure and frames are blurred
_NOTICEABLE_AREA = 0.01  # frames


def advise(lens: Lens, mask: Mask, motion: Array, clipped_behind: float) -> str:
    """`motion` is the last step between frames, as a matrix on rays."""
    step = motion[:2, 2] * lens.focal_px / (lens.width, lens.height)
    samples_needed = 1 + np.ptp(mask.curve_stops())  # Schechner and Nayar, Eq. 4
    if abs(step @ mask.direction()) > 1 / samples_needed or np.abs(step).max() > _FASTEST:
        return "slow down"
    if clipped_behind > _NOTICEABLE_AREA:
        return "go back: still clipped"
    return ""

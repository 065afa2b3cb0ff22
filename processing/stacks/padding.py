"""Finds the border of one pure colour with which another tool has padded a shot that it shifted."""

from dataclasses import replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.image import Image
from lightsweep.processing.numerics import pyramids

_MOST_SHARE = 0.1  # more is the subject, such as a test card
_LEAST_EDGE = 0.1  # the share of one side that padding runs along
_FRINGE_PX = 3  # where resampling mixed padding and picture


def without_padding(shot: Image) -> tuple[Image, Array | None]:
    """The shot with any padding or transparent part filled in, and where it is real; None for everywhere."""
    if shot.valid is not None:
        return _filled(shot, shot.valid)
    pixels, white = shot.pixels, 2**shot.bits - 1
    for side in (pixels[0], pixels[-1], pixels[:, 0], pixels[:, -1]):
        pure = side[((side == 0) | (side == white)).all(-1) & (np.ptp(side, axis=-1) > 0)]
        if len(pure) < _LEAST_EDGE * len(side):
            continue
        colour = pure[len(pure) // 2]
        padding = cv2.inRange(pixels, colour, colour)
        if cv2.countNonZero(padding) < _MOST_SHARE * padding.size:
            real = cv2.dilate(padding, np.ones((2 * _FRINGE_PX + 1,) * 2, np.uint8)) == 0
            return _filled(shot, real)
    return shot, None


def _filled(shot: Image, real: Array) -> tuple[Image, Array]:
    filled = pyramids.fill_holes(shot.pixels.astype(np.float32), real).astype(shot.pixels.dtype)
    return replace(shot, pixels=filled), real

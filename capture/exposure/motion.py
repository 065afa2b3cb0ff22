"""How fast the picture moves, and so how long an exposure may be."""

import math

import cv2
import numpy as np
from numpy.typing import NDArray

_MOST_BLUR = 1 / 400  # of the frame's width: 1.6 px of 640, about what a lens blurs anyway
_SURE_PEAK = 0.1  # pictures with no detail in common stay under this
_LEAST_SIDE = 16  # pixels; a smaller thumbnail has no clear peak
_MOST_FRAMES_APART = 12  # further apart, two frames of a pan may not overlap enough
_FORGETTING = 0.9  # for each measurement; a pan that pauses will probably go on
_HYSTERESIS = 1.6  # each new limit costs a few frames of unknown exposure


class MotionMeter:
    """Phase correlation of each thumbnail with the one before, which a change of exposure hardly disturbs."""

    def __init__(self) -> None:
        self.sharp_share = 1.0
        """The share of a frame's time that an exposure may last and stay sharp. It moves in steps."""
        self._last: tuple[int, NDArray[np.float32]] | None = None
        self._speed = 0.0  # widths a frame: the recent peak

    def add(self, sequence: int, grey: NDArray[np.float32]) -> None:
        last, self._last = self._last, (sequence, np.sqrt(grey))
        if last is None or last[1].shape != grey.shape or min(grey.shape) < _LEAST_SIDE:
            return
        if not 0 < (frames := sequence - last[0]) <= _MOST_FRAMES_APART:
            return
        window = cv2.createHanningWindow(grey.shape[::-1], cv2.CV_32F)
        shift, peak = cv2.phaseCorrelate(*((one - one.mean()) * window for one in (last[1], self._last[1])))
        if not peak > _SURE_PEAK:
            return
        self._speed = max(math.hypot(*shift) / grey.shape[1] / frames, _FORGETTING * self._speed)
        share = _MOST_BLUR / max(self._speed, 1e-9)
        if not 1 / _HYSTERESIS < share / self.sharp_share < _HYSTERESIS:
            self.sharp_share = min(share, 1.0)

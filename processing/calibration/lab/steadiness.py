"""Tells from a run of looks whether the light has settled, is changing, or flickers."""

from collections import deque
from typing import Literal

import numpy as np

from processing.arrays import Array
from processing.calibration.lab.looks import alike

Light = Literal["steady", "changing", "flickering"]

_LEAST_LOOKS = 12
_DRIFT = 0.003  # of pixel value, from the start of the run to its end
_FLICKER = 0.005  # of pixel value: about 1% of light, which averaging brings under the other errors
_ROW_NOISE = 0.25 / 255
_LEAST_SWINGS = 3


class Steadiness:
    def __init__(self, hold_s: float) -> None:
        self._hold_ns = hold_s * 1e9
        self._looks: deque[tuple[int, Array]] = deque(maxlen=1000)

    def __len__(self) -> int:
        """The number of frames that the verdict holds for."""
        return len(self._looks)

    def add(self, look: Array, time_ns: int) -> Light:
        looks = self._looks
        looks.append((time_ns, look))
        while len(looks) > _LEAST_LOOKS and abs(time_ns - looks[1][0]) >= self._hold_ns:
            looks.popleft()
        if len(looks) < _LEAST_LOOKS or (
            abs(time_ns - looks[0][0]) < self._hold_ns and len(looks) != looks.maxlen
        ):
            return "changing"
        return _judge(np.array([seen for _, seen in looks]))


def _judge(looks: Array) -> Light:
    """Rows are judged apart, because a rolling shutter turns flicker into bands that cancel in the mean."""
    rows, third = looks.mean(2), len(looks) // 3
    level = rows.mean()
    swing = rows - np.median(rows, 0)
    stray = np.abs(swing).mean(1)
    limit = _FLICKER * level + _ROW_NOISE
    if np.quantile(stray, 0.6) > limit:
        swings = np.median(np.count_nonzero(np.diff(swing > 0, axis=0), axis=0))
        # A lamp moves a whole row one way; a passing hand or a shaking camera does not.
        together = np.abs(swing).sum() > 0.6 * np.abs(looks - np.median(looks, 0)).mean(2).sum()
        return "flickering" if swings >= _LEAST_SWINGS and together else "changing"
    first, last = looks[:third].mean(0), looks[-third:].mean(0)
    drift = abs(float((last - first).mean()))
    still = drift < _DRIFT * level + _ROW_NOISE / 4 and stray.max() < 2 * limit and alike(first, last)
    return "steady" if still else "changing"

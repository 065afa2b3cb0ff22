"""Tells from a run of thumbnails whether the light has settled, is changing, or flickers."""

from collections import deque
from typing import Literal

import numpy as np

from lightsweep.processing.arrays import Array

Light = Literal["steady", "changing", "flickering"]

_LEAST_FRAMES = 12  # four in each third of the run
_DRIFT = 0.003  # of pixel value, from the start of the run to its end
_FLICKER = 0.005  # of pixel value: about 1% of light, which averaging brings under the other errors
_MOTION = 0.01  # of pixel value, cell by cell
_ROW_NOISE = 0.25 / 255  # of white: the banding of a sensor in steady light
_LEAST_SWINGS = 3  # a switch crosses the median once, and a slip of the hand twice


class Steadiness:
    """Judges the thumbnails of the last `hold_s` seconds."""

    def __init__(self, hold_s: float) -> None:
        self._hold_ns = hold_s * 1e9
        self._thumbnails: deque[tuple[int, Array]] = deque(maxlen=1000)

    def __len__(self) -> int:
        """The number of frames that the verdict holds for."""
        return len(self._thumbnails)

    @property
    def thumbnail(self) -> Array:
        """The mean of those frames' thumbnails."""
        return np.asarray(np.mean([thumbnail for _, thumbnail in self._thumbnails], 0))

    def add(self, thumbnail: Array, time_ns: int) -> Light:
        thumbnails = self._thumbnails
        thumbnails.append((time_ns, thumbnail))
        while len(thumbnails) > _LEAST_FRAMES and abs(time_ns - thumbnails[1][0]) >= self._hold_ns:
            thumbnails.popleft()
        if len(thumbnails) < _LEAST_FRAMES or (
            abs(time_ns - thumbnails[0][0]) < self._hold_ns and len(thumbnails) != thumbnails.maxlen
        ):
            return "changing"
        return _judge(np.array([seen for _, seen in thumbnails]))


def _judge(thumbnails: Array) -> Light:
    """Rows are judged apart, because a rolling shutter turns flicker into bands that cancel in the mean."""
    rows, third = thumbnails.mean(2), len(thumbnails) // 3
    level = rows.mean()
    swing = rows - np.median(rows, 0)
    stray, cells = np.abs(swing).mean(1), np.abs(thumbnails - np.median(thumbnails, 0))
    cell_noise = np.median(np.abs(np.diff(thumbnails - rows[..., None], axis=0)))
    limit = _FLICKER * level + _ROW_NOISE + 1.5 * cell_noise / np.sqrt(thumbnails.shape[2])
    if np.quantile(stray, 0.6) > limit:
        swings = np.median(np.count_nonzero(np.diff(swing > 0, axis=0), axis=0))
        # A lamp moves a whole row one way; a passing hand or a shaking camera does not.
        together = np.abs(swing).sum() > 0.6 * cells.mean(2).sum()
        return "flickering" if swings >= _LEAST_SWINGS and together else "changing"
    change = thumbnails[-third:].mean(0) - thumbnails[:third].mean(0)
    noise = cell_noise * np.sqrt(2 / third)
    drifts = abs(change.mean()) > _DRIFT * level + _ROW_NOISE / 4 + 3 * noise / np.sqrt(change.size)
    moves = cells.mean((1, 2)).max() > _MOTION * level + _ROW_NOISE + 1.5 * cell_noise
    return "changing" if drifts or moves else "steady"

"""Finds the flicker of lamps on mains power, in frames from a camera that may be moving."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from lightsweep.capture.exposure.sample import Sample

FLICKER_HZ = (100.0, 120.0)
"""A lamp brightens twice in each cycle of 50 Hz or 60 Hz mains."""

_CELLS = (16, 12)  # across and down; a rolling shutter gives each band of rows its own phase
_LEAST_DEPTH = 0.005  # of pixel value, about 1% of light
_LEAST_EXPLAINED = 0.7  # noise gives 2 / 16 or so, and the tremor of a hand under half
_LEAST_BEAT = 0.1  # cycles a frame; a slower beat cannot be told from a drift
_TREND_DEGREE = 2  # of the polynomial that absorbs the slow change of brightness in a pan
_RUN_FRAMES, _REST_FRAMES = 21, 70  # decoding MJPEG is costly, so we look for a quarter of the time


@dataclass(frozen=True)
class Flicker:
    hz: float
    depth: float  # the amplitude, as a share of the pixel value


def can_show(hz: float, rate_hz: float) -> bool:
    """Light that flickers in step with the frames looks steady."""
    return abs(hz / rate_hz - round(hz / rate_hz)) >= _LEAST_BEAT


def find_flicker(
    greys: Sequence[NDArray[np.float32]], sequences: Sequence[int], rate_hz: float
) -> Flicker | None:
    """From thumbnails at one exposure, by a least-squares periodogram at the two mains frequencies.

    A band's signal sums the median, over its cells, of the change in log value from frame to frame. Flicker
    moves all of a band's cells one way, and motion does not. A sinusoid counts if it explains most of
    what a quadratic trend leaves.
    """
    cells = np.array([cv2.resize(grey, _CELLS, interpolation=cv2.INTER_AREA) for grey in greys])
    bands = np.median(np.diff(np.log(cells + 0.02), axis=0, prepend=np.log(cells[:1] + 0.02)), 2).cumsum(0)
    frames = np.subtract(sequences, sequences[0])
    trend = np.vander(frames / frames[-1], _TREND_DEGREE + 1)
    unexplained = _residual(trend, bands)
    found: list[tuple[float, Flicker]] = []
    for hz in FLICKER_HZ:
        phase = 2 * np.pi * hz * frames / rate_hz
        explained = unexplained - _residual(np.column_stack([trend, np.cos(phase), np.sin(phase)]), bands)
        depth = math.sqrt(2 * max(explained, 0))
        if can_show(hz, rate_hz) and depth > _LEAST_DEPTH and explained > _LEAST_EXPLAINED * unexplained:
            found.append((explained, Flicker(hz, depth)))
    return max(found, key=lambda one: one[0])[1] if found else None


class FlickerMeter:
    """Looks at a run of frames now and then. A finding is kept: exposures of whole periods then hide it."""

    def __init__(self, rate_hz: float) -> None:
        self.hz: float | None = None
        self._rate_hz = rate_hz
        self._run: dict[int, NDArray[np.float32]] = {}
        self._age = self._resting = 0

    def add(self, sample: Sample) -> None:
        if not sample.steady or sample.age <= self._age:
            self._run.clear()
        self._age, self._resting = sample.age, self._resting - 1
        if self.hz or self._resting > 0 or not sample.steady or sample.grey is None:
            return
        self._run[sample.frame.sequence] = sample.grey
        if len(self._run) == _RUN_FRAMES:
            flicker = find_flicker(list(self._run.values()), list(self._run), self._rate_hz)
            self.hz, self._resting = flicker.hz if flicker else None, _REST_FRAMES
            self._run.clear()


def _residual(basis: NDArray[np.float64], signals: NDArray[np.float32]) -> float:
    """The mean square that (frames, terms) `basis` leaves of (frames, bands) `signals`."""
    return float(np.mean((signals - basis @ np.linalg.lstsq(basis, signals, rcond=1e-6)[0]) ** 2))

"""Finds flicker in what a calibration leaves unexplained."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.samples import Samples
from lightsweep.processing.calibration.blind.terms import Term
from lightsweep.processing.radiometry.flicker import WAVES, Flicker

WAVE_SIGMAS = np.array([0.15, 0.15, 0.03, 0.03])
"""Of log light: a bad lamp swings by a third, and mostly at the fundamental."""

_CYCLES = np.arange(0.2, 12, 0.05)  # a frame: 100 Hz over a readout of 10 to 100 ms, and a margin each side
_PEAK_WIDTH = 26  # of those steps: the window's first null, with some to spare
_BINS = 96  # along the frame: eight for each period of the finest bands
_LEAST_KEYFRAMES = 4  # the periodogram of fewer has peaks by chance
_LEAST_SHARE = 0.15  # of the misfit, above the spectrum beside it: shading and parallax have no such peak
_RETUNE_SIGMA = 0.1  # cycles: twice the search's step


def find_flicker(samples: Samples, residuals: Array, weights: Array) -> Flicker | None:
    """The peak of the keyframes' summed periodograms, along rows and along columns, if one stands out."""
    count, peaks = samples.keyframe.max() + 1, []
    if count < _LEAST_KEYFRAMES:
        return None
    totals = np.bincount(samples.keyframe, weights, count)[:, None] + 1e-30
    waves = np.exp(2j * np.pi * np.outer((np.arange(_BINS) + 0.5) / _BINS, _CYCLES))
    for axis in (0, 1):
        bins = samples.keyframe * _BINS + (samples.share[:, axis] * _BINS).astype(int).clip(0, _BINS - 1)
        sums = np.bincount(bins, weights * residuals, count * _BINS).reshape(count, _BINS)
        power = (2 * np.abs(sums @ waves) ** 2 / totals).sum(0) / (weights @ residuals**2)
        beside = np.maximum(power[: -2 * _PEAK_WIDTH], power[2 * _PEAK_WIDTH :])
        best = int(power[_PEAK_WIDTH:-_PEAK_WIDTH].argmax())
        peaks.append((power[best + _PEAK_WIDTH] - beside[best], axis, float(_CYCLES[best + _PEAK_WIDTH])))
    share, axis, cycles = max(peaks)
    return Flicker(axis, cycles) if share > _LEAST_SHARE else None


def flicker_terms(flicker: Flicker, samples: Samples, amounts: Array) -> dict[str, Term]:
    """Each keyframe's (WAVES,) amounts, and a small change in the cycles from those `amounts` so far."""
    along = samples.share[:, flicker.axis]
    waves, ours = flicker.waves(along), amounts[samples.keyframe]
    columns = WAVES * samples.keyframe[:, None] + np.arange(WAVES)
    slope = (waves[:, ::2] * ours[:, 1::2] - waves[:, 1::2] * ours[:, ::2]) @ (1, 2)
    return {
        "flicker": Term(columns, waves, np.diag(np.tile(WAVE_SIGMAS**-2, len(amounts)))),
        "retune": Term.dense((2 * np.pi * (along - 0.5) * slope)[:, None], np.array([_RETUNE_SIGMA])),
    }

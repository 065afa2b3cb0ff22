"""How far each reading is from what a calibration predicts, and how much it should count."""

from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import tuning
from lightsweep.processing.calibration.blind.samples import Samples
from lightsweep.processing.numerics.robust import cauchy_weight, robust_sigma


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each array has one entry for each reading."""

    residuals: Array  # of log light
    weights: Array  # robust, and lowered by `design_effect`
    direct: Array  # the predicted light that came straight from the point
    share: Array  # that light over all that is predicted, stray light included
    predicted: Array  # pixel value
    sigma: float  # the residuals' robust standard deviation
    bias: float  # the part of that which neighbouring readings share: the model's fault, and not noise
    scale: float  # `sigma` in units of each reading's noise: about 1 where the model fits
    design_effect: float  # how many readings say no more than one independent reading would
    leverage: float  # the typical range of log light over which a point was read

    @property
    def light(self) -> Array:
        """All that is predicted, stray light included."""
        light: Array = self.direct / self.share
        return light

    @classmethod
    def of(
        cls,
        samples: Samples,
        tables: list[tuple[Array, Array]],
        log_gain: Array,
        stray: Array | float,
        last: "Residuals | None",
    ) -> "Residuals":
        """Fits each point's radiance by Newton's method under the `last` round's weights, then reweights.

        `tables` has each channel's pixel values and their log light. `log_gain` and `stray` are for each
        reading. With no `last` round, nothing is yet known to be an outlier.
        """
        weights, first = last.weights if last else samples.value**2 / samples.sigma**2, last is None
        light, slope = _log_light(samples, tables, samples.value)
        level = np.log(np.maximum(np.exp(light) - stray, tuning.LEAST_DIRECT * np.exp(light)))
        level -= samples.about_point_means(level - log_gain, weights * np.exp(2 * (level - light)))
        for _ in range(tuning.RADIANCE_STEPS if np.any(stray) else 1):
            total = np.maximum(np.exp(level) + stray, np.exp(level) / 4)
            share, residuals = np.maximum(np.exp(level) / total, tuning.LEAST_DIRECT), light - np.log(total)
            steps = residuals / share - samples.about_point_means(residuals / share, weights * share**2)
            level += steps.clip(-1, 1)
        predicted = samples.value
        if not first:
            predicted = np.clip(predicted - residuals / slope, predicted / 2, np.minimum(2 * predicted, 1))
            slope = _log_light(samples, tables, predicted)[1]
        variance = (samples.sigma * slope) ** 2 + tuning.MODEL_ERROR**2
        scale = max(tuning.CENTRED * robust_sigma(residuals / np.sqrt(variance)), tuning.LEAST_SCALE)
        variance *= scale**2
        weights = (1 if first else cauchy_weight(residuals**2 / variance)) / variance
        design_effect = min(
            _design_effect(samples, weights * residuals), last.design_effect if last else np.inf
        )
        bias = _bias(samples, predicted, weights, residuals)
        spread = samples.about_point_means(light - residuals, weights)
        leverage = 2 * float(np.sqrt(np.average(spread**2, weights=weights)))
        sigma = tuning.CENTRED * robust_sigma(residuals)
        return cls(
            residuals,
            weights / design_effect,
            share * total,
            share,
            predicted,
            sigma,
            bias,
            scale,
            design_effect,
            leverage,
        )


def _log_light(samples: Samples, tables: list[tuple[Array, Array]], values: Array) -> tuple[Array, Array]:
    """The log inverse response, and its slope."""
    light, slope = np.empty_like(values), np.empty_like(values)
    for channel, (levels, logs) in enumerate(tables):
        ours = samples.channel == channel
        light[ours] = np.interp(values[ours], levels, logs)
        slope[ours] = np.interp(values[ours], levels, np.gradient(logs, levels))
    return light, np.maximum(slope, tuning.LEAST_SLOPE)


def _bias(samples: Samples, predicted: Array, weights: Array, residuals: Array) -> float:
    """The root mean square of the residuals' means in each quarter of tone in each ninth of a keyframe."""
    cell = 4 * _ninths(samples) + (4 * predicted).astype(int).clip(0, 3)
    scores, totals = weights * residuals, np.bincount(cell, weights) + 1e-30
    shared = np.bincount(cell, scores) ** 2 - np.bincount(cell, scores**2)  # less what noise alone gives
    return float(np.sqrt(max(np.sum(shared / totals), 0) / totals.sum()))


def _ninths(samples: Samples) -> Array:
    """The number of the ninth of a keyframe that each reading lies in."""
    ninths: Array = 9 * samples.keyframe + (samples.share * 3).astype(int).clip(0, 2) @ (1, 3)
    return ninths


def _design_effect(samples: Samples, scores: Array) -> float:
    """Kish's, from how the weighted residuals add up within each ninth of a keyframe."""
    sums = np.bincount(_ninths(samples), scores)
    return tuning.SHARED_ERROR * max(float(sums @ sums / (scores @ scores + 1e-30)), 1.0)

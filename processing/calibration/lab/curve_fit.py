"""Finds the curve that balances the light: Aimone, section 3.2, Eq. 52 to 56.

We depart from the paper in three ways. It takes the peak of a histogram for each pair of pixel
values; we give each patch a Cauchy loss, which seeks the same peak and needs no table of levels
cubed, so 16 bits cost what 8 do. It minimises the imbalance of light, which noise biases toward a
flat curve; we divide by the imbalance's standard deviation on that same curve. And its smoothness
term acts on the curve, ours on the logarithm of the slope, which treats shadows and highlights alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from processing.arrays import Array
from processing.calibration.lab.equations import Equations

MAD_TO_SIGMA = 1.4826

_CAUCHY = 2.4  # in standard deviations: 95% efficient on clean data
_CAUCHY_CURVATURE = 0.8  # the loss's mean curvature over its mean weight, on normal errors
_ROUNDS = 4  # of curve, then noise
_STEPS = 12
_GAIN_SIGMA = 0.1
_UNAVERAGED_LEVELS = 0.05  # of 255: rounding and compression errors that a patch shares


@dataclass(frozen=True, eq=False)
class CurveFit:
    equations: Equations
    parameters: Array  # the family's, then one for each of `gains`
    gains: Sequence[tuple[int, int]]  # the (balance, term) whose weight is free to change by a share
    node_variance: Array  # of one pixel's value, in levels squared
    late_variance: float  # the part of it that was added after the response
    row_scale: Array  # (rows,): from one pixel's standard deviation to the row's

    @property
    def curve(self) -> Array:
        return self.parameters[: len(self.equations.family.penalty)]

    @property
    def light(self) -> Array:
        return self.equations.family.light(self.curve)

    def imbalance(self) -> Array:
        """For each row, the light that its terms predict less the light of its target."""
        light = self._unbiased(self.light)
        imbalance: Array = self.equations.signed @ light
        imbalance += self._gain_columns(light) @ self.parameters[len(self.curve) :]
        return imbalance

    def residuals(self) -> Array:
        """The imbalance in standard deviations."""
        residuals: Array = self.imbalance() / np.sqrt(self._variance()) / self.row_scale
        return residuals

    def jacobian(self) -> Array:
        equations, family, variance = self.equations, self.equations.family, self._variance()
        light_by_curve = self._unbiased(family.light_jacobian(self.curve))
        by_curve = equations.signed @ light_by_curve
        for (balance, term), gain in zip(self.gains, self.parameters[len(self.curve) :], strict=True):
            rows = equations.balance == balance
            by_curve[rows] += gain * (equations.terms[term][rows] @ light_by_curve)
        spread = equations.squared @ (self._light_variance()[:, None] * family.basis)
        by_curve[:, :-1] -= (self.imbalance() / variance)[:, None] * spread
        columns = np.hstack([by_curve, self._gain_columns(self._unbiased(self.light))])
        jacobian: Array = columns / (np.sqrt(variance) * self.row_scale)[:, None]
        return jacobian

    def penalty(self) -> Array:
        penalty = np.eye(len(self.parameters)) / _GAIN_SIGMA**2
        penalty[: len(self.curve), : len(self.curve)] = self.equations.family.penalty
        return penalty

    def covariance(self) -> Array:
        """Of the parameters, from how the regions of the pictures disagree, and from the smoothness."""
        residuals, jacobian = self.residuals(), self.jacobian()
        weighted = jacobian * _cauchy_weights(residuals)[:, None]
        scores = weighted * residuals[:, None]
        region = self.equations.region
        by_region = np.array([scores[region == r].sum(0) for r in np.unique(region)])
        inverse = np.linalg.inv(_CAUCHY_CURVATURE * weighted.T @ jacobian + self.penalty())
        # A region that alone holds some level hides its own error; independent rows are the floor.
        scatter = max((by_region, scores), key=lambda s: np.trace(inverse @ s.T @ s))
        covariance: Array = inverse @ (scatter.T @ scatter + self.penalty()) @ inverse
        return covariance

    def loss(self, rows: Array | slice = slice(None)) -> float:
        misfit = _CAUCHY**2 * np.log1p((self.residuals()[rows] / _CAUCHY) ** 2).sum()
        return float(misfit + self.parameters @ self.penalty() @ self.parameters)

    def _light_variance(self) -> Array:
        variance: Array = self.equations.family.slope(self.curve) ** 2 * self.node_variance
        return variance

    def _variance(self) -> Array:
        variance: Array = self.equations.squared @ self._light_variance()
        return variance

    def _unbiased(self, light: Array) -> Array:
        """Noise added after the response raises the mean of a convex curve; this takes that off."""
        nodes = self.equations.family.nodes
        bend = np.gradient(np.gradient(light, nodes, axis=0), nodes, axis=0)
        unbiased: Array = light - self.late_variance / 2 * bend
        return unbiased

    def _gain_columns(self, light: Array) -> Array:
        equations = self.equations
        terms = [term @ light for term in equations.terms] if self.gains else []
        columns = [terms[term] * (equations.balance == balance) for balance, term in self.gains]
        return np.reshape(columns, (len(columns), len(equations.balance))).T


def fit_curve(equations: Equations, gains: Sequence[tuple[int, int]] = ()) -> CurveFit:
    family = equations.family
    uniform = np.full(len(family.nodes), (family.white / 255) ** 2)
    starts = [
        CurveFit(
            equations,
            np.append(family.power_law(gamma), np.zeros(len(gains))),
            gains,
            uniform,
            0.0,
            np.ones(1),
        )
        for gamma in (1.0, 1.5, 2.2, 3.0)
    ]
    fit = _rescaled(min(starts, key=lambda start: float(np.median(np.abs(start.residuals())))))
    for _ in range(_ROUNDS):
        fit = _rescaled(_with_noise(refit(fit)))
    return refit(fit)


def refit(fit: CurveFit, rows: Array | slice = slice(None)) -> CurveFit:
    """Reweighted Gauss-Newton on some rows, with the noise held."""
    loss, penalty = fit.loss(rows), fit.penalty()
    for _ in range(_STEPS):
        residuals, jacobian = fit.residuals()[rows], fit.jacobian()[rows]
        weighted = jacobian.T * _cauchy_weights(residuals)
        step = -np.linalg.solve(
            weighted @ jacobian + penalty, weighted @ residuals + penalty @ fit.parameters
        )
        step /= max(1.0, np.abs(step).max())
        trials = (replace(fit, parameters=fit.parameters + step / 3**shrink) for shrink in range(4))
        better = next(((trial, new) for trial in trials if (new := trial.loss(rows)) < loss), None)
        if better is None:
            break
        fit, gained, loss = better[0], loss - better[1], better[1]
        if gained < 0.5:
            break
    return fit


def _cauchy_weights(residuals: Array) -> Array:
    return 1 / (1 + (residuals / _CAUCHY) ** 2)


def _with_noise(fit: CurveFit) -> CurveFit:
    """Fits shot, read and late noise to the scatter within patches."""
    equations, family = fit.equations, fit.equations.family
    light, slope = fit.light, family.slope(fit.curve)
    sources = np.column_stack([np.maximum(light, 0), np.ones_like(light), slope**2])
    design = equations.squared @ sources
    least = (_UNAVERAGED_LEVELS * family.white / 255) ** 2
    measured = equations.pixel_variance(light) + least * design[:, 2]
    expected = design[:, 2] * np.median(measured / design[:, 2])
    for _ in range(4):
        weight = (measured < 3 * expected) / expected  # the rest hold an edge that moved
        amounts = nnls(design * weight[:, None], measured * weight)[0]
        expected = design @ amounts + 1e-3 * least * design[:, 2]
    variance = sources @ amounts / slope**2 + equations.values.shape[2] * least
    variance = np.minimum(variance, 25 * np.median(variance))
    rough = np.sqrt(np.maximum(1, measured / (2 * expected)))
    return replace(fit, node_variance=variance, late_variance=float(amounts[2]), row_scale=rough)


def _rescaled(fit: CurveFit) -> CurveFit:
    """Whatever the noise model leaves out, the residuals end with a spread of one."""
    spread = MAD_TO_SIGMA * np.median(np.abs(fit.residuals()))
    return replace(fit, row_scale=fit.row_scale * max(spread, 0.02))

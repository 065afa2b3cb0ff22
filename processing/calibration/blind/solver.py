"""Response, mask and exposures together, from the consistency of a pan's frames.

Litvinov and Schechner's Eq. 7, with an exposure for each frame: g(v) = l(x) + e + log I. We depart in
three ways. Splines stand for their tables. Each point's log I is eliminated, rather than differenced
in pairs. And the curve is linearised at the predicted value, not the noisy one, which makes this
maximum likelihood in pixel values and removes the pull towards the trivial solution of section 3.C.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import curve
from lightsweep.processing.calibration.blind.angle import LEAST_FILTER, FilterAngle
from lightsweep.processing.calibration.blind.evidence import choose_parts, plausible
from lightsweep.processing.calibration.blind.normal import Normal, centred_products
from lightsweep.processing.calibration.blind.samples import Samples
from lightsweep.processing.calibration.blind.terms import Places, Term
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.response import Response

MASK_PARTS = ("radial", "filter", "field", "tint")

_ROUNDS = 7
_CURVE_ROUND = 2  # the response is freed only once the rest predicts pixel values well
_EXPLORING_ROUND = 4  # in which the costly general mask, and a curve for each channel, are first offered
# residuals: with less range than this, flare and parallax bend the curve, so it is stiffened
_TELLING_LEVERAGE = 12.0
_LEAST_LEVERAGE = 0.08  # log light: points read over a narrower range say nothing of the response
_SHARED_ERROR = 2.0  # rows that err alike on a perfect camera; the more it strays, the more they do
_FEWEST_INDEPENDENT_ROWS = 1000
_MODEL_ERROR = 0.002  # of log light
_CAUCHY_SIGMAS = 2.5
_LONGEST_STEP = 0.6  # in the curve's parameters
_FREE_EXPOSURE_SIGMA, _BALANCE_SIGMA = 2.0, 0.3
_COLOUR_SHARE = 0.3  # how much less the channels' curves differ from each other than from sRGB
_LEAST_KNOWN_RANGE = 0.2  # log units of known exposure and mask, from which the exponent may be told
_SURE_POWER = 0.05
_PAST_ERROR = 10.0  # how far exposures must outweigh a guessed mask's error to tell the exponent
_SMALL_LEAP = np.radians(8)


@dataclass(frozen=True, eq=False)
class Known:
    """What need not be found."""

    size: tuple[int, int]
    channels: int
    response: Response | None
    mask: Mask | None
    constant_exposure: bool
    log_exposure: Array  # for each keyframe, as reported; 0 where it was not
    exposure_sigma: Array  # infinite where it was not
    mask_error: float | None = None  # if `mask` is a guess: the log light by which it may mislead


def solve_camera(samples: Samples, known: Known, start: FilterAngle) -> "Solver":
    """A leap finds a slanted ramp but overshoots a slanted edge. After a long one, both ways are tried."""
    jumped = Solver(samples, known, start)
    if abs(jumped.angle.leap) < _SMALL_LEAP:
        return jumped
    return min(
        jumped, Solver(samples, known, replace(start, leaps=False)), key=lambda solver: solver.residual
    )


class Solver:
    def __init__(self, samples: Samples, known: Known, angle: FilterAngle) -> None:
        self.samples, self.known, self.angle = samples, known, angle
        self.parameters: dict[str, Array] = {}
        self.active: frozenset[str] = frozenset()
        self.residual = 0.0  # robust standard deviation, in log light
        self.leverage = 0.0  # the typical range of log light over which a point was read
        self._weights = 1 / samples.sigma**2 * samples.value**2
        self._offset = known.log_exposure[samples.keyframe]
        if known.mask is not None:
            masks = known.mask.log_at(samples.share)
            self._offset = self._offset + masks[np.arange(len(masks)), samples.channel % masks.shape[1]]
        self._round = 0
        while self._round < _ROUNDS:
            self._step()
            self._round += 1

    def mask_terms(self, places: Places) -> dict[str, Term]:
        makers = {
            "radial": places.radial,
            "filter": places.filter,
            "field": places.field,
            "tint": places.tint,
        }
        return {name: makers[name]() for name in MASK_PARTS if name in self.active}

    def curves(self) -> list[Array]:
        """Each channel's parameters for `curve`."""
        shared = self.parameters.get("response", np.zeros(curve.SIZE))
        red, blue = self.parameters.get("colour", np.zeros(2 * curve.SIZE)).reshape(2, -1)
        return [shared + red, shared, shared + blue] if self.known.channels == 3 else [shared]

    def known_power(self) -> float | None:
        """The power that makes the answer agree with the known exposures and mask, if they settle it.

        The solve always keeps sRGB's mid-tones, and scales what is known instead: that is linear.
        """
        if "power" not in self.active:
            return None
        scale = 1 + float(self.parameters["power"][0])
        sure = np.sqrt(self.normal.covariance(self.active, ["power"])[0, 0]) < _SURE_POWER * scale
        return 1 / scale if sure and plausible(scale) else None

    def _tells_power(self) -> bool:
        if (error := self.known.mask_error) is None:
            return bool(np.ptp(self._offset) > _LEAST_KNOWN_RANGE)
        return bool(np.ptp(self.known.log_exposure) > max(_LEAST_KNOWN_RANGE, _PAST_ERROR * error))

    def _tells_response(self) -> bool:
        return self.leverage > max(_LEAST_LEVERAGE, _TELLING_LEVERAGE / 2 * self.residual)

    def _offers(self, part: str) -> bool:
        return self._round == _EXPLORING_ROUND or part in self.active

    def _step(self) -> None:
        terms = self._terms()
        self.normal = self._linearise(terms)
        reported = bool(np.isfinite(self.known.exposure_sigma).any()) and "exposure" in terms
        self.active = choose_parts(self.normal, exposure_reported=reported)
        before, self.parameters = self.parameters, self.normal.solve(self.active)
        for name in {"response", "colour"} & set(self.parameters):
            step = self.parameters[name] - before.get(name, 0)
            self.parameters[name] = before.get(name, 0) + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        if "turn" in self.active:
            self._turn(had_filter=np.ptp(before.get("filter", 0)) > LEAST_FILTER)

    def _terms(self) -> dict[str, Term]:
        samples, known, terms = self.samples, self.known, {}
        if known.mask is None:
            places = Places(samples.share, samples.channel, known.size, self.angle.radians)
            terms["radial"], terms["filter"] = places.radial(), places.filter()
            if not self.angle.settled:
                so_far = self.parameters.get("filter", np.zeros(1))
                terms["turn"] = places.turn(so_far if np.ptp(so_far) > LEAST_FILTER else None)
            if self._offers("field"):
                terms["field"] = places.field()
            if known.channels == 3:
                terms["tint"] = places.tint()
        if known.response is None and self._tells_power():
            terms["power"] = Term.dense(self._offset[:, None], np.ones(1))
        keyframe, count = samples.keyframe[:, None], len(known.log_exposure)
        if not known.constant_exposure:
            strayed = self.parameters.get("exposure", 0) ** 2  # so that one wrong report gives way
            variance = np.minimum(known.exposure_sigma**2 + strayed, _FREE_EXPOSURE_SIGMA**2)
            terms["exposure"] = Term(keyframe, np.ones(keyframe.shape), np.diag(1 / variance))
        if known.channels == 3:
            channel = samples.channel[:, None]
            prior = np.eye(2 * count) / _BALANCE_SIGMA**2
            terms["balance"] = Term(2 * keyframe + channel // 2, (channel != 1).astype(float), prior)
        return terms

    def _linearise(self, terms: dict[str, Term]) -> Normal:
        samples = self.samples
        modelled = sum(
            (term(self.parameters[name]) for name, term in terms.items() if name in self.active), 0.0
        )
        light, slope = self._log_light(samples.value)
        residuals = samples.about_point_means(light - self._offset - modelled, self._weights)
        at = samples.value
        if self._round >= _CURVE_ROUND:
            at = np.clip(at - residuals / slope, at / 2, np.minimum(2 * at, 1))
            slope = self._log_light(at)[1]
        self._reweigh(residuals, (samples.sigma * slope) ** 2 + _MODEL_ERROR**2, robust=bool(self.parameters))
        spread = samples.about_point_means(light - residuals, self._weights)
        self.leverage = 2 * float(np.sqrt(np.average(spread**2, weights=self._weights)))
        stiffness = 1 + (_TELLING_LEVERAGE * self.residual / max(self.leverage, 1e-9)) ** 6

        blocks = {name: (term.columns, term.values, np.eye(len(term.prior))) for name, term in terms.items()}
        priors = {name: term.prior for name, term in terms.items()}
        target = light - self._offset
        if self.known.response is None and self._round >= _CURVE_ROUND and self._tells_response():
            columns, weights = curve.weights_at(at)
            columns, chain = columns + curve.KNOTS * samples.channel[:, None], self._curve_chain()
            blocks["curves"] = columns, -weights, chain
            priors["response"] = stiffness * curve.prior()
            if self.known.channels == 3 and self._offers("colour"):
                priors["colour"] = np.kron(np.eye(2), priors["response"]) / _COLOUR_SHARE**2
            curved = [name for name in priors if name not in terms]
            now = np.concatenate([self.parameters.get(name, np.zeros(len(priors[name]))) for name in curved])
            target = target - np.einsum("nk,nk->n", weights, (chain @ now)[columns])
        return self._normal(list(blocks.values()), priors, target)

    def _reweigh(self, residuals: Array, variance: Array, *, robust: bool) -> None:
        scale = max(1.6 * float(np.median(np.abs(residuals) / np.sqrt(variance))), 0.2)
        variance = variance * scale**2
        self._weights = 1 / (variance + robust * (residuals / _CAUCHY_SIGMAS) ** 2)
        alike = min(_SHARED_ERROR * max(scale, 1) ** 2, len(residuals) / _FEWEST_INDEPENDENT_ROWS)
        self._weights /= max(alike, _SHARED_ERROR)
        self.residual = 1.6 * float(np.median(np.abs(residuals)))

    def _normal(
        self, blocks: list[tuple[Array, Array, Array]], priors: dict[str, Array], target: Array
    ) -> Normal:
        firsts = np.cumsum([0, *(len(chain) for _, _, chain in blocks)])
        columns = [block[0] + first for block, first in zip(blocks, firsts, strict=False)]
        products = centred_products(
            np.hstack([*columns, np.full((len(target), 1), firsts[-1])], dtype=np.int64),
            np.hstack([*(block[1] for block in blocks), target[:, None]]),
            self._weights,
            self.samples.starts,
            int(firsts[-1]) + 1,
        )
        chain = block_diag(*(block[2] for block in blocks), 1)
        products = chain.T @ products @ chain
        edges = np.cumsum([0, *map(len, priors.values())]).tolist()
        parts = {name: slice(*edges[n : n + 2]) for n, name in enumerate(priors)}
        prior, prior_vector = block_diag(*priors.values()), np.zeros(edges[-1])
        if "response" in parts:
            part, (row, wanted) = parts["response"], self._mid_tone_rule()
            prior[part, part] += 1e8 * np.outer(row, row)
            prior_vector[part] = 1e8 * row * wanted
        return Normal(products[:-1, :-1], products[:-1, -1], products[-1, -1], prior, prior_vector, parts)

    def _mid_tone_rule(self) -> tuple[Array, float]:
        """The linear condition that keeps the mid-tones' rise at sRGB's."""
        now = self.parameters.get("response", np.zeros(curve.SIZE))
        rise = np.diff(curve.dense_weights_at(curve.MID_TONES), axis=0)[0]
        row = rise @ curve.jacobian(now)
        return row, float(row @ now + rise @ (curve.coefficients(0 * now) - curve.coefficients(now)))

    def _curve_chain(self) -> Array:
        """From the shared curve's parameters, then red's and blue's, to each channel's coefficients."""
        jacobians = block_diag(*map(curve.jacobian, self.curves()))
        mixing = np.array([[1, 1, 0], [1, 0, 0], [1, 0, 1]])[: self.known.channels]
        mixing = mixing if self.known.channels == 3 and self._offers("colour") else mixing[:, :1]
        chain: Array = jacobians @ np.kron(mixing, np.eye(curve.SIZE))
        return chain

    def _log_light(self, values: Array) -> tuple[Array, Array]:
        """The log inverse response, and its slope."""
        if self.known.response is None:
            tables = [curve.tabulated(parameters) for parameters in self.curves()]
        else:
            rows = self.known.response.table(self.known.channels, 12).astype(float)
            tables = [(np.linspace(0, 1, len(row)), np.log(np.maximum(row, 1e-7))) for row in rows]
        light, slope = np.empty_like(values), np.empty_like(values)
        for channel, (levels, logs) in enumerate(tables):
            ours = self.samples.channel == channel
            light[ours] = np.interp(values[ours], levels, logs)
            slope[ours] = np.interp(values[ours], levels, np.gradient(logs, levels))
        return light, np.maximum(slope, 0.05)

    def _turn(self, *, had_filter: bool) -> None:
        amount, self.parameters["turn"] = float(self.parameters["turn"][0]), np.zeros(1)
        if had_filter:
            self.angle = self.angle.turned(amount)
        else:
            self.angle, self.parameters["filter"] = self.angle.first_turned(self.parameters["filter"], amount)
        if self._round == _ROUNDS - 2:
            self.angle = self.angle.settle(
                float(np.sqrt(self.normal.covariance(self.active, ["turn"])[0, 0]))
            )

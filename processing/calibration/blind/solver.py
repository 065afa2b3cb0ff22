"""Response, mask, exposures, flicker and stray light together, from the consistency of a pan's frames.

Litvinov and Schechner's Eq. 7, with more terms: light(v) = bands(x) (mask(x) exposure I + stray(x)). It
minimises the Cauchy loss of the log of the two sides by Gauss-Newton. We depart in three ways. Splines stand
for their tables. Each point's I is eliminated (a Schur complement), rather than differenced in pairs. And
every Jacobian is taken at the predicted light, not the noisy one, which makes this maximum likelihood in
pixel values and removes the pull towards the trivial solution of their section 3.C.

The unknowns come in named parts. Each round linearises those on offer, and `evidence` chooses among them.

    response, colour     the shared curve, and red's and blue's departures from it    curve_terms
    radial, shading      vignetting, and a microscope's uneven light                   mask_terms
    filter, shape, bow   a filter's even ramp, and its odd and even departures
    turn, tint, field    a step in its angle, its colour, and any smooth remainder
    others               the vignetting of a set's other cameras
    exposure, balance    each keyframe's log gains                                     gain_terms
    tone                 each keyframe's own power: tested for, and never corrected
    flicker, retune      each keyframe's bands, and a step in their frequency          flicker
    halo, glare, hue     scattered light; that which clipped areas hide, its colour    stray
    veil, masked veil    each keyframe's even stray light, behind the mask or ahead
    black                the light that a pixel shows in the dark
    power                a factor, less 1, on the known log exposures and log mask
"""

import logging
from dataclasses import replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import curve, tuning
from lightsweep.processing.calibration.blind.angle import LEAST_FILTER, FilterAngle
from lightsweep.processing.calibration.blind.curve_terms import channel_curves, curve_terms
from lightsweep.processing.calibration.blind.evidence import (
    AS_GOOD,
    CLEARLY_BETTER,
    Parts,
    admit,
    choose_parts,
    plausible,
)
from lightsweep.processing.calibration.blind.flicker import find_flicker, flicker_terms
from lightsweep.processing.calibration.blind.gain_terms import gain_terms, tone_term
from lightsweep.processing.calibration.blind.known import Known
from lightsweep.processing.calibration.blind.mask_terms import (
    MASK_PARTS,
    Places,
    filter_profile,
    mask_terms,
    other_vignettings,
)
from lightsweep.processing.calibration.blind.normal import Normal
from lightsweep.processing.calibration.blind.residuals import Residuals
from lightsweep.processing.calibration.blind.samples import Samples
from lightsweep.processing.calibration.blind.stray import (
    FIRST_VEIL_SIGMA,
    Sources,
    StrayModel,
    least_stray_prior,
    veil_term,
)
from lightsweep.processing.calibration.blind.terms import Term, normal_equations
from lightsweep.processing.radiometry.flicker import WAVES, Flicker
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.response import CLIP_LEVEL

_FLARE_PARTS = frozenset({"halo", "glare", "hue", "veil"})
_SCATTERED = _FLARE_PARTS | {"masked veil"}
_ADDED_TO_LIGHT = _SCATTERED | {"black"}
_FLICKER_PARTS = frozenset({"flicker", "retune"})
_CURVE_PARTS = ("response", "colour")

_log = logging.getLogger(__name__)


def solve_camera(samples: Samples, known: Known, start: FilterAngle) -> "Solver":
    """A filter is taken as square to the frame and along the pan, unless a slanted one fits clearly better.

    The angle has local minima. A first step that takes the filter for an even ramp finds a slanted ramp, but
    overshoots a slanted edge; so after a long one the fit is repeated with small steps.
    """
    square = Solver(samples, known, start.squared())
    if square.stray and not known.halo and not square.flare_is_credible():
        plain = solve_camera(samples, replace(known, may_flare=False), start)
        if square.residual > min(tuning.PLAIN_FLARE * plain.residual, tuning.MOST_FLARE_RESIDUAL):
            return plain
    if not square.may_be_slanted:
        return square
    slanted = [Solver(samples, known, start)]
    if abs(slanted[0].angle.leap) > tuning.SMALL_LEAP:
        slanted.append(Solver(samples, known, replace(start, leaps=False)))
    best = min(slanted, key=lambda solver: solver.fit.scale)
    return best if best.fit.scale**2 < CLEARLY_BETTER * square.fit.scale**2 else square


class Solver:
    """Solves in its constructor. `active` names the parts that were chosen; `parameters` has their values."""

    normal: Normal
    fit: Residuals

    def __init__(self, samples: Samples, known: Known, angle: FilterAngle) -> None:
        self.samples, self.known, self.angle = samples, known, angle
        self.parameters: dict[str, Array] = {}
        self.active: Parts = frozenset()
        self.flicker: Flicker | None = None
        self.stray: StrayModel | None = None
        self.exponent = 1.0  # the power of a curve whose mid-tones rise as sRGB's do
        self.may_be_slanted, self.slanted = False, not angle.settled
        self.flare_masked, self._least_stray, self._rounds = False, False, 0
        self.tone_spread = 0.0  # of each frame's own power, if the curve changes; that is never corrected
        self._telling_leverage = tuning.SPARSE_LEVERAGE if known.sparse else tuning.TELLING_LEVERAGE
        self._kept: Parts = frozenset()  # nonlinear parts, which stay once they are admitted
        self._offset = known.log_exposure[samples.keyframe]  # each reading's known log gain, mask included
        self._camera = np.array(known.cameras)[samples.keyframe] if known.cameras else np.zeros(1, int)
        if known.mask is not None:
            masks = known.mask.log_at(samples.share)
            own = masks[np.arange(len(masks)), samples.channel % masks.shape[1]]
            self._offset = self._offset + own * (self._camera == 0)
        self._fit_rounds(tuning.FIRST_ROUNDS, curved=False)
        if known.halo and known.thumbnails:
            self._kept = _FLARE_PARTS
        self._fit_rounds(tuning.CURVE_ROUNDS)
        while self._explore():
            self._settle()
        # Any sooner, the prior for little stray light would keep the fit of flare from starting.
        self._least_stray = bool(self.stray) and not known.halo
        self._fit_rounds(tuning.LEAST_STRAY_ROUNDS if self._least_stray else 1)
        if "turn" in self.active:
            self.angle = self.angle.settle(self.normal.sigma(self.active, "turn"))
        self._fit_rounds(1)

    @property
    def residual(self) -> float:
        """The robust standard deviation of log light."""
        return self.fit.sigma

    @property
    def tells_ramp(self) -> bool:
        """Whether the frames fix the filter's rise, so that a known density settles the exponent."""
        if "filter" not in self.active:
            return True
        ramp = abs(float(self.parameters["filter"][0]))
        return self.normal.sigma(self.active, "filter") < tuning.SURE_POWER * ramp

    def flare_is_credible(self) -> bool:
        """Tone mapping can pass for flare, but then leaves much misfit, or less than no light."""
        assert self.stray is not None
        overdrawn = self.stray.overdrawn(self.parameters)
        _log.info(
            "flare overdraws %.1f%% of the frames, and leaves %.1f%%", 100 * overdrawn, 100 * self.residual
        )
        return overdrawn < tuning.MOST_OVERDRAWN and self.residual < tuning.MOST_FLARE_RESIDUAL

    def raise_to(self, power: float) -> None:
        """Raises the whole answer to a power, with its misfit and uncertainty.

        Light that is added does not scale so: if there is any, all is fitted again.
        """
        self.exponent *= power
        logs = set(self.parameters) - _ADDED_TO_LIGHT - set(_CURVE_PARTS)
        for name in logs - {"power"}:
            self.parameters[name] = self.parameters[name] * power
        if "power" in logs:
            self.parameters["power"] = (1 + self.parameters["power"]) * power - 1
        if self.active & _ADDED_TO_LIGHT and power != 1:
            if "exposure" not in self.active:
                self.known = replace(self.known, filter_stops=None)
            self._rounds = 0
            self._fit_rounds(tuning.ADMITTED_ROUNDS)
        else:
            self.normal = self.normal.rescaled(logs, power)
            self.fit = replace(self.fit, sigma=self.fit.sigma * power, bias=self.fit.bias * power)

    def known_power(self) -> float | None:
        """The power that makes the answer agree with the known exposures and mask, if they settle it.

        The solve keeps the curve's mid-tones, and scales what is known instead: that is linear.
        """
        if "power" not in self.active:
            return None
        scale = 1 + float(self.parameters["power"][0])
        sure = self.normal.sigma(self.active, "power") < tuning.SURE_POWER * scale
        return 1 / scale if sure and plausible(scale) else None

    def active_mask_terms(self, places: Places) -> dict[str, Term]:
        return {name: getattr(places, name)() for name in MASK_PARTS if name in self.active}

    def grid(self, shape: tuple[int, int], channel: int) -> Places:
        """So many columns and rows of places that span the frame."""
        share = np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in shape)), -1).reshape(-1, 2)
        return Places(share, np.full(len(share), channel), self.known.size, self.angle.radians)

    def log_mask(self, shape: tuple[int, int]) -> Array:
        """As a `Mask` has it, on that grid."""
        channels = (0, 1, 2) if "tint" in self.active else (1,)
        log = np.zeros((shape[0] * shape[1], len(channels)))
        for plane, channel in zip(log.T, channels, strict=True):
            for name, term in self.active_mask_terms(self.grid(shape, channel)).items():
                plane += term(self.parameters[name])
        grid: Array = (log - log[log.mean(-1).argmax()]).reshape(*shape[::-1], -1)
        return grid

    def curves(self) -> list[Array]:
        """Each channel's parameters for `curve`."""
        return channel_curves(self.parameters, self.known.channels)

    @property
    def black(self) -> float:
        """The light that a pixel shows in the dark."""
        return float(self.parameters.get("black", [0])[0])

    @property
    def white(self) -> float:
        """The light of a white pixel, in the same units as `black`."""
        return float(np.exp(np.mean([logs[-1] for _, logs in self._tables()])))

    def _fit_rounds(self, rounds: int, *, curved: bool = True) -> None:
        for _ in range(rounds):
            self._linearise(self.active & {"field", "colour"}, curved=curved)
            self._step()

    def _settle(self) -> None:
        """Rounds for a part that was just admitted, and more for as long as they make headway."""
        self._fit_rounds(tuning.ADMITTED_ROUNDS - 1)
        for _ in range(tuning.MOST_FURTHER_ROUNDS):
            before = self.residual
            self._fit_rounds(1)
            if self.residual > tuning.HEADWAY * before:
                break

    def _explore(self) -> bool:
        """Offers the costly parts. True if flicker or flare was admitted, which takes more rounds."""
        self._linearise(frozenset({"field", "colour", "veil", "turn", "tone"}), curved=True)
        normal, free = self.normal, self.active | ({"exposure"} & set(self.normal.parts))
        if not (self.flicker or self.known.sparse) and (
            found := find_flicker(self.samples, self.fit.residuals, self.fit.weights)
        ):
            self.flicker, self._kept = found, self._kept | _FLICKER_PARTS
            return True
        slanted = free | {"filter", "shape", "bow"}
        self.may_be_slanted = "turn" in admit(normal, slanted, {"turn"}, AS_GOOD)
        if "tone" in normal.parts and (self.tone_spread or not self.stray):  # flare may yet explain it
            with_veil = free | {"black", "veil"} if "veil" in normal.parts else free
            toned = normal.misfit(free | {"tone"})
            shown = toned < min(normal.misfit(with_veil), tuning.WORTH_FLARE * normal.misfit(free))
            self.tone_spread = float(np.std(normal.solve(free | {"tone"})["tone"])) * shown
        if not self.stray and (veils := {"veil", "masked veil"} & set(normal.parts)):
            best = min(sorted(veils), key=lambda veil: normal.misfit(free | {"black", veil}))
            worth = 1.0 if self.fit.sigma > tuning.FAR_OFF else tuning.WORTH_FLARE
            if best in admit(normal, free | {"black"}, {best}, worth):
                self._kept, self.flare_masked = self._kept | _FLARE_PARTS, best != "veil"
                return True
        self._step()
        return False

    def _step(self) -> None:
        """Chooses among the parts that were linearised, and solves for them."""
        normal, self._rounds = self.normal, self._rounds + 1
        if self.angle.settled and "turn" in normal.parts:
            normal = replace(
                normal, parts={name: part for name, part in normal.parts.items() if name != "turn"}
            )
        self.normal, self.active = choose_parts(normal, self.known, self.angle.travel, self._kept)
        before, self.parameters = self.parameters, self.normal.solve(self.active)
        for name in set(_CURVE_PARTS) & set(self.parameters):
            step = self.parameters[name] - before.get(name, 0)
            self.parameters[name] = before.get(name, 0) + step.clip(-tuning.LONGEST_STEP, tuning.LONGEST_STEP)
        if self.stray:
            self.parameters["glare"] = self.stray.glare_after(before, self.parameters)
        for name in set(self.parameters) - self.active:
            del self.parameters[name]
        _log.debug("%s leave %.2f%%", sorted(self.active), 100 * self.fit.sigma)
        if self.flicker:
            self.flicker = replace(
                self.flicker, cycles=self.flicker.cycles + self.parameters.pop("retune")[0]
            )
        if "turn" in self.active:
            self._turn(had_filter=np.ptp(filter_profile(before)) > LEAST_FILTER)

    def _linearise(self, exploring: Parts, *, curved: bool) -> None:
        """Sets `fit` and `normal`. Costly parts are offered only if in `exploring`, the curve if `curved`."""
        tables = self._tables()
        terms = self._log_terms(exploring) | self._light_terms(exploring, tables)
        if "flicker" in self.parameters:
            bands = np.exp(terms["flicker"](self.parameters["flicker"]))
            terms |= {name: terms[name].scaled(bands) for name in _SCATTERED & set(terms)}
        now = {name: terms[name](value) for name, value in self.parameters.items() if name in terms}
        logs = sum((rows for name, rows in now.items() if name not in _ADDED_TO_LIGHT), self._offset)
        stray = sum(now.get(name, 0.0) for name in ("black", "halo", "veil"))  # the halo's holds the glare
        self.fit = fit = Residuals.of(
            self.samples, tables, logs, stray, self.fit if self.parameters else None
        )
        least = least_stray_prior(terms, self.parameters["glare"], fit.light) if self._least_stray else None
        for name in _ADDED_TO_LIGHT & set(terms):
            terms[name] = terms[name].scaled(1 / fit.direct)
        for name in _FLICKER_PARTS & set(terms):  # they act on all the light but black
            terms[name] = terms[name].scaled(1 / fit.share - self.black / fit.direct)
        # Between stills a wrong curve makes much of the misfit, so it is fitted before it is judged by that.
        on_trial = self.known.sparse and self._rounds < tuning.FIRST_ROUNDS + tuning.CURVE_ROUNDS
        needed = max(tuning.LEAST_LEVERAGE, 0 if on_trial else self._telling_leverage / 2 * fit.sigma)
        if self.known.response is None and curved and fit.leverage > needed:
            stiffness = 1 + (self._telling_leverage * fit.sigma / fit.leverage) ** 6
            terms |= curve_terms(
                self.curves(),
                self.exponent,
                self.samples.channel,
                fit,
                stiffness,
                colour="colour" in exploring,
            )
        target = fit.residuals / fit.share
        target += sum(terms[name](value) for name, value in self.parameters.items() if name in terms)
        self.normal = normal_equations(terms, target, fit.weights * fit.share**2, self.samples.starts)
        self.normal = self.normal.with_prior(least) if least else self.normal

    def _log_terms(self, exploring: Parts) -> dict[str, Term]:
        """Those that add to log light."""
        samples, known, count, terms = self.samples, self.known, len(self.known.log_exposure), {}
        if known.mask is None:
            turn, field = not self.angle.settled or "turn" in exploring, "field" in exploring
            terms = mask_terms(samples, known, self.angle.radians, self.parameters, turn=turn, field=field)
        if any(known.cameras):
            terms = {name: term.scaled(self._camera == 0) for name, term in terms.items()}
            terms["others"] = other_vignettings(samples, known, self._camera)
        if known.response is None and self._tells_power():
            terms["power"] = Term.dense(self._offset[:, None], np.ones(1))
        terms |= gain_terms(samples, known, self.parameters.get("exposure", 0.0))
        if "tone" in exploring and known.mask_error is None:
            terms["tone"] = tone_term(samples, count, self.fit.light)
        if self.flicker:
            amounts = self.parameters.get("flicker", np.zeros(count * WAVES)).reshape(count, WAVES)
            terms |= flicker_terms(self.flicker, samples, amounts)
        return terms

    def _light_terms(self, exploring: Parts, tables: list[tuple[Array, Array]]) -> dict[str, Term]:
        """Those that add to light. A mask that is only a guess would pass for them."""
        samples, known = self.samples, self.known
        terms = {}
        if known.mask_error is None and self.parameters:
            black = Term.dense(np.ones((len(samples.value), 1)), np.array([tuning.BLACK_SIGMA]))
            terms["black"] = replace(black, positive=True)  # below 0 it would only flatten any misfit
            if "veil" in exploring and known.thumbnails and known.may_flare:
                terms["veil"] = veil_term(samples, len(known.thumbnails), known.channels, FIRST_VEIL_SIGMA)
                if not self.stray and (mask := self._mask()).graded:
                    terms["masked veil"] = terms["veil"].scaled(np.exp(mask.log_at(samples.share).mean(-1)))
        if "halo" in self._kept:
            if self.stray is None or self._rounds % tuning.SOURCE_ROUNDS == 0:
                self.stray = StrayModel(samples, self._sources(tables), known.halo)
            terms |= self.stray.terms(self.parameters, self.fit)
        return terms

    def _sources(self, tables: list[tuple[Array, Array]]) -> list[Sources]:
        response, behind = self.known.response, self._mask() if self.flare_masked else None
        light = np.exp([np.interp(np.linspace(0, 1, 1024), *table) for table in tables])
        table = (light - self.black).clip(max=1)
        clip_level = response.clip_level if response else CLIP_LEVEL
        return [Sources.of(thumbnail, table, clip_level, behind) for thumbnail in self.known.thumbnails]

    def _mask(self) -> Mask:
        return self.known.mask or Mask(self.log_mask((17, 17)), np.zeros((17, 17)))

    def _tables(self) -> list[tuple[Array, Array]]:
        """For each channel, pixel values and the log of their light."""
        if self.known.response is None:
            return [(values, logs * self.exponent) for values, logs in map(curve.tabulated, self.curves())]
        rows = self.known.response.table(self.known.channels, 12).astype(float)
        return [(np.linspace(0, 1, len(row)), np.log(np.maximum(row, 1e-7))) for row in rows]

    def _tells_power(self) -> bool:
        """Whether what is known spans enough light to tell the exponent."""
        if (error := self.known.mask_error) is None:
            return bool(np.ptp(self._offset) > tuning.LEAST_KNOWN_RANGE)
        return bool(
            np.ptp(self.known.log_exposure) > max(tuning.LEAST_KNOWN_RANGE, tuning.PAST_ERROR * error)
        )

    def _turn(self, *, had_filter: bool) -> None:
        amount = float(self.parameters.pop("turn")[0])
        if had_filter:
            self.angle = self.angle.turned(amount)
        else:
            ramp = self.parameters["filter"]
            self.angle, ramp[0] = self.angle.first_turned(ramp[0], amount)

"""Model selection: the simplest account of a camera that explains its frames.

Real frames break every model a little and all in step, so a part is admitted by the share of the
misfit that it removes, not by a test that assumes independent noise.
"""

from typing import TypeAlias

import numpy as np

from lightsweep.processing.calibration.blind.known import Known
from lightsweep.processing.calibration.blind.normal import Normal

Parts: TypeAlias = frozenset[str]

AS_GOOD, CLEARLY_BETTER, FAR_BETTER = 0.87, 0.8, 0.6
"""Shares of the misfit. The freer a part is, the more it removes by chance, and the more it must remove."""

EXPONENT_SIGMA = 0.35
"""Of the log of an assumed exponent: how the 201 measured curves of DoRF scatter about any rule."""

_FILTER = frozenset({"filter", "shape", "bow", "turn"})
_MOST_POWER = 4.0  # no camera's response is further from sRGB's
_FEW_FRAMES = 5  # between fewer, one change of exposure is likelier than a filter
_PLAINLY_A_FILTER = 1.5 * np.log(2)  # a gentler ramp is put down to drift
_PAST_SCENERY = 6 * np.log(2)  # over a whole pan: auto-exposure seldom drifts so far
_STILL_EXPOSURE = 0.01  # log exposure: auto-exposure wanders by more, and a fit's errors by less
_TREND_PER_WANDER = 4.0  # auto-exposure's trend over a frame's travel, against its scatter about that trend
_GIVEN_SIGMA = 1e-4  # of a ramp that was given: frames must not move it, since drift would pass for it
_GIVEN_TOLERANCE = 0.2  # of a filter's density: makers' figures are truer than this


def choose_parts(normal: Normal, known: Known, travel: float, kept: Parts) -> tuple[Normal, Parts]:
    """Stepwise selection of `normal.parts`, beside those `kept`. `travel` is the pan's length in frames.

    Also gives the equations, which may have gained a prior on the filter's ramp.
    """
    offered = frozenset(normal.parts)
    base = offered & (kept | {"response", "radial", "shading", "others", "balance", "power", "black"})
    if "exposure" not in offered or "filter" not in offered:
        chosen = _filter_or_none(normal, base | (offered & {"exposure"}), known)
    elif np.isfinite(known.exposure_sigma).any():
        chosen = _filter_or_none(normal, base | {"exposure"}, known)
    else:
        normal, chosen = _filter_or_drift(normal, base, known, travel)
    if "exposure" in chosen and "filter" not in chosen and np.isinf(known.exposure_sigma).all():
        chosen = admit(normal, chosen - {"exposure"}, {"exposure"}, AS_GOOD)
    if "balance" in chosen:
        plain = chosen - {"balance"}
        if "filter" in chosen:
            plain = admit(normal, plain, {"tint"}, CLEARLY_BETTER)
        chosen = admit(normal, plain, {"balance"}, AS_GOOD)
    if "black" in chosen:
        chosen = admit(normal, chosen - {"black"}, {"black"}, CLEARLY_BETTER)
    if "shape" in chosen:
        chosen = admit(normal, chosen - {"bow"}, {"bow"}, FAR_BETTER)
        chosen = admit(normal, chosen - {"shape"}, {"shape"}, AS_GOOD)
    for part, ratio in (("tint", FAR_BETTER), ("colour", CLEARLY_BETTER), ("field", FAR_BETTER)):
        chosen = admit(normal, chosen, {part}, ratio)
    return normal, chosen


def admit(normal: Normal, chosen: Parts, wanted: set[str] | Parts, ratio: float) -> Parts:
    """With those of the `wanted` parts that are offered, if they cut the misfit to that ratio."""
    more = chosen | (wanted & set(normal.parts))
    return more if more != chosen and normal.misfit(more) < ratio * normal.misfit(chosen) else chosen


def plausible(power: float) -> bool:
    """Whether any camera's response is about this power of sRGB's."""
    return 1 / _MOST_POWER < power < _MOST_POWER


def _filter_or_none(normal: Normal, base: Parts, known: Known) -> Parts:
    """Reported exposures that drift against a filter's slope nearly cancel it.

    Leaving out the filter and ignoring the reports then fits as well, but only by an absurd exponent.
    """
    more = _FILTER & set(normal.parts)
    redeems = "power" in base and not _heeds_reports(normal, base) and _heeds_reports(normal, base | more)
    return (
        base | more if known.filter_stops else admit(normal, base, more, 1.0 if redeems else CLEARLY_BETTER)
    )


def _heeds_reports(normal: Normal, active: Parts) -> bool:
    return plausible(1 + float(normal.solve(active)["power"][0]))


def _filter_or_drift(normal: Normal, base: Parts, known: Known, travel: float) -> tuple[Normal, Parts]:
    """On an open pan an even ramp and a steady drift of exposure look alike, so the ramp needs a prior.

    That is the density which was given. Or else it is the ramp that leaves exposure no trend, give or take
    the trend that an exposure which wanders so much might have.
    """
    filtered, drifting = base | (_FILTER & set(normal.parts)), base | {"exposure"}
    both, ramp = filtered | drifting, float(normal.solve(filtered)["filter"][0])
    wander = float(np.std(normal.believing("filter", ramp, _GIVEN_SIGMA).solve(both)["exposure"]))
    still = wander < _STILL_EXPOSURE and normal.misfit(both) > CLEARLY_BETTER * normal.misfit(filtered)
    if known.filter_stops:
        given = np.copysign(known.filter_stops * np.log(2), ramp)
        told = normal.believing(
            "filter", given, _GIVEN_SIGMA if known.response else EXPONENT_SIGMA * abs(given)
        )
        if still and (not known.response or abs(np.log(abs(ramp / given) + 1e-9)) > _GIVEN_TOLERANCE):
            return normal, filtered
        if told.misfit(both) * FAR_BETTER < normal.misfit(both):
            return told, admit(told, filtered, {"exposure"}, AS_GOOD)
    elif still and normal.misfit(filtered) < CLEARLY_BETTER * normal.misfit(drifting):
        return normal, filtered
    count = normal.parts["exposure"].stop - normal.parts["exposure"].start
    if (
        abs(ramp) > _PLAINLY_A_FILTER
        and count >= _FEW_FRAMES
        and (still or abs(ramp) * travel > _PAST_SCENERY)
    ):
        if still:
            return normal, filtered
        return normal.believing("filter", ramp, _TREND_PER_WANDER * wander), both
    if normal.misfit(both) < FAR_BETTER * normal.misfit(drifting):
        return normal.believing("filter", ramp, _TREND_PER_WANDER * wander + _GIVEN_SIGMA), both
    return normal, drifting

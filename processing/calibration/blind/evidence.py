"""Chooses the simplest account of a camera that explains its frames.

Real frames break every model a little and all in step, so a part is admitted by the share of the
misfit that it removes, not by a test that assumes independent noise.
"""

import numpy as np

from lightsweep.processing.calibration.blind.normal import Normal

_FILTER = frozenset({"filter", "turn"})
_AS_GOOD = 1.15
_CLEARLY_BETTER = 0.8
_FAR_BETTER = 0.6
SURE_RAMP = 0.03
_MOST_POWER = 4.0
_FEW_FRAMES = 5  # between fewer, one change of exposure is likelier than a filter
_PLAINLY_A_FILTER = 1.5 * np.log(2)  # a ramp of more stops than this is not put down to drift


def choose_parts(normal: Normal, *, exposure_reported: bool) -> frozenset[str]:
    """Which of `normal.parts` the frames call for."""
    offered = frozenset(normal.parts)
    base = offered & {"response", "radial", "balance", "power"}
    if exposure_reported:
        chosen = _filter_or_none(normal, base | {"exposure"})
    else:
        chosen = _filter_or_drift(normal, base)
    if "balance" in chosen:
        plain = chosen - {"balance"}
        if "filter" in chosen:
            plain = _admit(normal, plain, offered & {"tint"}, _CLEARLY_BETTER)
        chosen = _admit(normal, plain, frozenset({"balance"}), 1 / _AS_GOOD)
    chosen = _admit(normal, chosen, offered & {"tint"}, _FAR_BETTER)
    chosen = _admit(normal, chosen, offered & {"colour"}, _CLEARLY_BETTER)
    return _admit(normal, chosen, offered & {"field"}, _FAR_BETTER)


def _admit(normal: Normal, chosen: frozenset[str], more: frozenset[str], ratio: float) -> frozenset[str]:
    return (
        chosen | more
        if more - chosen and normal.misfit(chosen | more) < ratio * normal.misfit(chosen)
        else chosen
    )


def _filter_or_none(normal: Normal, base: frozenset[str]) -> frozenset[str]:
    """Reported exposures that drift against a filter's slope nearly cancel it.

    Leaving out the filter and ignoring the reports then fits as well, but only by an absurd exponent.
    """
    more = _FILTER & set(normal.parts)
    redeems = "power" in base and not _heeds_reports(normal, base) and _heeds_reports(normal, base | more)
    return _admit(normal, base, more, 1.0 if redeems else _CLEARLY_BETTER)


def _heeds_reports(normal: Normal, active: frozenset[str]) -> bool:
    return plausible(1 + float(normal.solve(active)["power"][0]))


def plausible(power: float) -> bool:
    """Whether any camera's response is about this power of sRGB's."""
    return 1 / _MOST_POWER < power < _MOST_POWER


def _filter_or_drift(normal: Normal, base: frozenset[str]) -> frozenset[str]:
    """On an open pan an exponential filter and a steady drift of exposure look nearly alike.

    Admitting both triples the error, so both are kept only where neither alone will do.
    """
    filtered, drifting = base | (_FILTER & set(normal.parts)), base | ({"exposure"} & set(normal.parts))
    by_filter, by_drift = normal.misfit(filtered), normal.misfit(drifting)
    both = filtered | drifting
    gain = normal.misfit(both) / min(by_filter, by_drift)
    if gain < _FAR_BETTER or (gain < _CLEARLY_BETTER and ramp_sigma(normal, both) < SURE_RAMP):
        return both
    if normal.misfit(base) < _AS_GOOD * min(by_filter, by_drift):
        return base
    if by_filter < _CLEARLY_BETTER * by_drift:
        return filtered
    if "filter" not in filtered or by_filter > _AS_GOOD * by_drift:
        return drifting
    exposures = normal.parts.get("exposure", slice(0, 0))
    plain = np.ptp(normal.solve(filtered)["filter"]) > _PLAINLY_A_FILTER
    return filtered if plain and exposures.stop - exposures.start not in range(1, _FEW_FRAMES) else drifting


def ramp_sigma(normal: Normal, active: frozenset[str]) -> float:
    """Of the filter's rise from end to end. A closed circle makes it small even when exposure is free."""
    covariance = normal.covariance(active, ["filter"])
    along = np.linspace(-0.5, 0.5, len(covariance))
    return float(np.sqrt(along @ covariance @ along) / (along @ along))

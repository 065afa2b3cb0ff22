"""Settles the exponent from the best evidence that a pan has, and says how sure it is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import exponent
from lightsweep.processing.calibration.blind.solver import Solver
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Keyframe
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.registration.photometric import MEASURED, LogThumbnail

_LIKELY = {"least": 0.43, "most": 1.0}
"""The true exponent over sRGB's, for two cameras in three: see `benchmarks/blind_response.py`."""

SRGB_EXPONENT = Finding(
    "assumed",
    "Mid-tones are taken to rise as in sRGB; reported exposures, --response or --filter-stops settle it.",
    _LIKELY,
)


def settle_exponent(
    keyframes: Sequence[Keyframe], settings: Settings, solver: Solver, photometry: Photometry
) -> tuple[float, Finding]:
    """The power to raise the solver's answer to, and its finding. `photometry` is that answer as it is."""
    if power := solver.known_power():
        source = "the reported exposures" if np.ptp(solver.known.log_exposure) else "the profile's mask"
        return power, Finding("measured", f"Settled by {source}.")
    if solver.tells_ramp and (power := given_power(settings, solver, photometry)):
        source = "transmittances" if settings.transmittances else "filter density"
        return power, Finding("measured", f"Settled by the given {source}.")
    if settings.exponent == "entropy":
        power = exponent.power_from_entropy(
            np.concatenate([_log_radiance(key, photometry) for key in keyframes])
        )
        return power, Finding("assumed", "The one that gives the picture most entropy.", {"power": power})
    return 1.0, SRGB_EXPONENT


def given_power(settings: Settings, solver: Solver, photometry: Photometry) -> float | None:
    """The power that makes the mask what the user says; None if nothing was said, or none does."""
    if settings.transmittances:
        return exponent.power_from_transmittances(photometry.mask, solver.known.size, settings.transmittances)
    return (
        exponent.power_from_density(photometry.mask, settings.filter_stops) if settings.filter_stops else None
    )


def _log_radiance(keyframe: Keyframe, photometry: Photometry) -> Array:
    view = replace(keyframe.view, camera=replace(keyframe.view.camera, photometry=photometry))
    planes = LogThumbnail.of(keyframe.thumbnail, view).planes[::4, ::4]
    green: Array = planes[..., 1][planes[..., 3] < MEASURED] - view.log_gain[1]
    return green

"""Signs that a pan's calibration is further from the truth than its own uncertainty says."""

from collections.abc import Iterator, Sequence

import numpy as np

from lightsweep.processing.calibration.blind.crude import ramp_stops
from lightsweep.processing.calibration.blind.evidence import ramp_sigma
from lightsweep.processing.calibration.blind.solver import Solver
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.model.thumbnail import WHITE, Thumbnail, darkest
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.radiometry.response import Response

_SETTLE_IT = "lock or report the exposure, give --calibration, or close the circle"


def unsettled_drift(reconstruction: Reconstruction, solver: Solver) -> float:
    """How unsure the filter's slope leaves log radiance, from one end of the pan to the other."""
    if not {"filter", "exposure"} <= solver.active:
        return 0.0
    frames_across = np.ptp(np.cumsum(reconstruction.steps, 0), axis=0).max() + 1
    return float(ramp_sigma(solver.normal, solver.active) * frames_across)


def diagnose(
    reconstruction: Reconstruction, solver: Solver, thumbnails: Sequence[Thumbnail], response: Response
) -> Iterator[str]:
    """Warnings, each with its remedy."""
    known = solver.known
    timed = (known.exposure_sigma == tuning.EXACT_EXPOSURE_SIGMA).any()
    if not timed and (drift := unsettled_drift(reconstruction, solver)) > tuning.NOTICEABLE_DRIFT:
        yield (
            f"a filter and a changing exposure look alike, so brightness may drift by {drift:.0%}; "
            f"{_SETTLE_IT}"
        )
    ramp = 0.0 if "filter" in solver.active else ramp_stops(thumbnails, response, reconstruction.pan_axis)
    if ramp > np.interp(reconstruction.travel(), *tuning.SCENERY_STOPS):
        seen = f"the frames are {ramp:.0f} stops darker on one side; if a filter does that, radiance is wrong"
        if known.mask_error is not None:
            yield f"{seen}, as the pan was too short to measure it; pan further, or give --calibration"
        elif known.mask is None and "exposure" in solver.active and np.isinf(known.exposure_sigma).all():
            yield f"{seen}, as it passed for a changing exposure; {_SETTLE_IT}"
    if known.response is None and (black := _raised_black(thumbnails)):
        yield (
            f"black seems raised to {black:.1%} of white, which a pan measures poorly, so dim parts read "
            "too bright; set the camera's black level to 0, or give --calibration"
        )
    elif solver.residual > tuning.POOR_FIT and known.mask_error is None:
        yield (
            f"the frames still differ in brightness by {solver.residual:.0%} once calibrated, more than "
            "sigma allows for; turn off the camera's tone mapping, shade the lens, or give --calibration"
        )


def _raised_black(thumbnails: Sequence[Thumbnail]) -> float | None:
    black = darkest(thumbnails)
    pile = np.mean([(small.values < (black + tuning.NEAR_BLACK) * WHITE).mean() for small in thumbnails])
    return black if black > tuning.NEAR_BLACK and pile > tuning.PILE else None

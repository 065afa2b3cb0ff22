"""Signs that a pan's calibration is further from the truth than its own uncertainty says."""

from collections.abc import Iterator, Sequence

import numpy as np

from lightsweep.processing.calibration.blind.crude import ramp_stops
from lightsweep.processing.calibration.blind.evidence import ramp_sigma
from lightsweep.processing.calibration.blind.solver import Solver
from lightsweep.processing.model.reconstruction import Atlas
from lightsweep.processing.model.thumbnail import WHITE, Thumbnail, darkest
from lightsweep.processing.radiometry.response import Response

_NOTICEABLE_DRIFT = 0.03
_SCENERY_STOPS = (1, 2), (4, 2)  # after so many frames of travel, scenery seldom leaves a steeper mean frame
_NEAR_BLACK, _PILE = 2 / 255, 0.1  # this share of all values, so near the darkest, is a floor and not a shade
_POOR_FIT = 0.12  # log light: hand-held video with parallax stays below
_SETTLE_IT = "lock or report the exposure, give --calibration, or close the circle"


def unsettled_drift(atlas: Atlas, solver: Solver) -> float:
    """How unsure the filter's slope leaves log radiance, from one end of the pan to the other."""
    if not {"filter", "exposure"} <= solver.active:
        return 0.0
    frames_across = np.ptp(np.cumsum(atlas.steps, 0), axis=0).max() + 1
    return float(ramp_sigma(solver.normal, solver.active) * frames_across)


def doubts(
    atlas: Atlas, solver: Solver, thumbnails: Sequence[Thumbnail], response: Response, *, timed: bool
) -> Iterator[str]:
    """Warnings. `timed` says that the camera reported exact exposures."""
    known = solver.known
    if not timed and (drift := unsettled_drift(atlas, solver)) > _NOTICEABLE_DRIFT:
        yield (
            f"a filter and a changing exposure look alike, so brightness may drift by {drift:.0%}; "
            f"{_SETTLE_IT}"
        )
    ramp = 0.0 if "filter" in solver.active else ramp_stops(thumbnails, response, atlas.pan_axis)
    if ramp > np.interp(atlas.travel(), *_SCENERY_STOPS):
        seen = f"the frames are {ramp:.0f} stops darker on one side; if a filter does that, radiance is wrong"
        if known.mask_doubt is not None:
            yield f"{seen}, as the pan was too short to measure it; pan further, or give --calibration"
        elif known.mask is None and "exposure" in solver.active and np.isinf(known.exposure_sigma).all():
            yield f"{seen}, as it passed for a changing exposure; {_SETTLE_IT}"
    if known.response is None and (black := _raised_black(thumbnails)):
        yield (
            f"black seems raised to {black:.1%} of white, which a pan measures poorly, so dim parts read "
            "too bright; set the camera's black level to 0, or give --calibration"
        )
    elif solver.residual > _POOR_FIT and known.mask_doubt is None:
        yield (
            f"the frames still differ in brightness by {solver.residual:.0%} once calibrated, more than "
            "sigma allows for; turn off the camera's tone mapping, shade the lens, or give --calibration"
        )


def _raised_black(thumbnails: Sequence[Thumbnail]) -> float | None:
    black = darkest(thumbnails)
    pile = np.mean([(thumbnail.values < (black + _NEAR_BLACK) * WHITE).mean() for thumbnail in thumbnails])
    return black if black > _NEAR_BLACK and pile > _PILE else None

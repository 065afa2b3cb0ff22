"""Signs that a pan's calibration is further from the truth than its own uncertainty says."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.claims import Claim
from lightsweep.processing.calibration.blind.exponent import given_power
from lightsweep.processing.calibration.blind.pedestal import floor_level
from lightsweep.processing.calibration.blind.posterior import Posterior
from lightsweep.processing.calibration.formation.known import Known
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.model.report import Report
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation import tuning

_MUCH_GLARE = 0.1  # of the light: twice what a hand-held pan is otherwise unsure by
_MOST_MOVED = 0.5  # of the mosaic: passers-by cover less


def unlocked_by_reports(reconstruction: Reconstruction) -> str | None:
    """A warning, if the camera stated exact exposures that differ. The frames alone may not refute a lock,
    since a steady change passes for a filter."""
    logs = np.log([key.exposure for key in reconstruction.keyframes if key.exposure and key.exposure_exact])
    if not len(logs) or (change := np.ptp(logs)) <= tuning.REPORT_TOLERANCE:
        return None
    return (
        f"exposure was said to be locked, but the camera reports a change of {_amount(change)}, "
        "which is used; leave out --exposure locked"
    )


def with_relit(report: Report, indices: Sequence[int], relit: Array) -> Report:
    """With the stretches of frames round the keyframes of these `indices` that are `relit`, and a warning."""
    bounds, stretches, places = [-1, *indices, sys.maxsize], [], []
    for first, end in np.flatnonzero(np.diff(relit, prepend=False, append=False)).reshape(-1, 2).tolist():
        stretches.append(range(bounds[first] + 1, bounds[end + 1]))
        places += [f"{indices[k - 1]} and {indices[k]}" for k in (first, end) if 0 < k < len(indices)]
    spans = [f"{own.start} to {'the end' if own.stop == sys.maxsize else own.stop - 1}" for own in stretches]
    warning = (
        f"the light changed between frames {', and '.join(places[:4])}, as by lamps or a cloud; frames "
        f"{', '.join(spans[:3])} count for little, and sigma marks what only they saw; pan again in "
        "steady light"
    )
    return replace(report.extended(warnings=(warning,)), relit=tuple(stretches))


def with_moved(report: Report, share: float, *, aligned: bool) -> Report:
    """With the share of the mosaic that moved, and a warning if it is most and parallax is not why."""
    detail = f"frames showed different things over {share:.0%} of the mosaic"
    finding = Finding("measured", f"Some {detail}, and were left out there.", {"share": share})
    unexplained = share > _MOST_MOVED and not (aligned or report.relit or "parallax" in report.pan)
    warning = f"{detail}, so the scene or its light changed; pan again while both are still"
    return report.extended(pan={"moved": finding}, warnings=(warning,) * unexplained)


def diagnose(
    reconstruction: Reconstruction,
    settings: Settings,
    found: Posterior,
    told: Known,
    refuted: dict[Claim, Posterior],
    black: float,
    glare: float,
) -> Iterator[str]:
    """Warnings, each with its remedy. `black` was taken off the frames, and `glare` is an `Uncertainty`'s."""
    yield from (_refutation(claim, told, freer) for claim, freer in refuted.items())
    yield from _wrong_density(settings, found)
    yield from _filter_or_exposure(reconstruction, found)
    yield from _unmodelled(found)
    if black:
        yield (
            f"black is raised to {black:.1%} of white; that was taken off, but the dimmest parts are "
            "less sure than sigma says; set the camera's black level to 0, or give --calibration"
        )
    if glare >= _MUCH_GLARE:
        yield (
            f"glare from the sun or lamps may be {glare:.0%} of the light at a typical place, and "
            "more in shadows near them; sigma allows for that; shade the lens, or keep the sun behind you"
        )


def _refutation(claim: Claim, told: Known, freer: Posterior) -> str:
    found, size = freer.camera.photometry, freer.camera.lens.size
    departures = freer.values.get("exposure", np.zeros(1))
    if claim is Claim.REPORTS:
        error = _amount(np.abs(departures - np.median(departures)).max())
        return (
            f"the camera's reported exposures are off by up to {error}, so they were measured from "
            "the frames; run lightsweep check on the camera"
        )
    if claim is Claim.LOCKED:
        change = _amount(np.ptp(departures))
        return (
            f"exposure was said to be locked, but it or all of the light changed by {change}, so it was "
            "measured from the frames; run lightsweep check on the camera, or leave out --exposure locked"
        )
    if claim is Claim.RESPONSE and not freer.exponent.settled:
        return (
            f"the response is not as was said: another curve leaves only {freer.residual:.1%} between "
            "frames, but nothing settles its exponent, so the given one is kept; leave out --response, or "
            "calibrate it"
        )
    if claim is Claim.RESPONSE and told.response:
        said, seen = (response.table(1, 8)[0, 128] for response in (told.response, found.response))
        return (
            f"the response is not as was said: the frames put mid-grey at {seen:.0%} of white, not "
            f"{said:.0%}, so theirs is used; turn off the camera's gamma, or correct --response or the "
            "profile"
        )
    if told.mask and claim is Claim.MASK:
        apart = _amount(np.ptp(found.mask.log_image(32, 24).mean(-1) - told.mask.log_image(32, 24).mean(-1)))
        return (
            f"the mask is not the profile's: the frames show {found.mask.stops:.1f} stops and it has "
            f"{told.mask.stops:.1f}, and across the frame they differ by up to {apart}, so theirs is used; "
            "calibrate again with this filter, zoom and aperture"
        )
    if told.halo and claim is Claim.HALO:
        aspect = size[1] / size[0]
        seen = found.flare.halo.share(aspect) if found.flare else 0.0
        return (
            f"the flare is not the profile's: the frames show that {seen:.1%} of the light is scattered, not "
            f"{told.halo.share(aspect):.1%}, so theirs is used; clean the lens, or run calibrate flare again"
        )
    return (
        f"there is a filter of {found.mask.ramp_stops:.1f} stops, not 0, which is allowed for; leave out "
        "--filter-stops"
    )


def _amount(log_ratio: float) -> str:
    stops = log_ratio / np.log(2)
    return f"{stops:.1f} stops" if stops > 0.5 else f"{np.expm1(log_ratio):.1%}"


def _wrong_density(settings: Settings, found: Posterior) -> Iterator[str]:
    photometry = found.camera.photometry
    power = given_power(photometry.mask, found.camera.lens.size, settings)
    agrees = power and (abs(np.log(power)) < tuning.WRONG_DENSITY or not found.exponent.settled)
    if (settings.filter_stops or settings.transmittances) and not agrees:
        given = (
            f"filter density of {settings.filter_stops:g} stops"
            if settings.filter_stops
            else "transmittances"
        )
        yield (
            f"the frames show no mask like the given {given}, but one of "
            f"{photometry.mask.ramp_stops:.1f} stops, which is used; check the option, or leave it out"
        )


def _filter_or_exposure(reconstruction: Reconstruction, found: Posterior) -> Iterator[str]:
    """Where a filter could not be told from a change of exposure, or could not be measured at all."""
    known = found.known
    timed, lacking = known.exact.any(), "--response too" if known.filter_stops else "--filter-stops"
    remedy = "lock or report the exposure, or close the circle"
    remedy = remedy if known.filter_stops and known.response else f"give {lacking}, {remedy}"
    frames_across = np.ptp(np.cumsum(reconstruction.steps, 0), axis=0).max() + 1
    drift = found.sigma("ramp") * frames_across * ("exposure" in found.values)
    if not timed and drift > tuning.NOTICEABLE_DRIFT:
        yield (
            "a filter and a changing exposure look alike, so radiance may drift by "
            f"{drift:.0%} from one end of the pan to the other; {remedy}"
        )
    told = known.constant_exposure or known.reported or known.filter_stops or known.tiles
    lens, tilt = reconstruction.camera.lens, abs(float(found.values.get("ramp", [0])[0]))
    field_of_view = 2 * np.arctan(lens.size[known.pan_axis] / 2 / lens.focal_px)
    closed = reconstruction.turned(reconstruction.views[-1].pose) + field_of_view > 2 * np.pi
    hidden = not (told or closed or "ramp" in found.parts or "exposure" in found.values)
    if hidden and tilt * frames_across > tuning.NOTICEABLE_DRIFT:
        yield (
            f"the frames seem {tilt:.0%} darker on one side; if instead exposure or light drifted steadily, "
            f"radiance is {tilt * frames_across:.0%} off from end to end; {remedy}"
        )
    if known.looks_filtered and "ramp" not in found.parts:
        ramp = known.seen_ramp / np.log(2)
        seen = f"the frames are {ramp:.0f} stops darker on one side; if a filter does that, radiance is wrong"
        if known.mask_error is not None:
            yield f"{seen}, as the pan was too short to measure it; pan further, or give --calibration"
        elif known.mask is None and "exposure" in found.values and not known.reported:
            yield f"{seen}, as it passed for a changing exposure; {remedy}"


def _unmodelled(found: Posterior) -> Iterator[str]:
    """The likeliest of a raised black, a poor fit and an unfinished one, if any shows."""
    known = found.known
    poor = found.residual > tuning.POOR_FIT + (known.mask_error or 0)
    if known.response is None and (black := floor_level(known.thumbnails)):
        yield (
            f"black seems raised to {black:.1%} of white, which this pan cannot measure, so dim parts may "
            "read too bright; set the camera's black level to 0, or give --calibration"
        )
    elif poor:
        yield (
            f"the frames still differ in brightness by {found.residual:.0%} once calibrated, so the "
            "model does not fit this camera; turn off the camera's tone mapping, shade the lens, or give "
            "--calibration"
        )
    elif not found.converged:
        yield "the calibration had not converged, so sigma may be too small; give --calibration"

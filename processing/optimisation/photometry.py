"""Calibrates a reconstruction's camera from its keyframes, and says what was measured and what assumed."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import exponent
from lightsweep.processing.calibration.blind.angle import FilterAngle
from lightsweep.processing.calibration.blind.crude import crude_mask
from lightsweep.processing.calibration.blind.known import Known
from lightsweep.processing.calibration.blind.readout import less_black, read_flare, read_mask, read_response
from lightsweep.processing.calibration.blind.samples import gather_samples
from lightsweep.processing.calibration.blind.solver import Solver, solve_camera
from lightsweep.processing.model.camera import Camera
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Keyframe, Reconstruction
from lightsweep.processing.model.report import Estimate, Report
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.model.thumbnail import Thumbnail, darkest
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.optimisation.diagnostics import diagnose, unsettled_drift
from lightsweep.processing.optimisation.findings import light_findings, mask_finding
from lightsweep.processing.optimisation.gains import exposure_finding, solve_gains
from lightsweep.processing.optimisation.stray import with_stray_light
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.radiometry.response import Response
from lightsweep.processing.registration.photometric import MEASURED, LogThumbnail

_log = logging.getLogger(__name__)


def optimise_photometry(
    start: Estimate, settings: Settings, response: Response | None, readings: int, *, final: bool
) -> Estimate:
    """The response, the mask and every keyframe's gain. `response` is the one that is known, if any."""
    solved = _runs(len(start.reconstruction.keyframes))
    photometry, report, solver = _calibrate(start, solved, settings, response, readings, final=final)
    calibrated = start.reconstruction.updated(
        camera=replace(start.reconstruction.camera, photometry=photometry)
    )
    calibrated = with_stray_light(calibrated, solver, solved)
    gains, exposures = solve_gains(calibrated, solver.active if solver else frozenset({"exposure"}))
    exposure = exposure_finding(
        exposures, gains, told=settings.exposure == "locked" and exposures == "constant"
    )
    _log.info("mask of %.2f stops; exposures %s", photometry.mask.stops, exposures)
    calibrated = replace(calibrated.updated(log_gains=gains), exposures=exposures)
    found = light_findings(calibrated, solver) if solver else {}
    return Estimate(calibrated, report.extended(pan={"exposure": exposure} | found))


def _calibrate(
    start: Estimate,
    solved: list[int],
    settings: Settings,
    response: Response | None,
    readings: int,
    *,
    final: bool,
) -> tuple[Photometry, Report, Solver | None]:
    """From the keyframes of those numbers. There is no solver if they have too little in common."""
    reconstruction, report = start.reconstruction, start.report
    photometry, travel = (
        replace(reconstruction.camera.photometry, flare=None, flicker=None),
        reconstruction.travel(),
    )
    keyframes = [reconstruction.keyframes[number] for number in solved]
    thumbnails = [keyframe.thumbnail for keyframe in keyframes]
    guess = response or Response.named("srgb", photometry.bits)
    mask, mask_error, findings = settings.profile.mask, None, uncalibrated(settings, response)
    if mask is None and travel < tuning.MASK_TRAVEL:
        plain = final or settings.filter_stops == 0
        mask = Mask.clear() if plain else crude_mask(thumbnails, guess, reconstruction.pan_axis)
        mask_error = travel * max(mask.stops, tuning.UNSEEN_STOPS) * np.log(2)
        findings["mask"] = Finding("assumed", "The pan was too short to tell the mask.")
    usable = _darkest_usable(photometry, response, thumbnails), photometry.response.clip_level - 0.01
    samples = gather_samples(keyframes, usable, report.uncertainty.position_px, readings)
    if len(samples.value) < tuning.LEAST_READINGS:
        return replace(photometry, mask=mask or photometry.mask), report.extended(camera=findings), None

    known = replace(_known(reconstruction.camera, keyframes, settings, response, mask), mask_error=mask_error)
    solver = solve_camera(samples, known, FilterAngle(_pan_angle(reconstruction), travel))
    count, active = len(samples.value), sorted(solver.active)
    _log.info("%d readings call for %s, and leave %.2f%%", count, active, 100 * solver.residual)
    warnings: tuple[str, ...] = ()
    if "response" in solver.active:
        found = replace(
            photometry, response=read_response(solver, photometry.bits), mask=mask or read_mask(solver)
        )
        power, findings["exponent"], warnings = _exponent(keyframes, settings, solver, found)
        solver.raise_to(power)
    if "response" in solver.active:
        guess = read_response(solver, photometry.bits)
        channels = "for each channel" if "colour" in solver.active else "one curve"
        findings["response"] = Finding(
            "measured", f"From the pan, {channels}.", {"residual": solver.residual}
        )
    if mask is None:
        mask = read_mask(solver)
        findings["mask"] = mask_finding(mask, solver)
    warnings = (*diagnose(reconstruction, solver, thumbnails, guess), *warnings)
    errors = [tuning.LEAST_ERROR, solver.residual / 2, np.median(mask.sigma), unsettled_drift(reconstruction, solver) / 3]
    error = float(np.linalg.norm([*errors, 0 if guess.sigma is None else np.median(guess.sigma)]))
    report = report.extended(camera=findings, warnings=warnings, radiance_error=error)
    photometry = replace(photometry, response=less_black(guess, solver), mask=mask)
    return replace(photometry, flare=read_flare(solver), flicker=solver.flicker), report, solver


def _runs(count: int) -> list[int]:
    if count <= tuning.CALIBRATED_KEYFRAMES:
        return list(range(count))
    length = tuning.CALIBRATED_KEYFRAMES // tuning.RUNS
    starts = np.linspace(0, count - length, tuning.RUNS).astype(int).tolist()
    return [start + n for start in starts for n in range(length)]


def _darkest_usable(photometry: Photometry, response: Response | None, thumbnails: list[Thumbnail]) -> float:
    """Below this, noise is cut off at black and the mean is too high.

    An unknown response may have a raised black, so the darkest value that was seen stands for it.
    """
    if response is None:
        return darkest(thumbnails) + 4 / 255
    above = photometry.light[0] > 2.5 * np.sqrt(photometry.noise.variance(photometry.light[0]))
    return float(np.argmax(above)) / (len(above) - 1)


def _pan_angle(reconstruction: Reconstruction) -> float:
    steps = reconstruction.steps * reconstruction.camera.lens.size
    x, y = np.linalg.eigh(steps.T @ steps)[1][:, 1]
    return float(np.arctan2(y, x))


def _known(
    camera: Camera,
    keyframes: Sequence[Keyframe],
    settings: Settings,
    response: Response | None,
    mask: Mask | None,
) -> Known:
    logs = np.log([keyframe.exposure or np.nan for keyframe in keyframes])
    exact = np.array([keyframe.exposure_exact for keyframe in keyframes])
    sigma = np.where(exact, tuning.EXACT_EXPOSURE_SIGMA, tuning.EXIF_EXPOSURE_SIGMA)
    reported = np.isfinite(logs) & (settings.exposure != "locked")
    spread = np.ptp(logs[reported]) if reported.any() else 0.0
    steady = bool(reported.all() and spread == 0 and exact.all())
    return Known(
        size=camera.lens.size,
        channels=camera.photometry.channels,
        response=response,
        mask=mask,
        constant_exposure=settings.exposure == "locked" or steady or (keyframes[-1].locked and spread == 0),
        log_exposure=np.where(reported, logs - (np.median(logs[reported]) if reported.any() else 0), 0),
        exposure_sigma=np.where(reported, sigma, np.inf),
        filter_stops=settings.filter_stops,
        halo=settings.profile.halo,
        thumbnails=[keyframe.thumbnail for keyframe in keyframes],
    )


def uncalibrated(settings: Settings, response: Response | None) -> dict[str, Finding]:
    """What holds unless the pan shows better."""
    profile = settings.profile
    findings = {
        "response": Finding("assumed", "sRGB: the pan was too short, or too evenly exposed, to tell."),
        "exponent": Finding("assumed", "That of sRGB."),
        "mask": Finding("assumed", "None: the frames could not tell it."),
    }
    if not settings.kind.steady:
        findings["response"] = Finding("assumed", "sRGB: this filter hides it; --response gives it.")
        findings["mask"] = Finding("assumed", "None: this filter hides vignetting; --white measures it.")
    if response:
        source = (
            "The profile's." if response is profile.response else "As the option or the frames' tags name it."
        )
        findings |= {
            "response": Finding("given", source),
            "exponent": Finding("given", "That of the response."),
        }
    if profile.mask:
        findings["mask"] = Finding("given", "The profile's.")
    kept = ["response", "exponent"] if response and response is profile.response else []
    kept += ["mask"] if profile.mask else []
    return findings | {part: profile.findings[part] for part in kept if part in profile.findings}


def _exponent(
    keyframes: Sequence[Keyframe], settings: Settings, solver: Solver, photometry: Photometry
) -> tuple[float, Finding, tuple[str, ...]]:
    """The power to raise the solver's answer to, its finding, and any warning."""
    known = solver.known
    if power := solver.known_power():
        source = "the reported exposures" if np.ptp(known.log_exposure) else "the profile's mask"
        return power, Finding("measured", f"Settled by {source}."), ()
    warnings: tuple[str, ...] = ()
    if settings.filter_stops or settings.transmittances:
        source = "transmittances" if settings.transmittances else "filter density"
        if settings.transmittances:
            power = exponent.power_from_transmittances(photometry.mask, known.size, settings.transmittances)
        else:
            power = exponent.power_from_density(photometry.mask, settings.filter_stops or 0)
        if power is None:
            warnings = (
                f"the frames show no mask like the given {source}, which is ignored; check the option",
            )
        elif solver.tells_ramp:
            return power, Finding("measured", f"Settled by the given {source}."), ()
    if settings.exponent == "entropy":
        power = exponent.power_from_entropy(
            np.concatenate([_log_radiance(key, photometry) for key in keyframes])
        )
        return (
            power,
            Finding("assumed", "The one that gives the picture most entropy.", {"power": power}),
            warnings,
        )
    return 1.0, Finding("assumed", "Mid-tones are taken to be close to sRGB's."), warnings


def _log_radiance(keyframe: Keyframe, photometry: Photometry) -> Array:
    view = replace(keyframe.view, camera=replace(keyframe.view.camera, photometry=photometry))
    planes = LogThumbnail.of(keyframe.thumbnail, view).planes[::4, ::4]
    green: Array = planes[..., 1][planes[..., 3] < MEASURED] - view.log_gain[1]
    return green

"""Calibrates a reconstruction's camera from its keyframes, and says what was measured and what assumed."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lightsweep.processing.calibration.blind import pedestal
from lightsweep.processing.calibration.blind.angle import FilterAngle
from lightsweep.processing.calibration.blind.claims import solve_sceptically
from lightsweep.processing.calibration.blind.crude import crude_mask
from lightsweep.processing.calibration.blind.known import Known
from lightsweep.processing.calibration.blind.readout import (
    less_black,
    read_flare,
    read_mask,
    read_other_masks,
    read_response,
)
from lightsweep.processing.calibration.blind.samples import gather_samples
from lightsweep.processing.calibration.blind.solver import Solver
from lightsweep.processing.calibration.blind.tuning import MODEL_ERROR
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Keyframe, Reconstruction
from lightsweep.processing.model.report import Estimate, Report
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.optimisation.diagnostics import diagnose, unlocked_by_reports, unsettled_drift
from lightsweep.processing.optimisation.exponent import settle_exponent
from lightsweep.processing.optimisation.findings import camera_findings, light_findings, uncalibrated
from lightsweep.processing.optimisation.gains import exposure_finding, solve_gains
from lightsweep.processing.optimisation.stray import with_stray_light
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.radiometry.response import Response

_log = logging.getLogger(__name__)


def optimise_photometry(
    start: Estimate, settings: Settings, response: Response | None, readings: int, *, final: bool
) -> Estimate:
    """The response, the mask and every keyframe's gain. `response` is the one that is known, if any."""
    if settings.exposure == "locked" and (warning := unlocked_by_reports(start.reconstruction)):
        settings = replace(settings, exposure="auto")
        start = replace(start, report=start.report.extended(warnings=(warning,)))
    cameras = [keyframe.camera_number for keyframe in start.reconstruction.keyframes]
    most = tuning.FINAL_KEYFRAMES if final else tuning.ONLINE_KEYFRAMES
    solved = sorted({*_runs(len(cameras), most), *map(cameras.index, set(cameras))})
    photometry, report, solver = _calibrate(start, solved, settings, response, readings, final=final)
    calibrated = start.reconstruction.updated(
        camera=replace(
            start.reconstruction.camera,
            photometry=photometry,
            other_masks=read_other_masks(solver) if solver else (),
        )
    )
    calibrated = with_stray_light(calibrated, solver, solved)
    parts = solver.active if solver else frozenset({"exposure"})
    gains, exposures = solve_gains(
        calibrated, parts, trusts_reports=not solver or bool(solver.known.exact.any())
    )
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
    photometry = replace(reconstruction.camera.photometry, flare=None, flicker=None)
    keyframes, travel = [reconstruction.keyframes[number] for number in solved], reconstruction.travel()
    black = 0.0 if response else _raised_black(reconstruction, [key.thumbnail for key in keyframes])
    keyframes = [replace(key, thumbnail=pedestal.above(key.thumbnail, black)) for key in keyframes]
    known, findings = _known(reconstruction, keyframes, settings, response), uncalibrated(settings, response)
    guess = response or Response.named("srgb", photometry.bits)
    if known.mask is None and travel < tuning.MASK_TRAVEL:
        plain = final or settings.filter_stops == 0 or reconstruction.unordered
        mask = Mask.clear() if plain else crude_mask(known.thumbnails, guess, reconstruction.pan_axis)
        known = replace(
            known, mask=mask, mask_error=travel * max(mask.stops, tuning.UNSEEN_STOPS) * np.log(2)
        )
        findings["mask"] = Finding("assumed", "The pan was too short to tell the mask.")
    usable = _darkest_usable(photometry, response, known.thumbnails), photometry.response.clip_level - 0.01
    samples = gather_samples(keyframes, usable, report.uncertainty.position_px, readings)
    if len(samples.value) < tuning.LEAST_READINGS:
        return replace(photometry, mask=known.mask or photometry.mask), report.extended(camera=findings), None

    solver, refuted = solve_sceptically(samples, known, FilterAngle(_pan_angle(reconstruction), travel))
    _log.info(
        "%d readings call for %s, and leave %.2f%%",
        len(samples.value),
        sorted(solver.active),
        100 * solver.residual,
    )
    if "response" in solver.active:
        power, findings["exponent"] = settle_exponent(
            keyframes, settings, solver, _read(solver, photometry, guess)
        )
        solver.raise_to(power)
    photometry = _read(solver, photometry, guess)
    warnings = tuple(diagnose(reconstruction, settings, solver, photometry, known, refuted))
    if black:
        photometry = replace(photometry, response=pedestal.lifted(photometry.response, black))
        warnings += (
            f"black is raised to {black:.1%} of white; that was taken off, but the dimmest parts are less "
            "sure than sigma says; set the camera's black level to 0, or give --calibration",
        )
    findings |= camera_findings(solver, photometry.mask, refuted)
    error = _radiance_error(reconstruction, solver, photometry)
    error = math.hypot(error, tuning.RAISED_BLACK_ERROR) if black else error
    _log.info("radiance is good to %.2f%%; the bias is %.2f%%", 100 * error, 100 * solver.fit.bias)
    return photometry, report.extended(camera=findings, warnings=warnings, radiance_error=error), solver


def _raised_black(reconstruction: Reconstruction, thumbnails: Sequence[Thumbnail]) -> float:
    """As a share of white; 0 if none shows. A floor counts only if the light varied and it did not."""
    stops = reconstruction.camera.photometry.mask.stops + np.ptp(reconstruction.log_gains[:, 1]) / np.log(2)
    varied = stops > tuning.FLOOR_STOPS
    return pedestal.dark_level(thumbnails) or (pedestal.floor_level(thumbnails) if varied else 0.0)


def _read(solver: Solver, photometry: Photometry, guess: Response) -> Photometry:
    response = read_response(solver, photometry.bits) if "response" in solver.active else guess
    return replace(
        photometry,
        response=less_black(response, solver),
        mask=solver.known.mask or read_mask(solver),
        flare=read_flare(solver),
        flicker=solver.flicker,
    )


def _radiance_error(reconstruction: Reconstruction, solver: Solver, photometry: Photometry) -> float:
    """What more frames do not average away: the misfit that is no noise, and the calibration's own errors."""
    curve = 0 if photometry.response.sigma is None else np.median(photometry.response.sigma)
    drift = unsettled_drift(reconstruction, solver) / 3  # the root mean square of a ramp about its middle
    return math.hypot(
        MODEL_ERROR,
        tuning.BIAS_ERROR * solver.fit.bias,
        np.median(photometry.mask.sigma),
        curve,
        drift,
    )


def _runs(count: int, most: int) -> list[int]:
    """Up to `most` of `count` keyframe numbers, in runs that are spread over the pan."""
    if count <= most:
        return list(range(count))
    length = most // tuning.RUNS
    starts = np.linspace(0, count - length, tuning.RUNS).astype(int).tolist()
    return [start + n for start in starts for n in range(length)]


def _darkest_usable(
    photometry: Photometry, response: Response | None, thumbnails: Sequence[Thumbnail]
) -> float:
    """Below this, noise is cut off at black and the mean is too high.

    An unknown response may have a raised black, so the darkest value that was seen stands for it.
    """
    if response is None:
        return pedestal.darkest(thumbnails) + pedestal.CLEAR_OF_BLACK
    above = photometry.light[0] > 2.5 * np.sqrt(photometry.noise.variance(photometry.light[0]))
    return float(np.argmax(above)) / (len(above) - 1)


def _pan_angle(reconstruction: Reconstruction) -> float:
    """The principal axis of the steps between keyframes, in radians from the frame's x axis."""
    steps = reconstruction.steps * reconstruction.camera.lens.size
    x, y = np.linalg.eigh(steps.T @ steps)[1][:, 1]
    return float(np.arctan2(y, x))


def _known(
    reconstruction: Reconstruction,
    keyframes: Sequence[Keyframe],
    settings: Settings,
    response: Response | None,
) -> Known:
    logs = np.log([keyframe.exposure or np.nan for keyframe in keyframes])
    exact = np.array([keyframe.exposure_exact for keyframe in keyframes])
    sigma = np.where(exact, tuning.EXACT_EXPOSURE_SIGMA, tuning.EXIF_EXPOSURE_SIGMA)
    reported = np.isfinite(logs) & (settings.exposure != "locked")
    spread = np.ptp(logs[reported]) if reported.any() else 0.0
    steady = bool(reported.all() and spread == 0 and exact.all())
    return Known(
        size=reconstruction.camera.lens.size,
        channels=reconstruction.camera.photometry.channels,
        response=response,
        mask=settings.profile.mask,
        constant_exposure=settings.exposure == "locked" or steady or (keyframes[-1].locked and spread == 0),
        log_exposure=np.where(reported, logs - (np.median(logs[reported]) if reported.any() else 0), 0),
        exposure_sigma=np.where(reported, sigma, np.inf),
        filter_stops=settings.filter_stops,
        halo=settings.profile.halo,
        thumbnails=[keyframe.thumbnail for keyframe in keyframes],
        sparse=reconstruction.unordered and _usual_step(reconstruction) > tuning.SPARSE_STEP,
        tiles=not reconstruction.motion.rolls,
        cameras=[keyframe.camera_number for keyframe in keyframes],
    )


def _usual_step(reconstruction: Reconstruction) -> float:
    """In frames. Steps count by their length, so those within a bracket do not."""
    lengths = np.abs(reconstruction.steps).max(1)
    return float(lengths @ lengths / (lengths.sum() + 1e-9))

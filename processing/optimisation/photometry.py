"""Calibrates an atlas's camera from its keyframes, and says what was measured and what assumed."""

from dataclasses import dataclass, replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import exponent
from lightsweep.processing.calibration.blind.angle import FilterAngle
from lightsweep.processing.calibration.blind.crude import crude_mask
from lightsweep.processing.calibration.blind.readout import read_mask, read_response
from lightsweep.processing.calibration.blind.samples import gather_samples
from lightsweep.processing.calibration.blind.solver import Known, Solver, solve_camera
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Atlas
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.model.thumbnail import Thumbnail, darkest
from lightsweep.processing.optimisation.diagnostics import doubts, unsettled_drift
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.radiometry.response import Response
from lightsweep.processing.registration.photometric import MEASURED, Glimpse

_MOST_KEYFRAMES, _RUNS = 96, 4  # the camera is solved on a few runs of keyframes, so its cost is bounded
_LEAST_ROWS = 200
_LEAST_TRAVEL = 0.2  # frames
_UNSEEN_STOPS = 4.0  # a filter this dense may go unnoticed on so short a pan
_EXACT_SIGMA, _EXIF_SIGMA = 0.0005, 0.05
_LEAST_ERROR = 0.002
_MASK_NAMES = {
    "radial": "vignetting",
    "filter": "a filter",
    "field": "a general smooth part",
    "tint": "a tint",
}


@dataclass(frozen=True, eq=False)
class Calibration:
    sensor: Photometry
    findings: dict[str, Finding]
    parts: frozenset[str]  # what varies between frames: "exposure", "balance"
    error: float  # of radiance, as a share
    warnings: tuple[str, ...] = ()


def calibrate(
    atlas: Atlas, settings: Settings, response: Response | None, rows: int, *, final: bool
) -> Calibration:
    """`response` is the one that is known, if any."""
    sensor, chosen = atlas.sensor, _runs(len(atlas.keyframes))
    thumbnails = [atlas.keyframes[k].thumbnail for k in chosen]
    guess = response or Response.named("srgb", sensor.bits)
    mask, mask_doubt = settings.profile.mask, None
    findings = uncalibrated(settings, response)
    if mask is None and atlas.travel() < _LEAST_TRAVEL:
        mask = Mask.clear() if final else crude_mask(thumbnails, guess, atlas.pan_axis)
        mask_doubt = atlas.travel() * max(mask.stops, _UNSEEN_STOPS) * np.log(2)
        findings["mask"] = Finding("assumed", "The pan was too short to tell the mask.")
    usable = _darkest_usable(sensor, response, thumbnails), sensor.response.clip_level - 0.01
    samples = gather_samples(
        thumbnails, atlas.lens, atlas.scene_from_ray[chosen], usable, atlas.accuracy.position_px, rows
    )
    if len(samples.value) < _LEAST_ROWS:
        return Calibration(
            replace(sensor, mask=mask or sensor.mask),
            findings,
            frozenset({"exposure"}),
            atlas.accuracy.radiance,
        )

    known = replace(_known(atlas, chosen, settings, response, mask), mask_doubt=mask_doubt)
    solver = solve_camera(samples, known, FilterAngle(_pan_angle(atlas), atlas.travel()))
    timed = bool((known.exposure_sigma == _EXACT_SIGMA).any())
    warnings = tuple(doubts(atlas, solver, thumbnails, guess, timed=timed))
    if mask is None:
        mask = read_mask(solver)
    if "response" in solver.active:
        guess = read_response(solver, sensor.bits)
        channels = "for each channel" if "colour" in solver.active else "one curve"
        findings["response"] = Finding(
            "measured", f"From the pan, {channels}.", {"residual": solver.residual}
        )
        power, findings["exponent"], ignored = _exponent(
            atlas, settings, solver, replace(sensor, response=guess, mask=mask)
        )
        guess = exponent.raise_response(guess, power)
        mask = exponent.raise_mask(mask, power) if known.mask is None else mask
        warnings += ignored
    if known.mask is None:
        findings["mask"] = _mask_finding(mask, solver)
    error = float(np.linalg.norm([_LEAST_ERROR, np.median(mask.sigma), unsettled_drift(atlas, solver) / 3]))
    if guess.sigma is not None:
        error = float(np.hypot(error, np.median(guess.sigma)))
    return Calibration(replace(sensor, response=guess, mask=mask), findings, solver.active, error, warnings)


def _runs(count: int) -> list[int]:
    if count <= _MOST_KEYFRAMES:
        return list(range(count))
    length = _MOST_KEYFRAMES // _RUNS
    return [int(start) + k for start in np.linspace(0, count - length, _RUNS) for k in range(length)]


def _darkest_usable(sensor: Photometry, response: Response | None, thumbnails: list[Thumbnail]) -> float:
    """Below this, noise is cut off at black and the mean is too high.

    An unknown response may have a raised black, so the darkest value that was seen stands for it.
    """
    if response is None:
        return darkest(thumbnails) + 4 / 255
    above = sensor.light[0] > 2.5 * np.sqrt(sensor.noise.variance(sensor.light[0]))
    return float(np.argmax(above)) / (len(above) - 1)


def _pan_angle(atlas: Atlas) -> float:
    steps = atlas.steps * (atlas.lens.width, atlas.lens.height)
    x, y = np.linalg.eigh(steps.T @ steps)[1][:, 1]
    return float(np.arctan2(y, x))


def _known(
    atlas: Atlas, chosen: list[int], settings: Settings, response: Response | None, mask: Mask | None
) -> Known:
    keyframes = [atlas.keyframes[k] for k in chosen]
    logs = np.log([keyframe.exposure or np.nan for keyframe in keyframes])
    sigma = np.where([keyframe.exposure_exact for keyframe in keyframes], _EXACT_SIGMA, _EXIF_SIGMA)
    reported = np.isfinite(logs) & (settings.exposure != "locked")
    spread = np.ptp(logs[reported]) if reported.any() else 0.0
    steady = bool(reported.all() and spread == 0 and sigma.max() == _EXACT_SIGMA)
    return Known(
        size=(atlas.lens.width, atlas.lens.height),
        channels=atlas.sensor.channels,
        response=response,
        mask=mask,
        constant_exposure=settings.exposure == "locked" or steady or (keyframes[-1].locked and spread == 0),
        log_exposure=np.where(reported, logs - (np.median(logs[reported]) if reported.any() else 0), 0),
        exposure_sigma=np.where(reported, sigma, np.inf),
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
    kept = ["response", "exponent"] * (response is not None and response is profile.response) + [
        "mask"
    ] * bool(profile.mask)
    return findings | {part: profile.findings[part] for part in kept if part in profile.findings}


def _mask_finding(mask: Mask, solver: Solver) -> Finding:
    parts = ", ".join(name for part, name in _MASK_NAMES.items() if part in solver.active)
    figures = {"stops": mask.stops, "residual": solver.residual}
    if "filter" in solver.active:
        figures["filter_angle_deg"] = float((np.degrees(solver.angle.radians) + 45) % 180 - 45)
    detail = f"{mask.stops:.1f} stops, from the pan: {parts}."
    return Finding("measured", detail, figures)


def _exponent(
    atlas: Atlas, settings: Settings, solver: Solver, sensor: Photometry
) -> tuple[float, Finding, tuple[str, ...]]:
    """The power to raise the solver's answer to, its finding, and any warning."""
    known = solver.known
    if power := solver.known_power():
        source = "the reported exposures" if np.ptp(known.log_exposure) else "the profile's mask"
        return power, Finding("measured", f"Settled by {source}."), ()
    warnings: tuple[str, ...] = ()
    if settings.filter_stops or settings.transmittances:
        if settings.transmittances:
            source, power = (
                "transmittances",
                exponent.power_from_transmittances(sensor.mask, known.size, settings.transmittances),
            )
        else:
            source, power = (
                "filter density",
                exponent.power_from_density(sensor.mask, settings.filter_stops or 0),
            )
        if power:
            return power, Finding("measured", f"Settled by the given {source}."), ()
        warnings = (f"the frames show no mask like the given {source}, which is ignored; check the option",)
    if settings.exponent == "entropy":
        power = exponent.power_from_entropy(_log_radiance(atlas, sensor))
        return (
            power,
            Finding("assumed", "The one that gives the picture most entropy.", {"power": power}),
            warnings,
        )
    return 1.0, Finding("assumed", "Mid-tones are taken to be close to sRGB's."), warnings


def _log_radiance(atlas: Atlas, sensor: Photometry) -> Array:
    logs = []
    for k in _runs(len(atlas.keyframes)):
        planes = Glimpse.of(atlas.keyframes[k].thumbnail, atlas.lens, sensor).planes[::4, ::4]
        logs.append(planes[..., 1][planes[..., 3] < MEASURED] - atlas.log_gains[k, 1])
    return np.concatenate(logs)

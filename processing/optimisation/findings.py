"""What a calibration found, in words and figures."""

from collections.abc import Collection

import numpy as np

from lightsweep.processing.calibration.blind.claims import Claim
from lightsweep.processing.calibration.blind.solver import Solver
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation.exponent import SRGB_EXPONENT
from lightsweep.processing.radiometry.flare import STRAY_ERROR
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.response import Response

_MASK_NAMES = {
    "radial": "vignetting",
    "shading": "uneven light",
    "filter": "a filter",
    "field": "a general smooth part",
    "tint": "a tint",
}
_TRUSTED_ERROR = 0.1  # of radiance: a round figure for the reader, on which no estimate depends


def uncalibrated(settings: Settings, response: Response | None) -> dict[str, Finding]:
    """What holds unless the pan shows better."""
    profile = settings.profile
    findings = {
        "response": Finding("assumed", "sRGB: the pan was too short, or too evenly exposed, to tell."),
        "exponent": SRGB_EXPONENT,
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


def camera_findings(solver: Solver, mask: Mask, refuted: Collection[Claim]) -> dict[str, Finding]:
    """Of whichever of the response, the mask and the halo the solver measured."""
    findings = {} if solver.known.mask else {"mask": _mask_finding(mask, solver)}
    if "response" in solver.active:
        channels = "for each channel" if "colour" in solver.active else "one curve"
        findings["response"] = Finding(
            "measured", f"From the pan, {channels}.", {"residual": solver.residual}
        )
    if solver.stray and not (solver.known.halo or solver.flare_masked):
        findings["halo"] = Finding(
            "measured", "From the pan, which sees only the part that changes from frame to frame."
        )
    elif Claim.HALO in refuted:
        findings["halo"] = Finding("measured", "None: the frames refute the profile's.")
    return findings


def _mask_finding(mask: Mask, solver: Solver) -> Finding:
    parts = ", ".join(name for part, name in _MASK_NAMES.items() if part in solver.active)
    figures = {"stops": mask.stops, "residual": solver.residual}
    if "filter" in solver.active:
        figures["filter_angle_deg"] = float((np.degrees(solver.angle.radians) + 45) % 180 - 45)
    return Finding("measured", f"{mask.stops:.1f} stops, from the pan: {parts}.", figures)


def light_findings(reconstruction: Reconstruction, solver: Solver) -> dict[str, Finding]:
    """Of the pan: the fit, and whichever of flare, a black level and flicker it has."""
    detail = f"Once calibrated, frames differ in brightness by {solver.residual:.1%}."
    findings = {"fit": Finding("measured", detail, {"residual": solver.residual})}
    if (
        solver.known.mask is None
        and solver.known.filter_stops != 0
        and not (solver.slanted or solver.known.tiles)
    ):
        findings["slope"] = Finding(
            "assumed", "The mask is taken to have no slope at right angles to the pan, which cannot show one."
        )
    if black := solver.black / solver.white:
        findings["black"] = Finding(
            "measured", f"Black reads as {black:.2%} of white, which is taken off.", {"level": black}
        )
    if solver.stray:
        findings["flare"] = _flare_finding(reconstruction)
    if solver.flicker:
        swing = float(
            np.median([np.ptp(view.bands) / 2 for view in reconstruction.views if view.bands is not None])
        )
        detail = f"{solver.flicker.cycles:.1f} bands of {swing:.0%} cross each frame, and are evened out."
        findings["flicker"] = Finding(
            "measured", detail, {"bands": float(solver.flicker.cycles), "amplitude": swing}
        )
    return findings


def _flare_finding(reconstruction: Reconstruction) -> Finding:
    """Shadows are trusted down to where the error of the stray light is `_TRUSTED_ERROR` of them."""
    lens, flare = reconstruction.camera.lens, reconstruction.camera.photometry.flare
    assert flare is not None
    share = flare.halo.share(lens.height / lens.width)
    strays = [(view.stray, view.log_gain[1]) for view in reconstruction.views if view.stray is not None]
    level = float(np.median([np.abs(stray).mean() / np.exp(log_gain) for stray, log_gain in strays]))
    floor = level * STRAY_ERROR / _TRUSTED_ERROR + 1e-9
    detail = (
        f"The lens scatters {share:.1%} of the light, which is taken off. "
        f"Radiance below {floor:.2g} may still be over {_TRUSTED_ERROR:.0%} off."
    )
    return Finding("measured", detail, {"share": share, "stray_radiance": level, "trusted_radiance": floor})

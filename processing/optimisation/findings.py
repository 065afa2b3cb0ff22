"""What a calibration found, in words and figures."""

import numpy as np

from lightsweep.processing.calibration.blind.solver import Solver
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.radiometry.flare import STRAY_ERROR
from lightsweep.processing.radiometry.mask import Mask

_MASK_NAMES = {
    "radial": "vignetting",
    "filter": "a filter",
    "field": "a general smooth part",
    "tint": "a tint",
}
_TRUSTED_ERROR = 0.1  # of radiance


def mask_finding(mask: Mask, solver: Solver) -> Finding:
    parts = ", ".join(name for part, name in _MASK_NAMES.items() if part in solver.active)
    figures = {"stops": mask.stops, "residual": solver.residual}
    if "filter" in solver.active:
        figures["filter_angle_deg"] = float((np.degrees(solver.angle.radians) + 45) % 180 - 45)
    return Finding("measured", f"{mask.stops:.1f} stops, from the pan: {parts}.", figures)


def light_findings(reconstruction: Reconstruction, solver: Solver) -> dict[str, Finding]:
    """Of the pan: the fit, and whichever of flare, a black level and flicker it has."""
    detail = f"Once calibrated, frames differ in brightness by {solver.residual:.1%}."
    findings = {"fit": Finding("measured", detail, {"residual": solver.residual})}
    if solver.known.mask is None and solver.known.filter_stops != 0 and not solver.slanted:
        findings["cross_ramp"] = Finding("assumed", "The mask is taken not to slope across the travel.")
    if solver.black:
        detail = f"Black reads as {solver.black:.2%} of white, which is taken off."
        findings["black"] = Finding("measured", detail, {"level": solver.black})
    if solver.stray:
        findings["flare"] = _flare_finding(reconstruction)
    if solver.flicker:
        swing = float(
            np.median([np.ptp(view.bands) / 2 for view in reconstruction.views if view.bands is not None])
        )
        detail = f"{solver.flicker.cycles:.1f} bands of {swing:.0%} cross each frame, and are evened out."
        findings["flicker"] = Finding(
            "measured", detail, {"bands": solver.flicker.cycles, "amplitude": swing}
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
        f"Below radiance {floor:.2g} what is left may pass {_TRUSTED_ERROR:.0%}."
    )
    return Finding("measured", detail, {"share": share, "stray_radiance": level, "trusted_radiance": floor})

"""Solves an atlas's geometry from its links, and says what was found."""

from dataclasses import replace

import numpy as np

from lightsweep.processing.geometry.bundle_adjustment import Geometry, LensPrior
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import HELD, Motion
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Atlas
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation.model_choice import Graph, first_geometry, solve_geometry

_FOCAL_SIGMA, _EXIF_FOCAL_SIGMA = 1.0, 0.1
_DISTORTION_SIGMA = (0.05, 0.01)
_LEAST_TRAVEL = 0.1  # frames: less says nothing of the lens or the motion
_SURE_TRAVEL = 0.45  # and less than this does not tell a pan from a flat scene
_DECIDED_TRAVEL = 0.9  # after which the kind of motion is not asked again
_PARALLAX = 5e-4  # scatter, as a share of the frame's width
_STRIPS_PARALLAX = 1.2e-3
_NAMES = {
    "rotation": "A camera on a pivot",
    "planar": "A flat scene",
    "strips": "A camera travelling sideways",
}


def survey_geometry(atlas: Atlas, settings: Settings, exif_focal_px: float | None) -> Atlas:
    graph = Graph([keyframe.size for keyframe in atlas.keyframes], atlas.links)
    travel = atlas.travel()
    prior = _lens_prior(atlas, settings, exif_focal_px, travel)
    motion: Motion | None = None if settings.motion == "auto" else settings.motion
    if motion is None and travel < _SURE_TRAVEL:
        motion = "rotation"
    start = Geometry(atlas.model, atlas.lens, atlas.pose(atlas.scene_from_ray))
    if atlas.travel(atlas.surveyed) < _DECIDED_TRAVEL:
        fresh = first_geometry(graph, prior, motion)
        afresh = fresh.model.flat != start.model.flat or atlas.travel(atlas.surveyed) < _SURE_TRAVEL
        start = fresh if afresh else replace(start, model=fresh.model)
    geometry = solve_geometry(graph, start, prior)
    scatter = geometry.misfit_px / max(atlas.lens.width, atlas.lens.height)
    if (
        motion is None
        and geometry.model.motion == "planar"
        and scatter > _STRIPS_PARALLAX
        and _sideways(atlas)
    ):
        geometry = solve_geometry(graph, first_geometry(graph, prior, "strips"), prior)
    return replace(
        atlas,
        lens=geometry.lens,
        model=geometry.model,
        scene_from_ray=geometry.poses.matrix,
        accuracy=replace(atlas.accuracy, position_px=geometry.misfit_px / 2),
        camera_findings=atlas.camera_findings | {"lens": _lens_finding(geometry, prior, settings)},
        findings=atlas.findings | {"motion": _motion_finding(geometry, settings, travel)},
        warnings=_warnings(geometry, scatter),
    )


def _lens_prior(atlas: Atlas, settings: Settings, exif_focal_px: float | None, travel: float) -> LensPrior:
    if settings.profile.lens:
        return LensPrior(settings.profile.lens, HELD, (HELD, HELD))
    size = atlas.lens.width, atlas.lens.height
    lens = Lens.centred(*size, exif_focal_px or max(size))
    if travel < _LEAST_TRAVEL:
        return LensPrior(lens, HELD, (HELD, HELD))
    sizes = np.array([keyframe.size for keyframe in atlas.keyframes])
    one_centre = np.abs(sizes / size - 1).max() < 0.01  # a result has one centre of distortion for all frames
    return LensPrior(
        lens,
        _EXIF_FOCAL_SIGMA if exif_focal_px else _FOCAL_SIGMA,
        _DISTORTION_SIGMA if one_centre else (HELD, HELD),
    )


def _sideways(atlas: Atlas) -> bool:
    across, down = np.abs(atlas.steps).sum(0)
    video = atlas.keyframes[-1].index - atlas.keyframes[0].index > 1.5 * len(atlas.keyframes)
    return video and bool(abs(atlas.steps[:, 0].sum()) > 0.9 * across > 3 * down)


def _lens_finding(geometry: Geometry, prior: LensPrior, settings: Settings) -> Finding:
    lens = geometry.lens
    if settings.profile.lens:
        return settings.profile.findings.get("lens", Finding("given", "From the profile."))
    if prior.focal_sigma == HELD:
        return Finding("assumed", "The pan was too short to tell the focal length.")
    if geometry.model.flat:
        return Finding("assumed", "A flat mosaic says nothing of the focal length.")
    figures = {"focal_px": lens.focal_px, "k1": lens.distortion[0], "k2": lens.distortion[1]}
    return Finding(
        "measured", f"Focal length {lens.focal_px:.1f} px and radial distortion, from the pan.", figures
    )


def _motion_finding(geometry: Geometry, settings: Settings, travel: float) -> Finding:
    model, figures = geometry.model, {"scatter_px": geometry.scatter_px}
    detail = _NAMES[model.motion] + (", with a projective warp for each frame." if model.bends else ".")
    if settings.motion != "auto":
        return Finding("given", detail, figures)
    return Finding("measured" if travel >= _SURE_TRAVEL else "assumed", detail, figures)


def _warnings(geometry: Geometry, scatter: float) -> tuple[str, ...]:
    if scatter < _PARALLAX or geometry.model.motion == "strips":
        return ()
    remedy = "try --motion strips" if geometry.model.flat else "turn the camera about its lens"
    return (f"parallax: frames disagree by {geometry.scatter_px:.1f} px, so near things may blur; {remedy}",)

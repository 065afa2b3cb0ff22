"""Solves the whole pan again from its keyframes: links, geometry, camera, exposures and noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lightsweep.processing.geometry.bundle_adjustment import Geometry, link_misses
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.reconstruction import Atlas
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation.gains import exposure_finding, solve_gains
from lightsweep.processing.optimisation.geometry import survey_geometry
from lightsweep.processing.optimisation.noise import estimate_noise
from lightsweep.processing.optimisation.pairs import Effort, link_keyframes
from lightsweep.processing.optimisation.photometry import calibrate
from lightsweep.processing.pipeline.store import KeyframeStore
from lightsweep.processing.radiometry.noise import Noise
from lightsweep.processing.radiometry.response import Response
from lightsweep.processing.registration.keyframe_cache import FINE_SIDE, Views

_EFFORT = {
    False: Effort(120, (0, 1, 3), False),
    True: Effort(400, (0, 1, 3, 8), True),
}  # live, and in the final pass
_ROWS = {False: 5_000, True: 18_000}  # readings for the calibration
_NOISE_PAIRS = 8
_NOISE_KEYFRAMES = 8  # live, noise is measured only until the response has about settled
_MOVED_PX, _MOVED_LOG, _MOVED_TILT = 3e-4, 0.01, 0.02  # as a share of the width; log radiance; radians
_MOVED_DRIFT = 0.004  # frames, over the whole path: it would be the gap when a loop closes


@dataclass(frozen=True, eq=False)
class Surveyor:
    settings: Settings
    store: KeyframeStore
    response: Response | None  # if it is known
    exif_focal_px: float | None

    def survey(self, atlas: Atlas, *, final: bool, tick: Callable[[], None]) -> Atlas:
        """A live survey links only the new keyframes; the final one measures all again, more finely.

        `tick` is called for each keyframe linked and after each later stage, and may raise.
        """
        kept = () if final else atlas.links
        views = Views(atlas, self.store, FINE_SIDE)
        fresh = link_keyframes(atlas, views, 0 if final else atlas.surveyed, _EFFORT[final], tick)
        atlas = replace(atlas, links=(*kept, *fresh), findings={})
        atlas = survey_geometry(atlas, self.settings, self.exif_focal_px)
        atlas = replace(atlas, surveyed=len(atlas.keyframes))
        tick()
        if not atlas.kind.steady:
            return self._as_given(atlas)
        found = calibrate(atlas, self.settings, self.response, _ROWS[final], final=final)
        atlas = replace(atlas, sensor=found.sensor, camera_findings=atlas.camera_findings | found.findings)
        tick()
        gains, exposures = solve_gains(atlas, Views(atlas, self.store, FINE_SIDE), found.parts)
        exposure = exposure_finding(exposures, gains, told=self.settings.exposure == "locked")
        atlas = replace(
            atlas,
            log_gains=gains,
            exposures=exposures,
            accuracy=replace(atlas.accuracy, radiance=found.error),
            findings=atlas.findings | {"exposure": exposure},
            warnings=atlas.warnings + found.warnings,
        )
        noise_wanted = (
            final or "noise" not in atlas.camera_findings or len(atlas.keyframes) < _NOISE_KEYFRAMES
        )
        return self._with_noise(atlas) if noise_wanted and not self.settings.profile.noise else atlas

    def _as_given(self, atlas: Atlas) -> Atlas:
        """For a filter through which the frames say nothing of the camera."""
        if atlas.first_exposure:
            exposure = exposure_finding("reported", atlas.log_gains, told=True)
        elif self.settings.exposure == "locked" or atlas.keyframes[-1].locked:
            exposure = exposure_finding("constant", atlas.log_gains, told=True)
        else:
            exposure = Finding(
                "assumed", "The same in every frame; this filter hides any change, so lock it."
            )
        accuracy, mask = atlas.accuracy, self.settings.profile.mask
        if self.response and mask:
            accuracy = replace(accuracy, radiance=float(np.median(mask.sigma)))
        return replace(atlas, accuracy=accuracy, findings=atlas.findings | {"exposure": exposure})

    def _with_noise(self, atlas: Atlas) -> Atlas:
        links = atlas.links[:: -(-len(atlas.links) // _NOISE_PAIRS)]
        sightings = (
            [
                atlas.sighting(self.store.pixels(atlas.keyframes[k].index), atlas.placement(k))
                for k in (link.first, link.second)
            ]
            for link in links
        )
        noise = estimate_noise((a, b) for a, b in sightings)
        if noise is None:
            return atlas
        finding = Finding("measured", "From the differences between keyframes.", _figures(noise))
        return replace(
            atlas,
            sensor=replace(atlas.sensor, noise=noise),
            camera_findings=atlas.camera_findings | {"noise": finding},
        )


def has_moved(old: Atlas, new: Atlas) -> bool:
    """Whether a mosaic fused under the old answer is wrong enough to build again."""
    if old.model != new.model:
        return True
    sizes = [keyframe.size for keyframe in new.keyframes]
    before, after = (
        link_misses(Geometry(a.model, a.lens, a.pose(a.scene_from_ray)), new.links, sizes) for a in (old, new)
    )
    tilt = np.abs(old.scene_from_ray[:, 1] - new.scene_from_ray[:, 1]).max()
    if (before - after).max() > _MOVED_PX * new.lens.width or tilt > _MOVED_TILT:
        return True
    if abs(np.log(new.lens.focal_px / old.lens.focal_px)) * new.travel() > _MOVED_DRIFT:
        return True
    shares = np.stack(np.meshgrid(*[np.linspace(0.02, 0.98, 9)] * 2), -1)
    curves = [np.log(np.maximum(atlas.sensor.response.table(1, 5)[0, 4:-1], 1e-6)) for atlas in (old, new)]
    changes = (
        old.sensor.mask.log_at(shares) - new.sensor.mask.log_at(shares),
        curves[0] - curves[1],
        old.log_gains - new.log_gains,
    )
    return bool(max(np.std(change) for change in changes) > _MOVED_LOG)


def _figures(noise: Noise) -> dict[str, float]:
    return {"shot": noise.shot, "read": noise.read, "levels": noise.levels}

"""Makes the product of a pan from its atlas, canvas and journal."""

from dataclasses import dataclass, replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.footprint import Box
from lightsweep.processing.compositing.fusion import Accuracy, Fusion
from lightsweep.processing.model.product import Product
from lightsweep.processing.model.profile import Finding, Profile
from lightsweep.processing.model.reconstruction import Atlas
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.journal import Journal

_STILL = 0.03  # frames
_SCALE = Finding("assumed", "Radiance 1 is white in the first frame, through the clearest part of the mask.")


@dataclass(frozen=True, eq=False)
class _CanvasRaster:
    fusion: Fusion
    box: Box
    channels: int
    accuracy: Accuracy

    @property
    def size(self) -> tuple[int, int]:
        return self.box.size

    @property
    def layers(self) -> tuple[str, ...]:
        return self.fusion.layers(self.channels)

    def read(self, top: int, bottom: int) -> dict[str, Array]:
        band = replace(self.box, top=self.box.top + top, bottom=min(self.box.top + bottom, self.box.bottom))
        return self.fusion.develop(band, self.channels, self.accuracy)


def publish(atlas: Atlas, fusion: Fusion, journal: Journal, settings: Settings, *, refined: bool) -> Product:
    box = fusion.canvas.extent()
    assert box is not None
    return Product(
        kind=atlas.kind.name,
        motion=atlas.model.motion,
        projection=fusion.canvas.projection_of(box),
        lens=atlas.lens,
        raster=_CanvasRaster(fusion, box, atlas.sensor.channels, atlas.accuracy),
        frames=journal.records(atlas),
        profile=_profile(atlas, settings.profile),
        refined=refined,
        findings=atlas.findings | {"scale": _SCALE} | atlas.kind.findings(),
        warnings=atlas.warnings + _warnings(atlas, journal),
    )


def _profile(atlas: Atlas, given: Profile) -> Profile:
    """A mask, noise or lens that was only assumed is left out, lest a later pan take it as known."""
    findings = given.findings | atlas.camera_findings
    known = {
        part
        for part in ("mask", "noise", "lens")
        if getattr(given, part) or (part in findings and findings[part].basis != "assumed")
    }
    return replace(
        given,
        size=(atlas.lens.width, atlas.lens.height),
        response=atlas.sensor.response,
        mask=atlas.sensor.mask if "mask" in known else None,
        noise=atlas.sensor.noise if "noise" in known else None,
        lens=atlas.lens if "lens" in known else None,
        findings=findings,
    )


def _warnings(atlas: Atlas, journal: Journal) -> tuple[str, ...]:
    warnings = []
    if np.max(atlas.distances(atlas.scene_from_ray[0])) < _STILL:
        warnings.append(
            "the camera never moved, so this is one view, and lens and mask are unknown; pan across the scene"
        )
    sizes = sorted({entry.size for entry in journal.entries.values() if entry.anchored})
    if len(sizes) > 1:
        named = ", ".join(f"{width}x{height}" for width, height in sizes[:4])
        warnings.append(
            f"the frames are of mixed sizes ({named}); each is taken as a crop or turn of the same picture"
        )
    return tuple(warnings)

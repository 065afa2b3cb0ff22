"""A pan's two canvases, and the part of each frame that goes on them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.canvas import Storage
from lightsweep.processing.compositing.fusion import Fusion
from lightsweep.processing.compositing.tracking_mosaic import Guide
from lightsweep.processing.compositing.weights import strip_doubt
from lightsweep.processing.geometry.overlap import offsets
from lightsweep.processing.model.reconstruction import Atlas, Placement
from lightsweep.processing.pipeline.store import KeyframeStore

_BUDGET_BYTES = 768 * 2**20


@dataclass(frozen=True, eq=False)
class Canvases:
    """The mosaic at full size, and at the tracker's."""

    fusion: Fusion
    guide: Guide

    @classmethod
    def blank(cls, atlas: Atlas, store: KeyframeStore) -> "Canvases":
        fusion = atlas.kind.begin(atlas.lens, Storage(_BUDGET_BYTES, store.folder), flat=atlas.model.flat)
        return cls(fusion, Guide(atlas.lens, store.folder, flat=atlas.model.flat))

    @classmethod
    def of(cls, atlas: Atlas, store: KeyframeStore, tick: Callable[[], object] = tuple) -> "Canvases":
        canvases = cls.blank(atlas, store)
        for number in range(len(atlas.keyframes)):
            canvases.add_keyframe(atlas, number, store)
            tick()
        return canvases

    def add_keyframe(self, atlas: Atlas, number: int, store: KeyframeStore) -> None:
        placement = atlas.placement(number)
        strip = strip_of(atlas, placement, atlas.spacing / 2, may_end=number == 0)
        sighting = atlas.sighting(store.pixels(atlas.keyframes[number].index), placement, strip)
        self.fusion.add(sighting)
        self.guide.add(sighting)


def strip_of(atlas: Atlas, placement: Placement, half_width: float, *, may_end: bool) -> Array | None:
    """The doubt that leaves only a frame's strip; None unless the mosaic is one of strips.

    If `may_end`, a side on which no keyframe lies is kept whole.
    """
    if atlas.model.motion != "strips":
        return None
    along = offsets(atlas.lens, placement.scene_from_ray, atlas.scene_from_ray)[:, atlas.pan_axis]
    ends = bool(may_end and along.min() > -1e-3), bool(may_end and along.max() < 1e-3)
    return strip_doubt(atlas.pan_axis, half_width, ends)


def step_between_frames(atlas: Atlas) -> float:
    """The typical travel from one frame to the next, as a share of a frame."""
    gaps = np.abs(np.diff([keyframe.index for keyframe in atlas.keyframes]))
    return float(np.median(np.abs(atlas.steps).max(1) / gaps)) if len(gaps) else atlas.spacing

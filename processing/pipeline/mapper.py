"""A pan that has its first frame: tracks each later one, fuses it, and takes up revisions."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from lightsweep.processing.compositing.compositor import Canvases, strip_of
from lightsweep.processing.compositing.fusion import Fusion
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Atlas, Placement
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation.optimiser import Surveyor
from lightsweep.processing.optimisation.photometry import uncalibrated
from lightsweep.processing.pipeline.checkpoint import Origin
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.scheduler import Reviser, Revision
from lightsweep.processing.pipeline.store import Keyframe, KeyframeStore
from lightsweep.processing.runtime.serial_executor import SerialExecutor
from lightsweep.processing.tracking.tracker import Lost, Tracked, Tracker

MAX_PIXELS = 4 * 10**9
"""Past this a mosaic takes no new ground: its files would fill over 100 GB."""

SKIPPED = "left unfused to keep up with the camera"

_HOME = Placement(np.eye(3), np.zeros(3))
_END_SPACING = 0.01  # frames: the last frame is kept unless a keyframe is this near
_FUSION_LAG = 3  # frames: off line, tracking runs so far ahead, which keeps both cores busy


class Sweep:
    def __init__(
        self,
        origin: Origin,
        atlas: Atlas,
        settings: Settings,
        store: KeyframeStore,
        journal: Journal,
        *,
        live: bool,
    ) -> None:
        response = settings.known_response(origin.response, origin.bits)
        self.origin, self.atlas = origin, replace(atlas, camera_findings=uncalibrated(settings, response))
        self.surveyor = Surveyor(settings, store, response, origin.focal_px)
        self._store, self._journal, self._live = store, journal, live
        self._reviser = Reviser(self.surveyor, live=live)
        self._fuser = SerialExecutor("fusion")
        if len(atlas.keyframes) > 1:
            self.atlas = self.surveyor.survey(self.atlas, final=False, tick=lambda: None)
        self.canvases = Canvases.of(self.atlas, store)
        self.tracker = Tracker(self.atlas, self.canvases.guide, store, live=live)
        self._last_index = -1
        self._locked = all(keyframe.locked for keyframe in atlas.keyframes)

    def add(self, shot: Image, index: int, *, fuse: bool) -> Entry:
        """Notes the frame in the journal only if it is placed."""
        self._adopt(self._reviser.poll(self.atlas, hurried=not fuse))
        self._locked &= shot.locked
        begun = bool(self.atlas.keyframes)
        match self.tracker.locate(shot, self.atlas) if begun else self.tracker.start(shot, self.atlas, _HOME):
            case Lost(reason):
                return Entry(index, "lost", reason)
            case Tracked() as tracked:
                entry = self._record(shot, index, tracked.placement, fuse=fuse)
                self._reviser.consider(self.atlas)
                return entry

    def finish(self) -> None:
        """Keeps the last frame, so that the mosaic's end outlives a rebuild, and takes up what is pending."""
        last = self.tracker.last
        if last and self.atlas.distances(last.placement.scene_from_ray).min() > _END_SPACING:
            self._keep(last.shot, self._last_index, last.placement)
            self._journal.note(
                self._entry(last.shot, self._last_index, last.placement, len(self.atlas.keyframes) - 1)
            )
        self._adopt(self._reviser.wait(self.atlas))
        if self._live:  # the frames may have outrun that survey
            self._reviser.consider(self.atlas)
            self._adopt(self._reviser.wait(self.atlas))
        if last := self.tracker.last:
            self.tracker.flush(self.atlas)
            if self.atlas.model.motion == "strips":
                self._fuse(last.shot, last.placement, may_end=True)
        self._fuser.flush()

    def replace(self, atlas: Atlas, canvases: Canvases) -> None:
        """Moves to a new answer for all the present keyframes."""
        old, last = self.tracker, self.tracker.last
        tracker = Tracker(atlas, canvases.guide, self._store, live=self._live)
        if last and (anchored := self._journal.entries[self._last_index].anchored):
            tracker.start(last.shot, atlas, atlas.resolve(anchored))
            tracker.motion = atlas.pose(atlas.in_rays(self.atlas.in_pixels(old.motion))).rigid
        self.atlas, self.canvases, self.tracker = atlas, canvases, tracker

    def fusion(self) -> Fusion:
        """With every frame that has been added."""
        self._fuser.flush()
        return self.canvases.fusion

    def close(self) -> None:
        self._reviser.close()
        self._fuser.close()

    def _record(self, shot: Image, index: int, placement: Placement, *, fuse: bool) -> Entry:
        distances = self.atlas.distances(placement.scene_from_ray)
        is_key = self.atlas.lacks(placement, distances)
        if is_key and (box := self.canvases.fusion.canvas.extent()) and math.prod(box.size) > MAX_PIXELS:
            self.tracker.last = None
            return Entry(
                index, "lost", f"the mosaic has reached its limit of {MAX_PIXELS / 1e9:g} gigapixels"
            )
        if is_key:
            self._keep(shot, index, placement)
        if not len(distances):
            self.canvases.add_keyframe(self.atlas, 0, self._store)
        elif fuse or is_key:
            self._fuse(shot, placement)
        entry = self._entry(shot, index, placement, len(distances) if is_key else int(distances.argmin()))
        entry = entry if fuse or is_key else replace(entry, status="skipped", reason=SKIPPED)
        self._journal.note(entry)
        self._last_index = index
        return entry

    def _keep(self, shot: Image, index: int, placement: Placement) -> None:
        self._store.keep(index, shot.pixels)
        self.atlas = self.atlas.with_keyframe(Keyframe.of(shot, index, locked=self._locked), placement)

    def _entry(self, shot: Image, index: int, placement: Placement, keyframe: int) -> Entry:
        return Entry(index, "fused", "", self.atlas.anchor(placement, keyframe), shot.size)

    def _fuse(self, shot: Image, placement: Placement, *, may_end: bool = False) -> None:
        strip = strip_of(self.atlas, placement, self.atlas.spacing / 2, may_end=may_end)
        fuse = partial(self.canvases.fusion.add, self.atlas.sighting(shot.pixels, placement, strip))
        if self._live:
            fuse()
        else:
            self._fuser.send(fuse)
            self._fuser.flush(_FUSION_LAG)

    def _adopt(self, revision: Revision | None) -> None:
        if revision is None:
            return
        if revision.canvases is None:
            self.atlas = revision.atlas
            return
        self.replace(revision.atlas, revision.canvases)
        if (last := self.tracker.last) and self._last_index != self.atlas.keyframes[-1].index:
            self.canvases.guide.add(self.atlas.sighting(last.shot.pixels, last.placement), last.small)

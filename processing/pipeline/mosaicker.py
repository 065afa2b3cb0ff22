"""Frames in, mosaic out. `Mosaicker.add` is the algorithm."""

import logging
import math
import weakref
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.thinning import CommonImage
from lightsweep.processing.geometry.overlap import distances as frames_apart
from lightsweep.processing.model.camera import PosedImage, View
from lightsweep.processing.model.failure import NO_MATCH, TOO_OBLIQUE, Cause, Failure, may_pass
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.product import FrameRecord, Product
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation.optimiser import Optimiser
from lightsweep.processing.pipeline import intake, tuning
from lightsweep.processing.pipeline.back_end import BackEnd
from lightsweep.processing.pipeline.final_pass import Progress, Replay
from lightsweep.processing.pipeline.journal import Entry
from lightsweep.processing.pipeline.kept import KeptFrames
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.pipeline.publish import publish
from lightsweep.processing.pipeline.resizing import Resizer
from lightsweep.processing.pipeline.scheduler import (
    USUAL,
    DeterministicScheduler,
    Scheduler,
    deferred_cadence,
)
from lightsweep.processing.pipeline.wording import describe
from lightsweep.processing.steering.outlook import Outlook, look_ahead
from lightsweep.processing.steering.planner import ExposurePlanner, Plan
from lightsweep.processing.tracking.keyframe_policy import shows_something_new
from lightsweep.processing.tracking.tracker import Tracked, Tracker
from lightsweep.processing.tracking.tuning import END_SPACING
from lightsweep.processing.tracking.velocity import central, unsmoothed

_log = logging.getLogger(__name__)


class Mosaicker(BackEnd):
    """The front end for video. `spools`, `defers` and `count` are as `KeptFrames` has them.

    If it `defers`, a final pass will read the frames again, so until then only keyframes are fused.
    """

    _tracker: Tracker  # it exists once `begun`

    def __init__(
        self,
        settings: Settings,
        scheduler: Scheduler | None = None,
        folder: Path | None = None,
        *,
        spools: bool = False,
        defers: bool = False,
        count: int | None = None,
    ) -> None:
        super().__init__(settings, folder)
        self._scheduler = scheduler or DeterministicScheduler()
        self._kept = KeptFrames(self._store.folder, spools=spools, defers=defers, count=count)
        self._unmatched: deque[tuple[int, Image]] = deque(maxlen=tuning.UNMATCHED_FRAMES)
        self._fitted, self._defers, self._resizer = False, defers, Resizer()
        self._ended: tuple[object, int] | None = None  # the mosaic and the frame whose outer side it holds
        self._locked = True  # the exposure of every frame so far

    def add(self, image: Image, index: int, *, hurried: bool = False) -> FrameRecord:
        """Tracks a frame and fuses it. A `hurried` one is fused only if it shows something new."""
        if not self._fitted:
            (self.settings, self.warnings), self._fitted = intake.fit_settings(self.settings, image), True
        reconstruction = self._map.reconstruction if self.begun else None
        given = image = self._resizer.fitted(image, index, reconstruction) if reconstruction else image
        if refusal := intake.refusal(image, self.settings, reconstruction):
            entry = Entry(index, "lost", refusal)
        else:
            image = intake.admitted(image)
            entry = self._extend(image, index, hurried=hurried) if self.begun else self._begin(image, index)
        if waits := may_pass(
            entry.failure, has_angles=bool(image.angles), stays_flat=self.settings.motion != "auto"
        ):
            entry = self._set_aside(image, entry)
        self._kept.add(given, index, wanted=bool(entry.view or waits))
        self._journal.note(entry)
        if self.begun:
            self._kept.work_ahead(
                self._map, self._journal, index, None if hurried else self._scheduler.spare()
            )
        self._failure = entry.failure if entry.status == "lost" else None
        self._refined &= entry.status == "lost"
        if self._failure:
            _log.debug("frame %d is lost: %s", index, describe(self._failure))
        return FrameRecord(index, entry.status, describe(entry.failure))

    def _extend(self, image: Image, index: int, *, hurried: bool = False) -> Entry:
        """Take up any update, track, keep a keyframe, fuse, and start the next update."""
        self._adopt(self._scheduler.poll(self._map, hurried=hurried))
        self._locked &= image.locked
        before = self._tracker.last
        match self._tracker.locate(image, index, self._map.reconstruction):
            case Failure() as failure:
                if failure == TOO_OBLIQUE:
                    self._scheduler.hasten(self._map)
                return Entry(index, "lost", failure)
            case Tracked(view=view, remark=remark):
                self._revise_velocity(before, view)
        distances = self._map.reconstruction.distances(view.pose)
        if is_new := shows_something_new(image, view, self._map.reconstruction, distances, self._map.spacing):
            if self._is_full():
                self._tracker.last = None
                return Entry(index, "lost", Failure(Cause.MOSAIC_FULL, (tuning.MOST_PIXELS / 1e9,)))
            self._keep(image, view)
        self._kept.strips.offer(image, view, self._map.estimate)
        relative = self._map.reconstruction.relative(
            view, len(distances) if is_new else int(distances.argmin())
        )
        if not is_new and before and intake.repeats(image, before.image):
            self._map.fused.add(index)  # its light is there already
        elif is_new or not (hurried or self._defers):
            scale = self._map.weights.live(view, self._map.reconstruction)
            self._fuse(image, view, scale, thinned=not is_new and scale is None)
        deferred = deferred_cadence(self._map.reconstruction.optimised, self._kept.done)
        self._scheduler.consider(self._map, deferred if self._defers else USUAL)
        if hurried and index not in self._map.fused:
            return Entry(index, "skipped", Failure(Cause.HURRIED), relative)
        return Entry(index, "fused", remark, relative)

    def plan_exposure(self, planner: ExposurePlanner, image: Image) -> Plan:
        """The exposure to ask for next. Call it after each `add`, with the same image."""
        last = self._tracker.last if self.begun and not self._failure else None

        def outlook(frames: int) -> Outlook | None:
            self._scheduler.flush()
            ahead = (
                look_ahead(self._map.compositor.fusion, last.view, self._tracker.step, frames)
                if last
                else None
            )
            if ahead is None or self._map.optimiser.settings.kind.name == "hdr":
                return ahead
            # Each part of such a filter needs light of its own.
            return replace(ahead, variance=ahead.variance + ahead.peak**2)

        return planner.plan(image, float(last.view.log_gain[1]) if last else None, outlook)

    def has_circled(self) -> bool:
        last = self._tracker.last if self.begun else None
        return last is not None and self._map.reconstruction.turned(last.view.pose) >= math.tau

    def apart(self, one: int, other: int) -> float | None:
        """How far apart the frames with these indices lie, as a share of one; None unless both are placed."""
        entries = [self._journal.entries.get(index) for index in (one, other)]
        views = [self._map.reconstruction.resolve(entry.view) for entry in entries if entry and entry.view]
        return float(frames_apart(views[0].camera.lens, views[0].pose, views[1].pose)) if views[1:] else None

    def resume(self) -> int:
        """Carries on from the folder's checkpoint, and gives the index for the next frame."""
        optimiser, estimate = self._checkpoints.read(self.settings, self._journal)
        self._map = Map.blank(optimiser, estimate, self._store.folder).updated(lambda: None)
        self._tracker = self._map.tracker(self._scheduler.search)
        self._locked = all(keyframe.locked for keyframe in estimate.reconstruction.keyframes)
        self._fitted = self.begun = True
        self._kept.strips.frames = None  # it would lack those from before
        for entry in self._journal.left_out_of(self._map.fused):
            self._journal.note(entry)
        return max(self._journal.entries, default=-1) + 1

    def finish(self, progress: Progress = lambda *_: None) -> None:
        """Ends the pan: waits for background work, and tries unmatched frames again while any is placed."""
        self._settle()
        while self._scheduler.retries_unmatched and (waiting := list(self._unmatched)):
            self._unmatched.clear()
            for index, image in waiting:
                if (entry := self._extend(image, index)).view:
                    self._journal.note(entry)
                else:
                    self._unmatched.append((index, image))
            self._settle()
            if len(self._unmatched) == len(waiting):
                break

    def refine(self, images: Replay | None, progress: Progress) -> None:
        """Over the frames, read again; with None, over the keyframes and the spool."""
        self._settle()
        followed, again = self._kept.head_start, images and partial(self._resized, images)
        if found := self._kept.refined(self._map, self._journal, again, progress):
            self._adopt(self._refined_by(*found))
        if followed:
            self._keep_last()

    def product(self) -> Product:
        self._check_begun()
        self._scheduler.flush()
        journal = self._journal.limited_to(self._map.fused) if self._defers else self._journal
        warnings = *self.warnings, *self._scheduler.warnings, *self._resizer.warnings()
        return publish(self._map, journal, warnings, refined=self._refined)

    def close(self) -> None:
        self._scheduler.close()
        self._kept.close()
        super().close()

    def _following(self) -> Tracker | None:
        return self._tracker if self.begun else None

    def _resized(self, images: Replay) -> Iterator[tuple[int, Image]]:
        for index, image in images():
            size = entry.view.size if (entry := self._journal.entries.get(index)) and entry.view else None
            yield index, self._resizer.fitted(image, index, self._map.reconstruction, size)

    def _begin(self, image: Image, index: int) -> Entry:
        """Starts a map from this frame, unless it cannot be tracked."""
        optimiser = Optimiser.of(self.settings, image)
        blank = Map.blank(optimiser, optimiser.prior(image.size, image.channels), self._store.folder)
        pose, camera = blank.reconstruction.motion.pose(np.eye(3)), blank.reconstruction.camera
        view = View.of(image, index, camera.for_size(image.size), pose, np.zeros(3))
        tracker = blank.tracker(self._scheduler.search)
        if isinstance(failure := tracker.start(image, view), Failure):
            return Entry(index, "lost", failure)
        self._locked = image.locked
        first = blank.with_keyframe(self._store.keep(image, view, locked=image.locked))
        first.fuse_keyframe(0)
        self._map, self._tracker, self.begun = first, tracker, True
        return Entry(index, "fused", view=first.reconstruction.relative(view, 0))

    def _set_aside(self, image: Image, lost: Entry) -> Entry:
        """Keeps an unmatched frame for later. But if it matches the one before, and only the first frame
        was ever placed, that was the odd one out, and the pan begins again."""
        index = lost.index
        if self._journal.counts["fused"] == 1 and self._unmatched and lost.failure == NO_MATCH:
            (other_index, other), before = self._unmatched[-1], (self._map, self._tracker, self._locked)
            if (begun := self._begin(other, other_index)).view and (entry := self._extend(image, index)).view:
                first = before[0].reconstruction.keyframes[0]
                self._journal.note(begun)
                self._journal.note(Entry(first.view.index, "lost", NO_MATCH))
                self._unmatched[-1] = (
                    first.view.index,
                    replace(other, pixels=first.read(), exposure=first.exposure, angles=first.angles),
                )
                return entry
            self._map, self._tracker, self._locked = before
        if image.pixels.nbytes * (len(self._unmatched) + 1) <= tuning.UNMATCHED_BYTES:
            self._unmatched.append((index, image))
        return lost

    def _revise_velocity(self, before: Tracked | None, view: View) -> None:
        """The frame before now has a step on each side of it, and the one before that has two."""
        if not (before and view.velocity.any()):
            return
        index = before.view.index
        self._set_velocity(index, central(before.view.velocity, view.velocity))
        run = [entry.view for k in range(index - 2, index + 1) if (entry := self._journal.entries.get(k))]
        if len(known := [placed.velocity for placed in run if placed and placed.velocity.any()]) == 3:
            self._set_velocity(index - 1, unsmoothed(*known))

    def _set_velocity(self, index: int, velocity: Array) -> None:
        if (entry := self._journal.entries.get(index)) and entry.view:
            self._journal.note(replace(entry, view=replace(entry.view, velocity=velocity)))
            if self._map.reconstruction.views[entry.view.keyframe].index == index:
                self._map = self._map.with_velocity(entry.view.keyframe, velocity)

    def _is_full(self) -> bool:
        box = self._map.compositor.fusion.canvas.extent()
        return box is not None and math.prod(box.size) > tuning.MOST_PIXELS

    def _keep(self, image: Image, view: View) -> None:
        self._map = self._map.with_keyframe(self._store.keep(image, view, locked=self._locked))

    def _fuse(self, image: Image, view: View, variance_scale: Array | None, *, thinned: bool = False) -> None:
        posed = (CommonImage if thinned else PosedImage)(image.pixels, view, variance_scale)
        self._map.fused.add(view.index)
        self._scheduler.fuse(partial(self._map.compositor.fusion.add, posed))

    def _adopt(self, update: Map) -> None:
        """If the mosaic was fused again, a new tracker takes over where the last frame now lies."""
        tracker = self._tracker
        if update.compositor is not self._map.compositor:
            tracker = update.tracker(self._scheduler.search)
            if (last := self._tracker.last) and (relative := self._journal.entries[last.view.index].view):
                tracker.take_over(
                    self._tracker, update.reconstruction.resolve(relative), update.reconstruction
                )
        self._map, self._tracker = update, tracker

    def _keep_last(self) -> None:
        """As a keyframe, so that the mosaic's end outlives an update."""
        last, count = self._tracker.last, len(self._map.reconstruction.keyframes)
        if last and self._map.reconstruction.distances(last.view.pose).min() > END_SPACING:
            self._keep(last.image, last.view)
            relative = self._map.reconstruction.relative(last.view, count)
            self._journal.note(Entry(last.view.index, "fused", last.remark, relative))

    def _settle(self) -> None:
        """Keeps the last frame, unless that would void a head start; and takes up what is pending."""
        self._check_begun()
        if not self._kept.head_start:
            self._keep_last()
        self._adopt(self._scheduler.finish(self._map))
        self._tracker.flush()
        if (last := self._tracker.last) and not self._refined:
            self._fuse_end(last)
        self._scheduler.flush()

    def _fuse_end(self, last: Tracked) -> None:
        """Adds, once, the part of the last frame that was left for later frames to show."""
        weights, reconstruction = self._map.weights, self._map.reconstruction
        ended, self._ended = self._ended, (weakref.ref(self._map.compositor), last.view.index)
        if ended == self._ended or (end := weights.at_end(last.view, reconstruction)) is None:
            return
        live = weights.live(last.view, reconstruction)
        if live is not None and last.view.index in self._map.fused:  # its strip is there already
            end = 1 / np.maximum(1 / end - 1 / live, 1 / live.max())
        self._fuse(last.image, last.view, end)

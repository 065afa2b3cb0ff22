"""Surveys in the background, and builds the mosaic again when the answer has moved."""

import threading
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial

from lightsweep.processing.compositing.compositor import Canvases
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Atlas, Placement
from lightsweep.processing.optimisation.optimiser import Surveyor, has_moved
from lightsweep.processing.optimisation.pairs import revisits
from lightsweep.processing.pipeline.store import KeyframeStore
from lightsweep.processing.runtime.compiled import give_way
from lightsweep.processing.tracking.tracker import Lost, Tracker

_GROWTH = 1.6  # surveys come as the keyframes multiply, so their cost for each frame stays level
_REVISIT_GROWTH = 1.06  # sooner, when a loop is closing
_PATIENCE_FRAMES = 20  # off line, a survey is taken up after this many frames, if keyframes are slow
_LONG_HURRY, _PAUSE_S = 4, 0.02  # after so many hurried frames, a survey rests so long before each kernel
_MOST_CHASES = 3  # rounds of catching up in the background; a faster pan must then wait for the rest


@dataclass(frozen=True, eq=False)
class Revision:
    atlas: Atlas
    canvases: Canvases | None  # None if the present ones still serve

    def caught_up(self, old: Atlas, store: KeyframeStore, *, live: bool) -> "Revision":
        """With the keyframes that came during the survey. Each follows its nearest predecessor."""
        atlas = self.atlas
        for number in range(len(atlas.keyframes), len(old.keyframes)):
            keyframe, placement = old.keyframes[number], old.placement(number)
            if self.canvases:
                nearest = int(old.distances(placement.scene_from_ray)[:number].argmin())
                placement = atlas.resolve(old.anchor(placement, nearest))
                if revisits(old, number)[0].any():  # it may have been tracked on either side of a gap
                    tracker = Tracker(atlas, self.canvases.guide, store, live=live)
                    shot = Image(store.pixels(keyframe.index), atlas.sensor.bits)
                    placement = _placed_again(shot, placement, atlas, tracker)
            atlas = atlas.with_keyframe(keyframe, placement)
            if self.canvases:
                self.canvases.add_keyframe(atlas, number, store)
        return Revision(atlas, self.canvases)


class Reviser:
    """Live, a revision is taken when it is ready; off line, at a set frame, so that runs repeat.

    Each revision that it returns holds all the keyframes of the atlas that was passed in.
    """

    def __init__(self, surveyor: Surveyor, *, live: bool) -> None:
        self._surveyor, self._live = surveyor, live
        self._calm, self._frames_hurried = threading.Event(), 0
        self._calm.set()
        yielding = partial(give_way, partial(self._calm.wait, _PAUSE_S))
        self._worker = ThreadPoolExecutor(1, "lightsweep-survey", yielding if live else None)
        self._job: Future[Revision] | None = None
        self._considered: Atlas | None = None
        self._began_with = self._frames_waited = self._keyframes_allowed = self._chases = 0
        self._closed = threading.Event()

    def consider(self, atlas: Atlas) -> None:
        """Starts a survey if one is due."""
        count, last = len(atlas.keyframes), max(atlas.surveyed, 1)
        if self._job or count <= last or atlas is self._considered:
            return
        self._considered = atlas
        returned = count > _REVISIT_GROWTH * last + 1 and revisits(atlas, count - 1)[0].any()
        if returned or count >= _GROWTH * last:
            self._job = self._worker.submit(self._revise, atlas)
            self._began_with, self._frames_waited, self._chases = count, 0, 0
            # Until a circle is closed, the tracker may jump across its gap.
            self._keyframes_allowed = 0 if returned and not atlas.model.flat else count // 8

    def poll(self, atlas: Atlas, *, hurried: bool) -> Revision | None:
        """Call once for each frame. A run of `hurried` ones, with others waiting, slows the survey."""
        self._frames_hurried = self._frames_hurried + 1 if hurried else 0
        if self._frames_hurried > _LONG_HURRY:
            self._calm.clear()
        else:
            self._calm.set()
        if self._job is None:
            return None
        ready = self._ready_live(self._job, atlas) if self._live else self._due(atlas)
        return self.wait(atlas) if ready else None

    def wait(self, atlas: Atlas) -> Revision | None:
        self._calm.set()
        revision = self._job.result() if self._job else None
        self._job = None
        return revision and revision.caught_up(atlas, self._surveyor.store, live=self._live)

    def close(self) -> None:
        self._closed.set()
        self._calm.set()
        self._worker.shutdown()

    def _ready_live(self, job: Future[Revision], atlas: Atlas) -> bool:
        """Leaves the fusing of late keyframes to the background too, so that no frame waits for it."""
        if not job.done():
            return False
        revision = job.result()
        behind = revision.canvases and len(revision.atlas.keyframes) < len(atlas.keyframes)
        if not behind or self._chases == _MOST_CHASES:
            return True
        self._job = self._worker.submit(revision.caught_up, atlas, self._surveyor.store, live=True)
        self._chases += 1
        return False

    def _due(self, atlas: Atlas) -> bool:
        self._frames_waited += 1
        grown = len(atlas.keyframes) - self._began_with
        patience = _PATIENCE_FRAMES * (1 + self._began_with // 16)
        return grown > self._keyframes_allowed or self._frames_waited > patience

    def _revise(self, atlas: Atlas) -> Revision:
        found = self._surveyor.survey(atlas, final=False, tick=self._stop_if_closed)
        if not atlas.surveyed or has_moved(atlas, found):
            return Revision(found, Canvases.of(found, self._surveyor.store, self._stop_if_closed))
        news = replace(atlas, links=found.links, surveyed=found.surveyed, accuracy=found.accuracy)
        news = replace(
            news, camera_findings=found.camera_findings, findings=found.findings, warnings=found.warnings
        )
        return Revision(news, None)

    def _stop_if_closed(self) -> None:
        if self._closed.is_set():
            raise CancelledError


def _placed_again(shot: Image, near: Placement, atlas: Atlas, tracker: Tracker) -> Placement:
    tracker.start(shot, atlas, near)
    found = tracker.locate(shot, atlas)
    return near if isinstance(found, Lost) else replace(near, scene_from_ray=found.pose.matrix)

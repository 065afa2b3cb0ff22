"""Surveys in the background, and builds the mosaic again when the answer has moved."""

import threading
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass, replace

from processing.mosaic.atlas import Atlas
from processing.mosaic.canvases import Canvases
from processing.mosaic.linking import revisits
from processing.mosaic.survey import Surveyor, has_moved

_GROWTH = 1.6  # surveys come as the keyframes multiply, so their cost for each frame stays level
_REVISIT_GROWTH = 1.06  # sooner, when a loop is closing
_PATIENCE_FRAMES = 20  # off line, a survey is taken up after this many frames, if keyframes are slow


@dataclass(frozen=True, eq=False)
class Revision:
    atlas: Atlas  # of the keyframes that there were when the survey began
    canvases: Canvases | None  # None if the present ones still serve


class Reviser:
    """Live, a revision is taken when it is ready; off line, at a set frame, so that runs repeat."""

    def __init__(self, surveyor: Surveyor, *, live: bool) -> None:
        self._surveyor, self._live = surveyor, live
        self._worker = ThreadPoolExecutor(1, "lightsweep-survey")
        self._job: Future[Revision] | None = None
        self._began_with = self._frames_waited = self._keyframes_allowed = 0
        self._closed = threading.Event()

    def consider(self, atlas: Atlas) -> None:
        """Starts a survey if one is due."""
        count, last = len(atlas.keyframes), max(atlas.surveyed, 1)
        if self._job or count <= last:
            return
        returned = count > _REVISIT_GROWTH * last + 1 and revisits(atlas, count - 1)[0].any()
        if returned or count >= _GROWTH * last:
            self._job = self._worker.submit(self._revise, atlas)
            self._began_with, self._frames_waited = count, 0
            # Until a circle is closed, the tracker may jump across its gap.
            self._keyframes_allowed = 0 if returned and not atlas.model.flat else count // 8

    def poll(self, atlas: Atlas) -> Revision | None:
        """Call once for each frame."""
        if self._job is None:
            return None
        self._frames_waited += 1
        grown = len(atlas.keyframes) - self._began_with
        patience = _PATIENCE_FRAMES * (1 + self._began_with // 16)
        due = grown > self._keyframes_allowed or self._frames_waited > patience
        return self.wait() if (self._job.done() if self._live else due) else None

    def wait(self) -> Revision | None:
        revision = self._job.result() if self._job else None
        self._job = None
        return revision

    def close(self) -> None:
        self._closed.set()
        self._worker.shutdown()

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

"""What becomes of frames once a front end has placed them: the map, the final pass and the product."""

from abc import ABC, abstractmethod
from collections import Counter
from pathlib import Path

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.failure import Cause, Failure
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.product import FrameRecord, Product
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.model.status import Overview, Status
from lightsweep.processing.pipeline.checkpoint import Checkpoints
from lightsweep.processing.pipeline.final_pass import Progress, Replay
from lightsweep.processing.pipeline.glimpse import Glimpse
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.pipeline.monitor import overview_of, status_of
from lightsweep.processing.pipeline.publish import record_of
from lightsweep.processing.pipeline.store import KeyframeStore
from lightsweep.processing.pipeline.wording import describe
from lightsweep.processing.tracking.tracker import Tracker


class BackEnd(ABC):
    """`status`, `overview` and `glimpse` may be called from any thread; the rest only from one.

    Keyframes go to `folder`, or else to a temporary one.
    """

    _map: Map  # it exists once `begun`

    def __init__(self, settings: Settings, folder: Path | None) -> None:
        self.settings = settings  # fitted to the frames, once they have come
        self.warnings: tuple[str, ...] = ()  # about those settings
        self.begun = self._refined = False
        self._store, self._journal = KeyframeStore(folder), Journal()
        self._checkpoints = Checkpoints(self._store)
        self._failure: Failure | None = None  # of the last frame, if it was lost

    @abstractmethod
    def add(self, image: Image, index: int, *, hurried: bool = False) -> FrameRecord:
        """Takes a frame. One that is `hurried` has others waiting behind it."""

    @abstractmethod
    def finish(self, progress: Progress = lambda *_: None) -> None:
        """Places all that can still be placed."""

    @abstractmethod
    def refine(self, images: Replay | None, progress: Progress) -> None:
        """The final pass. If it is interrupted, or `progress` raises, the result so far stands."""

    @abstractmethod
    def product(self) -> Product: ...

    def reject(self, index: int, reason: str) -> None:
        """Notes a frame that could not be read."""
        self._journal.note(Entry(index, "unreadable", Failure(Cause.STATED, (reason,))))

    def record(self, index: int) -> FrameRecord | None:
        """What is now known of a frame, with its pose and exposure. None before any frame is placed."""
        return record_of(self._journal.entries[index], self._map.reconstruction) if self.begun else None

    def checkpoint(self, *, wait: bool = True) -> None:
        """Stores the pan beside its keyframes. Without `wait`, an error surfaces at a later call."""
        if self.begun:
            self._checkpoints.write(self._map.optimiser.tags, self._map.reconstruction, self._journal)
        self._store.flush(0 if wait else 2**30)

    def status(self, *, advising: bool = True) -> Status:
        """Unless `advising`, the only advice is the reason that a frame was lost."""
        running = (self._map, tracker) if (tracker := self._following()) else None
        return status_of(self._journal, self._failure, running, advising=advising)

    def overview(self, width: int, height: int, *, with_noise: bool = False) -> Overview | None:
        last = tracker.last if (tracker := self._following()) else None
        return overview_of(self._map, last, (width, height), with_noise=with_noise) if self.begun else None

    def glimpse(self, *, with_noise: bool = False) -> Glimpse | None:
        """None until there is a mosaic, which for stills is some time after they are placed."""
        last = self._journal.last_placed  # before the map, which then has its keyframe
        tracker = self._following()
        lost = bool(self._failure or not (tracker and tracker.last))
        if not (self.begun and (current := self._map).fused):
            return None
        return Glimpse(current, last, lost, self._refined, with_noise)

    def close(self) -> None:
        self._store.close()

    def _following(self) -> Tracker | None:
        """What follows the camera, if anything does."""
        return None

    def _refined_by(self, refined: Map, entries: list[Entry]) -> Map:
        """Takes up what `final_pass` gave."""
        for entry in entries:
            self._journal.note(entry)
        self._refined = True
        return refined

    def _check_begun(self) -> None:
        if self.begun:
            return
        entries = self._journal.entries.values()
        if lost := Counter(entry.failure for entry in entries if entry.status == "lost").most_common(1):
            why = describe(lost[0][0])
            raise UnusableInputError(
                f"no frame could be placed ({why}); show the camera a lit scene with some detail"
            )
        for entry in entries:
            why = describe(entry.failure)
            raise UnusableInputError(f"no frame could be read ({why}); check or copy the input again")
        raise UnusableInputError("the pan ended before its first frame, so there is nothing to save")

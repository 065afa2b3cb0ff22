"""When the map is updated in the background, and when the update is taken up."""

import logging
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.optimisation.pairs import leaves_loop_open
from lightsweep.processing.pipeline import tuning
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.registration.tuning import FINE_SIDE, TRACKING_SIDE
from lightsweep.processing.runtime.compiled import give_way
from lightsweep.processing.runtime.serial_executor import SerialExecutor
from lightsweep.processing.tracking.tracker import Search

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cadence:
    growth: float  # an update begins when the keyframes have multiplied by this
    lateness: float  # on files, it is taken up when they have grown by this share again


USUAL = Cadence(tuning.GROWTH, tuning.LATENESS)


def deferred_cadence(optimised: int, done: float) -> Cadence:
    """For a file that has a final pass, of which that share is `done`. Only tracking needs its updates."""
    if optimised < tuning.DEFERRED_KEYFRAMES:
        return Cadence(tuning.GROWTH, tuning.DEFERRED_LATENESS)
    return Cadence(math.inf if done > tuning.ENDING else tuning.DEFERRED_GROWTH, tuning.DEFERRED_LATENESS)


class Scheduler(ABC):
    """Each map that it returns holds all the keyframes of the one that was passed in.

    An update that fails costs only itself: the pan carries on with the map that it has.
    """

    search: Search
    retries_unmatched: bool  # when the pan ends

    def __init__(self, on_start: Callable[[], object] | None = None) -> None:
        self._worker = ThreadPoolExecutor(1, "lightsweep-optimiser", on_start)
        self._fuser = SerialExecutor("fusion")
        self._job: Future[Map] | None = None
        self._considered: Reconstruction | None = None
        self._closed = threading.Event()
        self._failed_at = (
            0  # the count of keyframes at the last failure, from which the next is as far as ever
        )
        self.warnings: tuple[str, ...] = ()

    @abstractmethod
    def poll(self, current: Map, *, hurried: bool) -> Map:
        """Call once for each frame: gives an update whose time has come, or else `current`."""

    @abstractmethod
    def fuse(self, work: Callable[[], None]) -> None:
        """Runs one frame's fusion, in order."""

    def consider(self, current: Map, cadence: Cadence = USUAL) -> None:
        """Starts an update if one is due."""
        reconstruction = current.reconstruction
        count, last = len(reconstruction.keyframes), self._last(reconstruction)
        if self._job or count <= last or reconstruction is self._considered:
            return
        self._considered = reconstruction
        returned = count > tuning.REVISIT_GROWTH * last + 1 and leaves_loop_open(reconstruction)
        outgrown = count > tuning.REVISIT_GROWTH * last + 2 and reconstruction.outgrown
        if returned or outgrown or count >= cadence.growth * last:
            circled = returned and not reconstruction.motion.flat
            self._begin(current, int(count * cadence.lateness), urgent=circled or outgrown)

    def hasten(self, current: Map) -> None:
        """For a map that cannot hold the frames, so that no keyframe will come to make an update due."""
        if not self._job and len(current.reconstruction.keyframes) > self._last(current.reconstruction):
            self._begin(current, 0, urgent=True)

    def finish(self, current: Map) -> Map:
        """Waits for the update that is under way, if any."""
        job, self._job = self._job, None
        try:
            return job.result().caught_up(current, self.search) if job else current
        except Exception as error:
            _log.debug("an update failed", exc_info=True)
            self._failed_at, cause = len(current.reconstruction.keyframes), f"{type(error).__name__}: {error}"
            self.warnings = (
                f"an update of the calibration failed ({cause:.200}), so the pan went on with the one before",
            )
            return current

    def spare(self) -> Callable[[], object] | None:
        """If further work may now run beside the pan: what it must call, to rest while frames are waiting."""
        return None

    def flush(self) -> None:
        """Waits until every frame has been fused."""
        self._fuser.flush()

    def close(self) -> None:
        self._closed.set()
        self._worker.shutdown()
        self._fuser.close()

    def _last(self, reconstruction: Reconstruction) -> int:
        """The count of keyframes at the last update."""
        return max(reconstruction.optimised, self._failed_at, 1)

    def _begin(self, current: Map, late: int, *, urgent: bool) -> None:
        self._job = self._worker.submit(current.updated, self._stop_if_closed)
        self._began(len(current.reconstruction.keyframes), late, urgent=urgent)

    @abstractmethod
    def _began(self, keyframes: int, late: int, *, urgent: bool) -> None: ...

    def _stop_if_closed(self) -> None:
        if self._closed.is_set():
            raise CancelledError


class DeterministicScheduler(Scheduler):
    """For files. An update is taken up at a set frame, so the same frames always give the same result."""

    search, retries_unmatched = Search(candidates=24, feature_side=FINE_SIDE), True

    def poll(self, current: Map, *, hurried: bool) -> Map:
        if self._job is None:
            return current
        self._patience -= 1
        due = self._patience < 0 or len(current.reconstruction.keyframes) > self._most_keyframes
        return self.finish(current) if due else current

    def fuse(self, work: Callable[[], None]) -> None:
        self._fuser.send(work)
        self._fuser.flush(tuning.FUSION_LAG)

    def hasten(self, current: Map) -> None:
        super().hasten(current)
        self._patience = 0

    def _began(self, keyframes: int, late: int, *, urgent: bool) -> None:
        """A larger update gets longer, unless it is `urgent`: the tracker may jump across the gap of a circle
        that is not yet closed, and it loses the frames that an outgrown plane cannot hold."""
        self._patience = tuning.PATIENCE_FRAMES * (1 + late)
        self._most_keyframes = keyframes + (0 if urgent else late)


class LiveScheduler(Scheduler):
    """For cameras. No frame waits: an update runs at a low priority, and is taken up when it is ready."""

    search, retries_unmatched = Search(candidates=2, feature_side=TRACKING_SIDE), False

    def __init__(self) -> None:
        self._calm, self._frames_hurried = threading.Event(), 0
        self._calm.set()
        self._pause = partial(self._calm.wait, tuning.PAUSE_S)
        super().__init__(partial(give_way, self._pause))

    def poll(self, current: Map, *, hurried: bool) -> Map:
        """A run of hurried frames slows the update. Late keyframes are fused in the background too."""
        self._frames_hurried = self._frames_hurried + 1 if hurried else 0
        (self._calm.clear if self._frames_hurried > tuning.LONG_HURRY else self._calm.set)()
        if self._job is None or not self._job.done():
            return current
        update = current if self._job.exception() else self._job.result()
        behind = len(update.reconstruction.keyframes) < len(current.reconstruction.keyframes)
        if behind and update.compositor is not current.compositor and self._chases < tuning.MOST_CHASES:
            self._job = self._worker.submit(update.caught_up, current, self.search)
            self._chases += 1
            return current
        return super().finish(current)

    def fuse(self, work: Callable[[], None]) -> None:
        work()

    def spare(self) -> Callable[[], object] | None:
        return None if self._job else self._pause

    def finish(self, current: Map) -> Map:
        """The frames may have outrun the update that is under way, so there may be one more."""
        self._calm.set()
        self.consider(current := super().finish(current))
        return super().finish(current)

    def close(self) -> None:
        self._calm.set()
        super().close()

    def _began(self, keyframes: int, late: int, *, urgent: bool) -> None:
        self._chases = 0

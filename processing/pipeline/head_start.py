"""The final pass, begun during a live pan.

Its answer rests on the keyframes alone. So while no new one comes, because the camera rests or goes over old
ground, the pass can run beside the pan and follow it frame by frame. A new keyframe voids it.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from queue import SimpleQueue

from lightsweep.processing.model.image import Image
from lightsweep.processing.pipeline.final_pass import Progress, final_pass
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.pipeline.spool import Spool
from lightsweep.processing.runtime.compiled import give_way, stop_giving_way

_log = logging.getLogger(__name__)
_UNSETTLED = 3  # frames: the tracker still revises the velocities of the last two
_POLL_S = 0.05


class HeadStart:
    """It takes one core, at a low priority, and calls `pause` before each kernel until the pan has ended."""

    def __init__(self, live: Map, journal: Journal, spool: Spool, pause: Callable[[], object]) -> None:
        self.keyframes = len(live.reconstruction.keyframes)
        self._spool, self._pause = spool, pause
        self._earlier, self._waiting = spool.indices(), SimpleQueue[int]()
        for index in self._earlier:
            self._waiting.put(index)
        self._ended, self._cancelled = threading.Event(), threading.Event()
        self._progress, self._taken = ("solving", 0, 1), 0
        self._thread = ThreadPoolExecutor(1, "lightsweep-head-start", give_way, (self._between_kernels,))
        self._job = self._thread.submit(final_pass, live, journal, self._followed, self._note, self._so_far)

    def follow(self, index: int) -> None:
        """With each further frame that is offered to the spool."""
        self._waiting.put(index)

    def result(self, progress: Progress) -> tuple[Map, list[Entry]] | None:
        """Once the pan has ended: `final_pass`'s answer, or None if that failed."""
        self._ended.set()
        while not self._job.done():
            progress(*self._progress)
            wait([self._job], _POLL_S)
        if error := self._job.exception():
            _log.debug("the final pass failed beside the pan", exc_info=error)
        return None if error else self._job.result()

    def close(self, *, wait: bool) -> None:
        self._cancelled.set()
        self._thread.shutdown(wait)

    def _so_far(self) -> Iterator[tuple[int, Image]]:
        """For a template, to which old ground adds nothing."""
        return ((index, image) for index in self._earlier if (image := self._spool.read(index)))

    def _followed(self) -> Iterator[tuple[int, Image]]:
        while not (self._ended.is_set() and self._waiting.empty()):
            self._between_kernels()
            if self._waiting.qsize() <= _UNSETTLED * (not self._ended.is_set()):
                self._ended.wait(_POLL_S)
                continue
            index, self._taken = self._waiting.get(), self._taken + 1
            if image := self._spool.read(index):
                yield index, image

    def _note(self, stage: str, done: int, total: int) -> None:
        """The count of frames to fuse is still growing."""
        self._between_kernels()
        fusing = stage, self._taken, self._taken + self._waiting.qsize()
        self._progress = fusing if stage == "fusing" else (stage, done, total)

    def _between_kernels(self) -> None:
        if self._cancelled.is_set():
            raise CancelledError
        if self._ended.is_set():
            stop_giving_way()
        else:
            self._pause()

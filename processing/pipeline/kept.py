"""The frames that a video keeps for its final pass, and when that pass begins."""

import math
from collections.abc import Callable
from pathlib import Path

from lightsweep.processing.model.image import Image
from lightsweep.processing.pipeline import tuning
from lightsweep.processing.pipeline.final_pass import Progress, Replay, final_pass
from lightsweep.processing.pipeline.head_start import HeadStart
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.pipeline.spool import Spool
from lightsweep.processing.pipeline.template import StripFrames


class KeptFrames:
    """A stream `spools` them all. A file that `defers` can be decoded again, so it keeps only its `strips`.

    But if the file's `count` of frames is known and small, they are spooled too, which is quicker.
    """

    def __init__(self, folder: Path, *, spools: bool, defers: bool, count: int | None) -> None:
        self.spool, self.strips = Spool(folder) if spools else None, StripFrames(wanted=defers)
        self.head_start: HeadStart | None = None
        self._folder, self._defers = folder, defers
        self._count = count if defers and count else math.inf
        self._offered = self._first_bytes = 0

    @property
    def done(self) -> float:
        """The share of a file that has come; 0 if that is unknown."""
        return self._offered / self._count

    def add(self, image: Image, index: int, *, wanted: bool) -> None:
        """A stream keeps only those that are `wanted`: they have a place, or may yet find one."""
        self._first_bytes = self._first_bytes or image.pixels.nbytes
        if not self._offered and self._count * self._first_bytes <= tuning.FILE_SPOOL_BYTES:
            self.spool, self.strips.frames = Spool(self._folder, waits=True), None
        elif self._defers and image.pixels.nbytes > self._first_bytes:  # it may not be short after all
            self.close()
        self._offered += 1
        if self.spool is not None and (wanted or self._defers):
            self.spool.add(image, index)

    def work_ahead(self, live: Map, journal: Journal, index: int, pause: Callable[[], object] | None) -> None:
        """Hands a head start this frame, or gives it up for a new keyframe; or begins one in a lull.

        `pause` is for `HeadStart`. It is None while the machine has no time for one.
        """
        views = live.reconstruction.views
        if self.head_start and self.head_start.keyframes == len(views):
            self.head_start.follow(index)
        elif self.head_start:
            self._drop_head_start(wait=False)
        elif pause and self.spool is not None and len(views) > 1:
            usual = (views[-1].index - views[0].index) / (len(views) - 1)
            if index - views[-1].index > max(tuning.LULL_FRAMES, tuning.LULL_GAPS * usual):
                self.head_start = HeadStart(live, journal, self.spool, pause)

    def refined(
        self, live: Map, journal: Journal, images: Replay | None, progress: Progress
    ) -> tuple[Map, list[Entry]] | None:
        """`final_pass`'s answer, or None if it would gain nothing. `images` reads the source again."""
        strips, self.strips = self.strips, StripFrames(wanted=False)
        try:
            if images is None and self._live_is_fuller(live):
                return None
            if self.head_start and (found := self.head_start.result(progress)):
                return found
        finally:
            self._drop_head_start(wait=True)
        read = len(journal.entries) - journal.counts["unreadable"]
        if self.spool and (images is None or len(self.spool) == read):
            images = self.spool.__iter__
        found = final_pass(live, journal, images, progress, strips.replay if strips.frames else None)
        if self._defers:  # before the system has written the spool out
            self.close()
        return found

    def close(self) -> None:
        self._drop_head_start(wait=True)
        if self.spool is not None:
            self.spool.close()
            self.spool = None

    def _live_is_fuller(self, live: Map) -> bool:
        """Whether frames overflowed the spool, or there is one keyframe."""
        keyframes = len(live.reconstruction.keyframes)
        kept = math.inf if self.spool is None else len(self.spool) + keyframes
        return keyframes == 1 or len(live.fused) > tuning.FULLER * kept

    def _drop_head_start(self, *, wait: bool) -> None:
        if self.head_start:
            self.head_start.close(wait=wait)
            self.head_start = None

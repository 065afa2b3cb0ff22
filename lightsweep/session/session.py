"""One pan, from its first frame to its saved result.

One thread runs the pan. Others watch it through `snapshot`, `overview` and `glimpse`, and steer it through
requests that only set a flag, so a signal handler may make them too.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from math import inf
from pathlib import Path

from lightsweep.capture.files import Unreadable
from lightsweep.errors import BAD_INPUT, describe_error
from lightsweep.images import image_from
from lightsweep.options.ending import Ending
from lightsweep.options.pixel_size import tagged_pixel_um
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.product import FrameRecord, Product
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.model.status import Overview
from lightsweep.processing.pipeline.back_end import BackEnd
from lightsweep.processing.pipeline.glimpse import Glimpse
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from lightsweep.processing.pipeline.scheduler import DeterministicScheduler, LiveScheduler
from lightsweep.processing.pipeline.stills import StillsMosaicker
from lightsweep.processing.steering.planner import ExposurePlanner, Plan
from lightsweep.results import Saved
from lightsweep.session.alarm import dropped_finding, few_placed
from lightsweep.session.end_watch import EndWatch
from lightsweep.session.feed import Arrival, Feed, MaybeSet, Replay
from lightsweep.session.file_feed import FileFeed
from lightsweep.session.input_note import note_input
from lightsweep.session.meter import Meter
from lightsweep.session.recorded import note_recording
from lightsweep.session.resuming import Continuity
from lightsweep.session.snapshot import Notice, Phase, Progress, Snapshot
from lightsweep.session.steerer import Steerer
from lightsweep.session.workspace import Workspace
from lightsweep.stream.errors import StreamError
from lightsweep.stream.frame import Frame

_CHECKPOINT_S = 3.0
_CHECKPOINT_FRAMES = 100  # files go by count, so that every run writes the same
_SHEDDING_SHOWN_S = 1.0  # long enough to read
_HICCUP = 0.1  # the share of frames that may go unfused, for 5% more noise, before that is worth a warning
_PAUSE_POLL_S = 0.05
_SURVIVABLE = (*BAD_INPUT, StreamError, MemoryError)  # the mosaic so far can still be saved


class _CutShortError(Exception):
    """Leaves the final pass."""


class Session:
    """With no workspace, keyframes go to a temporary folder and the pan cannot be saved.

    If it `steers`, the mosaic chooses the camera's exposures. If it `refines`, there will be a final pass.
    """

    def __init__(
        self,
        feed: Feed,
        settings: Settings,
        workspace: Workspace | None = None,
        *,
        steers: bool = False,
        refines: bool = True,
    ) -> None:
        self.feed, self.meter = feed, Meter()
        self.steerer, self._steering_wanted, self._refines = Steerer(feed), steers, refines
        self.failure: str | None = None  # what went wrong, though the mosaic so far is whole
        self._settings, self._workspace = settings, workspace
        self._swap = threading.Lock()  # watchers must not use a mosaicker that is being closed
        self._mosaicker: BackEnd | None = None
        self._continuity = Continuity(workspace)
        self._hurried: set[int] = set()
        self.file_names: dict[int, str] = {}  # by index, of frames that each have a file or a page
        self._stated: dict[int, tuple[int, float | None]] = {}  # by index: time in ns, and reported exposure
        self._timed = False  # pictures have no times, and all say 0
        self.phase: Phase = "waiting"
        self._progress: Progress | None = None
        self._frame: Frame | None = None
        self._notices: deque[Notice] = deque(maxlen=16)
        self._warnings: list[str] = []
        self._began_s = time.monotonic()
        self._last_checkpoint = self._shed_s = -inf
        self._paused = self._finishing = self._hurrying = self._save_wanted = self._restart_wanted = False
        if isinstance(feed, FileFeed) and not (settings.pixel_um or (workspace and workspace.recoverable)):
            try:
                self._settings = replace(settings, pixel_um=tagged_pixel_um(feed.files))
            except UnusableInputError as error:
                self._warnings.append(f"the pixel size is left out, since {error}")
        if workspace and workspace.recoverable:
            self._settings = self._continuity.repaired_settings(feed)
            self._continuity.resume(self._opened(), settings)
        if workspace and isinstance(feed, FileFeed):
            note_input(workspace, feed, settings, self._continuity.first_index)

    @property
    def output(self) -> Path | None:
        """The folder that the result is saved in."""
        return self._workspace.output if self._workspace else None

    def take_frames(self, until: Callable[[], bool] | None = None, ending: Ending | None = None) -> None:
        """Until the feed ends, fails, or is told to finish; or `until`, asked between frames, says so."""
        watch = EndWatch(ending or Ending())
        with closing(self.feed.arrivals()) as arrivals, ExitStack() as undo:
            undo.callback(self.steerer.stop)
            try:
                for arrival in arrivals:
                    if self._steering_wanted and (arrival or self.feed.control):
                        self._steering_wanted = False
                        self.steerer.start()
                    first = self._continuity.first_index
                    if isinstance(arrival, Unreadable):
                        reason = f"{arrival.name}: {arrival.reason}" if arrival.name else arrival.reason
                        self._opened().reject(first + arrival.index, reason)
                    elif arrival and self._paused and self.feed.live:
                        self._frame = arrival.frame
                    elif arrival:
                        self.take(arrival)
                        watch.follow(self._opened(), first + arrival.index, arrival.frame.time_ns)
                    if news := watch.news(live=self.feed.live):
                        self.tell(f"finishing: {news}")
                        break
                    if until and until():
                        self._finishing = True
                    if not self._between_frames():
                        break
            except _SURVIVABLE as error:
                if not (self._mosaicker and self._mosaicker.status().fused):
                    raise
                self._fail("the pan was cut short", error)

    def take(self, arrival: Arrival) -> FrameRecord | None:
        """One frame. The answer is None if the pan's checkpoint holds it already."""
        index, frame = self._continuity.first_index + arrival.index, arrival.frame
        if frame.name and frame.name != self.feed.name:
            self.file_names[index] = frame.name
        self._stated[index] = frame.time_ns, frame.exposure.relative
        self._timed |= frame.time_ns != 0
        return self._add(arrival) if index >= self._continuity.new_from else None

    def settle(self) -> None:
        """Waits for the background work, then makes the final pass unless the operator is in a hurry."""
        self.phase, self._progress = "refining" if self._refines else "saving", None
        self.place_all()
        if self._refines:
            self._continuity.checkpoint(self._mosaicker, wait=self.feed.live)
            try:
                self.refine()
            except _CutShortError:
                self._warnings.append("the final pass was interrupted, so this is the live mosaic")
            except _SURVIVABLE as error:
                self._fail("the final pass failed", error)
        self.phase, self._progress = "saving", None

    def place_all(self) -> None:
        """Waits for the background work, and places the frames that were waiting for others."""
        self._opened().finish(self._show)

    def refine(self) -> None:
        """The final pass, over the feed's frames if it can give them again."""
        self._refined("starting", 0, 1)
        replay = self.feed.replay()
        self._opened().refine(partial(self._images, replay) if replay else None, self._refined)

    def posed(self, record: FrameRecord) -> FrameRecord:
        """What `take` returned, with the frame's pose and exposure as they are now estimated."""
        return self._with_source(self._opened().record(record.index) or record)

    def plan_exposure(self, planner: ExposurePlanner) -> Plan:
        """For a caller that sets the camera itself. It asks once after each frame."""
        assert isinstance(self._mosaicker, Mosaicker) and self._frame
        return self._mosaicker.plan_exposure(planner, image_from(self._frame))

    def product(self) -> Product:
        product = self._opened().product()
        notes = self._workspace.notes if self._workspace else ()
        warnings = [*filter(None, [self.alarm(product)]), *product.warnings, *self.feed.notes, *notes]
        warnings += self._warnings
        if self.steerer.error:
            warnings.append(f"the exposure could not be steered for a time: {self.steerer.error}")
        skipped = sum(frame.status == "skipped" and frame.index in self._hurried for frame in product.frames)
        if skipped > _HICCUP * len(product.frames):
            warnings.append(
                f"frames outran this machine, so {skipped} were tracked but not fused; "
                "lower the rate or size, or record the pan"
            )
        frames = tuple(map(self._with_source, product.frames))
        findings = product.findings | dropped_finding(self.feed.dropped)
        return replace(product, frames=frames, findings=findings, warnings=tuple(warnings))

    def _with_source(self, record: FrameRecord) -> FrameRecord:
        """With what only the frame's source knows."""
        earlier = self._workspace.stated if self._workspace else {}
        time_s, exposure = earlier.get(record.index, (record.time_s, None))
        if stated := self._stated.get(record.index):
            time_s, exposure = stated[0] / 1e9 if self._timed else None, stated[1]
        return replace(record, file=self._file_of(record.index), time_s=time_s, reported_exposure=exposure)

    def _file_of(self, index: int) -> str:
        name = self.file_names.get(index) if isinstance(self.feed, FileFeed) else None
        return str(Path(name).resolve()) if name and Path(name).is_file() else ""

    def alarm(self, product: Product) -> str | None:
        """The warning that goes first, if much of the input found no place."""
        new = "new " if self._workspace and self._workspace.extends else ""
        return few_placed(self._continuity.new_frames(product), f"{new}frames")

    def save(self) -> tuple[Product, Saved]:
        assert self._workspace is not None
        if base := self._workspace.extends:
            self._continuity.check_extended(self._opened().product(), base)
            self._workspace.spare_base()
        product = self.product()
        self._continuity.checkpoint(self._mosaicker)
        return product, self._workspace.save(product)

    def close(self) -> None:
        if self._mosaicker:
            self._mosaicker.close()

    def finish(self) -> None:
        """Ends the pan; during the final pass, ends that."""
        self._hurrying |= self._finishing or self.phase == "refining"
        self._finishing = True

    def hurry(self) -> None:
        """Ends the pan, with no final pass."""
        self._finishing = self._hurrying = True

    def toggle_pause(self) -> None:
        self._paused = not self._paused

    def save_now(self) -> None:
        self._save_wanted = True

    def restart(self) -> None:
        self._restart_wanted = True

    def tell(self, text: str) -> None:
        self._notices.append(Notice(time.monotonic() - self._began_s, text))

    def snapshot(self) -> Snapshot:
        with self._swap:
            mosaicker = self._mosaicker  # off line, it is too late to advise whoever held the camera
            status = mosaicker.status(advising=self.feed.live) if mosaicker else None
        now_s = time.monotonic()
        return Snapshot(
            "paused" if self._paused and self.phase in ("waiting", "panning") else self.phase,
            now_s - self._began_s,
            status,
            self._frame,
            self._progress,
            self.meter.recent_rate_hz(now_s),
            self.meter.recent_latency_ms(),
            self.feed.dropped,
            now_s - self._shed_s < _SHEDDING_SHOWN_S,
            self.feed.trouble,
            tuple(self._notices.copy()),
            self.steerer.advice,
        )

    def overview(self, width: int, height: int) -> Overview | None:
        with self._swap:
            return (
                self._mosaicker.overview(width, height, with_noise=self.steerer.active)
                if self._mosaicker
                else None
            )

    def glimpse(self) -> Glimpse | None:
        with self._swap:
            return self._mosaicker.glimpse(with_noise=self.steerer.active) if self._mosaicker else None

    def _opened(self) -> BackEnd:
        """Made when first needed, since a stream says only just before its first frame whether it is live."""
        if self._mosaicker is None:
            scheduler = LiveScheduler() if self.feed.live else DeterministicScheduler()
            folder = self._workspace.keyframes if self._workspace else None
            spools = self._refines and not self.feed.replay()
            resumes = self._workspace and self._workspace.recoverable
            if isinstance(self.feed, MaybeSet) and not resumes and self.feed.is_set(self._settings):
                self._mosaicker = StillsMosaicker(self._settings, self.feed.stage, folder)
            else:
                self._mosaicker = Mosaicker(
                    self._settings,
                    scheduler,
                    folder,
                    spools=spools,
                    defers=self._refines and isinstance(self.feed, FileFeed),
                    count=self.feed.count,
                )
        return self._mosaicker

    def _add(self, arrival: Arrival) -> FrameRecord:
        taken_s, mosaicker = time.monotonic(), self._opened()
        index, frame = self._continuity.first_index + arrival.index, arrival.frame
        if isinstance(mosaicker, Mosaicker):
            record = mosaicker.add(image := image_from(frame), index, hurried=arrival.backlog)
            self.steerer.follow(mosaicker, image)
        else:  # what is estimated from times needs frames that follow each other closely
            record = mosaicker.add(replace(image_from(frame), time_ns=0), index)
        now_s = time.monotonic()
        self.meter.count(now_s, None if arrival.age_s is None else 1000 * (arrival.age_s + now_s - taken_s))
        if self.phase == "waiting":
            for warning in mosaicker.warnings:
                self.tell(warning)
            if self._workspace:
                note_recording(self._workspace, index, frame)
        if record.status == "skipped" and arrival.backlog:
            self._shed_s = now_s
            self._hurried.add(index)
        if self.feed.count or not self.feed.live:
            done, count = arrival.index + 1, self.feed.count
            self._progress = Progress("frames", done, count and max(count, done))
        self.phase, self._frame = "panning", arrival.frame
        return record

    def _between_frames(self) -> bool:
        """Serves the operator's requests. False when the pan is to end."""
        while True:
            if self._restart_wanted:
                self._start_afresh()
            if self._save_wanted:
                self._save_so_far()
            if self._finishing or self.feed.live or not self._paused:
                break
            time.sleep(_PAUSE_POLL_S)
        now = time.monotonic() / _CHECKPOINT_S if self.feed.live else self.meter.frames / _CHECKPOINT_FRAMES
        if self._mosaicker and now >= self._last_checkpoint + 1:
            self._continuity.checkpoint(self._mosaicker, wait=False)
            self._last_checkpoint = now
        if self._finishing and not self.feed.live:
            self._warnings.append("the pan was stopped before the end of its input")
        return not self._finishing

    def _start_afresh(self) -> None:
        self._restart_wanted, self.phase, self._last_checkpoint = False, "waiting", -inf
        with self._swap:
            self.close()
            if self._workspace:
                self._workspace.restart()
            self._mosaicker, self._continuity = None, Continuity(self._workspace)
            self._stated.clear()
        self.tell("started afresh" + (f", into {self._workspace.output}" if self._workspace else ""))

    def _save_so_far(self) -> None:
        self._save_wanted = False
        if isinstance(self._mosaicker, StillsMosaicker):
            self.tell("not saved yet: stills are placed once all are read; finish to save those so far")
            return
        phase, self.phase = self.phase, "saving"
        try:
            self.tell(f"saved so far in {self.save()[1].files[0].parent}")
        except (UnusableInputError, OSError) as error:
            self.tell(f"not saved: {describe_error(error)}")
        self.phase = phase

    def _images(self, replay: Replay) -> Iterator[tuple[int, Image]]:
        return ((self._continuity.first_index + index, image_from(frame)) for index, frame in replay())

    def _fail(self, what: str, error: Exception) -> None:
        self.failure = f"{what}: {describe_error(error)}"
        self._warnings.append(self.failure)

    def _refined(self, stage: str, done: int, total: int) -> None:
        if self._hurrying:
            raise _CutShortError
        self._show(stage, done, total)

    def _show(self, stage: str, done: int, total: int) -> None:
        self._progress = Progress(stage, done, total)

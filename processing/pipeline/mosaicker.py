"""Frames in, mosaic out."""

from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.product import FrameRecord, Product
from lightsweep.processing.model.reconstruction import Atlas
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.model.status import Overview, Status
from lightsweep.processing.pipeline import intake
from lightsweep.processing.pipeline.advice import advise
from lightsweep.processing.pipeline.checkpoint import Checkpoints, Origin
from lightsweep.processing.pipeline.final_pass import FinalPass
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.mapper import Sweep
from lightsweep.processing.pipeline.overview import overview_of
from lightsweep.processing.pipeline.publish import publish
from lightsweep.processing.pipeline.store import KeyframeStore
from lightsweep.processing.tracking.tracker import NO_MATCH

_STRAYS, _STRAY_BYTES = 16, 2**29  # unmatched frames kept to be tried again: stills may come in any order
_SURVEY_STAGES = 2


class Mosaicker:
    """`status` and `overview` may be called from any thread; the rest only from one.

    Unless `live`, the same frames always give the same result. Keyframes go to `folder`.
    """

    def __init__(self, settings: Settings, *, live: bool = False, folder: Path | None = None) -> None:
        self._settings, self._live = settings, live
        self._store, self._journal = KeyframeStore(folder), Journal()
        self._checkpoints = Checkpoints(self._store)
        self._hot_pixels = np.array(settings.profile.hot_pixels, int).reshape(-1, 2)
        self._sweep: Sweep | None = None
        self._strays: deque[tuple[int, Image]] = deque(maxlen=_STRAYS)
        self._reason = ""
        self._refined = False

    @classmethod
    def resume(cls, folder: Path, settings: Settings, *, live: bool = False) -> "Mosaicker":
        """Carries on from the folder's checkpoint. The next frame must show part of the mosaic."""
        self = cls(settings, live=live, folder=folder)
        origin, atlas = self._checkpoints.read(settings, self._journal)
        self._sweep = Sweep(origin, atlas, settings, self._store, self._journal, live=live)
        return self

    @property
    def next_index(self) -> int:
        return max(self._journal.entries, default=-1) + 1

    def add(self, shot: Image, index: int, *, fuse: bool = True) -> FrameRecord:
        """Without `fuse` the frame is tracked, and fused only if it shows something new."""
        intake.check_pixels(shot)
        if reason := intake.misfit(shot, self._sweep.atlas if self._sweep else None):
            entry = Entry(index, "lost", reason)
        else:
            entry = self._place(intake.mended(shot, self._hot_pixels), index, fuse=fuse)
        self._journal.note(entry)
        self._reason = entry.reason if entry.status == "lost" else ""
        self._refined &= entry.status == "lost"
        return FrameRecord(index, entry.status, entry.reason)

    def reject(self, index: int, reason: str) -> None:
        """Notes a frame that could not be read."""
        self._journal.note(Entry(index, "unreadable", reason))

    def finish(self) -> None:
        """Ends the pan: waits for background work, and tries unmatched frames again."""
        sweep = self._begun()
        sweep.finish()
        while self._strays and not self._live:
            strays = [
                (index, shot)
                for index, shot in self._strays
                if sweep.add(shot, index, fuse=True).status == "lost"
            ]
            placed, self._strays = len(strays) < len(self._strays), deque(strays, _STRAYS)
            sweep.finish()
            if not placed:
                break

    def refine(
        self,
        shots: Callable[[], Iterable[tuple[int, Image]]] | None,
        progress: Callable[[str, int, int], None],
    ) -> None:
        """The final pass. `shots()` reads the frames again; without it, the keyframes alone are fused.

        If it is interrupted, or `progress` raises, the live result stands.
        """
        sweep = self._begun()
        sweep.finish()
        atlas = sweep.atlas
        if len(atlas.keyframes) == 1 and shots is None:
            return  # there is nothing to solve, and the live mosaic has averaged every frame
        if len(atlas.keyframes) > 1:
            tick = _ticker(progress, "solving", len(atlas.keyframes) - 1 + _SURVEY_STAGES)
            atlas = sweep.surveyor.survey(atlas, final=True, tick=tick)
        again = (
            None
            if shots is None
            else ((index, intake.mended(shot, self._hot_pixels)) for index, shot in shots())
        )
        total = (
            len(atlas.keyframes)
            if shots is None
            else len(self._journal.entries) - self._journal.counts["unreadable"]
        )
        canvases, entries = FinalPass(atlas, self._store, self._journal).fuse(
            again, _ticker(progress, "fusing", total)
        )
        for entry in entries:
            self._journal.note(entry)
        sweep.replace(atlas, canvases)
        self._refined = True

    def product(self) -> Product:
        sweep = self._begun()
        return publish(sweep.atlas, sweep.fusion(), self._journal, self._settings, refined=self._refined)

    def checkpoint(self, *, wait: bool = True) -> None:
        """Stores the pan beside its keyframes. Without `wait`, an error surfaces at a later call."""
        if self._sweep:
            self._checkpoints.write(self._sweep.origin, self._sweep.atlas, self._journal)
        self._store.flush(0 if wait else 2**30)

    def status(self, *, advising: bool = True) -> Status:
        """Unless `advising`, the only advice is the reason that a frame was lost."""
        counts, sweep = self._journal.counts, self._sweep
        tally, reason = (counts["fused"], counts["lost"], counts["skipped"]), self._reason
        status = Status("starting", reason, *tally, 0.0, np.zeros(2), "" if advising else reason)
        if sweep is None:
            return status
        atlas, tracker = sweep.atlas, sweep.tracker
        status = replace(status, mask_stops=atlas.sensor.mask.curve_stops())
        if tracker.last is None or reason:
            return replace(
                status, tracking="lost", advice="lost: return to the outline" if advising else reason
            )
        place = tracker.last.placement
        status = replace(status, tracking="tracking", exposure_stops=float(place.log_gain[1] / np.log(2)))
        if not advising:
            return status
        clipped = tracker.guide.clipped_behind(place.scene_from_ray)
        return replace(status, advice=advise(atlas.lens, atlas.sensor.mask, tracker.motion, clipped))

    def overview(self, width: int, height: int) -> Overview | None:
        if (sweep := self._sweep) is None:
            return None
        atlas, last, canvases = sweep.atlas, sweep.tracker.last, sweep.canvases
        place = last.placement.scene_from_ray if last else atlas.scene_from_ray[-1]
        fusion = canvases.guide.fusion if atlas.kind.name == "hdr" else canvases.fusion
        return overview_of(fusion, (width, height), atlas.lens.border_rays @ place.T)

    def close(self) -> None:
        if self._sweep:
            self._sweep.close()
        self._store.close()

    def _place(self, shot: Image, index: int, *, fuse: bool) -> Entry:
        if self._sweep is None:
            self._sweep, entry = self._begin(shot, index, self._journal)
            return entry
        entry = self._sweep.add(shot, index, fuse=fuse)
        if entry.reason != NO_MATCH:
            return entry
        if self._journal.counts["fused"] == 1 and self._strays and (moved := self._begin_again(shot, index)):
            return moved
        if shot.pixels.nbytes * (len(self._strays) + 1) <= _STRAY_BYTES:
            self._strays.append((index, shot))
        return entry

    def _begin(self, shot: Image, index: int, journal: Journal) -> tuple[Sweep | None, Entry]:
        origin = Origin(shot.bits, shot.response, shot.focal_px and float(shot.focal_px))
        sweep = Sweep(
            origin, Atlas.blank(shot, self._settings), self._settings, self._store, journal, live=self._live
        )
        entry = sweep.add(shot, index, fuse=True)
        return None if entry.status == "lost" else sweep, entry

    def _begin_again(self, shot: Image, index: int) -> Entry | None:
        """If two frames match each other but not the only one placed, that one was the odd one out."""
        old, (stray_index, stray) = self._begun(), self._strays[-1]
        sweep, _ = self._begin(stray, stray_index, self._journal)
        if sweep is None or (entry := sweep.add(shot, index, fuse=True)).status == "lost":
            self._journal.note(Entry(stray_index, "lost", NO_MATCH))
            return None
        first = old.atlas.keyframes[0]
        self._journal.note(Entry(first.index, "lost", NO_MATCH))
        self._strays[-1] = (
            first.index,
            replace(stray, pixels=self._store.pixels(first.index), exposure=first.exposure),
        )
        old.close()
        self._sweep = sweep
        return entry

    def _begun(self) -> Sweep:
        if self._sweep is None:
            reasons = Counter(entry.reason for entry in self._journal.entries.values()).most_common(1)
            why = reasons[0][0] if reasons else "none was given"
            raise UnusableInputError(
                f"no frame could be placed ({why}); show the camera a lit scene with some detail"
            )
        return self._sweep


def _ticker(progress: Callable[[str, int, int], None], stage: str, total: int) -> Callable[[], None]:
    done = count(1)
    progress(stage, 0, total)
    return lambda: progress(stage, min(next(done), total), total)

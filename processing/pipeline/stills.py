"""The front end for a set of stills or tiles, which may come in any order. `finish` is the algorithm."""

import logging
from collections import Counter, deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lightsweep.processing.geometry.pose import IDENTITY
from lightsweep.processing.matching import tuning as matching
from lightsweep.processing.matching.appearance import Appearance
from lightsweep.processing.matching.cameras import alike, assign_cameras
from lightsweep.processing.matching.graph import Matches, find_matches, group_of, walk
from lightsweep.processing.matching.sequence import is_sequence
from lightsweep.processing.matching.stage import with_stage
from lightsweep.processing.model.camera import Camera, View
from lightsweep.processing.model.failure import NO_MATCH, Cause, Failure, lack_of_texture
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.product import FrameRecord, Product
from lightsweep.processing.model.profile import Finding, Profile
from lightsweep.processing.model.reconstruction import Keyframe
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.model.stage import Stage
from lightsweep.processing.optimisation.optimiser import ONLINE, Optimiser
from lightsweep.processing.pipeline import intake
from lightsweep.processing.pipeline.back_end import BackEnd
from lightsweep.processing.pipeline.final_pass import Progress, Replay, final_pass, ticker
from lightsweep.processing.pipeline.joining import Group, joined
from lightsweep.processing.pipeline.journal import Entry
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.pipeline.publish import publish
from lightsweep.processing.pipeline.steps import keyframe_entry
from lightsweep.processing.pipeline.store import checksum_of
from lightsweep.processing.pipeline.wording import describe
from lightsweep.processing.runtime.cores import thread_count
from lightsweep.processing.runtime.serial_executor import map_ahead

_log = logging.getLogger(__name__)


def is_set(settings: Settings, count: int, read: Callable[[int], Image | None]) -> bool:
    """Whether so many pictures are stills, rather than frames that the tracker can follow in their order."""
    if settings.kind.name != "hdr" or settings.motion == "strips":  # these need small steps in any case
        return False
    return not is_sequence(count, read, lambda image: _own_camera(image, settings))


@dataclass(frozen=True, eq=False)
class _Still:
    image: Image  # without its pixels
    keyframe: Keyframe  # at no place yet
    appearance: Appearance
    checksum: int

    @property
    def index(self) -> int:
        return self.keyframe.view.index

    @property
    def plain(self) -> bool:
        return len(self.appearance.points) < matching.LEAST_TIES


class StillsMosaicker(BackEnd):
    """Places nothing until it has seen every picture. Their largest group is the result."""

    def __init__(self, settings: Settings, stage: Stage | None = None, folder: Path | None = None) -> None:
        super().__init__(settings, folder)
        self._stage, self._stills = stage, list[_Still]()
        self._findings: dict[str, Finding] = {}
        self._pool = ThreadPoolExecutor(thread_count(), "lightsweep-stills")
        self._reading: deque[Future[_Still]] = deque()

    def add(self, image: Image, index: int, *, hurried: bool = False) -> FrameRecord:
        """Keeps a picture. Until `finish`, it counts as placed but not fused."""
        if refusal := intake.refusal(image, self.settings):
            self._journal.note(Entry(index, "lost", refusal))
            return FrameRecord(index, "lost", describe(refusal))
        image = intake.admitted(image)
        self._store.save(image.pixels, index)
        self._reading.append(self._pool.submit(self._still, image, index))
        while len(self._reading) > thread_count():
            self._stills.append(self._reading.popleft().result())
        return FrameRecord(index, "skipped")

    def finish(self, progress: Progress = lambda *_: None) -> None:
        """Matches the pictures, chooses the largest group, and solves its geometry."""
        stills, self._stills = [*self._stills, *(job.result() for job in self._reading)], []
        self._reading.clear()
        # In an order of their content, so that their names and their order decide nothing.
        if stills := self._of_one_format(sorted(stills, key=lambda still: (still.checksum, still.index))):
            matches = self._match(stills, progress)
            if self._stage and len(stills) > 1:
                positions = np.array([self._stage.positions[still.index] for still in stills])
                matches, self.warnings = with_stage(
                    matches, positions, self._stage.unit, stills[0].image.size
                )
            labels = group_of(len(stills), matches)
            groups = [np.flatnonzero(labels == label).tolist() for label in range(labels.max() + 1)]
            groups.sort(key=lambda group: (-len(group), -len(stills[group[0]].appearance.points)))
            refused: dict[int, Failure] = {}
            if len(groups[0]) > 1 or not stills[groups[0][0]].plain:
                refused = self._place(stills, matches, groups)
            apart = [group for group in groups if stills[group[0]].index not in self._journal.entries]
            self._leave_apart(stills, apart, refused)
        self._check_begun()

    def refine(self, images: Replay | None, progress: Progress) -> None:
        """Every picture is a keyframe, so none is read again."""
        if len(self._map.reconstruction.keyframes) > 1:
            self._map = self._refined_by(*final_pass(self._map, self._journal, None, progress))

    def product(self) -> Product:
        self.finish()
        if not self._map.fused:  # there was no final pass
            self._map = self._map.rebuilt(self._map.optimised(ONLINE, lambda: None), lambda: None)
        product = publish(self._map, self._journal, self.warnings, refined=self._refined)
        return replace(product, findings=product.findings | self._findings)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        super().close()

    def _still(self, image: Image, index: int) -> _Still:
        own = _own_camera(image, self.settings)
        # A fresh camera is kept, since one that was used holds tables as large as the picture.
        camera = replace(own.with_photometry(), pixel_mask=None)
        appearance = Appearance.of(image.pixels, own, matching.FEATURE_SIDES[0])
        view = View.of(image, index, camera, IDENTITY, np.zeros(3))
        keyframe = self._store.keyframe(image, view, locked=image.locked)
        return _Still(image.without_pixels(), keyframe, appearance, checksum_of(image.pixels[::8]))

    def _of_one_format(self, stills: list[_Still]) -> list[_Still]:
        """Those of the commonest depth and colour."""
        formats = [intake.format_of(still.image.bits, still.image.channels) for still in stills]
        common = Counter(formats).most_common(1)[0][0] if stills else None
        for still, own in zip(stills, formats, strict=True):
            if common and own != common:
                self._leave_out(still, Failure(Cause.OTHER_FORMAT, own + common))
        return [still for still, own in zip(stills, formats, strict=True) if own == common]

    def _match(self, stills: list[_Still], progress: Progress) -> Matches:
        """If groups stay apart, large pictures are looked at again, more closely."""
        pictures = [still.appearance for still in stills]
        matches = find_matches(pictures, {}, ticker(progress, "matching", matching.MOST_CANDIDATES))
        if group_of(len(stills), matches).any() and any(picture.pitch_px > 1 for picture in pictures):

            def closer(still: _Still) -> Appearance:
                image = replace(still.image, pixels=still.keyframe.read())
                return Appearance.of(
                    image.pixels, _own_camera(image, self.settings), matching.FEATURE_SIDES[1]
                )

            tick = ticker(progress, "matching closely", matching.MOST_CANDIDATES)
            matches = find_matches(list(map_ahead(closer, stills)), matches, tick)
        for (a, b), match in matches.items():
            _log.debug(
                "frames %d and %d: %d ties, agreement %.2f%s",
                *(
                    stills[a].index,
                    stills[b].index,
                    len(match.ours),
                    match.agreement,
                    ", repeats" * match.repeats,
                ),
            )
        return matches

    def _leave_apart(
        self, stills: list[_Still], groups: list[list[int]], refused: dict[int, Failure]
    ) -> None:
        """Each picture of these groups is left out, with its reason."""
        for rank, group in enumerate(groups, 2):
            for still in (stills[number] for number in group):
                alone = lack_of_texture(still.keyframe.thumbnail.level) if still.plain else NO_MATCH
                apart = Failure(Cause.OTHER_PANORAMA, (rank, len(group)))
                self._leave_out(still, apart if len(group) > 1 else refused.get(still.index, alone))
        if sizes := [len(group) for group in groups if len(group) > 1]:
            others = "another panorama" if len(sizes) == 1 else f"{len(sizes)} other panoramas"
            self.warnings += (
                f"{sum(sizes)} pictures form {others}, and are left out; give each its own run",
            )

    def _leave_out(self, still: _Still, failure: Failure) -> None:
        self._journal.note(Entry(still.index, "lost", failure))
        self._store.remove(still.index)

    def _place(
        self, every: list[_Still], all_matches: Matches, groups: list[list[int]]
    ) -> dict[int, Failure]:
        """The first group, and any others that angles join to it. It says why they did not, by index."""
        place = {number: at for at, number in enumerate(groups[0])}
        stills = [every[number] for number in place]
        matches = {(place[a], place[b]): match for (a, b), match in all_matches.items() if a in place}
        cameras, zooms = assign_cameras([still.image for still in stills], matches)
        order, links = walk(len(stills), matches, 0)
        main = stills[next(number for number in order if not cameras[number])]
        first = replace(main.image, pixels=main.keyframe.read())
        self.settings, warnings = intake.fit_settings(self.settings, first)
        self.warnings += warnings
        optimiser = Optimiser.of(self.settings, first)
        keyframes = [replace(stills[number].keyframe, camera_number=cameras[number]) for number in order]
        estimate = optimiser.place(
            first,
            keyframes,
            links,
            zooms[order],
            tiles=self._stage is not None and self.settings.motion != "rotation",
        )
        seen = {number for pair, match in matches.items() if match.seen for number in pair}
        if blank := (len(stills) - len(seen)) * (len(stills) > 1):
            detail = f"{blank} of the {len(stills)} tiles match no other, and lie where the stage put them."
            self._findings = {"places": Finding("assumed", detail, {"tiles": blank})}
        refused: dict[int, Failure] = {}
        if any(still.image.angles for still in every):
            walks = (walk(len(every), all_matches, group[0]) for group in groups[1:])
            others = [
                Group([every[n].keyframe for n in numbers], [every[n].image for n in numbers], own)
                for numbers, own in walks
                if all(every[n].image.angles and alike(every[n].image, main.image) for n in numbers)
            ]
            estimate, refused = joined(estimate, others, optimiser)
            self.warnings += () if estimate.reconstruction.head else estimate.report.warnings
        self._map = Map.blank(optimiser, estimate, self._store.folder)
        self.begun = True
        for number in range(len(estimate.reconstruction.keyframes)):
            self._journal.note(keyframe_entry(estimate.reconstruction, number))
        return refused


def _own_camera(image: Image, settings: Settings) -> Camera:
    """What a picture's own tags say, before it is known which camera the profile is for."""
    optimiser = Optimiser.of(replace(settings, profile=Profile(ignored=settings.profile.ignored)), image)
    return optimiser.prior(image.size, image.channels).reconstruction.camera

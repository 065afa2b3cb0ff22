"""The final pass: every frame placed again against the solved keyframes, and fused without ghosts."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeVar

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.compositor import Canvases, step_between_frames, strip_of
from lightsweep.processing.compositing.fusion import Sighting
from lightsweep.processing.compositing.ghosts import doubt_from_votes
from lightsweep.processing.compositing.weights import middle_doubt
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Atlas, Placement
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.store import KeyframeStore
from lightsweep.processing.registration.align import Aligner
from lightsweep.processing.registration.keyframe_cache import FINE_SIDE, TRACKING_SIDE, Views, pyramid_of
from lightsweep.processing.registration.photometric import Comparison, Glimpse
from lightsweep.processing.tracking.relocalisation import landmarks, relocate
from lightsweep.processing.tracking.tracker import NO_MATCH

_PATCHES = 150
_CLEAN_PX = 0.02  # where keyframes agree this well, small pictures place a frame to a fiftieth of a pixel
_REFERENCES = 2
_WITNESSES = 7
_WITNESS_REACH = 0.85  # frames
_LANDMARKS = 8  # tried for a frame that was lost
# of the frame's width: the error of placement past which fewer frames give a better picture
_BLURRING = 1.2e-4
_NARROWEST_STRIP = 0.008  # of a frame

Item = TypeVar("Item")
Made = TypeVar("Made")


@dataclass(frozen=True, eq=False)
class _Ready:
    entry: Entry
    sighting: Sighting


class FinalPass:
    def __init__(self, atlas: Atlas, store: KeyframeStore, journal: Journal) -> None:
        self._atlas, self._store, self._entries = atlas, store, journal.entries
        clean = atlas.accuracy.position_px < _CLEAN_PX and not atlas.model.zooms
        self._side = TRACKING_SIDE if clean else FINE_SIDE
        self._views = Views(atlas, store, self._side)
        self._numbers = {keyframe.index: number for number, keyframe in enumerate(atlas.keyframes)}
        self._strip, self._travel = atlas.spacing / 2, _travel_with_parallax(atlas)

    def fuse(
        self, shots: Iterable[tuple[int, Image]] | None, tick: Callable[[], None]
    ) -> tuple[Canvases, list[Entry]]:
        """The new mosaic, and a new entry for each frame in it. Keyframes stand in for what `shots` lacks."""
        canvases, entries = Canvases.blank(self._atlas, self._store), []
        if shots is not None:
            self._strip = max(step_between_frames(self._atlas) / 2, _NARROWEST_STRIP)
        for ready in _in_order(self._prepare, self._with_keyframes(shots or ())):
            if ready:
                canvases.fusion.add(ready.sighting)
                if ready.entry.index in self._numbers:
                    canvases.guide.add(ready.sighting)
                entries.append(ready.entry)
            tick()
        return canvases, entries

    def _with_keyframes(self, shots: Iterable[tuple[int, Image]]) -> Iterator[tuple[int, Image]]:
        missing = dict(self._numbers)
        for index, shot in shots:
            missing.pop(index, None)
            yield index, shot
        for index in missing:
            yield index, Image(self._store.pixels(index), self._atlas.sensor.bits)

    def _prepare(self, item: tuple[int, Image]) -> _Ready | None:
        (index, shot), atlas = item, self._atlas
        number = self._numbers.get(index)
        placement = self._place(index, shot) if number is None else atlas.placement(number)
        if placement is None:
            return None
        distances = atlas.distances(placement.scene_from_ray)
        thumbnail = Thumbnail.of(shot) if number is None else atlas.keyframes[number].thumbnail
        witnesses = [self._views.witness(atlas, k) for k in _witnesses(distances, number)]
        comparison = Comparison.of(
            Glimpse.of(thumbnail, atlas.lens, atlas.sensor), placement.scene_from_ray, witnesses
        )
        if number is None:
            placement = replace(placement, log_gain=self._gain(comparison, placement.log_gain, shot))
        doubt = strip_of(atlas, placement, self._strip, may_end=number is not None)
        if doubt is None and witnesses and atlas.kind.name == "hdr":
            doubt = doubt_from_votes(comparison, placement.log_gain)
            if self._travel is not None:
                doubt = middle_doubt(comparison.ours.shape[:2], self._travel) * (
                    1 if doubt is None else doubt
                )
        entry = Entry(index, "fused", "", atlas.anchor(placement, int(distances.argmin())), shot.size)
        return _Ready(entry, atlas.sighting(shot.pixels, placement, doubt))

    def _place(self, index: int, shot: Image) -> Placement | None:
        atlas, entry = self._atlas, self._entries.get(index)
        if entry is None or (entry.anchored is None and entry.reason != NO_MATCH):
            return None
        aligner = Aligner(pyramid_of(shot.pixels, atlas.lens, atlas.sensor, self._side), _PATCHES)
        if entry.anchored:
            placement = atlas.resolve(entry.anchored)
        else:  # the mosaic may since have grown to where it was
            near = self._numbers[min(self._numbers, key=lambda key: abs(key - index))]
            among = islice(landmarks(atlas, atlas.scene_from_ray[near]), _LANDMARKS)
            if not (found := relocate(shot.pixels, aligner, atlas, self._views, among)):
                return None
            placement = Placement(found.pose.matrix, np.full(3, found.log_gain))
        references = [self._views.reference(atlas, k) for k in self._nearest(index, placement.scene_from_ray)]
        found = aligner.align(references, atlas.pose(placement.scene_from_ray), atlas.model, near=True)
        return replace(placement, scene_from_ray=found.pose.matrix) if found.holds else placement

    def _nearest(self, index: int, scene_from_ray: Array) -> list[int]:
        """Those taken just before and after count as nearer, since they share the frame's parallax."""
        atlas = self._atlas
        distances = atlas.distances(scene_from_ray)
        near = np.flatnonzero(distances < max(2 * atlas.spacing, distances.min() * 1.01)).tolist()
        before = max((k for k in near if atlas.keyframes[k].index < index), default=-1)
        after = min((k for k in near if atlas.keyframes[k].index > index), default=-1)
        return sorted(near, key=lambda k: distances[k] - atlas.spacing / 2 * (k in (before, after)))[
            :_REFERENCES
        ]

    def _gain(self, comparison: Comparison, tracked: Array, shot: Image) -> Array:
        gain, weight = comparison.log_gain(slice(_REFERENCES))
        if not weight or not self._atlas.kind.steady:
            return tracked
        balanced = np.ptp(self._atlas.log_gains, axis=1).any()
        return self._atlas.settle_gain(gain if balanced else np.full(3, gain.mean()), shot)


def _travel_with_parallax(atlas: Atlas) -> Array | None:
    """None unless frames disagree enough to blur the mosaic, and no filter needs their edges."""
    blurred = atlas.accuracy.position_px >= _BLURRING * atlas.lens.width
    travel: Array = np.abs(atlas.steps).sum(0)
    return travel / travel.max() if blurred and travel.any() and not atlas.sensor.mask.graded else None


def _witnesses(distances: Array, own: int | None) -> list[int]:
    """The nearest keyframes, then others spread over the whole time for which this place was in view."""
    near = [k for k in np.argsort(distances).tolist() if k != own and distances[k] < _WITNESS_REACH]
    rest, room = sorted(near[_REFERENCES:]), _WITNESSES - _REFERENCES
    picks = np.linspace(0, len(rest) - 1, min(room, len(rest))).round().astype(int)
    return near[:_REFERENCES] + [rest[pick] for pick in picks]


def _in_order(work: Callable[[Item], Made], items: Iterable[Item]) -> Iterator[Made]:
    """`map` on two threads, reading only a little ahead. The order makes every run's sums the same."""
    with ThreadPoolExecutor(2, "lightsweep-final") as pool:
        waiting: deque[Future[Made]] = deque()
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 2:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()

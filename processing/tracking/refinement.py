"""The front end of the final pass: each frame placed again, against the optimised keyframes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, product
from operator import attrgetter

import numpy as np

from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.failure import Failure
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.report import Estimate
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.registration.align import Aligner, Reference
from lightsweep.processing.registration.keyframe_cache import KeyframeCache
from lightsweep.processing.registration.outline import match_outline
from lightsweep.processing.registration.photometric import Comparison, LogThumbnail
from lightsweep.processing.registration.pyramid import Pyramid
from lightsweep.processing.registration.tuning import FINE_SIDE, TRACKING_SIDE
from lightsweep.processing.tracking import tuning
from lightsweep.processing.tracking.aiming import aim, gain_there
from lightsweep.processing.tracking.exposure import Meter, neighbours_of
from lightsweep.processing.tracking.relocalisation import candidates, relocalise

_index = attrgetter("index")
_OUTLINE_REACH = 0.4  # frames: a farther keyframe may not show the same highlights


@dataclass(frozen=True, eq=False)
class Refined:
    view: View
    nearest: int  # keyframe
    comparison: Comparison  # with the keyframes round it
    matched: bool  # what it shows bears out its place


@dataclass(frozen=True, eq=False)
class Landmark:
    """A frame that has been placed and metered, as others are compared with it."""

    reference: Reference
    thumbnail: LogThumbnail


class Refiner:
    """Thread-safe. `spacing` is that of the keyframes, in frames.

    Frames between others can be placed `roughly` if their flow is only interpolated, which errs by more.
    """

    def __init__(self, estimate: Estimate, spacing: float, meter: Meter, *, roughly: bool = False) -> None:
        self.reconstruction, self._spacing, self._meter = estimate.reconstruction, spacing, meter
        self._clean = estimate.report.uncertainty.position_px < tuning.CLEAN * max(
            estimate.reconstruction.camera.lens.size
        )
        self._side = TRACKING_SIDE if self._clean and not estimate.reconstruction.motion.zooms else FINE_SIDE
        self._between_side = TRACKING_SIDE if roughly and not self._clean else self._side
        self._cache, self._standing = KeyframeCache(self._side), estimate.report.standing

    def keyframe(self, number: int) -> Refined:
        keyframe = self.reconstruction.keyframes[number]
        if keyframe.thumbnail.is_faint_beside(self._best_near(keyframe.view)):
            keyframe = replace(keyframe, view=self._outlined(keyframe.view, self._cache.pyramid(keyframe)))
        neighbours = neighbours_of(
            keyframe.view, self.reconstruction, self._cache, tuning.NEIGHBOURS, self._standing
        )
        comparison = Comparison.of(self._cache.log_thumbnail(keyframe), neighbours)
        weighed = self._weighed(comparison, keyframe.view, neighbours)
        return Refined(keyframe.view, number, weighed, number in self.reconstruction.matched)

    def frame(self, image: Image, index: int, tracked: View | None) -> Refined | None:
        """A frame that was never `tracked` is sought again, by its angles or by features."""
        reconstruction = self.reconstruction
        camera = reconstruction.camera.for_size(image.size)
        aligner = Aligner(Pyramid.within(self._side, image.pixels, camera), tuning.FINAL_PATCHES)
        view, thumbnail, matched = tracked, Thumbnail.of(image), False
        if view is None and (view := self._by_angles(image, index, thumbnail)) is None:
            near = min(reconstruction.views, key=lambda view: abs(view.index - index))
            among = islice(candidates(reconstruction, near.pose), tuning.FINAL_CANDIDATES)
            if not (found := relocalise(image, aligner, reconstruction, self._cache, among)):
                return None
            view, matched = View.of(image, index, camera, found.pose, np.full(3, found.log_gain)), True
        view = replace(view, absent=image.absent, reported_s=image.open_s)
        near_by = [reconstruction.keyframes[k] for k in self._references(view)]
        if thumbnail.is_faint_beside(near_by[0].thumbnail):
            view = self._outlined(view, aligner.pyramid)
        else:
            references = [self._cache.reference(keyframe) for keyframe in near_by]
            found = aligner.align(references, view.warp, reconstruction.motion, near=True)
            if not found.sure:  # tracking may have deformed the frame to fit a lens that proved wrong
                plain = view.warp.at(replace(view.pose, deformation=near_by[0].view.pose.deformation))
                again = aligner.align(references, plain, reconstruction.motion)
                found = again if again.sure else found
            view, matched = replace(view, pose=found.pose) if found.holds else view, matched or found.holds
        neighbours = neighbours_of(view, reconstruction, self._cache, tuning.NEIGHBOURS, self._standing)
        lit, comparison = self._meter.uncovered(image, thumbnail, view, neighbours, reconstruction)
        nearest = int(reconstruction.distances(view.pose).argmin())
        return Refined(lit, nearest, self._weighed(comparison, view, neighbours), matched)

    def landmark(self, image: Image, view: View) -> Landmark:
        pyramid = Pyramid.within(self._between_side, image.pixels, view.camera)
        reference = Reference(pyramid, view.warp, float(view.log_gain.mean()))
        return Landmark(reference, LogThumbnail.of(Thumbnail.of(image), view))

    def between(self, image: Image, view: View, near_by: Sequence[Landmark], share: float) -> Refined | None:
        """Its pose and gain, that `share` of the way between two frames. None unless it surely has its place.

        Under parallax the two were placed by different depths, and one fit to both would jump between them.
        Without it, the keyframes are surer than they are.
        """
        keyframes, motion = self.reconstruction.keyframes, self.reconstruction.motion
        pyramid = Pyramid.within(self._between_side, image.pixels, view.camera)
        aligner = Aligner(pyramid, tuning.FINAL_PATCHES if self._clean else tuning.BETWEEN_PATCHES)
        if self._clean:
            sides = [[self._cache.reference(keyframes[k]) for k in self._references(view)]]
        else:
            sides = [[other.reference] for other in near_by]
        found = [aligner.align(references, view.warp, motion, near=True) for references in sides]
        if not all(one.sure for one in found):
            return None
        view = replace(view, pose=_part_way(found[0].pose, found[-1].pose, share))
        ours = LogThumbnail.of(Thumbnail.of(image), view)
        comparison = Comparison.of(ours, [other.thumbnail for other in near_by])
        view = self._meter.compared(comparison, image, view, self.reconstruction)
        return Refined(view, int(self.reconstruction.distances(view.pose).argmin()), comparison, matched=True)

    def _by_angles(self, image: Image, index: int, thumbnail: Thumbnail) -> View | None:
        if (view := aim(image, index, self.reconstruction)) is None:
            return None
        gain = gain_there(image, thumbnail, view, self.reconstruction, self._cache, self._meter)
        return None if isinstance(gain, Failure) else replace(view, log_gain=np.full(3, gain))

    def _outlined(self, view: View, pyramid: Pyramid) -> View:
        """A frame too dark for patches, placed by the outlines of its highlights, if they are found.

        Tracking may have had a wrong lens, so they are first sought on the path between the keyframes before
        and after. The references are those of the nearest exposure, which clip the least round a lamp.
        """
        reconstruction, views = self.reconstruction, self.reconstruction.views
        within = np.flatnonzero(reconstruction.distances(view.pose) < _OUTLINE_REACH)
        best, keyframes = self._best_near(view), reconstruction.keyframes
        near = [k for k in within.tolist() if not keyframes[k].thumbnail.is_faint_beside(best)]
        before = max((views[k] for k in near if views[k].index < view.index), key=_index, default=None)
        after = min((views[k] for k in near if views[k].index > view.index), key=_index, default=None)
        guesses = [view.pose]
        if before and after:
            share = (view.index - before.index) / (after.index - before.index)
            guesses.insert(0, _part_way(before.pose, after.pose, share))
        near.sort(key=lambda k: abs(views[k].log_gain[1] - view.log_gain[1]))
        for guess, number in product(guesses, near[: tuning.REFERENCES]):
            reference = self._cache.reference(reconstruction.keyframes[number])
            warp = view.warp.through(pyramid[0].lens).at(guess)
            if found := match_outline(pyramid[0], reference, warp, view.log_gain.mean() - reference.log_gain):
                return replace(view, pose=found.pose)
        return view

    def _best_near(self, view: View) -> Thumbnail:
        return self.reconstruction.keyframes[self._references(view)[0]].thumbnail

    def _weighed(self, comparison: Comparison, view: View, neighbours: list[LogThumbnail]) -> Comparison:
        """So that the frames in the pan's main light win the vote."""
        standings = np.array([self._standing(other.view.index) for other in neighbours], np.float32)
        weights = comparison.centrality * (standings / self._standing(view.index))[:, None, None]
        return replace(comparison, centrality=weights)

    def _references(self, view: View) -> list[int]:
        """Those taken just before and after count as nearer, since they share the frame's parallax."""
        views, distances = self.reconstruction.views, self.reconstruction.distances(view.pose)
        within = np.flatnonzero(distances < max(2 * self._spacing, distances.min() * 1.01))
        near: list[int] = self.reconstruction.well_exposed(within).tolist()
        before = max((k for k in near if views[k].index < view.index), default=-1)
        after = min((k for k in near if views[k].index > view.index), default=-1)
        near.sort(key=lambda k: distances[k] - self._spacing / 2 * (k in (before, after)))
        return near[: tuning.REFERENCES]


def _part_way(one: Pose, other: Pose, share: float) -> Pose:
    """For poses that are close."""
    rigid = Pose.of((1 - share) * one.rigid + share * other.rigid, flat=one.flat).rigid
    return Pose(one.flat, rigid, (1 - share) * one.deformation + share * other.deformation)

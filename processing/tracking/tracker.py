"""Places each new frame on the running mosaic (Schechner and Nayar, section 7)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.tracking_mosaic import Guide
from lightsweep.processing.geometry.motion import MotionModel
from lightsweep.processing.geometry.overlap import distances
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Atlas, Placement
from lightsweep.processing.pipeline.store import KeyframeStore
from lightsweep.processing.registration.align import LEAST_MATCHES, Aligner, Alignment, Reference
from lightsweep.processing.registration.features import guess_by_correlation
from lightsweep.processing.registration.keyframe_cache import FINE_SIDE, TRACKING_SIDE, Views
from lightsweep.processing.registration.pyramid import Pyramid, shrink
from lightsweep.processing.tracking.relocalisation import landmarks, relocate

NO_MATCH = "matches no part of the mosaic"

_PATCHES = 96
_JUMP = 0.3  # radians: a longer step says nothing of the next
_VIEW_LIFE_FRAMES, _VIEW_REACH = 16, 0.06  # a view of the mosaic serves this long, and this far, in frames
_SMOOTH = 0.004  # of a frame: if the last one was this near where it was expected, the next will be too
_LANDMARKS_A_FRAME = {True: 2, False: 24}  # live, and otherwise
_MOST_STRETCH = 4.0  # of a frame's corner on a plane
_DARK, _BRIGHT = 0.06, 0.9  # mean pixel values, as shares of white


@dataclass(frozen=True)
class Lost:
    reason: str


@dataclass(frozen=True, eq=False)
class Tracked:
    """A frame that was placed."""

    shot: Image
    small: Array
    pyramid: Pyramid
    pose: Pose
    log_gain: Array

    @property
    def placement(self) -> Placement:
        return Placement(self.pose.matrix, self.log_gain)


class Tracker:
    """Serves one survey's camera and guide; `last` and `motion` carry over to the next."""

    def __init__(self, atlas: Atlas, guide: Guide, store: KeyframeStore, *, live: bool) -> None:
        self.guide = guide
        self.last: Tracked | None = None
        self.motion = np.eye(3)  # the frame before's ray from the last frame's
        self._views = Views(atlas, store, TRACKING_SIDE, TRACKING_SIDE if live else FINE_SIDE)
        self._live = live
        self._view: Reference | None = None
        self._view_age = self._searched = 0
        self._last_in_guide, self._smooth = True, False

    def start(self, shot: Image, atlas: Atlas, placement: Placement) -> Tracked | Lost:
        """Takes this frame's place as given. The caller adds it to the guide."""
        small, aligner = self._prepare(shot, atlas)
        if lost := _blank(shot, small, aligner):
            return lost
        self.last = Tracked(
            shot, small, aligner.pyramid, atlas.pose(placement.scene_from_ray), placement.log_gain
        )
        return self.last

    def locate(self, shot: Image, atlas: Atlas) -> Tracked | Lost:
        small, aligner = self._prepare(shot, atlas)
        best: Alignment | None = None
        if not (lost := _blank(shot, small, aligner)):
            for found in self._attempts(shot, aligner, atlas):
                if found.holds and (best is None or found.agreement > best.agreement):
                    best = found
                if best and best.sure:
                    break
            best = best or self._search(shot, aligner, atlas)
        if best is None or _too_oblique(best.pose.matrix, atlas):
            self.motion, self._smooth = np.eye(3), False
            return lost or Lost("seen too obliquely for a flat mosaic" if best else NO_MATCH)
        return self._accept(shot, small, aligner.pyramid, best, atlas)

    def _prepare(self, shot: Image, atlas: Atlas) -> tuple[Array, Aligner]:
        small = shrink(shot.pixels, self.guide.factor)
        pyramid = Pyramid.of_frame(small, self.guide.factor, atlas.lens.for_size(shot.size), atlas.sensor)
        return small, Aligner(pyramid, _PATCHES)

    def _attempts(self, shot: Image, aligner: Aligner, atlas: Atlas) -> Iterator[Alignment]:
        """From the cheapest, which nearly always serves."""
        if self.last is None:
            return
        before, model = self.last.placement, atlas.model
        previous = Reference(self.last.pyramid, before.scene_from_ray, float(before.log_gain.mean()))
        expected = Pose(model.flat, self.last.pose.rigid @ self.motion, self.last.pose.warp)
        on_mosaic = model.motion != "strips"  # a strip mosaic is no camera's view, so frames go in pairs
        view = self._view_from(expected.matrix, atlas)
        yield aligner.align([view if on_mosaic else previous], expected, model, near=self._smooth)
        shift = guess_by_correlation(aligner.pyramid, previous.pyramid)
        guess = expected if shift is None else atlas.pose(before.scene_from_ray @ shift)
        yield self._on_mosaic(
            aligner, aligner.align([previous], guess, MotionModel.freest(model.motion)), atlas
        )

    def _search(self, shot: Image, aligner: Aligner, atlas: Atlas) -> Alignment | None:
        """Tries the nearest landmark, and a few more in turn each frame."""
        near = self.last.placement.scene_from_ray if self.last else atlas.scene_from_ray[-1]
        order, count = landmarks(atlas, near), _LANDMARKS_A_FRAME[self._live]
        among = [*islice(order, 1), *islice(order, self._searched, self._searched + count)]
        self._searched = self._searched + count if len(among) > count else 0
        found = relocate(shot.pixels, aligner, atlas, self._views, among)
        return found and self._on_mosaic(aligner, found, atlas)

    def _on_mosaic(self, aligner: Aligner, found: Alignment, atlas: Atlas) -> Alignment:
        """A place that was found on one frame, polished on the whole mosaic."""
        if not found.holds or atlas.model.motion == "strips" or _too_oblique(found.pose.matrix, atlas):
            return found
        polished = aligner.align(
            [self._view_from(found.pose.matrix, atlas)], found.pose, atlas.model, near=True
        )
        return polished if polished.sure else found

    def _view_from(self, scene_from_ray: Array, atlas: Atlas) -> Reference:
        self._view_age += 1
        if (
            self._view is None
            or self._view_age > _VIEW_LIFE_FRAMES
            or distances(atlas.lens, scene_from_ray, self._view.scene_from_ray) > _VIEW_REACH
        ):
            self.flush(atlas)
            self._view, self._view_age = self.guide.view(scene_from_ray), 0
        return self._view

    def flush(self, atlas: Atlas) -> None:
        """Adds the last frame to the guide, which needs only one now and then."""
        if self.last and not self._last_in_guide:
            self.guide.add(atlas.sighting(self.last.shot.pixels, self.last.placement), self.last.small)
            self._last_in_guide = True

    def _accept(self, shot: Image, small: Array, pyramid: Pyramid, found: Alignment, atlas: Atlas) -> Tracked:
        expected, self.motion, balance = self.motion, np.eye(3), np.zeros(3)
        if self.last:
            balance = self.last.log_gain - self.last.log_gain.sum() / 3
            step = np.linalg.solve(self.last.pose.rigid, found.pose.rigid)
            if np.abs(step[:2, 2]).max() < _JUMP * step[2, 2]:
                self.motion = step
            self._smooth = (
                np.abs(self.motion - expected)[:2].max() * atlas.lens.focal_px < _SMOOTH * atlas.lens.width
            )
        gain = atlas.settle_gain(balance + found.log_gain, shot)
        self.last = Tracked(shot, small, pyramid, found.pose, gain)
        self._last_in_guide, self._searched = False, 0
        return self.last


def _blank(shot: Image, small: Array, aligner: Aligner) -> Lost | None:
    if aligner.textured_patches() >= LEAST_MATCHES:
        return None
    level = small[::4, ::4].mean() / 2**shot.bits
    return Lost(f"too {'dark' if level < _DARK else 'bright' if level > _BRIGHT else 'plain'} to register")


def _too_oblique(scene_from_ray: Array, atlas: Atlas) -> bool:
    if not atlas.model.flat:
        return False
    depths = atlas.lens.border_rays @ scene_from_ray[2]
    return bool(depths.min() < 0.1 or np.linalg.det(scene_from_ray) / depths.min() ** 3 > _MOST_STRETCH**2)

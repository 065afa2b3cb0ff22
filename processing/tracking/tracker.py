"""Places each new frame as it comes (Schechner and Nayar, section 7)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Protocol

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.overlap import distances
from lightsweep.processing.geometry.pose import Pose, in_pixels, in_rays
from lightsweep.processing.geometry.warp import Warp
from lightsweep.processing.model.camera import Camera, View
from lightsweep.processing.model.failure import (
    BY_ANGLES,
    NO_MATCH,
    TOO_OBLIQUE,
    Cause,
    Failure,
    lack_of_texture,
)
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.registration.align import Aligner, Alignment, Reference
from lightsweep.processing.registration.features import match_shift
from lightsweep.processing.registration.keyframe_cache import KeyframeCache
from lightsweep.processing.registration.outline import match_outline, measured_share
from lightsweep.processing.registration.pyramid import Pyramid, bin_pixels
from lightsweep.processing.registration.tuning import TRACKING_SIDE
from lightsweep.processing.tracking import tuning
from lightsweep.processing.tracking.aiming import aim, gain_there
from lightsweep.processing.tracking.cover_watch import CoverWatch
from lightsweep.processing.tracking.exposure import Meter, neighbours_of
from lightsweep.processing.tracking.relocalisation import candidates, relocalise
from lightsweep.processing.tracking.velocity import velocity_between


class TrackingTarget(Protocol):
    """What the tracker needs of the running mosaic, which has the pixels of frames binned by `factor`."""

    factor: int

    def add(self, binned: Array, view: View) -> None: ...

    def render(self, warp: Warp) -> tuple[Array, Array]:
        """Grey radiance and its variance at each pixel of the warp's frame."""


@dataclass(frozen=True)
class Search:
    """How hard each frame is sought once the camera is lost."""

    candidates: int  # keyframes that are tried, besides the nearest
    feature_side: int  # pixels: the longest side of the picture in which features are found


@dataclass(frozen=True, eq=False)
class Tracked:
    """A frame that was placed."""

    image: Image
    binned: Array
    pyramid: Pyramid
    view: View
    blind: bool = False  # it matched nothing, and lies where its angles say

    @property
    def remark(self) -> Failure | None:
        return BY_ANGLES if self.blind else None


class Tracker:
    """Frame-to-mosaic tracking with a constant-velocity prediction, and relocalisation where that fails.

    In video, a frame too dark or too bright for patches is placed by its outlines, near the prediction.
    A head's angles correct the prediction, and place a frame that nothing else does.
    """

    def __init__(self, mosaic: TrackingTarget, search: Search, meter: Meter) -> None:
        self.last: Tracked | None = None
        self.step = np.eye(3)  # the last step, from the last frame's rays to those of the frame before
        self._mosaic, self._search, self._meter = mosaic, search, meter
        self._cache = KeyframeCache(TRACKING_SIDE, search.feature_side)
        self._rendering: Reference | None = None
        self._rendering_age = 0
        self._searched = 0  # how many candidates have been tried since the camera was lost
        self._last_in_mosaic = True
        self._smooth = False  # the last step was as predicted, so the coarse levels can be skipped
        self._video = False  # the last step was short enough for the next to be like it
        self._anchor: Tracked | None = None  # the last frame that patches placed
        self._watch = CoverWatch()
        self._lit: tuple[View, float] | None = None  # the last to be metered, and its gain by the patches
        self._flushed_gain = 0.0  # of the last frame in the mosaic
        self._log_scale: float | None = None  # a frame's log gain, less the log of its reported exposure

    def start(self, image: Image, view: View) -> Tracked | Failure:
        """Takes this frame's view as given. The caller adds it to the mosaic."""
        binned, aligner = self._prepare(image, view.camera)
        if not aligner.has_texture():
            return _lack_of_texture(image, binned)
        return self._accept(Tracked(image, binned, aligner.pyramid, view), anchors=True)

    def take_over(self, old: "Tracker", view: View, reconstruction: Reconstruction) -> None:
        """Carries on from another tracker's last frame, whose view in the new reconstruction this is."""
        assert old.last is not None
        view = view.masked_as(old.last.view)
        binned, aligner = self._prepare(old.last.image, view.camera)
        self._accept(replace(old.last, binned=binned, pyramid=aligner.pyramid, view=view), anchors=True)
        self._video, self._watch = old._video, old._watch
        step = in_pixels(old.step, old.last.view.camera.lens.focal_px)
        self.step = reconstruction.motion.pose(in_rays(step, view.camera.lens.focal_px)).rigid
        self._last_in_mosaic = view.index == reconstruction.views[-1].index
        self.flush()

    def locate(self, image: Image, index: int, reconstruction: Reconstruction) -> Tracked | Failure:
        """Tries patches from the prediction, outlines if it is faint, phase correlation, then features."""
        camera = reconstruction.camera.for_size(image.size)
        binned, aligner = self._prepare(image, camera)
        guess, textured = self._predict(index, aligner), aligner.has_texture()
        aimed = aim(image, index, reconstruction)
        if aimed and not (guess and distances(camera.lens, aimed.pose, guess.pose) < tuning.ASTRAY):
            guess, self._smooth = Warp(aligner.pyramid[0].lens, aimed.pose), False
        measured = measured_share(aligner.pyramid[0]) / (
            camera.pixel_mask.scene_share if camera.pixel_mask else 1
        )
        faint = self._video and measured < tuning.LEAST_MEASURED
        attempts = self._attempts(aligner, guess, reconstruction) if guess and textured else iter(())
        found = _best(islice(attempts, 1)) if faint else _best(attempts)
        if faint and guess and not (found and len(found.inliers) >= tuning.ENOUGH_PATCHES):
            mosaic = self._reference(guess.pose, reconstruction)
            known = (
                self._log_scale + np.log(image.exposure)
                if image.exposure and self._log_scale is not None
                else None
            )
            if mosaic and (outline := match_outline(aligner.pyramid[0], mosaic, guess, known)):
                suspect = self._watch.suspects(0, measured, image.exposure)
                view = self._view(image, index, outline.pose, outline.log_gain, reconstruction, suspect)
                return self._advance(Tracked(image, binned, aligner.pyramid, view), anchors=False)
        if textured:
            found = found or _best(attempts) or self._relocalise(image, aligner, reconstruction)
        if found is None and aimed:
            return self._by_angles(Tracked(image, binned, aligner.pyramid, aimed, blind=True), reconstruction)
        if found is None:
            return self._lose(NO_MATCH if textured else _lack_of_texture(image, binned))
        if _too_oblique(found):
            return self._lose(TOO_OBLIQUE)
        suspect = self._watch.suspects(aligner.matched(found), measured, image.exposure)
        view = self._view(image, index, found.pose, found.log_gain, reconstruction, suspect)
        return self._advance(Tracked(image, binned, aligner.pyramid, view), anchors=not faint)

    def flush(self) -> None:
        """Adds the last frame to the mosaic, which needs only one now and then."""
        if self.last and not self._last_in_mosaic:
            self._mosaic.add(self.last.binned, self.last.view)
            self._last_in_mosaic, self._flushed_gain = True, self.last.view.log_gain[1]

    def _prepare(self, image: Image, camera: Camera) -> tuple[Array, Aligner]:
        binned = bin_pixels(camera.mended(image.pixels), self._mosaic.factor)
        return binned, Aligner(Pyramid.of_frame(binned, self._mosaic.factor, camera), tuning.PATCHES)

    def _view(
        self,
        image: Image,
        index: int,
        pose: Pose,
        log_gain: float,
        reconstruction: Reconstruction,
        suspect: bool,
    ) -> View:
        """A hand is sought only in a `suspect` frame, or if the last frame had one."""
        balance = self.last.view.log_gain - self.last.view.log_gain.sum() / 3 if self.last else np.zeros(3)
        gain = self._meter.gain(balance + log_gain, image, reconstruction)
        view = View.of(image, index, reconstruction.camera.for_size(image.size), pose, gain)
        view = replace(view, velocity=velocity_between(self.last.view, view)) if self.last else view
        if self.last and self.last.view.covered:
            view, suspect = replace(view, covered=self.last.view.covered), True
        disturbed = view.camera.photometry.disturbed
        if not (suspect or disturbed):
            return view
        if not suspect and self._lit and _is_lit_alike(view, self._lit[0], log_gain - self._lit[1]):
            lit, then = self._lit
            gain = self._meter.gain(lit.log_gain + log_gain - then, image, reconstruction)
            return replace(view, log_gain=gain, stray=lit.stray, bands=lit.bands, tone=lit.tone)
        thumbnail = Thumbnail.of(image)
        neighbours = neighbours_of(view, reconstruction, self._cache, tuning.LIVE_NEIGHBOURS)
        measure = self._meter.uncovered if suspect else self._meter.lit
        lit = measure(image, thumbnail, view, neighbours, reconstruction)[0]
        self._lit = lit, log_gain
        return lit if disturbed or lit.covered else replace(view, covered=None)

    def _by_angles(self, aimed: Tracked, reconstruction: Reconstruction) -> Tracked | Failure:
        image, view = aimed.image, aimed.view
        gain = gain_there(image, Thumbnail.of(image), view, reconstruction, self._cache, self._meter)
        if isinstance(gain, Failure):
            return self._lose(gain)
        view = self._view(image, view.index, view.pose, gain, reconstruction, suspect=True)
        return self._advance(replace(aimed, view=view), anchors=False)

    def _advance(self, tracked: Tracked, *, anchors: bool) -> Tracked | Failure:
        if tracked.view.hidden:
            return self._lose(Failure(Cause.COVERED))
        self._update_step(tracked.view)
        self._last_in_mosaic, self._searched = False, 0
        return self._accept(tracked, anchors=anchors)

    def _accept(self, tracked: Tracked, *, anchors: bool) -> Tracked:
        self.last = tracked
        if anchors:
            self._anchor = tracked
            if tracked.image.exposure:
                self._log_scale = float(tracked.view.log_gain.mean() - np.log(tracked.image.exposure))
        return tracked

    def _predict(self, index: int, aligner: Aligner) -> Warp | None:
        """At the last step's pace, which video keeps through a few frames that were lost or dropped."""
        if self.last is None:
            return None
        before = self.last.view
        if abs(before.log_gain[1] - self._flushed_gain) > tuning.NEW_LIGHT:
            self._rendering = None
        if index - before.index > tuning.LONGEST_COAST:
            self.step, self._video = np.eye(3), False
        rigid = before.pose.rigid @ np.linalg.matrix_power(self.step, self._frames_since(index))
        return Warp(aligner.pyramid[0].lens, replace(before.pose, rigid=rigid), before.velocity)

    def _frames_since(self, index: int) -> int:
        return max(index - self.last.view.index, 1) if self.last and self._video else 1

    def _attempts(self, aligner: Aligner, guess: Warp, reconstruction: Reconstruction) -> Iterator[Alignment]:
        """From the prediction, which nearly always serves; then by phase correlation with a past frame."""
        assert self._anchor is not None
        before, motion = self._anchor.view, reconstruction.motion
        previous = Reference(self._anchor.pyramid, before.warp, float(before.log_gain.mean()))
        reference = self._reference(guess.pose, reconstruction) or previous
        yield aligner.align([reference], guess, motion, near=self._smooth)
        if (shift := match_shift(aligner.pyramid, previous.pyramid)) is not None:
            guess = guess.at(motion.pose(before.pose.matrix @ shift))
        yield self._polished(aligner, aligner.align([previous], guess, motion.freest()), reconstruction)

    def _relocalise(self, image: Image, aligner: Aligner, reconstruction: Reconstruction) -> Alignment | None:
        """Tries the nearest candidate, and a few more in turn each frame."""
        near = self.last.view if self.last else reconstruction.views[-1]
        order, count = candidates(reconstruction, near.pose), self._search.candidates
        among = [*islice(order, 1), *islice(order, self._searched, self._searched + count)]
        self._searched = self._searched + count if len(among) > count else 0
        found = relocalise(image, aligner, reconstruction, self._cache, among)
        return found and self._polished(aligner, found, reconstruction)

    def _polished(self, aligner: Aligner, found: Alignment, reconstruction: Reconstruction) -> Alignment:
        """A place that was found on one frame, aligned again to the whole mosaic."""
        if (
            found.holds
            and not _too_oblique(found)
            and (mosaic := self._reference(found.pose, reconstruction))
        ):
            polished = aligner.align([mosaic], found.guess.at(found.pose), reconstruction.motion, near=True)
            return polished if polished.sure else found
        return found

    def _reference(self, pose: Pose, reconstruction: Reconstruction) -> Reference | None:
        """The mosaic as the camera would see it from about there."""
        lens = reconstruction.camera.lens.binned(self._mosaic.factor)
        self._rendering_age += 1
        if (
            self._rendering is None
            or self._rendering_age > tuning.RENDERING_LIFE
            or distances(lens, pose, self._rendering.warp.pose) > tuning.RENDERING_REACH
        ):
            self.flush()
            warp = Warp(lens, pose)
            self._rendering = Reference(Pyramid(*self._mosaic.render(warp), lens), warp)
            self._rendering_age = 0
        return self._rendering

    def _update_step(self, view: View) -> None:
        if self.last:
            step, lens = np.linalg.solve(self.last.view.pose.rigid, view.pose.rigid), view.camera.lens
            if (frames := self._frames_since(view.index)) > 1:
                step = Pose.of(np.eye(3) + (step - np.eye(3)) / frames, flat=view.pose.flat).rigid
            self._video = (
                np.abs(step[:2, 2]).max() * lens.focal_px
                < tuning.LONGEST_VIDEO_STEP * lens.width * step[2, 2]
            )
            step = step if np.abs(step[:2, 2]).max() < tuning.JUMP * step[2, 2] else np.eye(3)
            self._smooth = np.abs(step - self.step)[:2].max() * lens.focal_px < tuning.SMOOTH * lens.width
            self.step = step

    def _lose(self, failure: Failure) -> Failure:
        self.step, self._smooth = self.step if self._video else np.eye(3), False
        return failure


class PairwiseTracker(Tracker):
    """Frame-to-frame tracking, for a mosaic of strips, which is no camera's view."""

    def _reference(self, pose: Pose, reconstruction: Reconstruction) -> None:
        super()._reference(pose, reconstruction)  # the operator's overview still needs the frames


def _is_lit_alike(view: View, metered: View, log_gain_change: float) -> bool:
    """Whether a frame can take its flare and tone from an earlier one. Flicker is new in each."""
    return bool(
        view.camera is metered.camera
        and not view.camera.photometry.flicker
        and 0 < view.index - metered.index <= tuning.SAME_LIGHT_FRAMES
        and abs(log_gain_change) < tuning.SAME_EXPOSURE
        and distances(view.camera.lens, view.pose, metered.pose) < tuning.SAME_LIGHT_TRAVEL
    )


def _best(attempts: Iterator[Alignment]) -> Alignment | None:
    """Stops at the first that is sure."""
    best = None
    for found in attempts:
        if found.holds and (best is None or found.agreement > best.agreement):
            best = found
        if best and best.sure:
            break
    return best


def _lack_of_texture(image: Image, binned: Array) -> Failure:
    return lack_of_texture(binned[::4, ::4].mean() / 2**image.bits)


def _too_oblique(found: Alignment) -> bool:
    """Whether a corner of the frame looks so nearly along the plane that it would be drawn too large."""
    if not found.pose.flat:
        return False
    lens, matrix = found.guess.lens, found.pose.matrix
    rays = Warp(lens).scene_from_pixels(lens.border)
    depth = (rays @ matrix[2] / rays[:, 2]).min()
    return bool(depth < 0.1 or np.linalg.det(matrix) / depth**3 > tuning.MOST_STRETCH**2)

"""The one geometry to which video with parallax is aligned: each place as the frame centred on it saw it."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.draft import Draft
from lightsweep.processing.compositing.seams import sole_witnesses
from lightsweep.processing.compositing.tracking_mosaic import TrackingMosaic
from lightsweep.processing.compositing.weights import StripWeights, has_parallax, middle_scale, product_of
from lightsweep.processing.geometry.overlap import offsets
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.model.camera import PosedImage, View
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.model.report import Estimate
from lightsweep.processing.pipeline import tuning
from lightsweep.processing.pipeline.steps import Frame, Placed
from lightsweep.processing.radiometry.photometry import ABSENT, CLIPPED_VARIANCE
from lightsweep.processing.registration.flow import align_locally
from lightsweep.processing.registration.photometric import LogThumbnail
from lightsweep.processing.registration.pyramid import Level, Pyramid, bin_pixels
from lightsweep.processing.registration.tuning import TRACKING_SIDE

_log = logging.getLogger(__name__)


def needs_template(estimate: Estimate) -> bool:
    """Whether much moves against the poses. A near thing may be wholly outvoted, and leave no scatter."""
    if min(estimate.reconstruction.camera.lens.size) < tuning.TEMPLATE_WIDTH:
        return False
    if has_parallax(estimate):
        return True
    keyframes, shares = estimate.reconstruction.keyframes, []
    for link in estimate.reconstruction.links[
        :: len(estimate.reconstruction.links) // tuning.PARALLAX_PAIRS + 1
    ]:
        a, b = keyframes[link.first], keyframes[link.second]
        ours, theirs = (Pyramid.within(TRACKING_SIDE, key.read(), key.view.camera)[0] for key in (a, b))
        points = a.view.warp.through(ours.lens).scene_from_pixels(np.indices(ours.lens.size).T)
        places = np.nan_to_num(b.view.warp.through(theirs.lens).pixels_from_scene(points), nan=-9).astype(
            np.float32
        )
        log, variance = (
            cv2.remap(plane, places, None, cv2.INTER_LINEAR, borderValue=outside)
            for plane, outside in ((theirs.log, -99.0), (theirs.variance, 1e9))
        )
        shares.append(align_locally(ours, Level(log, variance, ours.lens), 0).shifted)
    _log.info("shares of the detail that parallax moves: %s", np.round(shares, 2))
    return max(shares, default=0) > tuning.PARALLAX_SHARE


def _witnesses(reconstruction: Reconstruction) -> dict[int, Array]:
    """By frame index, of those keyframes that have any such place.

    Behind a filter there are none: what one keyframe alone shows may be the filter's reflection of a window.
    """
    if reconstruction.camera.photometry.mask.graded:
        return {}
    keyframes = reconstruction.keyframes[:: len(reconstruction.keyframes) // tuning.MOST_WITNESSES + 1]
    thumbnails = [LogThumbnail.of(keyframe.thumbnail, keyframe.view) for keyframe in keyframes]
    grids = sole_witnesses(Draft(thumbnails, [keyframe.view for keyframe in keyframes], 0))
    return {keyframe.view.index: grid for keyframe, grid in zip(keyframes, grids, strict=True) if grid.any()}


class StripFrames:
    """Frames for a template, kept as they are tracked, so that a file need not be decoded for it.

    `frames` is None once they take too much memory, or the pan shows no parallax.
    """

    def __init__(self, *, wanted: bool) -> None:
        self.frames: deque[tuple[int, Image]] | None = deque() if wanted else None
        self._last: View | None = None

    def replay(self) -> Iterator[tuple[int, Image]]:
        """Once only, so that each frame's memory is freed as it goes."""
        while self.frames:
            yield self.frames.popleft()

    def offer(self, image: Image, view: View, estimate: Estimate) -> None:
        if self.frames is None:
            return
        last = self._last
        plain = estimate.reconstruction.optimised >= tuning.PARALLAX_KEYFRAMES and not has_parallax(estimate)
        if plain or len(self.frames) * image.pixels.nbytes > tuning.STRIP_BYTES:
            self.frames = None
        elif not (last and all(_repeats_strip(view, last.pose, last.log_gain, axis) for axis in (0, 1))):
            self.frames.append((view.index, image))
            self._last = view


def _repeats_strip(view: View, poses: Pose, log_gains: Array, axis: int) -> bool:
    """Whether a frame at one of these poses, with about the view's gain, has nearly the same strip."""
    reach = np.roll((tuning.STRIP_PITCH, tuning.STRIP_REACH), axis)
    near = (np.abs(offsets(view.camera.lens, view.pose, poses)) < reach).all(-1)
    return bool((near & (np.abs(log_gains[..., 1] - view.log_gain[1]) < tuning.STRIP_LOG_GAIN)).any())


class Template:
    """A small mosaic of strips. They would slice what moved, so one keyframe shows each such place.

    `step` is the travel from frame to frame, in frames."""

    def __init__(self, estimate: Estimate, step: float, spill_folder: Path) -> None:
        self._estimate, reconstruction = estimate, estimate.reconstruction
        self._strips = StripWeights(step)
        self._mosaic = TrackingMosaic(
            reconstruction.camera.lens,
            spill_folder,
            flat=reconstruction.motion.flat,
            side=tuning.TEMPLATE_SIDE,
        )
        self._middle = middle_scale(reconstruction, tuning.ALIGNED_MIDDLE)
        self._witnesses = _witnesses(reconstruction)

    def chosen(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Keyframes, and those whose strip no earlier one gives. So old ground costs nothing."""
        reconstruction = self._estimate.reconstruction
        poses, gains, taken = reconstruction.poses, reconstruction.log_gains, list(reconstruction.views)
        keyframes = {view.index for view in taken}
        for frame in frames:
            if (view := frame.tracked) and frame.index not in keyframes:
                if _repeats_strip(view, poses, gains, reconstruction.pan_axis):
                    continue
                taken.append(view)
                poses, gains = Pose.stack([one.pose for one in taken]), np.vstack([gains, view.log_gain])
            yield frame

    def add(self, image: PosedImage) -> None:
        moved = (
            None
            if image.variance_scale is None
            else np.minimum(image.variance_scale, tuning.MOST_GHOST_SCALE)
        )
        strip = self._strips.final(image.view, self._estimate, None)
        scale = product_of(strip, moved)
        # Far from its strip a frame would replace what is clipped, or pass for a lower bound.
        scale[cv2.resize(strip, scale.shape[::-1]) > tuning.FAR_STRIP] = ABSENT
        if (alone := self._witnesses.get(image.view.index)) is not None:
            scale = np.where(
                alone > 0.5, np.float32(tuning.WITNESS_SCALE), cv2.resize(scale, alone.shape[::-1])
            )
        self._mosaic.add(bin_pixels(image.pixels, self._mosaic.factor), image.view, scale)

    def aligned(self, frame: Placed) -> Placed:
        """With its flow; and little weight where it still disagrees, or far from its strip. Thread-safe."""
        if not frame.compared:
            return frame
        image, view, factor = frame.posed, frame.posed.view, self._mosaic.factor
        ours = Pyramid.of_frame(bin_pixels(image.pixels, factor), factor, view.camera)[0]
        radiance, variance = self._mosaic.render(view.warp.through(ours.lens))
        seen = (radiance > 0).astype(np.float32)
        theirs = Pyramid(
            radiance,
            np.where(
                variance < CLIPPED_VARIANCE / 1e4, np.minimum(variance, (0.03 * radiance) ** 2), variance
            ),
            ours.lens,
        )[0]
        found = align_locally(ours, theirs, float(view.log_gain.mean()))
        # A thing that the template shows whole was outvoted in every frame, so the vote counts only off it.
        scale = found.variance_scale
        if image.variance_scale is not None:
            shown, votes = (cv2.resize(grid, scale.shape[::-1]) for grid in (seen, image.variance_scale))
            scale = np.where(shown > 0, scale, votes)
        if not view.camera.photometry.mask.graded:  # a filter needs the frame's edges
            scale = product_of(cv2.resize(self._middle, scale.shape[::-1]), scale)
        posed = PosedImage(image.pixels, replace(view, flow=found.flow), scale)
        return replace(frame, posed=posed, steepness=found.steepness)

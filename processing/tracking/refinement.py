"""The front end of the final pass: each frame placed again, against the optimised keyframes."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.report import Estimate
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.registration.align import Aligner
from lightsweep.processing.registration.keyframe_cache import KeyframeCache
from lightsweep.processing.registration.photometric import Comparison, LogThumbnail
from lightsweep.processing.registration.pyramid import Pyramid
from lightsweep.processing.registration.tuning import FINE_SIDE, TRACKING_SIDE
from lightsweep.processing.tracking import tuning
from lightsweep.processing.tracking.exposure import settled_gain
from lightsweep.processing.tracking.relocalisation import candidates, relocalise


@dataclass(frozen=True, eq=False)
class Refined:
    view: View
    nearest: int  # keyframe
    comparison: Comparison  # with the keyframes round it


class Refiner:
    """Thread-safe. `spacing` is that of the keyframes, in frames."""

    def __init__(self, estimate: Estimate, spacing: float, *, steady: bool) -> None:
        self._reconstruction, self._spacing, self._steady = estimate.reconstruction, spacing, steady
        clean = estimate.report.uncertainty.position_px < tuning.CLEAN_PX
        self._side = TRACKING_SIDE if clean and not estimate.reconstruction.motion.zooms else FINE_SIDE
        self._cache = KeyframeCache(self._side)

    def keyframe(self, number: int) -> Refined:
        keyframe = self._reconstruction.keyframes[number]
        return self._compared(self._cache.log_thumbnail(keyframe), number)

    def frame(self, image: Image, index: int, tracked: View | None) -> Refined | None:
        """A frame that was never `tracked` is sought again, since the mosaic may have grown to it."""
        reconstruction = self._reconstruction
        camera = reconstruction.camera.for_size(image.size)
        aligner = Aligner(Pyramid.within(self._side, image.pixels, camera), tuning.FINAL_PATCHES)
        if (view := tracked) is None:
            near = min(reconstruction.views, key=lambda view: abs(view.index - index))
            among = islice(candidates(reconstruction, near.pose), tuning.FINAL_CANDIDATES)
            if not (found := relocalise(image, aligner, reconstruction, self._cache, among)):
                return None
            view = View(index, image.time_ns, camera, found.pose, np.full(3, found.log_gain))
        references = [self._cache.reference(reconstruction.keyframes[k]) for k in self._references(view)]
        found = aligner.align(references, view.warp, reconstruction.motion, near=True)
        view = replace(view, pose=found.pose) if found.holds else view
        refined = self._compared(LogThumbnail.of(Thumbnail.of(image), view), None)
        gain, weight = refined.comparison.log_gain(slice(tuning.REFERENCES))
        if not weight or not self._steady:
            return refined
        gain = gain if np.ptp(reconstruction.log_gains, axis=1).any() else np.full(3, gain.mean())
        gain = settled_gain(gain, image, reconstruction, steady=True)
        return replace(refined, view=replace(view, log_gain=gain))

    def _references(self, view: View) -> list[int]:
        """Those taken just before and after count as nearer, since they share the frame's parallax."""
        views, distances = self._reconstruction.views, self._reconstruction.distances(view.pose)
        near = np.flatnonzero(distances < max(2 * self._spacing, distances.min() * 1.01)).tolist()
        before = max((k for k in near if views[k].index < view.index), default=-1)
        after = min((k for k in near if views[k].index > view.index), default=-1)
        near.sort(key=lambda k: distances[k] - self._spacing / 2 * (k in (before, after)))
        return near[: tuning.REFERENCES]

    def _compared(self, ours: LogThumbnail, own: int | None) -> Refined:
        keyframes, distances = self._reconstruction.keyframes, self._reconstruction.distances(ours.view.pose)
        neighbours = [self._cache.log_thumbnail(keyframes[k]) for k in _neighbours(distances, own)]
        return Refined(ours.view, int(distances.argmin()), Comparison.of(ours, neighbours))


def _neighbours(distances: Array, own: int | None) -> list[int]:
    """The nearest keyframes, then others spread over the whole time for which this place was in view."""
    near = [k for k in np.argsort(distances).tolist() if k != own and distances[k] < tuning.NEIGHBOUR_REACH]
    rest, room = sorted(near[tuning.REFERENCES :]), tuning.NEIGHBOURS - tuning.REFERENCES
    picks = np.linspace(0, len(rest) - 1, min(room, len(rest))).round().astype(int)
    return near[: tuning.REFERENCES] + [rest[pick] for pick in picks]

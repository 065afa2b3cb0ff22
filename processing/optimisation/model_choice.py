"""Finds the geometry of a set of linked keyframes, and which kind of motion made it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.bundle_adjustment import Geometry, LensPrior, adjust
from lightsweep.processing.geometry.focal import focal_from_homographies
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import HELD, Motion, MotionModel, allow_parallax
from lightsweep.processing.geometry.pose import Pose, level, rescale
from lightsweep.processing.geometry.ties import Link

_TRIAL_KEYFRAMES = 24  # enough to tell one motion from another
_TRIAL_TIES = 40
_WORTH_WARPING = 0.8  # the projective model must cut the scatter to this share
_FLAT_ENOUGH = 1.1  # a plane is chosen unless it leaves this many times a sphere's scatter
_LIKELY_PINCUSHION = 0.06
_PLAINLY_TURNING = 10.0
_NEGLIGIBLE = 1e-4  # of the frame's width
_FALSE_LINK = 0.02  # of the frame's width: a link that misses by more, and by many scatters, is wrong


@dataclass(frozen=True, eq=False)
class Graph:
    """Keyframes and their links. Each keyframe but the first is linked to an earlier one."""

    sizes: Sequence[tuple[int, int]]
    links: Sequence[Link]

    def trial(self) -> "Graph":
        """A small part, for comparing models."""
        early = [link for link in self.links if link.first < _TRIAL_KEYFRAMES]
        thinned = [replace(link, ties=link.ties[:: -(-len(link.ties) // _TRIAL_TIES)]) for link in early]
        return Graph(self.sizes[:_TRIAL_KEYFRAMES], thinned)


def first_geometry(graph: Graph, prior: LensPrior, motion: Motion | None) -> Geometry:
    """Poses chained from the links, under the lens and motion that explain the early ones best."""
    trial, lens = graph.trial(), prior.lens
    if motion in (None, "rotation") and prior.focal_sigma > HELD:
        homographies = np.array([link.first_from_second for link in trial.links])
        lens = replace(lens, focal_px=focal_from_homographies(homographies, max(lens.width, lens.height)))
    motion = motion or ("planar" if _looks_flat(trial, lens, prior) else "rotation")
    return _chained(graph, MotionModel.freest(motion), lens if motion == "rotation" else prior.lens)


def _looks_flat(trial: Graph, lens: Lens, prior: LensPrior) -> bool:
    """A turn stretches the frame's sides as pincushion distortion does, so only a likely amount may help."""
    sphere, plane = MotionModel("rotation", zooms=True), MotionModel("planar", zooms=True)
    for belief in (replace(prior, distortion_sigma=(HELD, HELD)), prior):
        turning, sliding = (
            _fit_afresh(trial, sphere, lens, belief),
            _fit_afresh(trial, plane, prior.lens, belief),
        )
        if (
            sliding.scatter_px < _FLAT_ENOUGH * turning.scatter_px
            and sliding.lens.distortion[0] < _LIKELY_PINCUSHION
        ):
            return True
        if sliding.scatter_px > _PLAINLY_TURNING * turning.scatter_px:
            break
    return False


def solve_geometry(graph: Graph, start: Geometry, prior: LensPrior) -> Geometry:
    """Adjusts with the rigid model, and again with the projective one if the frames call for it."""
    motion, width = start.model.motion, max(start.lens.width, start.lens.height)
    if motion == "strips":
        graph = Graph(graph.sizes, [_with_parallax(link) for link in graph.links])
    best = _fit(graph, replace(start, model=MotionModel(motion), poses=start.poses.unwarped()), prior)
    if motion != "strips" and best.scatter_px > _NEGLIGIBLE * width:
        warped = _fit(graph, replace(best, model=MotionModel.freest(motion)), prior)
        if warped.scatter_px < _WORTH_WARPING * best.scatter_px:
            best = warped
    assert best.link_misses is not None
    sound = best.link_misses < max(_FALSE_LINK * width, 20 * best.scatter_px)
    if not sound.all():
        best = _fit(
            Graph(graph.sizes, [link for link, kept in zip(graph.links, sound, strict=True) if kept]),
            best,
            prior,
        )
    if best.model.flat:
        return replace(best, poses=rescale(best.poses))
    best = _without_common_zoom(best) if best.model.zooms and prior.focal_sigma > HELD else best
    return replace(best, poses=level(best.poses))


def _without_common_zoom(geometry: Geometry) -> Geometry:
    """A zoom that every frame shares is the focal length's."""
    zoom, lens = 1 + float(np.median(geometry.poses.warp[:, 0])), geometry.lens
    k1, k2 = lens.distortion[:2]
    lens = replace(
        lens, focal_px=lens.focal_px / zoom, distortion=(k1 / zoom**2, k2 / zoom**4, *lens.distortion[2:])
    )
    return replace(geometry, lens=lens, poses=Pose.of(geometry.poses.matrix / (zoom, zoom, 1), flat=False))


def _fit(graph: Graph, start: Geometry, prior: LensPrior) -> Geometry:
    if start.model.flat:  # a flat scene says nothing of the focal length
        prior = replace(prior, focal_sigma=HELD)
    if start.model.motion == "strips":  # and parallax would pass for distortion
        prior = replace(prior, distortion_sigma=(HELD, HELD))
    return adjust(start, graph.links, graph.sizes, prior)


def _fit_afresh(graph: Graph, model: MotionModel, lens: Lens, prior: LensPrior) -> Geometry:
    return _fit(graph, _chained(graph, model, lens), prior)


def _chained(graph: Graph, model: MotionModel, lens: Lens) -> Geometry:
    """Places each keyframe by its first link."""
    scale = np.array([lens.focal_px, lens.focal_px, 1])
    matrices: dict[int, Array] = {0: np.eye(3)}
    for link in graph.links:
        if link.first not in matrices and link.second in matrices:
            second_from_first = np.linalg.inv(link.first_from_second) * scale / scale[:, None]
            pose = Pose.of(matrices[link.second] @ second_from_first, flat=model.flat)
            matrices[link.first] = pose.unwarped().matrix
    stack = np.array([matrices[number] for number in range(len(graph.sizes))])
    return Geometry(model, lens, Pose.of(stack, flat=model.flat))


def _with_parallax(link: Link) -> Link:
    information = allow_parallax(
        link.ties[:, 4:], link.first_from_second[:2, 2] / link.first_from_second[2, 2]
    )
    return replace(link, ties=np.hstack([link.ties[:, :4], information]))

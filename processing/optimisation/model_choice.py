"""Model selection: which motion, and how free a pose, explains a match graph."""

import logging
from dataclasses import replace

import numpy as np

from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import HELD, Motion, Planar, Rotating
from lightsweep.processing.geometry.pose import Pose, in_rays, level, rescale
from lightsweep.processing.geometry.ties import Link
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.optimisation.bundle_adjustment import Geometry, Graph, LensPrior, adjust
from lightsweep.processing.optimisation.focal import focal_from_homographies

_log = logging.getLogger(__name__)


def initial_geometry(graph: Graph, prior: LensPrior, motion: Motion | None) -> Geometry:
    """Poses chained from the links. With no `motion`, the one that explains the early links best."""
    trial, lens = _early_part(graph), prior.lens
    if not (motion and motion.flat) and prior.focal_sigma > HELD:
        homographies = np.array([link.first_from_second for link in trial.links])
        lens = replace(lens, focal_px=focal_from_homographies(homographies, max(lens.size)))
    chosen = motion or (Planar() if _looks_flat(trial, lens, prior) else Rotating())
    lens = prior.lens if chosen.flat else lens
    if not (motion and motion.flat) and (fisheye := _fisheye(trial, _chained(trial, chosen, lens), prior)):
        return _chained(graph, Rotating().freest(), fisheye)
    return _chained(graph, chosen.freest(), lens)


def solve_geometry(graph: Graph, start: Geometry, prior: LensPrior) -> Geometry:
    """Adjusts rigid poses; adds a rolling shutter, then projective poses, if the frames call for them;
    then drops false links."""
    motion, width = start.motion.rigid(), max(start.lens.size)
    graph = replace(graph, links=[_as_seen_by(motion, link) for link in graph.links])
    prior = prior.as_fisheye() if start.lens.fisheye and not prior.lens.fisheye else prior
    best = adjust(replace(start, motion=motion, poses=start.poses.undeformed()), graph, prior)
    best, prior = _with_readout(best, graph, prior)
    # Errors of velocity leave some scatter, and projective poses that took it up would bend the whole pan.
    negligible = tuning.CLEAN_SCATTER if any(best.lens.readout_s) else tuning.NEGLIGIBLE_SCATTER
    if motion != motion.freest() and best.scatter_px > negligible * width:
        freer = adjust(replace(best, motion=motion.freest()), graph, prior)
        _log.debug("rigid poses leave %.3f px, projective ones %.3f px", best.scatter_px, freer.scatter_px)
        if freer.scatter_px < tuning.WORTH_DEFORMING * best.scatter_px:
            best = freer
    limit_px = max(tuning.FALSE_LINK * width, tuning.FALSE_LINK_SCATTERS * best.scatter_px)
    sound = []
    for link, residual_px in zip(graph.links, best.residuals_px, strict=True):
        sound += [link] * bool(residual_px < limit_px)
        _log.debug(
            "link %d-%d: %d ties, residual %.3f px%s",
            *(link.first, link.second, len(link.ties), residual_px),
            "" if residual_px < limit_px else "; dropped as false",
        )
    if len(sound) < len(graph.links):
        best = adjust(best, replace(graph, links=sound), prior)
    if motion.flat:
        return replace(best, poses=rescale(best.poses))
    if best.motion.zooms and prior.focal_sigma > HELD and not best.lens.fisheye:
        best = _without_common_zoom(best)
    return replace(best, poses=level(best.poses))


def _with_readout(rigid: Geometry, graph: Graph, prior: LensPrior) -> tuple[Geometry, LensPrior]:
    """A rolling shutter shears each frame by its own speed. Video that was turned upright is read across.

    The prior that is returned holds the readout, since projective poses would trade shear with it.
    """
    moves = graph.velocities is not None and graph.velocities.any() and not rigid.motion.expects_parallax
    if not moves or rigid.scatter_px < tuning.NOISE_SCATTER * max(rigid.lens.size):
        return rigid, prior
    rolling = adjust(rigid, graph, _any_readout(prior))
    _log.debug("a readout of %s s leaves %.3f px", rolling.lens.readout_s, rolling.scatter_px)
    if rolling.scatter_px > tuning.WORTH_DEFORMING * rigid.scatter_px:
        return rigid, prior
    across, down = np.abs(rolling.lens.readout_s)
    sigma = (tuning.READOUT_SIGMA_S, HELD) if across > down else (HELD, tuning.READOUT_SIGMA_S)
    one_way = replace(prior, lens=replace(prior.lens, readout_s=(0.0, 0.0)), readout_sigma_s=sigma)
    rolling = adjust(rolling, graph, one_way)
    return rolling, replace(prior, lens=replace(prior.lens, readout_s=rolling.lens.readout_s))


def _any_readout(prior: LensPrior) -> LensPrior:
    return replace(prior, readout_sigma_s=(tuning.READOUT_SIGMA_S, tuning.READOUT_SIGMA_S))


def _fisheye(trial: Graph, pinhole: Geometry, prior: LensPrior) -> Lens | None:
    """A wide fisheye that explains the links far better than a pinhole does, if the lens is to be found."""
    if prior.distortion_sigma[0] == HELD:
        return None
    prior, width = _any_readout(prior), max(prior.lens.size)
    to_beat = adjust(pinhole, trial, prior).scatter_px
    if to_beat < tuning.NEGLIGIBLE_SCATTER * width:
        return None
    prior = prior.as_fisheye()
    start = replace(prior.lens, focal_px=prior.lens.focal_px * prior.lens.corner / tuning.FISHEYE_START)
    found = adjust(_chained(trial, Rotating(), start), trial, prior)
    _log.debug("a pinhole leaves %.3f px, a fisheye %.3f px", to_beat, found.scatter_px)
    better = (
        found.scatter_px < tuning.WORTH_A_FISHEYE * to_beat and found.lens.corner > tuning.NARROWEST_FISHEYE
    )
    return found.lens if better else None


def _early_part(graph: Graph) -> Graph:
    early = [link for link in graph.links if link.first < tuning.TRIAL_KEYFRAMES]
    thinned = [replace(link, ties=link.ties[:: -(-len(link.ties) // tuning.TRIAL_TIES)]) for link in early]
    velocities = None if graph.velocities is None else graph.velocities[: tuning.TRIAL_KEYFRAMES]
    return Graph(graph.sizes[: tuning.TRIAL_KEYFRAMES], thinned, velocities)


def _looks_flat(trial: Graph, lens: Lens, prior: LensPrior) -> bool:
    """A turn stretches the frame's sides as pincushion distortion does, so only a likely amount may help."""
    for belief in (LensPrior(prior.lens, prior.focal_sigma), prior):
        turning = adjust(_chained(trial, Rotating(zooms=True), lens), trial, belief)
        sliding = adjust(_chained(trial, Planar(zooms=True), prior.lens), trial, belief)
        _log.debug("a sphere leaves %.3f px, a plane %.3f px", turning.scatter_px, sliding.scatter_px)
        ratio = sliding.scatter_px / max(turning.scatter_px, 1e-12)
        if ratio < tuning.FLAT_ENOUGH and sliding.lens.distortion[0] < tuning.LIKELY_PINCUSHION:
            return True
        if ratio > tuning.PLAINLY_TURNING:
            break
    return False


def _without_common_zoom(geometry: Geometry) -> Geometry:
    """A zoom that every frame shares is the focal length's."""
    zoom, lens = 1 + float(np.median(geometry.poses.deformation[:, 0])), geometry.lens
    k1, k2 = lens.distortion[:2]
    lens = replace(
        lens, focal_px=lens.focal_px / zoom, distortion=(k1 / zoom**2, k2 / zoom**4, *lens.distortion[2:])
    )
    return replace(geometry, lens=lens, poses=geometry.motion.pose(geometry.poses.matrix / (zoom, zoom, 1)))


def _chained(graph: Graph, motion: Motion, lens: Lens) -> Geometry:
    """Places each keyframe by its first link: a spanning tree."""
    poses = {0: motion.pose(np.eye(3))}
    for link in graph.links:
        if link.first not in poses and link.second in poses:
            second_from_first = in_rays(np.linalg.inv(link.first_from_second), lens.focal_px)
            poses[link.first] = motion.pose(poses[link.second].matrix @ second_from_first).undeformed()
    return Geometry(motion, lens, Pose.stack([poses[number] for number in range(len(graph.sizes))]))


def _as_seen_by(motion: Motion, link: Link) -> Link:
    travel_px = link.first_from_second[:2, 2] / link.first_from_second[2, 2]
    return replace(link, ties=np.hstack([link.ties[:, :4], motion.information(link.ties[:, 4:], travel_px)]))

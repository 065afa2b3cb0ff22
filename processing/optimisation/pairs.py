"""Measures ties between keyframes that overlap, including those that close a loop."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.motion import MotionModel
from lightsweep.processing.geometry.overlap import offsets
from lightsweep.processing.geometry.ties import Link
from lightsweep.processing.model.reconstruction import Atlas
from lightsweep.processing.registration.align import Aligner, Alignment, Reference
from lightsweep.processing.registration.features import guess_by_features
from lightsweep.processing.registration.keyframe_cache import Views
from lightsweep.processing.registration.patches import DX, DY, IXX, IYY, X, Y

_REVISITS = 2
_LEAST_OVERLAP = 0.08
_SECOND_OPINION_OVERLAP = 0.3
_DETOUR = 1.5  # frames travelled beyond the direct way, which make a keyframe a revisit and not a neighbour
_DRIFT = 1.5  # frames: a revisited keyframe may overlap though it seems this far off
_RECENT_LINKS = 60
_TIE_TOLERANCES = 2.5  # more than inliers are kept, since the distortion is not yet known
_GUESSED_TIE_PX = 0.002  # of the frame's width
_ANY_HOMOGRAPHY = MotionModel.freest("planar")


@dataclass(frozen=True)
class Effort:
    patches: int
    ranks: tuple[int, ...]  # which earlier keyframes to tie to, by overlap: short baselines and long
    second_opinion: bool  # where few patches agree, features may find a surface with more detail


def revisits(atlas: Atlas, number: int) -> tuple[Array, Array]:
    """For each earlier keyframe: whether the camera came back to it by a detour, and how far off it is."""
    apart = np.abs(offsets(atlas.lens, atlas.scene_from_ray[number], atlas.scene_from_ray[:number]))
    travelled = np.cumsum(np.abs(atlas.steps[:number]).max(1)[::-1])[::-1]
    return (travelled > apart.sum(1) + _DETOUR) & (apart.max(1) < _DRIFT), apart


def link_keyframes(
    atlas: Atlas, views: Views, first: int, effort: Effort, tick: Callable[[], None]
) -> list[Link]:
    """Links from each keyframe, `first` onwards, to earlier ones. Each gets at least one, its best first."""
    links: list[Link] = []
    for number in range(max(first, 1), len(atlas.keyframes)):
        recent = [*atlas.links[-_RECENT_LINKS:], *links[-_RECENT_LINKS:]][-_RECENT_LINKS:]
        links += _links_of(atlas, views, number, effort, recent)
        tick()
    return links


def _links_of(atlas: Atlas, views: Views, number: int, effort: Effort, recent: list[Link]) -> list[Link]:
    aligner = Aligner(views.pyramid(atlas.keyframes[number]), effort.patches)
    returned, apart = revisits(atlas, number)
    common = np.maximum(1 - apart, 0).prod(1)
    ranked = np.lexsort((apart.max(1), -common))
    neighbours = [k for k in ranked[~returned[ranked]].tolist() if common[k] > _LEAST_OVERLAP]
    ranks = (0,) if atlas.model.motion == "strips" else effort.ranks
    wanted = [
        neighbours[rank] for rank in sorted({min(rank, len(neighbours) - 1) for rank in ranks}) if neighbours
    ]
    loops = ranked[returned[ranked]][:_REVISITS].tolist() if atlas.model.motion != "strips" else []
    if number < atlas.surveyed or any(returned[link.second] for link in recent):
        loops = [k for k in loops if common[k]]  # no drift is left that could hide an overlap
    links: list[Link] = []
    for other in wanted + loops or ranked[:1].tolist():
        needed = not links or other in loops[:1]
        between = np.linalg.solve(atlas.scene_from_ray[other], atlas.scene_from_ray[number])
        guesses = (
            [_align(atlas, views, aligner, other, between, near=number < atlas.surveyed)]
            if common[other]
            else []
        )
        found = [guess for guess in guesses if guess.holds]
        doubtful = effort.second_opinion and common[other] > _SECOND_OPINION_OVERLAP and not guesses[0].sure
        if (doubtful or (needed and not found)) and (
            matched := _by_features(atlas, views, number, other)
        ) is not None:
            guesses.append(_align(atlas, views, aligner, other, matched, near=True))
        if found := [guess for guess in guesses if guess.holds]:
            best = max(found, key=lambda guess: guess.detail)
            homography = atlas.in_pixels(np.linalg.inv(best.pose.matrix))
            links.append(Link(number, other, _ties(best, aligner, atlas, number, other), homography))
    return links or [_as_tracked(atlas, number, int(ranked[0]))]


def _by_features(atlas: Atlas, views: Views, number: int, other: int) -> Array | None:
    ours, theirs = atlas.keyframes[number], atlas.keyframes[other]
    our_lens, their_lens = atlas.lens.for_size(ours.size), atlas.lens.for_size(theirs.size)
    return guess_by_features(views.features(ours), our_lens, views.features(theirs), their_lens)


def _align(
    atlas: Atlas, views: Views, aligner: Aligner, other: int, between: Array, *, near: bool
) -> Alignment:
    """Works in the other keyframe's own rays, so that the link owes nothing to the present model."""
    reference = Reference(views.pyramid(atlas.keyframes[other]), np.eye(3))
    return aligner.align([reference], atlas.pose(between), _ANY_HOMOGRAPHY, near=near)


def _ties(found: Alignment, aligner: Aligner, atlas: Atlas, number: int, other: int) -> Array:
    small = aligner.pyramid[0].lens
    ours, theirs = (atlas.lens.for_size(atlas.keyframes[k].size) for k in (number, other))
    matches = found.matches[found.misses < _TIE_TOLERANCES * found.tolerance_px]
    here = ours.project(small.unproject(matches[:, [X, Y]]))
    there = theirs.project(small.unproject(matches[:, [X, Y]] + matches[:, [DX, DY]]) @ found.guess.matrix.T)
    return np.hstack([here, there, matches[:, IXX : IYY + 1] * (small.focal_px / ours.focal_px) ** 2])


def _as_tracked(atlas: Atlas, number: int, other: int) -> Link:
    """Where nothing could be measured: loose ties that say what the tracker believed."""
    between = np.linalg.solve(atlas.scene_from_ray[other], atlas.scene_from_ray[number])
    ours, theirs = (atlas.lens.for_size(atlas.keyframes[k].size) for k in (number, other))
    middle = ours.project(np.linalg.solve(between, (0, 0, 1))[None]).clip(0, (ours.width, ours.height))
    here = (middle + ours.centre) / 2 + (ours.border(1) - ours.centre) / 3
    information = np.tile(np.array([1, 0, 1]) / (_GUESSED_TIE_PX * ours.width) ** 2, (len(here), 1))
    ties = np.hstack([here, theirs.project(ours.unproject(here) @ between.T), information])
    return Link(number, other, ties, atlas.in_pixels(np.linalg.inv(between)))

"""Aligns a frame to references whose places are known, from coarse to fine.

As in Aimone's section 5, the coarse levels move only the rigid part of the pose, and the finest
frees the projective warp.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import HELD, MotionModel, allow_parallax
from lightsweep.processing.geometry.pose import RIGID, WARP, Pose
from lightsweep.processing.geometry.robust import as_entries
from lightsweep.processing.registration.fit import fit_step
from lightsweep.processing.registration.patches import (
    BOLDNESS,
    DX,
    DY,
    IXX,
    IYY,
    LIKENESS,
    OFFSET,
    choose_patches,
    count_textured,
    match_patches,
)
from lightsweep.processing.registration.pyramid import Pyramid

LEAST_MATCHES = 8
_PLENTY = 6 * LEAST_MATCHES
_LEAST_LIKENESS = 0.65
_INLIER_PX, _INLIER_SHARE = 0.75, 0.0025  # of the picture's width, where that is more: parallax scales
_LEAST_AGREEMENT = 0.25  # of the patches tried; a wrong place gets under a tenth
_SURE_AGREEMENT = 0.45
_COARSE_PATCHES = 48
_MOST_PASSES = 3
_CLOSE_PX = 0.5
_RIGID_SIGMA = 0.05  # radians: only keeps a step finite when the patches leave it open
_WARP_STEP_SIGMA = 0.02
_WORTH_WARPING = 0.6  # a warp that the model lacks is used if it cuts the scatter to this share
_NEGLIGIBLE_PX = 0.1


@dataclass(frozen=True, eq=False)
class Reference:
    pyramid: Pyramid
    scene_from_ray: Array
    log_gain: float = 0.0


@dataclass(frozen=True, eq=False)
class Alignment:
    pose: Pose
    guess: Pose  # the pose that `matches` are measured from
    matches: Array  # those that were found, in the finest level's pixels
    misses: Array  # how far each lies from `pose`
    tried: int
    tolerance_px: float

    @cached_property
    def inliers(self) -> Array:
        return self.misses < self.tolerance_px

    @property
    def agreement(self) -> float:
        return float(np.count_nonzero(self.inliers) / max(self.tried, 1))

    @property
    def holds(self) -> bool:
        return int(np.count_nonzero(self.inliers)) >= LEAST_MATCHES and self.agreement >= _LEAST_AGREEMENT

    @property
    def sure(self) -> bool:
        """So good that no other way of placing the frame is worth trying."""
        return self.holds and self.agreement >= _SURE_AGREEMENT

    @property
    def detail(self) -> float:
        """How much detail this pose lines up."""
        return float(self.matches[self.inliers, BOLDNESS].sum())

    @property
    def scatter_px(self) -> float:
        return middle(self.misses)

    @property
    def moved_px(self) -> float:
        """How far the pose is from the guess. If far, patches that were out of reach may now be found."""
        shifts = np.abs(self.matches[self.inliers, DX : DY + 1])
        return float(shifts.mean()) if len(shifts) else 0.0

    @property
    def log_gain(self) -> float:
        """The frame's log exposure against the references', from the same fits as the pose."""
        return middle(self.matches[self.inliers, OFFSET])


class Aligner:
    """Holds one frame's patches, so that it can be tried in several places."""

    def __init__(self, pyramid: Pyramid, patches: int) -> None:
        self.pyramid = pyramid
        self._patches = patches
        self._corners: dict[int, Array] = {}

    def corners(self, index: int) -> Array:
        if index not in self._corners:
            level, wanted = self.pyramid[index], _COARSE_PATCHES if index else self._patches
            self._corners[index] = choose_patches(level.log, level.variance, wanted)
        return self._corners[index]

    def textured_patches(self) -> int:
        """How many patches show more than noise. It stops counting once there are plenty."""
        level = self.pyramid[0]
        return count_textured(self.corners(0), level.log, level.variance, 2 * LEAST_MATCHES)

    def align(
        self,
        references: Sequence[Reference],
        guess: Pose,
        model: MotionModel,
        *,
        near: bool = False,
    ) -> Alignment:
        """Finds a frame within about a twentieth of its width from the guess.

        If it is expected `near`, within a pixel or so, the coarse levels are used only if the finest fails.
        """
        if near and (found := self._converge(references, guess, model)).sure:
            return found
        for index in range(
            min(self.pyramid.depth, *(other.pyramid.depth for other in references)) - 1, 0, -1
        ):
            matches, _ = self._match(index, references, guess, model)
            if len(matches) >= LEAST_MATCHES // 2:
                guess = _fit(matches, self.pyramid[index].lens, guess, None)[0]
        return self._converge(references, guess, model)

    def _converge(self, references: Sequence[Reference], guess: Pose, model: MotionModel) -> Alignment:
        for _ in range(_MOST_PASSES):
            found = self._polish(references, guess, model)
            if found.moved_px < _CLOSE_PX:
                break
            guess = found.pose
        return found

    def _polish(self, references: Sequence[Reference], guess: Pose, model: MotionModel) -> Alignment:
        matches, tried = self._match(0, references, guess, model)
        lens = self.pyramid[0].lens
        tolerance_px = max(_INLIER_PX, _INLIER_SHARE * max(lens.width, lens.height))
        if len(matches) < LEAST_MATCHES:
            return Alignment(guess, guess, matches, np.full(len(matches), np.inf), tried, tolerance_px)
        pose, misses = _fit(matches, lens, guess, model)
        found = Alignment(pose, guess, matches, misses, tried, tolerance_px)
        freest = MotionModel.freest(model.motion)
        if model != freest and found.scatter_px > _NEGLIGIBLE_PX:
            pose, misses = _fit(matches, lens, guess, freest)
            if middle(misses) < _WORTH_WARPING * found.scatter_px:
                return replace(found, pose=pose, misses=misses)
        return found

    def _match(
        self, index: int, references: Sequence[Reference], guess: Pose, model: MotionModel
    ) -> tuple[Array, int]:
        ours, found = self.pyramid[index], []
        for reference in references:
            theirs = reference.pyramid[index]
            other_from_ray = np.linalg.solve(reference.scene_from_ray, guess.matrix)
            matches = match_patches(
                self.corners(index),
                *(ours.log, ours.variance, ours.lens.packed),
                *(theirs.log, theirs.variance, theirs.lens.packed),
                other_from_ray,
            )
            matches[:, OFFSET] += reference.log_gain
            if model.motion == "strips":
                travel_px = other_from_ray[:2, 2] * ours.lens.focal_px
                matches[:, IXX : IYY + 1] = allow_parallax(matches[:, IXX : IYY + 1], travel_px)
            found.append(matches)
        every = np.concatenate(found)
        alike = every[every[:, LIKENESS] > _LEAST_LIKENESS]
        if index or len(alike) < _PLENTY or self.pyramid.graded:
            return alike, len(every)
        # Under parallax one depth must be chosen, and misplacing bold detail does the most harm.
        # Behind a filter the bolder half would be the clear side, which fixes the lens poorly.
        best = alike[alike[:, BOLDNESS] >= middle(alike[:, BOLDNESS])]
        return best, len(every) * len(best) // len(alike)


def middle(values: Array) -> float:
    """The upper median: on so few values it takes a tenth of `np.median`'s time."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else np.inf


def _fit(matches: Array, lens: Lens, pose: Pose, model: MotionModel | None) -> tuple[Pose, Array]:
    """With no model the warp stays as it is. Else what the model lacks goes to zero, and the rest is free."""
    sigma, prior_step = np.full(8, HELD), np.zeros(8)
    sigma[RIGID] = _RIGID_SIGMA
    if model is not None:
        free = model.warp_sigma > HELD
        sigma[WARP], prior_step[WARP] = np.where(free, _WARP_STEP_SIGMA, HELD), np.where(free, 0, -pose.warp)
    step, misses = fit_step(matches, lens.packed, as_entries(pose.generators()), prior_step, sigma**-2)
    return pose.stepped(step), misses

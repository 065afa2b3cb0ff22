"""Aligns a frame to references whose places are known: coarse-to-fine patch Lucas-Kanade, then a pose fit.

As in Aimone's section 5, the coarse levels move only the rigid part of the pose, and the finest frees
its deformation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.motion import HELD, Motion
from lightsweep.processing.geometry.pose import DEFORMATION, RIGID, Pose
from lightsweep.processing.geometry.residuals import as_entries
from lightsweep.processing.geometry.warp import Warp
from lightsweep.processing.registration import tuning
from lightsweep.processing.registration.fit import fit_step
from lightsweep.processing.registration.patches import (
    DX,
    DY,
    IXX,
    IYY,
    NCC,
    OFFSET,
    SNR,
    choose_patches,
    count_textured,
    match_patches,
)
from lightsweep.processing.registration.pyramid import Pyramid


@dataclass(frozen=True, eq=False)
class Reference:
    """A picture at a known place, to align to."""

    pyramid: Pyramid
    warp: Warp  # at any resolution
    log_gain: float = 0.0


@dataclass(frozen=True, eq=False)
class Alignment:
    pose: Pose
    guess: Warp  # of the finest level, at the pose that `matches` are measured from
    matches: Array  # those that were found, in that level's pixels
    residuals_px: Array  # how far each lies from `pose`
    tried: int  # how many patches were sought for them
    tolerance_px: float  # of an inlier
    by_features: bool = False  # they chose the place, and the patches only confirm it

    @cached_property
    def inliers(self) -> Array:
        """The rows of `matches` that agree with the pose."""
        inliers: Array = self.matches[self.residuals_px < self.tolerance_px]
        return inliers

    @property
    def agreement(self) -> float:
        return len(self.inliers) / max(self.tried, 1)

    @property
    def holds(self) -> bool:
        """Whether the pose is believed. If features chose it, something may hide most of the view."""
        if self.by_features and len(self.inliers) >= 2 * tuning.LEAST_MATCHES:
            return True
        return len(self.inliers) >= tuning.LEAST_MATCHES and self.agreement >= tuning.LEAST_AGREEMENT

    @property
    def resembles(self) -> bool:
        """Whether this is the place, though no homography fits it: the lens is wrong, or the scene deep."""
        return len(self.matches) >= max(tuning.LEAST_RESEMBLANCE * self.tried, 2 * tuning.LEAST_MATCHES)

    @property
    def sure(self) -> bool:
        """So good that no other way of placing the frame is worth trying."""
        return self.holds and self.agreement >= tuning.SURE_AGREEMENT

    @property
    def texture(self) -> float:
        """How much detail this pose lines up: the inliers' summed signal-to-noise ratios."""
        return float(self.inliers[:, SNR].sum())

    @property
    def log_gain(self) -> float:
        """The frame's log exposure against the references', from the same fits as the pose."""
        return _median(self.inliers[:, OFFSET])


class Aligner:
    """Holds one frame's patches, so that it can be tried in several places."""

    def __init__(self, pyramid: Pyramid, patches: int) -> None:
        self.pyramid = pyramid
        self._patches = patches
        self._corners: dict[int, Array] = {}

    def has_texture(self) -> bool:
        """Whether enough patches show more than noise for any alignment to hold."""
        level, enough = self.pyramid[0], tuning.LEAST_MATCHES
        return count_textured(self._corners_of(0), level.log, level.variance, enough) == enough

    def matched(self, found: Alignment) -> float:
        """About how many of the frame's patches show detail that the references show too."""
        level, corners = self.pyramid[0], self._corners_of(0)
        return (
            count_textured(corners, level.log, level.variance, len(corners))
            * len(found.matches)
            / found.tried
        )

    def align(
        self, references: Sequence[Reference], guess: Warp, motion: Motion, *, near: bool = False
    ) -> Alignment:
        """Finds a frame within about a twentieth of its width from the guess.

        If it is expected `near`, within a pixel or so, the coarse levels are used only if the finest fails.
        """
        if near and (found := self._converge(references, guess, motion)).sure:
            return found
        depth = min(self.pyramid.depth, *(other.pyramid.depth for other in references))
        for index in range(depth - 1, 0, -1):
            guess = guess.through(self.pyramid[index].lens)
            matches, _ = self._match(index, references, guess, motion)
            if len(matches) >= tuning.LEAST_MATCHES // 2:
                guess = guess.at(_fit(matches, guess, None)[0])
        return self._converge(references, guess, motion)

    def _corners_of(self, index: int) -> Array:
        if index not in self._corners:
            level, wanted = self.pyramid[index], tuning.COARSE_PATCHES if index else self._patches
            self._corners[index] = choose_patches(level.log, level.variance, wanted)
        return self._corners[index]

    def _converge(self, references: Sequence[Reference], guess: Warp, motion: Motion) -> Alignment:
        """After a long step, patches that were out of reach may be found, so the matching is repeated."""
        guess = guess.through(self.pyramid[0].lens)
        for _ in range(tuning.MOST_PASSES):
            found = self._fit_finest(references, guess, motion)
            if not len(found.inliers) or np.abs(found.inliers[:, DX : DY + 1]).mean() < tuning.CLOSE_PX:
                break
            guess = guess.at(found.pose)
        return found

    def _fit_finest(self, references: Sequence[Reference], guess: Warp, motion: Motion) -> Alignment:
        """Matches on the finest level, and fits the pose to the patches with the strongest detail.

        Under parallax one depth must be chosen, and misplacing strong detail does the most harm. So where
        the strongest half scatter as if they lay at several depths, the strongest third are fitted instead.
        """
        matches, tried = self._match(0, references, guess, motion)
        if len(matches) < tuning.PLENTY_OF_MATCHES or self.pyramid.graded:
            return _fitted(matches, tried, guess, motion)  # a filter's clear side alone fixes the lens poorly
        ranks = matches[:, SNR].argsort()[::-1].argsort()
        for share in tuning.STRONGEST_SHARES:
            found = _fitted(matches[ranks < share * len(ranks)], round(share * tried), guess, motion)
            if _median(found.residuals_px) < tuning.ONE_DEPTH * found.tolerance_px:
                break
        return found

    def _match(
        self, index: int, references: Sequence[Reference], guess: Warp, motion: Motion
    ) -> tuple[Array, int]:
        """The matches worth fitting, and how many patches were tried for them."""
        ours, found = self.pyramid[index], []
        for reference in references:
            theirs = reference.pyramid[index]
            matches = match_patches(
                self._corners_of(index),
                *(ours.log, ours.variance, guess.packed),
                *(theirs.log, theirs.variance, reference.warp.through(theirs.lens).packed),
            )
            matches[:, OFFSET] += reference.log_gain
            travel_px = reference.warp.pose.inverse[:2] @ guess.pose.matrix[:, 2] * ours.lens.focal_px
            matches[:, IXX : IYY + 1] = motion.information(matches[:, IXX : IYY + 1], travel_px)
            found.append(matches)
        every = np.concatenate(found)
        return every[every[:, NCC] > tuning.LEAST_NCC], len(every)


def _fitted(matches: Array, tried: int, guess: Warp, motion: Motion) -> Alignment:
    """The pose under the motion; or any homography that the motion allows, if that fits far better."""
    tolerance_px = max(tuning.INLIER_PX, tuning.INLIER_SHARE * max(guess.lens.size))
    found = Alignment(guess.pose, guess, matches, np.full(len(matches), np.inf), tried, tolerance_px)
    if len(matches) < tuning.LEAST_MATCHES:
        return found
    pose, residuals = _fit(matches, guess, motion)
    if motion != motion.freest() and (scatter_px := _median(residuals)) > tuning.NEGLIGIBLE_PX:
        freer = _fit(matches, guess, motion.freest())
        if _median(freer[1]) < tuning.WORTH_DEFORMING * scatter_px:
            pose, residuals = freer
    return replace(found, pose=pose, residuals_px=residuals)


def _median(values: Array) -> float:
    """The upper median: on so few values it takes a tenth of `np.median`'s time."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else np.inf


def _fit(matches: Array, guess: Warp, motion: Motion | None) -> tuple[Pose, Array]:
    """The pose by `fit_step`, and each match's residual in pixels.

    With no `motion` the deformation is held. Else what the motion frees is fitted, and the rest is zeroed.
    """
    pose, sigma, prior_step = guess.pose, np.full(8, HELD), np.zeros(8)
    sigma[RIGID] = tuning.RIGID_SIGMA
    if motion is not None:
        free = motion.deformation_sigma > HELD
        sigma[DEFORMATION] = np.where(free, tuning.DEFORMATION_SIGMA, HELD)
        prior_step[DEFORMATION] = np.where(free, 0, -pose.deformation)
    step, residuals = fit_step(matches, guess.packed, as_entries(pose.generators()), prior_step, sigma**-2)
    return pose.stepped(np.where(sigma > HELD, step, prior_step)), residuals

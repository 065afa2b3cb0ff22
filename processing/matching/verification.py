"""Whether two pictures overlap, judged on the overlap alone and with no model of the lens.

RANSAC finds a similarity that some of the paired features share. A cubic warp then grows from those, by
Bayesian linear regression: it takes in each pair that it predicts within its own uncertainty. So it follows
a fisheye as well as a pinhole, and stays a similarity across a strip too narrow to show more.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.matching import tuning
from lightsweep.processing.matching.appearance import Appearance, correlation
from lightsweep.processing.numerics.robust import cauchy_weight
from lightsweep.processing.registration.features import pair_up

_POWERS = np.array([(i, degree - i) for degree in range(4) for i in range(degree + 1)])
_PRECISION = np.diag(np.array(tuning.BEND_SIGMAS)[_POWERS.sum(1)] ** -2.0)
_SIGMAS = 3.0  # within which a pair counts as predicted: few true ones lie beyond


@dataclass(frozen=True, eq=False)
class Match:
    ours: Array  # (n, 2) pixels
    theirs: Array
    sigma_px: float
    agreement: float = 1.0  # of the whole overlap, as a correlation
    repeats: bool = False  # the pictures also match at another place
    seen: bool = True  # False if only a stage says so

    @property
    def strength(self) -> float:
        trust = tuning.DISTRUST if self.repeats else 1.0
        return len(self.ours) * max(self.agreement, 0.1) ** 2 * trust if self.seen else 1e-6

    @property
    def log_scale(self) -> float:
        """How much larger they show the overlap than we do."""
        return float(np.log(self.theirs.var(0).sum() / self.ours.var(0).sum()) / 2)

    def reversed(self) -> "Match":
        return Match(self.theirs, self.ours, self.sigma_px, self.agreement, self.repeats, self.seen)


def verify(ours: Appearance, theirs: Appearance) -> Match | None:
    """None if they do not overlap. Features that stay put are tried apart: they may be a logo or a scale."""
    if min(len(ours.points), len(theirs.points)) < tuning.LEAST_TIES:
        return None
    mine, best, second = pair_up(ours.descriptors, theirs.descriptors)
    here, there, runners_up = ours.points[mine], theirs.points[best], theirs.points[second]
    single = np.unique(here.round(), axis=0, return_index=True)[1]  # SIFT gives a point once for each angle
    here, there, runners_up = here[single], there[single], runners_up[single]
    still = np.abs(here - there).max(1) < tuning.STILL_PX * ours.pitch_px
    matches = [
        match
        for chosen, sure in ((~still, tuning.SURE_TIES), (still, np.inf))
        if (match := _match(ours, theirs, here[chosen], there[chosen], runners_up[chosen]))
        and (match.agreement > tuning.LEAST_AGREEMENT or len(match.ours) >= sure)
    ]
    return max(matches, key=lambda match: match.strength, default=None)


def _match(
    ours: Appearance, theirs: Appearance, here: Array, there: Array, runners_up: Array
) -> Match | None:
    unit = max(theirs.size)
    similarity, kept = _similarity(here, there, tuning.SEED_TOLERANCE * unit)
    if similarity is None:
        return None
    middle = here[kept].mean(0)
    terms, residuals = _terms((here - middle) / max(ours.size)), (there - _moved(similarity, here)) / unit
    weights = kept / tuning.SEED_TOLERANCE**2 * _SIGMAS**2
    for _ in range(tuning.GROWTH_ROUNDS):
        covariance = np.linalg.inv(terms.T * weights @ terms + _PRECISION)
        bend = covariance @ (terms.T * weights @ residuals)
        squares = ((residuals - terms @ bend) ** 2).sum(1)
        variance = tuning.TIE_SIGMA**2 + (terms @ covariance * terms).sum(1)
        near = squares < np.minimum(_SIGMAS**2 * 2 * variance, (2 * tuning.SEED_TOLERANCE) ** 2)
        weights = near * cauchy_weight(squares / tuning.TIE_SIGMA**2) / tuning.TIE_SIGMA**2
    kept = squares < (_SIGMAS * tuning.TIE_SIGMA) ** 2
    if len(np.unique(there[kept].round(), axis=0)) < tuning.LEAST_TIES:
        return None

    grid = ours.detail.shape[::-1]
    cells = (np.indices(grid).T + 0.5) * np.divide(ours.size, grid) - 0.5
    places = _moved(similarity, cells) + unit * _terms((cells - middle) / max(ours.size)) @ bend
    places = (places + 0.5) * np.divide(theirs.detail.shape[::-1], theirs.size) - 0.5
    elsewhere = kept & (np.abs(runners_up - there).max(1) > tuning.SEED_TOLERANCE * unit)
    echoes = _similarity(here[elsewhere], runners_up[elsewhere], tuning.SEED_TOLERANCE * unit)[1].sum()
    return Match(
        here[kept],
        there[kept],
        max(ours.pitch_px, theirs.pitch_px) / 3,
        correlation(ours.detail, theirs.detail, places),
        repeats=bool(echoes > tuning.REPEATING * kept.sum()),
    )


def _similarity(here: Array, there: Array, tolerance_px: float) -> tuple[Array | None, Array]:
    """A (2, 3) matrix and its inliers; or None and no inliers."""
    if len(here) >= tuning.LEAST_TIES:
        matrix, kept = cv2.estimateAffinePartial2D(
            here, there, None, cv2.RANSAC, tolerance_px, 1000, 0.999, 0
        )
        if matrix is not None and kept.sum() >= tuning.LEAST_TIES - 2:
            scale = np.hypot(*matrix[:, 0])
            if 1 / tuning.MOST_ZOOM < scale < tuning.MOST_ZOOM:
                return matrix, kept.ravel() > 0
    return None, np.zeros(len(here), bool)


def _moved(similarity: Array, points: Array) -> Array:
    moved: Array = points @ similarity[:, :2].T + similarity[:, 2]
    return moved


def _terms(points: Array) -> Array:
    """(..., 10): the monomials up to the third degree."""
    x, y = ([np.ones_like(v), v, v * v, v * v * v] for v in np.moveaxis(points, -1, 0))
    return np.stack([x[i] * y[j] for i, j in _POWERS], -1)

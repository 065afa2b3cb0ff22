"""Bundle adjustment: every keyframe's pose, the focal length and the distortion, from their ties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import HELD, MotionModel
from lightsweep.processing.geometry.pose import RIGID, WARP, Pose
from lightsweep.processing.geometry.robust import LEAST_SCATTER_PX, as_entries
from lightsweep.processing.geometry.ties import Link, link_normals

_MOST_ROUNDS = 30
_SETTLED = 0.02  # of the scatter: a round that changes the misses less than this is the last
_TIES_PER_LINK = 30  # parallax and rolling shutter err alike across a link, so more ties say no more
_MOST_PARALLAX = 0.015  # of the frame's width
_CLEAN = 2e-4  # of the frame's width: a scatter past which the model itself is at fault
_FOCAL_STEP = 0.25  # the most that log focal length may move in a round
_STRIP_ROLL_SIGMA = 0.02  # a travelling camera is held about level


@dataclass(frozen=True)
class LensPrior:
    """What was believed before the frames were seen. `HELD` makes it final."""

    lens: Lens
    focal_sigma: float  # of its logarithm
    distortion_sigma: tuple[float, float]  # of k1 and k2, as they act at the frame's corner

    @property
    def weights(self) -> Array:
        return np.array([sigma**-2 for sigma in (self.focal_sigma, *self.distortion_sigma)])


@dataclass(frozen=True, eq=False)
class Geometry:
    model: MotionModel
    lens: Lens
    poses: Pose  # a stack
    scatter_px: float = np.inf  # the typical link's median miss
    misfit_px: float = np.inf  # the part of it that is not the ties' noise
    link_misses: Array | None = None  # each link's


def adjust(
    start: Geometry, links: Sequence[Link], sizes: Sequence[tuple[int, int]], prior: LensPrior
) -> Geometry:
    """Reweighted Gauss-Newton.

    The loss starts as wide as the worst link and narrows by halves, so that the link that closes
    a loop is first obeyed, and only then judged.
    """
    problem, geometry = _Problem(links, sizes), start
    misses, excess = problem.evaluate(geometry, 1.0)[1]
    width = float(excess.max())
    for _ in range(_MOST_ROUNDS):
        typical = max(float(np.median(excess)), LEAST_SCATTER_PX)
        geometry, before = problem.step(geometry, max(width, typical), prior), misses
        misses, excess = problem.evaluate(geometry, typical)[1]
        width = min(width, float(excess.max())) / 2
        if width <= typical and np.abs(misses - before).mean() < _SETTLED * np.median(misses):
            break
    return replace(geometry, scatter_px=float(np.median(misses)), misfit_px=typical, link_misses=misses)


def link_misses(geometry: Geometry, links: Sequence[Link], sizes: Sequence[tuple[int, int]]) -> Array:
    """Each link's median miss, in pixels."""
    misses: Array = _Problem(links, sizes).evaluate(geometry, 1.0)[1][0]
    return misses


class _Problem:
    def __init__(self, links: Sequence[Link], sizes: Sequence[tuple[int, int]]) -> None:
        self.ties = np.concatenate([link.ties for link in links])
        self.counts = np.array([len(link.ties) for link in links])
        self.starts = np.concatenate([[0], np.cumsum(self.counts)])
        self.first, self.second = np.array([(link.first, link.second) for link in links]).T
        self.sizes, self.size_of = np.unique(sizes, axis=0, return_inverse=True)
        self._link_offsets = 1e4 * np.repeat(np.arange(len(links)), self.counts)

    def evaluate(self, geometry: Geometry, scatter_px: float) -> tuple[Array, Array]:
        """Each link's normal equations and (2, links): its ties' median `miss_px`."""
        lenses = np.array([geometry.lens.for_size((int(w), int(h))).packed for w, h in self.sizes])[
            self.size_of
        ]
        normals, misses = link_normals(
            self.ties,
            self.starts,
            self._between(geometry),
            lenses[self.first],
            lenses[self.second],
            scatter_px,
        )
        ordered = np.sort(np.fmin(misses, 9999) + self._link_offsets) - self._link_offsets
        return normals, ordered[:, self.starts[:-1] + self.counts // 2]

    def step(self, geometry: Geometry, scatter_px: float, prior: LensPrior) -> Geometry:
        poses, lens = geometry.poses, geometry.lens
        free = np.flatnonzero(np.append([1, 1, 1], geometry.model.warp_sigma > HELD))
        normals, (_, excess) = self.evaluate(geometry, scatter_px)
        # A link that misses as a whole saw another depth. It keeps its say, so the poses lie between.
        width = max(lens.width, lens.height)
        heard = np.where(excess < _MOST_PARALLAX * width, 1 + (excess / (2 * scatter_px)) ** 2, 1)
        normals *= (np.minimum(_TIES_PER_LINK / self.counts, 1) * heard)[:, None, None]
        corner2 = (lens.width**2 + lens.height**2) / (2 * lens.focal_px) ** 2
        lens_units = np.array([1, 1 / corner2, 1 / corner2**2])
        chain = self._chain(geometry, free, lens_units)
        blocks = chain @ normals[:, :-1, :-1] @ chain.swapaxes(1, 2)
        pulls = -(chain @ normals[:, :-1, -1:])[..., 0]

        weights, offsets = _pose_prior(geometry)
        # Parallax pulls every link's distortion the same way, so more links must not outvote the prior.
        caution = 1 + len(self.first) * min(scatter_px / (_CLEAN * width), 1) ** 2
        lens_offsets = [
            np.log(lens.focal_px / prior.lens.focal_px),
            *np.subtract(lens.distortion, prior.lens.distortion)[:2],
        ]
        weights = np.append(weights[:, free], prior.weights * (1, caution, caution))
        offsets = np.append(offsets[:, free], lens_offsets / lens_units)
        step = _solve(self._unknowns(len(free), len(weights)), blocks, pulls, weights, offsets)
        step *= min(1.0, _FOCAL_STEP / max(abs(step[-3]), 1e-12))

        steps = np.zeros((len(poses.warp), 8))
        steps[:, free] = step[:-3].reshape(-1, len(free))
        k1, k2 = (lens.distortion[:2] + step[-2:] * lens_units[1:]).tolist()
        focal_px = float(lens.focal_px * np.exp(step[-3]))
        lens = replace(lens, focal_px=focal_px, distortion=(k1, k2, *lens.distortion[2:]))
        return Geometry(geometry.model, lens, poses.stepped(steps))

    def _between(self, geometry: Geometry) -> Array:
        matrices = geometry.poses.matrix
        return np.linalg.solve(matrices[self.first], matrices[self.second])

    def _chain(self, geometry: Geometry, free: Array, lens_units: Array) -> Array:
        """(links, unknowns, 11): each unknown's effect on the columns of `link_normals`."""
        generators, between = geometry.poses.generators()[:, free], self._between(geometry)[:, None]
        count = len(free)
        chain = np.zeros((len(self.first), 2 * count + 3, 11))
        chain[:, :count, :8] = as_entries(generators[self.first])
        chain[:, count:-3, :8] = -as_entries(between @ generators[self.second] @ np.linalg.inv(between))
        chain[:, -3:, 8:] = np.diag(lens_units)
        return chain

    def _unknowns(self, per_pose: int, total: int) -> Array:
        """(links, unknowns): their places in the whole system."""
        own = np.arange(per_pose)
        lens = np.broadcast_to(np.arange(total - 3, total), (len(self.first), 3))
        return np.hstack([self.first[:, None] * per_pose + own, self.second[:, None] * per_pose + own, lens])


def _pose_prior(geometry: Geometry) -> tuple[Array, Array]:
    """(keyframes, 8) weights, and distances from what is expected. The first keyframe fixes the gauge."""
    poses = geometry.poses
    weights, offsets = np.full((len(poses.warp), 8), 1e-4), np.zeros((len(poses.warp), 8))
    weights[0, RIGID] = 1e8
    weights[:, WARP], offsets[:, WARP] = geometry.model.warp_sigma**-2.0, poses.warp
    if geometry.model.motion == "strips":
        weights[:, 2], offsets[:, 2] = (
            _STRIP_ROLL_SIGMA**-2,
            np.arctan2(poses.rigid[:, 1, 0], poses.rigid[:, 0, 0]),
        )
    return weights, offsets


def _solve(places: Array, blocks: Array, pulls: Array, weights: Array, offsets: Array) -> Array:
    size = len(weights)
    rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None, :])
    system = coo_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size)) + diags_array(weights)
    pull = np.bincount(places.ravel(), pulls.ravel(), size) - weights * offsets
    factors = splu(system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    step: Array = factors.solve(pull)
    return step

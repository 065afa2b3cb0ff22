"""Bundle adjustment: every keyframe's pose, the lens and the shutter's readout, from their ties."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.head import Head
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import HELD, Motion
from lightsweep.processing.geometry.pose import DEFORMATION, IDENTITY, RIGID, Pose
from lightsweep.processing.geometry.residuals import LEAST_SCATTER_PX, as_entries
from lightsweep.processing.geometry.ties import COLUMNS, LENS_UNKNOWNS, Link, link_normals
from lightsweep.processing.numerics.robust import cauchy_weight, robust_sigma
from lightsweep.processing.numerics.sparse import solve_positive_definite
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.runtime.cores import on_every_core

_ZOOM = DEFORMATION.start
_PART_LINKS = 32  # that one core takes at a time: about a millisecond's work
_Factors: TypeAlias = tuple[Array, Array, Array]  # each one's unknowns, normal matrix and gradient


@dataclass(frozen=True)
class LensPrior:
    """What was believed before the frames were seen. A sigma of `HELD` makes it final."""

    lens: Lens
    focal_sigma: float = HELD  # of its logarithm
    distortion_sigma: tuple[float, float] = (HELD, HELD)  # of k1 and k2, as they act at the frame's corner
    centre_sigma: float = HELD  # in frame widths
    readout_sigma_s: tuple[float, float] = (HELD, HELD)

    def as_fisheye(self) -> "LensPrior":
        """For a lens that is to be found. A wide one shows where its centre is, and so does a rim."""
        centre = self.lens.rim[:2] if self.lens.rim else self.lens.centre
        return replace(
            self,
            lens=replace(self.lens, fisheye=True, centre=centre),
            distortion_sigma=tuning.FISHEYE_DISTORTION_SIGMA,
            centre_sigma=tuning.FISHEYE_CENTRE_SIGMA,
        )


@dataclass(frozen=True, eq=False)
class Graph:
    """The match graph. Every keyframe but the first has a link to an earlier one, or else angles."""

    sizes: Sequence[tuple[int, int]]  # each keyframe's (width, height)
    links: Sequence[Link]
    velocities: Array | None = None  # (keyframes, 3), as a warp's; None if all are at rest
    own_zooms: Array | None = None  # (keyframes,): a first zoom for each frame of another camera, else NaN
    angles: Array | None = None  # (keyframes, 2): a head's yaw and pitch, or NaN

    @property
    def zooms(self) -> Array:
        return np.ones(len(self.sizes)) if self.own_zooms is None else np.nan_to_num(self.own_zooms, nan=1)

    @property
    def aimed(self) -> Array:
        """(keyframes,) bool: those that have angles."""
        return np.zeros(len(self.sizes), bool) if self.angles is None else np.isfinite(self.angles[:, 0])

    @property
    def linked(self) -> Array:
        """(keyframes,) bool."""
        return np.isin(np.arange(len(self.sizes)), [link.ends for link in self.links])

    def as_seen(self) -> "Graph":
        """Without the links that were only guessed, where angles can take their place."""
        aimed = self.aimed
        return replace(self, links=[link for link in self.links if link.seen or not aimed[link.ends].all()])

    def groups(self) -> Array:
        """(keyframes,): a label that each shares with all that links connect it to."""
        ends, count = np.array([link.ends for link in self.links], np.int32).reshape(-1, 2).T, len(self.sizes)
        labels: Array = connected_components(coo_array((np.ones(len(ends.T)), ends), (count, count)), False)[
            1
        ]
        return labels


@dataclass(frozen=True, eq=False)
class Geometry:
    """The unknowns of a bundle adjustment and, once it has run, what it left unexplained."""

    motion: Motion
    lens: Lens
    poses: Pose  # a stack
    residuals_px: Array = field(default_factory=lambda: np.full(1, np.inf))  # each link's median
    excess_px: float = np.inf  # the part of the typical one that is not the ties' noise
    focal_sigma: float = np.inf  # of its logarithm
    false_links: int = 0  # how many contradict it, and were left out
    head: Head | None = None  # with it, the graph's angles are priors on the poses

    @property
    def scatter_px(self) -> float:
        return float(np.median(self.residuals_px))


def adjust(start: Geometry, graph: Graph, prior: LensPrior) -> Geometry:
    """Minimises the Cauchy loss of the ties' reprojection errors, in pixels, by reweighted Gauss-Newton.

    The loss starts as wide as the worst link and narrows by halves (graduated non-convexity), so that the
    link that closes a loop is first obeyed, and only then judged.
    """
    if start.motion.flat:
        prior = replace(prior, focal_sigma=HELD)
    if start.motion.expects_parallax:  # which would pass for distortion
        prior = LensPrior(prior.lens, prior.focal_sigma)
    problem, geometry = _Problem(graph), start
    residuals, excess = problem.evaluate(geometry, 0.0)[1]
    width = float(excess.max())
    for _ in range(tuning.MOST_ROUNDS):
        typical = max(float(np.median(excess)), LEAST_SCATTER_PX)
        geometry, before = problem.step(geometry, max(width, typical), prior), residuals
        residuals, excess = problem.evaluate(geometry, 0.0)[1]
        width = min(width, float(excess.max())) / 2
        if width <= typical and np.abs(residuals - before).mean() < tuning.SETTLED * np.median(residuals):
            break
    return replace(geometry, residuals_px=residuals, excess_px=typical)


def link_residuals(geometry: Geometry, graph: Graph) -> Array:
    """(links,): each one's median reprojection error, in pixels."""
    residuals: Array = _Problem(graph).evaluate(geometry, 0.0)[1][0]
    return residuals


class _Problem:
    """A graph's ties, packed for `link_normals`."""

    def __init__(self, graph: Graph) -> None:
        self.ties = np.concatenate([link.ties for link in graph.links])
        self.counts = np.array([len(link.ties) for link in graph.links])
        self.starts = np.concatenate([[0], np.cumsum(self.counts)])
        self.pairs = np.array([(link.first, link.second) for link in graph.links])
        self.sizes, self.size_of = np.unique(graph.sizes, axis=0, return_inverse=True)
        self._velocities = np.zeros((len(graph.sizes), 3)) if graph.velocities is None else graph.velocities
        self._zoomed = (
            np.zeros(len(graph.sizes), bool) if graph.own_zooms is None else ~np.isnan(graph.own_zooms)
        )
        self._angles, self._aimed = graph.angles, np.flatnonzero(graph.aimed)
        self._checked = graph.linked[self._aimed] if len(self._aimed) else self._aimed
        self._roots = np.unique(graph.groups(), return_index=True)[1].tolist() if len(self._aimed) else [0]
        self._link_offsets = 1e4 * np.repeat(np.arange(len(self.pairs)), self.counts)  # one sort serves all
        self._reach, self._last_focal_step = tuning.FOCAL_STEP, 0.0

    def evaluate(self, geometry: Geometry, scatter_px: float) -> tuple[Array, Array]:
        """Each link's normal equations, and (2, links): its ties' median `residual_px`."""
        lenses = np.array([geometry.lens.for_size((w, h)).packed for w, h in self.sizes.tolist()])
        widths = geometry.lens.width / geometry.lens.focal_px
        motions = np.insert(self._velocities * (widths, widths, 1), 3, not geometry.motion.flat, axis=1)
        warps = np.hstack([lenses[self.size_of], geometry.poses.packed, motions])

        def part(links: slice) -> tuple[Array, Array]:
            starts = self.starts[links.start : links.stop + 1]
            ties, starts = slice(starts[0], starts[-1]), starts - starts[0]
            normals, residuals = link_normals(self.ties[ties], starts, self.pairs[links], warps, scatter_px)
            ordered = np.sort(np.fmin(residuals, 9999) + self._link_offsets[ties]) - self._link_offsets[ties]
            return normals, ordered[:, starts[:-1] + self.counts[links] // 2]

        parts = [slice(first, first + _PART_LINKS) for first in range(0, len(self.pairs), _PART_LINKS)]
        normals, medians = zip(*on_every_core(part, parts), strict=True)
        return np.concatenate(normals), np.hstack(medians)

    def step(self, geometry: Geometry, scatter_px: float, prior: LensPrior) -> Geometry:
        """One step of Gauss-Newton, under a loss that allows each tie `scatter_px` beyond its noise."""
        poses, lens, width = geometry.poses, geometry.lens, max(geometry.lens.size)
        free = np.flatnonzero(np.append([1, 1, 1], geometry.motion.deformation_sigma > HELD))
        free = np.union1d(free, [_ZOOM]) if self._zoomed.any() else free
        normals, (_, excess) = self.evaluate(geometry, scatter_px)
        # A link that is off as a whole saw another depth. It gets its weight back, so the poses lie between.
        lost = np.where(excess < tuning.MOST_PARALLAX * width, cauchy_weight(excess**2, 2 * scatter_px), 1)
        normals *= (np.minimum(tuning.TIES_PER_LINK / self.counts, 1) / lost)[:, None, None]
        lens_units = np.array([1, lens.corner**-2, lens.corner**-4, width, width, 1, 1])
        chain = self._chain(poses, free, lens_units)
        blocks = chain @ normals[:, :-1, :-1] @ chain.swapaxes(1, 2)
        gradients = (chain @ normals[:, :-1, -1:])[..., 0]

        weights, offsets = _pose_prior(geometry, [] if geometry.head else self._roots)
        weights[self._zoomed, _ZOOM], offsets[self._zoomed, _ZOOM] = 1, 0
        # Parallax biases every link's distortion the same way, so more links must not outvote the prior.
        caution = 1 + len(self.pairs) * min(scatter_px / (tuning.CLEAN_SCATTER * width), 1) ** 2
        shape_sigmas = np.array([*prior.distortion_sigma, prior.centre_sigma, prior.centre_sigma])
        lens_weights = (
            np.array([prior.focal_sigma, *shape_sigmas / caution**0.5, *prior.readout_sigma_s]) ** -2
        )
        # The unknowns are each pose's, then the mount's if there is a head, then the lens's.
        head, count = geometry.head, len(self.size_of) * len(free)
        mount = np.zeros(3 if head else 0)
        lens_offsets = (_unknowns_of(lens) - _unknowns_of(prior.lens)) / lens_units
        weights = np.concatenate([weights[:, free].ravel(), mount + tuning.MOUNT_STEP**-2, lens_weights])
        offsets = np.concatenate([offsets[:, free].ravel(), mount, lens_offsets])
        factors = [(self._places(len(free), len(weights)), blocks, gradients)]
        factors += [self._angle_prior(head, poses, len(free))] if head else []
        step, variance = _solve(factors, weights, offsets)
        step *= self._trusted_share(float(step[-LENS_UNKNOWNS]))

        steps = np.zeros((len(self.size_of), 8))
        steps[:, free] = step[:count].reshape(-1, len(free))
        if head:
            turn = IDENTITY.stepped(np.pad(step[count:-LENS_UNKNOWNS], (0, 5))).rigid
            head = replace(head, head_from_camera=head.head_from_camera @ turn)
        held = lens_weights >= HELD**-2
        values = np.where(
            held, _unknowns_of(prior.lens), _unknowns_of(lens) + step[-LENS_UNKNOWNS:] * lens_units
        )
        log_focal, k1, k2, x, y, across_s, down_s = values.tolist()
        focal_px, distortion = float(np.exp(log_focal)), (k1, k2, *lens.distortion[2:])
        lens = replace(
            lens, focal_px=focal_px, distortion=distortion, centre=(x, y), readout_s=(across_s, down_s)
        )
        focal_sigma = float(np.sqrt(variance * caution))
        return Geometry(geometry.motion, lens, poses.stepped(steps), focal_sigma=focal_sigma, head=head)

    def _trusted_share(self, focal_step: float) -> float:
        """The share of a step to take, from its change of the log focal length.

        A long step that turns back halves the reach. Its own error would else pass for scatter, which
        stiffens the lens's prior and so sends the focal length to and fro for ever.
        """
        if abs(focal_step) > self._reach and focal_step * self._last_focal_step < 0:
            self._reach /= 2
        self._last_focal_step = focal_step
        return min(1.0, self._reach / max(abs(focal_step), 1e-12))

    def _angle_prior(self, head: Head, poses: Pose, per_pose: int) -> _Factors:
        """Pulls each pose towards where its angles say, under a Cauchy loss.

        The loss is as wide as the linked poses' scatter about their angles, so angles that drift from the
        frames lose their weight, and those that agree gain it.
        """
        assert self._angles is not None
        errors = head.errors(self._angles[self._aimed], poses.rigid[self._aimed])
        lengths = np.linalg.norm(errors, axis=1)
        sigma = max(head.sigma, robust_sigma(lengths[self._checked]))
        weights = cauchy_weight((lengths / sigma) ** 2 / 3) / sigma**2
        jacobian = np.hstack([np.eye(3), -np.eye(3)])
        own = np.column_stack([self._aimed, np.full(len(self._aimed), len(self.size_of))])
        places = (per_pose * own[..., None] + np.arange(3)).reshape(-1, 6)
        return places, weights[:, None, None] * (jacobian.T @ jacobian), weights[:, None] * errors @ jacobian

    def _chain(self, poses: Pose, free: Array, lens_units: Array) -> Array:
        """(links, unknowns, COLUMNS - 1): each unknown's effect on the columns of `link_normals`."""
        (first, second), generators, count = self.pairs.T, poses.generators()[:, free], len(free)
        between = (poses.inverse[first] @ poses.matrix[second])[:, None]
        chain = np.zeros((len(first), 2 * count + LENS_UNKNOWNS, COLUMNS - 1))
        chain[:, :count, :8] = as_entries(generators[first])
        chain[:, count : 2 * count, :8] = -as_entries(between @ generators[second] @ np.linalg.inv(between))
        chain[:, 2 * count :, 8:] = np.diag(lens_units)
        return chain

    def _places(self, per_pose: int, total: int) -> Array:
        """(links, unknowns): their places in the whole system."""
        own = (self.pairs[..., None] * per_pose + np.arange(per_pose)).reshape(len(self.pairs), -1)
        return np.hstack([own, np.tile(np.arange(total - LENS_UNKNOWNS, total), (len(own), 1))])


def _unknowns_of(lens: Lens) -> Array:
    return np.array([np.log(lens.focal_px), *lens.distortion[:2], *lens.centre, *lens.readout_s])


def _pose_prior(geometry: Geometry, held: list[int]) -> tuple[Array, Array]:
    """(keyframes, 8) weights, and distances from what is expected. Those that are `held` fix the gauge."""
    poses, motion = geometry.poses, geometry.motion
    weights, offsets = np.full((len(poses.rigid), 8), 1e-4), np.zeros((len(poses.rigid), 8))
    weights[held, RIGID] = 1e8
    weights[:, DEFORMATION], offsets[:, DEFORMATION] = motion.deformation_sigma**-2.0, poses.deformation
    if np.isfinite(motion.roll_sigma):
        weights[:, 2] = motion.roll_sigma**-2
        offsets[:, 2] = np.arctan2(poses.rigid[:, 1, 0], poses.rigid[:, 0, 0])
    return weights, offsets


def _solve(factors: Sequence[_Factors], weights: Array, offsets: Array) -> tuple[Array, float]:
    """The step, and the variance of the log focal length."""
    size = len(weights)
    factors = [*factors, (np.arange(size)[:, None], weights[:, None, None], (weights * offsets)[:, None])]
    entries = [np.broadcast_arrays(own[:, :, None], own[:, None, :], blocks) for own, blocks, _ in factors]
    rows, columns, values = (
        np.concatenate([part.ravel() for part in own]) for own in zip(*entries, strict=True)
    )
    system = csc_array((values, (rows, columns)), (size, size))
    gradient = np.sum([np.bincount(own.ravel(), slopes.ravel(), size) for own, _, slopes in factors], 0)
    step, focal = solve_positive_definite(
        system, np.column_stack([-gradient, np.arange(size) == size - LENS_UNKNOWNS])
    ).T
    return step, max(float(focal[-LENS_UNKNOWNS]), 0.0)

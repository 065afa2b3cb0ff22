"""A fit's normal equations, with each scene point's radiance eliminated (a Schur complement)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.traits import Traits
from lightsweep.processing.calibration.formation.observations import Observations
from lightsweep.processing.numerics.blocks import Block, Quadratic
from lightsweep.processing.runtime.compiled import Doubles1, Doubles2, Ints1, kernel
from lightsweep.processing.runtime.cores import on_every_core
from lightsweep.processing.runtime.lazy import lazy

# Points are summed in parts, for the cores. The count follows the data alone, so every machine adds alike.
_PART_ENTRIES, _MOST_PARTS = 200_000, 4
_LEAST = 1e-9  # of a point's precision: one that stray light drowns has no radiance to speak of


@dataclass(frozen=True, eq=False)
class Normal:
    """Unknowns lie in this order: the shared blocks, then each keyframe's own."""

    at: Observations
    blocks: Mapping[str, Block]
    jacobians: Mapping[str, Array]
    departures: Mapping[str, Array]  # from their means, at which those were taken; 0 if absent
    slope: Array  # of each reading against its point's log radiance; 0 if that is held
    residuals: Array
    weights: Array
    traits: Traits | None = None  # which are eliminated too

    @lazy
    def quadratic(self) -> Quadratic:
        count = min(self._designs[0].size // _PART_ENTRIES + 1, _MOST_PARTS)
        cuts = np.linspace(0, len(self.at.starts) - 1, count + 1).astype(int).tolist()
        groups = [self.at.starts[first : last + 1] for first, last in pairwise(cuts)]
        parts = on_every_core(self._products, groups)
        products, across, between = (sum(own[1:], own[0]) for own in zip(*parts, strict=True))
        matrix = np.block([[products[:-1, :-1], across[:, :-1].T], [across[:, :-1], between]])
        vector = np.append(products[-1, :-1], across[:, -1])
        if self.traits:
            couplings = self._couplings.reshape(-1, len(vector))
            matrix -= couplings.T @ couplings
            vector -= self.traits.pull(self.residuals).ravel() @ couplings
        return Quadratic(matrix, vector + matrix @ self.present, self.blocks, self.places)

    def _products(self, starts: Array) -> tuple[Array, Array, Array]:
        """Over the points that begin at those rows: shared with shared, own with shared, and own with own."""
        rows, columns = slice(starts[0], starts[-1]), (self.at.keyframe, self.slope, self.weights)
        shared, own, keyframe, slope, weights = (whole[rows] for whole in (*self._designs, *columns))
        centred, across, between = _eliminated(
            shared, own, keyframe, slope, weights, starts - starts[0], self._frames
        )
        return centred.T @ centred, across, between

    @lazy
    def present(self) -> Array:
        """The departures, as one vector."""
        flat = np.zeros(sum(map(len, self.places.values())))
        for name, departures in self.departures.items():
            flat[self.places[name]] = departures.ravel()
        return flat

    @lazy
    def places(self) -> dict[str, Array]:
        (shared, own), places = (design.shape[1] for design in self._designs), {}
        starts = [0, shared - 1]
        for name, block in self.blocks.items():
            width, each = self.jacobians[name].shape[1], bool(block.frames)
            places[name] = (
                starts[each] + np.arange(width) + own * np.arange(block.frames or 1)[:, None]
            ).ravel()
            starts[each] += width
        return places

    @property
    def bound(self) -> Array:
        """Whether each unknown lies at its bound, where it explains nothing."""
        bound = np.zeros(len(self.present), bool)
        for name, block in self.blocks.items():
            bound[self.places[name]] = block.positive and name in self.departures
            bound[self.places[name]] &= self.present[self.places[name]] <= -block.mean
        return bound

    def point_steps(self, step: Array) -> tuple[Array, Array | float]:
        """What each point's log radiance and traits gain from a step of the unknowns."""
        shared, own = self._designs
        first = shared.shape[1] - 1
        left = self.residuals - shared[:, :-1] @ step[:first]
        left -= self.at.times(own, step[first:].reshape(self._frames, -1))
        radiance = self.at.point_sums(self._influence * left)
        if not self.traits:
            return radiance, 0.0
        traits = self.traits.step(left)
        return radiance - (self.traits.traded * traits).sum(1), traits

    @lazy
    def trait_jacobian(self) -> Array:
        """(points, size, unknowns): minus the derivative of each point's traits."""
        assert self.traits
        return self.traits.derivatives(self._couplings)

    def radiance_jacobian(self) -> Array:
        """(points, unknowns): minus the derivative of each point's log radiance."""
        at, (shared, own) = self.at, self._designs
        each = np.zeros((len(at.starts) - 1, self._frames, own.shape[1]))
        each[at.point, at.keyframe] = own * self._influence[:, None]
        whole = np.hstack(
            [at.point_sums(shared[:, :-1] * self._influence[:, None]), each.reshape(len(each), -1)]
        )
        return (
            whole - np.einsum("pk,pku->pu", self.traits.traded, self.trait_jacobian) if self.traits else whole
        )

    @lazy
    def _couplings(self) -> Array:
        assert self.traits
        shared, own = self._designs
        return self.traits.couplings(shared[:, :-1], own, self._frames)

    @lazy
    def _influence(self) -> Array:
        weighted = self.weights * self.slope
        return np.asarray(weighted / (self.at.point_sums(weighted * self.slope) + _LEAST)[self.at.point])

    @lazy
    def _frames(self) -> int:
        return max(1, int(self.at.keyframe.max()) + 1, *(block.frames for block in self.blocks.values()))

    @lazy
    def _designs(self) -> tuple[Array, Array]:
        """The shared blocks' Jacobians, then the residuals; and those of the keyframes' own."""
        shared, own = (
            [self.jacobians[name] for name, block in self.blocks.items() if bool(block.frames) == each]
            for each in (False, True)
        )
        both = [*shared, self.residuals[:, None]], [np.empty((len(self.slope), 0)), *own]
        return np.ascontiguousarray(np.hstack(both[0])), np.ascontiguousarray(np.hstack(both[1]))


@kernel
def _eliminated(
    shared: Doubles2,
    own: Doubles2,
    keyframe: Ints1,
    slope: Doubles1,
    weights: Doubles1,
    starts: Ints1,
    frames: int,
) -> tuple[Array, Array, Array]:
    """`shared` less what each point's radiance takes up, times the weights' roots; and own's two products."""
    size, width = shared.shape[1], own.shape[1]
    centred, mean = np.empty(shared.shape), np.empty(size)
    across, between = np.zeros((frames * width, size)), np.zeros((frames * width, frames * width))
    for point in range(len(starts) - 1):
        mean[:], total = 0, _LEAST
        for row in range(starts[point], starts[point + 1]):
            total += weights[row] * slope[row] ** 2
            for j in range(size):
                mean[j] += weights[row] * slope[row] * shared[row, j]
        for row in range(starts[point], starts[point + 1]):
            root, taken, line = np.sqrt(weights[row]), slope[row] / total, centred[row]
            for j in range(size):
                line[j] = root * (shared[row, j] - taken * mean[j])
            for i in range(width):
                factor = root * own[row, i]
                if factor == 0:
                    continue
                out = across[keyframe[row] * width + i]
                for j in range(size):
                    out[j] += factor * line[j]
                out = between[keyframe[row] * width + i]
                for other in range(starts[point], starts[point + 1]):
                    share = factor * root * ((other == row) - taken * weights[other] * slope[other])
                    first = np.uint64(keyframe[other] * width)
                    for j in range(width):
                        out[first + np.uint64(j)] += share * own[other, j]
    return centred, across, between

"""Weighted least squares in which each scene point's unknown radiance is eliminated."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.bounded import bounded_solve
from lightsweep.processing.runtime.compiled import Doubles1, Doubles2, Ints1, Ints2, kernel


@dataclass(frozen=True, eq=False)
class Normal:
    """Normal equations: the misfit of x is `constant - 2 x @ vector + x @ matrix @ x`.

    Any `active` parts of x can be solved alone, with the others held at 0.
    """

    matrix: Array
    vector: Array
    constant: float
    prior: Array  # precision
    prior_vector: Array  # precision times mean
    positive: Array  # whether each unknown is bounded below by 0
    parts: dict[str, slice]
    _solutions: dict[frozenset[str], Array] = field(default_factory=dict, init=False)

    def solve(self, active: Collection[str]) -> dict[str, Array]:
        """Every part's parameters; zero for those that are not active."""
        full = self._solution(active)
        return {name: full[part].copy() for name, part in self.parts.items()}

    def misfit(self, active: Collection[str]) -> float:
        x = self._solution(active)
        return max(float(self.constant - 2 * x @ self.vector + x @ self.matrix @ x), 1e-12)

    def covariance(self, active: Collection[str], wanted: list[str]) -> Array:
        """Of the wanted parts, in their order."""
        places, chosen = self._places(active), np.r_[tuple(self.parts[name] for name in wanted)]
        picks = (places[:, None] == chosen).astype(float)
        covariance: Array = picks.T @ np.linalg.solve(
            (self.matrix + self.prior)[np.ix_(places, places)], picks
        )
        return covariance

    def sigma(self, active: Collection[str], part: str) -> float:
        """The standard deviation of a part that has one parameter."""
        return float(np.sqrt(self.covariance(active, [part])[0, 0]))

    def believing(self, part: str, mean: float, sigma: float) -> "Normal":
        """With one more Gaussian prior, on a part that has one parameter."""
        prior, vector, at = self.prior.copy(), self.prior_vector.copy(), self.parts[part].start
        prior[at, at] += sigma**-2
        vector[at] += mean * sigma**-2
        return replace(self, prior=prior, prior_vector=vector)

    def with_prior(self, other: "Normal") -> "Normal":
        """With the misfit of other equations, in some of the same parts, as a further prior."""
        at = np.r_[tuple(self.parts[name] for name in other.parts)]
        prior, vector = self.prior.copy(), self.prior_vector.copy()
        prior[np.ix_(at, at)] += other.matrix
        vector[at] += other.vector
        return replace(self, prior=prior, prior_vector=vector)

    def rescaled(self, parts: Collection[str], factor: float) -> "Normal":
        """The same equations, in unknowns that are `factor` times as large in those parts."""
        units = np.ones(len(self.vector))
        units[self._places(parts)] = 1 / factor
        both = np.outer(units, units)
        return replace(
            self,
            matrix=self.matrix * both,
            vector=self.vector * units,
            prior=self.prior * both,
            prior_vector=self.prior_vector * units,
        )

    def _places(self, active: Collection[str]) -> Array:
        spans = [np.arange(part.start, part.stop) for name, part in self.parts.items() if name in active]
        return np.concatenate([np.empty(0, int), *spans])

    def _solution(self, active: Collection[str]) -> Array:
        if (key := frozenset(active) & set(self.parts)) not in self._solutions:
            places, full = self._places(key), np.zeros(len(self.vector))
            system, vector = (
                (self.matrix + self.prior)[np.ix_(places, places)],
                self.vector + self.prior_vector,
            )
            full[places] = bounded_solve(system, vector[places], self.positive[places])
            self._solutions[key] = full
        return self._solutions[key]


@kernel
def centred_products(columns: Ints2, values: Doubles2, weights: Doubles1, starts: Ints1, size: int) -> Array:
    """A'WA for sparse rows with rising columns, each less its point's weighted mean row."""
    products, sums = np.zeros((size, size)), np.zeros(size)
    touched = np.empty(size, np.uint64)
    for point in range(len(starts) - 1):
        total = 0.0
        for row in range(starts[point], starts[point + 1]):
            total += weights[row]
            for a in range(columns.shape[1]):
                i, weighted = np.uint64(columns[row, a]), weights[row] * values[row, a]
                sums[i] += weighted
                for b in range(a + 1):
                    products[i, np.uint64(columns[row, b])] += weighted * values[row, b]
        count = 0
        for column in range(size):
            if sums[column] != 0:
                touched[count], count = column, count + 1
        for a in range(count):
            share = sums[touched[a]] / total
            for b in range(a + 1):
                products[touched[a], touched[b]] -= share * sums[touched[b]]
        sums[:] = 0
    for a in range(size):
        for b in range(a):
            products[b, a] = products[a, b]
    return products

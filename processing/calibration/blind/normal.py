"""Weighted least squares in which each scene point's unknown radiance is eliminated."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.runtime.compiled import Doubles1, Doubles2, Ints1, Ints2, kernel


@dataclass(frozen=True, eq=False)
class Normal:
    """The misfit of x is `constant - 2 x @ vector + x @ matrix @ x`. Any parts of x can be solved alone."""

    matrix: Array
    vector: Array
    constant: float
    prior: Array
    prior_vector: Array
    parts: dict[str, slice]

    def solve(self, active: Collection[str]) -> dict[str, Array]:
        """Every part's parameters; zero for those that are not active."""
        full = self._solution(active)
        return {name: full[part] for name, part in self.parts.items()}

    def misfit(self, active: Collection[str]) -> float:
        x = self._solution(active)
        return max(float(self.constant - 2 * x @ self.vector + x @ self.matrix @ x), 1e-12)

    def covariance(self, active: Collection[str], wanted: list[str]) -> Array:
        """Of the wanted parts, in their order."""
        places = self._places(active)
        full = np.zeros_like(self.matrix)
        full[np.ix_(places, places)] = np.linalg.inv((self.matrix + self.prior)[np.ix_(places, places)])
        chosen = np.r_[tuple(self.parts[name] for name in wanted)]
        covariance: Array = full[np.ix_(chosen, chosen)]
        return covariance

    def _places(self, active: Collection[str]) -> Array:
        spans = [np.arange(part.start, part.stop) for name, part in self.parts.items() if name in active]
        return np.concatenate([np.empty(0, int), *spans])

    def _solution(self, active: Collection[str]) -> Array:
        places, full = self._places(active), np.zeros(len(self.vector))
        system = (self.matrix + self.prior)[np.ix_(places, places)]
        full[places] = np.linalg.solve(system, (self.vector + self.prior_vector)[places])
        return full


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

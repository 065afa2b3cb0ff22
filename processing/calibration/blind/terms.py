"""A linear term of the calibration with its Gaussian prior, and the normal equations of several."""

from dataclasses import dataclass, replace

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.normal import Normal, centred_products

PINNED = 1e8
"""The precision of a prior that acts as a constraint."""


@dataclass(frozen=True, eq=False)
class Term:
    """A sparse design matrix: reading n gains `values[n] @ parameters[columns[n]]`."""

    columns: Array  # (readings, k), rising along each row
    values: Array  # (readings, k)
    prior: Array  # (size, size) precision
    mean: Array | float = 0.0  # of the prior
    positive: bool = False  # the parameters may not be negative

    @classmethod
    def dense(cls, values: Array, sigmas: Array) -> "Term":
        return cls(np.broadcast_to(np.arange(len(sigmas)), values.shape), values, np.diag(sigmas**-2.0))

    def __call__(self, parameters: Array) -> Array:
        rows: Array = np.einsum("nk,nk->n", self.values, parameters[self.columns])
        return rows

    def scaled(self, factors: Array) -> "Term":
        return replace(self, values=self.values * factors[:, None])

    def matrix(self) -> Array:
        dense = np.zeros((len(self.values), len(self.prior)))
        np.put_along_axis(dense, self.columns, self.values, 1)
        return dense


def normal_equations(terms: dict[str, Term], target: Array, weights: Array, starts: Array) -> Normal:
    """Of the terms' sum against the target, with a free offset for each run of rows between `starts`."""
    edges = np.cumsum([0, *(len(term.prior) for term in terms.values())]).tolist()
    columns = [term.columns + first for term, first in zip(terms.values(), edges, strict=False)]
    products = centred_products(
        np.hstack([*columns, np.full((len(target), 1), edges[-1])], dtype=np.int64),
        np.hstack([*(term.values for term in terms.values()), target[:, None]]),
        weights,
        starts,
        edges[-1] + 1,
    )
    parts = {name: slice(*edges[n : n + 2]) for n, name in enumerate(terms)}
    prior, mean, positive = np.zeros((edges[-1],) * 2), np.zeros(edges[-1]), np.zeros(edges[-1], bool)
    for term, part in zip(terms.values(), parts.values(), strict=True):
        prior[part, part], mean[part], positive[part] = term.prior, term.mean, term.positive
    return Normal(
        products[:-1, :-1], products[:-1, -1], products[-1, -1], prior, prior @ mean, positive, parts
    )

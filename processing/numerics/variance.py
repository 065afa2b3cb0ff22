"""Variance components: how much of some observed scatter each of several sources of noise explains."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.bounded import bounded_solve

_ROUNDS = 6  # of reweighting, after which the amounts move by under a percent
_HUBER_SIGMAS = 7.5  # wide, since a square's distribution has a long tail: 1 in 1,500 lies beyond
_DISTINCT = 0.1  # two effects whose log ratio varies less than this cannot be told apart


def fit_variance_components(
    effects: Array, observed: Array, relative_sigma: Array | float, known: Array | float = 0.0
) -> Array:
    """The (sources,) amounts, none negative, for which `effects @ amounts + known` explains `observed`.

    `effects` is (rows, sources), not negative. `observed` holds (rows,) sample variances, each uncertain by
    `relative_sigma` of its expected value: sqrt(2 / degrees of freedom). This is Fisher scoring of their
    gamma likelihood, with Huber's weights; each step is a non-negative least-squares problem.
    A source whose effect is in proportion to an earlier one's gets 0.
    """
    effects = effects + 1e-30
    log = np.log(effects)
    free = [
        i for i in range(log.shape[1]) if all(np.std(log[:, i] - log[:, j]) > _DISTINCT for j in range(i))
    ]
    amounts = np.median(observed[:, None] / effects, 0) / 2 + 1e-12
    for _ in range(_ROUNDS):
        expected = effects @ amounts + known + 1e-30
        sigma = expected * relative_sigma
        weight = 1 / (sigma * np.sqrt(np.maximum(np.abs(observed - expected) / (_HUBER_SIGMAS * sigma), 1)))
        design = effects[:, free] * weight[:, None]
        vector, amounts = (observed - known) * weight @ design, np.zeros(len(amounts))
        amounts[free] = bounded_solve(design.T @ design, vector, np.ones(len(free), bool))
    return amounts

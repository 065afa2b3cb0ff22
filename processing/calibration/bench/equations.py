"""Turns balances into equations that are linear in one channel's inverse response."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.bench.curve import CurveFamily
from lightsweep.processing.calibration.bench.patches import Balance, ValueRange, regions
from lightsweep.processing.errors import UnusableInputError

_STRATA = 32  # of pixel value: about one for each knot
_ROWS = 16_000  # before thinning by what the scene offers; more adds time and no accuracy
_LEAST_ROWS = 150  # about five for each parameter
_MOST_AT_ZERO = 0.05  # of a patch's pixels: more, and clipping at black raises its mean


@dataclass(frozen=True, eq=False)
class Equations:
    """One row for each patch. `terms` are (rows, nodes) matrices, which sum to 0 on the true curve."""

    family: CurveFamily
    terms: list[sparse.csr_array]  # the target first, negated
    others: sparse.csr_array  # the sum of all but the target
    squared: sparse.csr_array  # takes a variance at each node to the variance of one pixel's imbalance
    values: Array  # (terms, rows, pixels)
    weights: Array  # (terms, rows); 0 where a balance has fewer terms
    balance: Array  # (rows,): which balance each row is from
    region: Array  # (rows,): shared by rows whose errors may go together

    @property
    def level(self) -> Array:
        """The mean pixel value of each target patch."""
        level: Array = self.values[0].mean(1)
        return level

    def pixel_variance(self, light: Array) -> Array:
        """The variance of the imbalance among each patch's pixels. The scene's texture cancels."""
        imbalance = (self.weights[..., None] * np.interp(self.values, self.family.nodes, light)).sum(0)
        variance: Array = imbalance.var(1, ddof=1)
        return variance


def build_equations(
    balances: Sequence[Balance], channel: int, family: CurveFamily, used: ValueRange
) -> Equations:
    depth = max(len(balance.patches) for balance in balances)
    values, weights, sources, places = [], [], [], []
    for index, balance in enumerate(balances):
        stack = np.stack([patches[..., channel] for patches in balance.patches])
        signs = np.array([-1.0, *balance.weights])
        rows = _spread_over_levels(stack, _usable(stack, balance, used), family, _ROWS // len(balances))
        missing = depth - len(signs)
        values.append(np.pad(stack[:, rows], ((0, missing), (0, 0), (0, 0))))
        weights.append(np.pad(signs, (0, missing))[:, None].repeat(len(rows), 1))
        sources.append(np.full(len(rows), index))
        places.append(regions(stack.shape[1])[rows])
    value, weight = np.concatenate(values, 1), np.concatenate(weights, 1)
    if value.shape[1] < _LEAST_ROWS:
        raise UnusableInputError(
            "nearly all of each picture is black or clipped; expose so that most of the scene is neither"
        )
    means = [family.histograms(term) for term in value]
    terms = [sparse.diags_array(w) @ mean for w, mean in zip(weight, means, strict=True)]
    squared = sum(sparse.diags_array(w) @ term for w, term in zip(weight, terms, strict=True))
    return Equations(
        family, terms, sum(terms[1:]), squared, value, weight, np.concatenate(sources), np.concatenate(places)
    )


def _usable(stack: Array, balance: Balance, used: ValueRange) -> Array:
    lit = stack[np.array([1, *balance.weights]) > 0]
    clipped = lit.max((0, 2)) >= used.ceiling - 0.5
    if used.clip is not None:
        clipped |= lit.mean(2).max(0) >= used.clip
    return np.flatnonzero(~clipped & ((lit == 0).mean(2).max(0) <= _MOST_AT_ZERO))


def _spread_over_levels(stack: Array, rows: Array, family: CurveFamily, budget: int) -> Array:
    """Keeps rare levels whole and thins common ones, so that a blank wall does not outvote the rest."""
    place = np.interp(stack[0, rows].mean(1), family.nodes, family.place)
    stratum = (place * _STRATA).astype(int)
    chance = max(budget / _STRATA, 20) / np.bincount(stratum, minlength=1)[stratum]
    kept: Array = rows[np.random.default_rng(0).random(len(rows)) < chance]
    return kept

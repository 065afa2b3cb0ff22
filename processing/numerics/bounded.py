"""Least squares in which some unknowns may not be negative.

SciPy's `nnls` would serve, but importing it stops every thread of a pan for a third of a second.
"""

from functools import partial

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.lapack import dtrtri

from lightsweep.processing.arrays import Array

_ROUNDING = 1e-9  # of the diagonal, or of the largest gradient: far below the weakest prior
_PATIENCE = 3  # exchanges of whole blocks that bring no gain, as Júdice and Pires advise
_MOST_EXCHANGES = 30  # for each unknown: only rounding could keep the search going so long

_substitute = partial(solve_triangular, check_finite=False)


def bounded_solve(system: Array, vector: Array, positive: Array) -> Array:
    """Minimises `x @ system @ x / 2 - vector @ x` with x at least 0 where `positive`.

    With the bounded unknowns last, one Cholesky factor eliminates the others, and its corner is the design
    of a non-negative least-squares problem.
    """
    order, free = np.argsort(positive, kind="stable"), int((~positive).sum())
    scale = np.sqrt(np.maximum(system.diagonal()[order], 1e-30))
    root = _upper_root(system.take(order, 0).take(order, 1) / scale / scale[:, None])
    target = _substitute(root, vector[order] / scale, trans="T")
    found = _substitute(root, target)
    if (found[free:] < 0).any():
        found[free:] = _non_negative(root[free:, free:], target[free:])
        found[:free] = _substitute(root[:free, :free], target[:free] - root[:free, free:] @ found[free:])
    x: Array = (found / scale)[np.argsort(order)]
    return x


def inverted(system: Array) -> tuple[Array, float]:
    """The inverse of normal equations, and their log determinant, whatever rounding has done to them."""
    scale = np.sqrt(np.maximum(system.diagonal(), 1e-30))
    root = _upper_root(system / scale / scale[:, None])
    half = (dtrtri(root)[0] if len(root) else root) / scale[:, None]
    return half @ half.T, float(2 * np.log(root.diagonal() * scale).sum())


def _upper_root(system: Array) -> Array:
    """Of a matrix with a unit diagonal, which rounding may have left a little short of positive definite."""
    try:
        root: Array = cholesky(system, check_finite=False)
    except np.linalg.LinAlgError:
        lift = _ROUNDING - 2 * min(np.linalg.eigvalsh(system, "U")[0], 0)
        root = cholesky(system + lift * np.eye(len(system)), check_finite=False)
    return root


def _non_negative(design: Array, target: Array) -> Array:
    """By block principal pivoting (Júdice and Pires, 1994).

    Each round frees the unknowns that are held at 0 against their gradient, and holds those that came out
    negative. When that stops helping, only the last is exchanged, which cannot cycle.
    """
    system, vector = design.T @ design, target @ design
    system += _ROUNDING**1.5 * np.eye(len(vector))  # a design that is singular but for rounding
    free, fewest, patience = np.ones(len(vector), bool), len(vector) + 1, _PATIENCE
    for _ in range(_MOST_EXCHANGES * len(vector)):
        x = np.zeros(len(vector))
        x[free] = np.linalg.solve(system[free][:, free], vector[free])
        wrong = np.flatnonzero(np.where(free, x < 0, vector - system @ x > _ROUNDING * np.abs(vector).max()))
        if not len(wrong):
            break
        fewest, patience = (len(wrong), _PATIENCE) if len(wrong) < fewest else (fewest, patience - 1)
        free[wrong if patience >= 0 else wrong[-1:]] ^= True
    return x.clip(0)

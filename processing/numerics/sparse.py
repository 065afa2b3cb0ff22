"""Sparse normal equations."""

from scipy.sparse import sparray
from scipy.sparse.linalg import splu

from lightsweep.processing.arrays import Array


def solve_positive_definite(system: sparray, vector: Array) -> Array:
    """By LU with a symmetric ordering and no pivoting, since SciPy has no sparse Cholesky factorisation."""
    factors = splu(system.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    solution: Array = factors.solve(vector)
    return solution

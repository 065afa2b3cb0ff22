"""Bounded least squares, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from lightsweep.processing.numerics.bounded import bounded_solve


@given(st.integers(0, 2**32 - 1), st.integers(1, 30), st.floats(0, 1), st.sampled_from([0, 10, 1000]))
def test_the_least_misfit_is_found_however_alike_and_unevenly_scaled_the_columns(seed, size, bounded, alike):
    rng = np.random.default_rng(seed)
    plain = rng.normal(size=(2 * size, size)) + alike * rng.normal(size=(2 * size, 1))
    design, target = plain * 10 ** rng.uniform(-4, 4, size), rng.normal(size=2 * size)
    positive = rng.random(size) < bounded
    x = bounded_solve(design.T @ design, target @ design, positive)
    best = lsq_linear(plain, target, (np.where(positive, 0, -np.inf), np.inf), "bvls", tol=1e-14)
    assert (x[positive] >= 0).all()
    assert np.sum((design @ x - target) ** 2) / 2 == pytest.approx(best.cost, rel=1e-3, abs=1e-9)


def test_unknowns_that_cannot_be_told_apart_share_the_answer():
    assert bounded_solve(np.ones((2, 2)), np.ones(2), np.ones(2, bool)).sum() == pytest.approx(1)

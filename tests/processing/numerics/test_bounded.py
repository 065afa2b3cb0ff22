"""Bounded least squares, against SciPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from lightsweep.processing.numerics.bounded import bounded_solve, inverted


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


@given(st.integers(0, 2**32 - 1), st.integers(0, 30))
def test_an_inverse_holds_however_unevenly_the_unknowns_are_scaled(seed, size):
    rng = np.random.default_rng(seed)
    design, scale = rng.normal(size=(3 * size + 3, size)), 10 ** rng.uniform(-5, 5, size)
    plain, units = design.T @ design, np.outer(scale, scale)
    inverse, log_determinant = inverted(plain * units)
    np.testing.assert_allclose(inverse * units @ plain, np.eye(size), atol=1e-9)
    assert log_determinant == pytest.approx(np.linalg.slogdet(plain)[1] + 2 * np.log(scale).sum())

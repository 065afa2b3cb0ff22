"""Blind calibration, on readings made from a planted camera."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lightsweep.processing.calibration.blind import curve
from lightsweep.processing.calibration.blind.angle import FilterAngle
from lightsweep.processing.calibration.blind.known import Known
from lightsweep.processing.calibration.blind.normal import centred_products
from lightsweep.processing.calibration.blind.readout import read_mask, read_response
from lightsweep.processing.calibration.blind.samples import Samples
from lightsweep.processing.calibration.blind.solver import Solver, solve_camera
from lightsweep.processing.radiometry.response import Response

FRAMES, SIZE = 14, (640, 400)
VALUES = np.linspace(0, 1, 2001)
GRID = np.stack(np.meshgrid(np.linspace(0.05, 0.95, 12), np.linspace(0.1, 0.9, 9)), -1).reshape(-1, 2)
AGC = np.sin(np.arange(FRAMES) / 2)


def film(channel):
    return VALUES**1.8 * (1 + 1.5 * VALUES**6) / 2.5


def vignetting(share, channel=1):
    return -0.5 * (((2 * share - 1) * SIZE) ** 2).sum(1) / np.square(SIZE).sum()


def graded(share, channel=1):
    return vignetting(share) - np.logaddexp(0, 20 * (share[:, 0] - 0.2)) / 5


def solve(mask, log_exposure=0 * AGC, *, response=film, balance=0 * AGC, reported=False, wander=0.05):
    rng = np.random.default_rng(0)
    places = np.column_stack([np.cumsum(rng.uniform(0.09, 0.16, FRAMES)), rng.normal(0, wander, FRAMES)])
    share = rng.uniform(0, (2.7, 1), (3000, 1, 2)) - places
    point, keyframe = np.nonzero(((share > 0) & (share < 1)).all(-1))
    share, channel = share[point, keyframe], point % 3
    log = (
        rng.uniform(-5, 1, 3000)[point]
        + mask(share, channel)
        + log_exposure[keyframe]
        + balance[keyframe] * (channel - 1)
    )
    value = np.choose(channel, [np.interp(np.exp(log), response(c), VALUES) for c in range(3)])
    kept = (value > 0.03) & (value < 0.96)
    value = value + rng.normal(0, 0.001, len(value))
    samples = Samples(
        *(column[kept] for column in (point, keyframe, channel, share, value, 0 * value + 0.001))
    )
    told = log_exposure if reported else 0 * AGC
    known = Known(SIZE, 3, None, None, False, told, np.full(FRAMES, 1e-3 if reported else np.inf))
    return solve_camera(samples, known, FilterAngle(0.0, np.ptp(places[:, 0])))


def errors(solver, mask, response=film):
    """Of the response and the mask, given the exponent; and that exponent."""
    ours = np.log(np.broadcast_to(read_response(solver, 8).inverse, (3, 256))[:, 20:240])
    true = np.log([np.interp(np.arange(20, 240) / 255, VALUES, response(c)) for c in range(3)])
    power = np.polyfit(true[1], ours[1], 1)[0]
    found = np.broadcast_to(read_mask(solver).log_at(GRID), (len(GRID), 3)) / power
    planted = np.column_stack([mask(GRID, c) for c in range(3)])
    return (ours / power - true).std(1).max(), (found - planted).std(0).max(), power


def test_a_filter_with_constant_exposure():
    solver = solve(graded)
    assert solver.active == {"response", "radial", "filter", "shape", "bow"}
    assert max(errors(solver, graded)[:2]) < 0.005
    assert errors(solver, vignetting)[1] > 0.5


def test_auto_exposure_is_not_taken_for_a_filter():
    solver = solve(vignetting, AGC)
    assert solver.active == {"response", "radial", "exposure"}
    assert max(errors(solver, vignetting)[:2]) < 0.005
    assert solver.known_power() is None


def test_reported_exposures_settle_the_exponent():
    solver = solve(graded, AGC, reported=True)
    assert solver.known_power() * errors(solver, graded)[2] == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("gamma", [1.0, 3.2])
def test_settling_the_exponent_scales_the_misfit_and_the_masks_sigma(gamma):
    solver = solve(graded, AGC, response=lambda channel: VALUES**gamma, reported=True)
    solver.raise_to(solver.known_power())
    known = replace(solver.known, response=Response.named(f"gamma:{gamma}", 12))
    told = Solver(solver.samples, known, solver.angle)
    assert solver.residual == pytest.approx(told.residual, rel=0.1)
    assert np.median(read_mask(solver).sigma) == pytest.approx(np.median(read_mask(told).sigma), rel=0.15)


def test_a_filter_is_found_though_reported_exposures_nearly_cancel_it():
    def ramp(share, channel=1):
        return vignetting(share) - 2.5 * share[:, 0]

    def linear(channel):
        return VALUES

    along = np.cumsum(np.random.default_rng(0).uniform(0.09, 0.16, FRAMES))  # as `solve` places them
    solver = solve(ramp, 2 * (along - along.mean()) + 0.005 * AGC, response=linear, reported=True)
    assert errors(solver, ramp, linear)[1] < 0.01


def test_drifting_white_balance_is_found():
    solver = solve(vignetting, AGC, balance=0.05 * np.cos(np.arange(FRAMES)))
    assert "balance" in solver.active
    assert max(errors(solver, vignetting)[:2]) < 0.005


def test_a_tinted_filter_gets_a_mask_for_each_channel():
    def tinted(share, channel):
        return graded(share) + 0.25 * (channel - 1) * share[:, 0]

    solver = solve(tinted)
    assert "tint" in solver.active
    assert errors(solver, tinted)[1] < 0.01


def test_channels_with_their_own_curves():
    def unequal(channel):
        return film(channel) * (1 + 0.25 * (channel - 1) * (VALUES**3 - 1))

    solver = solve(graded, response=unequal)
    assert "colour" in solver.active
    assert errors(solver, graded, unequal)[0] < 0.01


def test_a_smudge_needs_the_general_mask():
    def smudged(share, channel=1):
        return vignetting(share) - 0.3 * np.exp(-(((share - (0.3, 0.7)) / 0.25) ** 2).sum(1))

    solver = solve(smudged, wander=0.2)
    assert "field" in solver.active
    assert errors(solver, smudged)[1] < 0.02


@given(arrays(float, curve.SIZE, elements=st.floats(-3, 3)))
def test_every_curve_rises(parameters):
    assert (np.diff(curve.tabulated(parameters)[1]) > 0).all()


def test_the_normal_equations_agree_with_their_twin():
    rng, starts = np.random.default_rng(0), np.array([0, 3, 5, 9])
    columns = np.sort([rng.choice(6, 3, replace=False) for _ in range(9)])
    values, weights, dense = rng.normal(size=(9, 3)), rng.uniform(1, 2, 9), np.zeros((9, 6))
    np.put_along_axis(dense, columns, values, 1)
    for rows in np.split(np.arange(9), starts[1:-1]):
        dense[rows] -= np.average(dense[rows], 0, weights[rows])
    assert np.allclose(centred_products(columns, values, weights, starts, 6), dense.T * weights @ dense)

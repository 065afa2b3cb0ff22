import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lightsweep.processing.numerics.spline import RisingSpline
from lightsweep.processing.numerics.variance import fit_variance_components
from lightsweep.processing.registration.phase_correlation import phase_correlate

SPLINE = RisingSpline(12, 0.01, 0.5)


@pytest.mark.parametrize("freedom", [1, 24])
def test_variance_components_are_recovered_despite_outliers(freedom):
    rng = np.random.default_rng(0)
    light = rng.uniform(0, 1, 40_000) ** 3
    effects = np.column_stack([light, np.ones_like(light), 2 * np.ones_like(light), light**2])
    observed = (effects @ [1e-4, 4e-6, 0, 0]) * rng.chisquare(freedom, len(light)) / freedom
    observed[::500] *= 1000
    shot, read, twin, square = fit_variance_components(effects, observed, np.sqrt(2 / freedom))
    assert (shot, read) == pytest.approx((1e-4, 4e-6), rel=0.08)
    assert twin == 0 and 0 <= square < 1e-5


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.floats(-3, 3), min_size=11, max_size=11))
def test_the_spline_rises_whatever_its_parameters(parameters):
    coefficients = SPLINE.coefficients(SPLINE.steps_of(np.sqrt), np.array(parameters))
    assert (np.diff(SPLINE.extended_weights(np.linspace(-0.2, 1.2, 500)) @ coefficients) > 0).all()


@pytest.mark.parametrize("taper", [0, 0.5, 1])
def test_phase_correlation_finds_a_planted_shift(taper):
    scene = cv2.GaussianBlur(np.random.default_rng(0).normal(size=(140, 200)).astype("f4"), (0, 0), 1)
    shift, peak = phase_correlate(scene[20:120, 10:170], scene[13:115, 22:182], taper=taper)
    assert shift == pytest.approx((-12, 7), abs=0.2)
    assert peak > 3 * phase_correlate(scene[:100, :160], scene[::-1][:100, :160], taper=taper)[1]

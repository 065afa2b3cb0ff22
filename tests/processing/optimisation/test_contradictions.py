"""A profile's lens and noise, and a stated motion, against frames that say otherwise."""

from dataclasses import replace
from functools import cache

import pytest

from lightsweep.demo.accuracy import measure_accuracy
from lightsweep.processing.model.profile import Profile
from tests.processing.pipeline.panning import PLAIN, filmed, mosaic


@cache
def own_profile():
    return mosaic(filmed(**PLAIN)[1]).profile


def test_a_cameras_own_profile_is_kept_without_a_word():
    product = mosaic(filmed(**PLAIN)[1], profile=own_profile())
    assert not product.warnings
    assert product.profile.lens == own_profile().lens
    assert product.profile.noise is own_profile().noise


@pytest.mark.parametrize("zoom", [0.7, 1.4])
def test_a_lens_from_another_zoom_is_measured_again(zoom):
    truth, shots = filmed(**PLAIN)
    lens = own_profile().lens
    product = mosaic(shots, profile=Profile(lens=replace(lens, focal_px=zoom * lens.focal_px)))
    (warning,) = product.warnings
    assert f"{lens.focal_px:.0f} px" in warning and f"{zoom * lens.focal_px:.0f} px" in warning
    assert measure_accuracy(product, truth, free_exponent=True).focal_error < 0.01


def test_noise_from_a_quieter_setting_is_measured_again():
    truth, shots = filmed(electrons=300.0, **PLAIN)
    product = mosaic(shots, profile=Profile(noise=own_profile().noise))
    assert any("the noise is not the profile's" in warning for warning in product.warnings)
    assert measure_accuracy(product, truth, free_exponent=True).within_sigma > 0.55


def test_a_motion_that_the_camera_did_not_make_is_named():
    warnings = mosaic(filmed(**PLAIN)[1], motion="strips").warnings
    assert any("under --motion strips" in warning and "rotation" in warning for warning in warnings)

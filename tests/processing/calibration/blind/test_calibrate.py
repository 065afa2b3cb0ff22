"""Blind calibration, on readings made from a planted camera."""

from dataclasses import replace

import numpy as np
import pytest

from lightsweep.processing.calibration.blind.calibrate import on_more
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.radiometry.response import Response, curve_named
from tests.processing.calibration.blind.planted import AGC, FRAMES, VALUES, Pan, film, graded, vignetting

ALWAYS = {"vignetting", "heavy vignetting", "curve"}
FILTER = {"ramp", "shape", "bow"}
SEEDS = pytest.mark.parametrize("seed", range(3))


def linear(channel):
    return VALUES


def stepped(share, channel=1):
    along = share[:, 0] + 0.04 * (share[:, 1] - 0.5)
    steps = sum(1 / (1 + np.exp((edge - along) / 0.015)) for edge in (0.2, 0.45, 0.6, 0.85))
    return vignetting(share) - 0.8 * steps * (1 + 0.05 * (channel - 1))


@SEEDS
def test_a_filter_with_constant_exposure(seed):
    found = (pan := Pan(graded, seed=seed)).calibrated()
    assert set(found.values) - ALWAYS == FILTER
    assert max(pan.errors(found)[:2]) < 0.005
    assert found.converged


@SEEDS
def test_auto_exposure_is_not_taken_for_a_filter(seed):
    found = (pan := Pan(log_exposure=AGC, seed=seed)).calibrated()
    assert set(found.values) - ALWAYS == {"exposure"}
    assert max(pan.errors(found)[:2]) < 0.005
    assert not found.exponent.settled


@pytest.mark.parametrize("seed", range(8))
def test_a_short_pan_with_no_filter_finds_none(seed):
    """Though its exposure follows the travel, and its frames have faults of their own."""
    trend = np.linspace(0, 1, FRAMES) + 0.05 * AGC
    found = Pan(log_exposure=trend, haze=0.02, pace=0.3, seed=seed).calibrated()
    assert not found.values.keys() & (FILTER | {"tint", "field"})
    assert found.camera.photometry.mask.ramp_stops < 1


@SEEDS
def test_steps_with_a_tint_leave_a_true_lock_standing(seed):
    found = (pan := Pan(stepped, seed=seed)).calibrated(constant_exposure=True)
    assert {"steps", "tint", "turn"} <= found.values.keys()
    assert not found.refuted
    assert pan.errors(found)[1] < 0.005


def test_a_false_lock_is_refuted():
    assert Pan(log_exposure=0.1 * AGC).calibrated(constant_exposure=True).refuted == {"exposure"}


@pytest.mark.parametrize("gamma", [1.0, 3.2])
def test_reported_exposures_settle_the_exponent_and_the_misfit_follows_it(gamma):
    pan = Pan(graded, AGC, lambda channel: VALUES**gamma)
    found, told = (
        pan.calibrated(reported=True, response=r) for r in (None, Response.named(f"gamma:{gamma}", 12))
    )
    assert found.exponent.settled
    assert pan.errors(found)[2] == pytest.approx(1, abs=0.005)
    assert found.residual == pytest.approx(told.residual, rel=0.1)


def test_a_filter_is_found_though_reported_exposures_nearly_cancel_it():
    def ramp(share, channel=1):
        return vignetting(share) - 2.5 * share[:, 0]

    along = Pan().places()[:, 0]
    pan = Pan(ramp, 2 * (along - along.mean()) + 0.005 * AGC, linear, noise=0.0002)
    assert pan.errors(pan.calibrated(reported=True))[1] < 0.01


def test_drifting_white_balance_is_found():
    found = (pan := Pan(log_exposure=AGC, balance=0.05 * np.cos(np.arange(FRAMES)))).calibrated()
    assert "balance" in found.values
    assert max(pan.errors(found)[:2]) < 0.005


def test_a_tinted_filter_gets_a_mask_for_each_channel():
    def tinted(share, channel):
        return graded(share) + 0.25 * (channel - 1) * share[:, 0]

    found = (pan := Pan(tinted)).calibrated()
    assert "tint" in found.values
    assert pan.errors(found)[1] < 0.01


def test_channels_with_their_own_curves():
    def unequal(channel):
        return film(channel) * (1 + 0.25 * (channel - 1) * (VALUES**3 - 1))

    found = (pan := Pan(graded, response=unequal)).calibrated()
    assert "colour" in found.values
    assert pan.errors(found)[0] < 0.01


@pytest.mark.parametrize("haze", [0, 0.02])
@pytest.mark.parametrize("red", [0.1, 0.3, 0.5])
def test_colour_shading_is_not_taken_for_channels_with_their_own_curves(red, haze):
    """Both explain the frames, but such curves would give every grey a cast."""

    def shaded(share, channel):
        return vignetting(share) * (2 + red * np.choose(channel, [2, 0, -1]))

    pan = Pan(shaded, 0.3 * AGC, balance=0.1 * np.cos(np.arange(FRAMES) / 3), haze=haze)
    found = pan.calibrated()
    assert found.values.keys() & {"colour", "colour shading"} == {"colour shading"}
    assert max(pan.errors(found)[:2]) < 0.005


def test_a_smudge_needs_the_general_mask():
    def smudged(share, channel=1):
        return vignetting(share) - 0.3 * np.exp(-(((share - (0.3, 0.7)) / 0.25) ** 2).sum(1))

    found = (pan := Pan(smudged, wander=0.2)).calibrated()
    assert "field" in found.values
    assert pan.errors(found)[1] < 0.02


@pytest.mark.parametrize(
    ("fault", "block"), [({"contrast": 0.08 * AGC}, "tone"), ({"shake": 0.006}, "shake")]
)
def test_what_each_frame_has_of_its_own_is_followed(fault, block):
    found, plain = (Pan(graded, **own).calibrated(constant_exposure=True) for own in (fault, {}))
    assert set(found.camera.photometry.restless) == {block}
    assert found.residual < 1.2 * plain.residual
    assert not found.refuted


@pytest.mark.parametrize(
    ("light", "least", "most"),
    [(curve_named("srgb")(VALUES), 0.99, 1.01), (VALUES**2.2, 0.95, 1.0), (film(1), 0.75, 1.1)],
    ids=["sRGB", "gamma", "shoulder"],
)
def test_the_exponent_follows_the_shape_within_its_sigma(light, least, most):
    pan = Pan(graded, response=lambda channel: light)
    found, by_srgb = (pan.calibrated(settings=Settings(exponent=rule)) for rule in ("shape", "srgb"))
    power = pan.errors(found)[2]
    assert least < power < most
    assert abs(np.log(power)) < 2 * found.exponent.sigma <= 2 * by_srgb.exponent.sigma
    assert by_srgb.exponent.value == 1


def test_sigma_is_the_error_of_radiance_over_seeds():
    """Readings count for half, as a pan's do at most, so independent noise gives 0.7 of sigma."""
    scores = []
    for seed in range(12):
        pan = Pan(graded, AGC, linear, noise=0.003, seed=seed)
        found = pan.calibrated(response=Response.named("linear", 12), filter_stops=3.2 / np.log(2))
        at, true = pan.observed()
        clean = replace(pan, noise=0).observed()[0]
        fit = replace(
            found.fit, formation=type(found.fit.formation)(replace(found.fit.formation.context, at=clean))
        )
        errors, channel = (
            fit.with_best_radiance().with_best_radiance().log_radiance - true,
            at.channel[at.starts[:-1]],
        )
        errors -= (np.bincount(channel, errors) / np.bincount(channel))[channel]
        scores.append(np.mean(errors**2) / np.mean(found.point_variances))
    assert 0.8 < np.sqrt(2 * np.mean(scores)) < 1.25


def test_the_same_readings_twice_over_make_it_no_surer():
    pan = Pan(log_exposure=AGC, haze=0.02)
    found, at = pan.calibrated(), pan.observed()[0]
    columns = {
        name: np.tile(getattr(at, name).T, 2).T for name in ("keyframe", "channel", "share", "value", "sigma")
    }
    again = on_more(found, replace(at, point=np.append(at.point, at.point + at.point[-1] + 1), **columns))
    assert np.median(again.point_variances) == pytest.approx(np.median(found.point_variances), rel=0.05)
    assert again.values["exposure"] == pytest.approx(found.values["exposure"], abs=0.005)

"""Sigma holds what a pan cannot measure: glare that the frames hint at, and the drift of a tone curve."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from lightsweep.processing.geometry.lens import Aberrations
from lightsweep.processing.model.report import Uncertainty
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.model.thumbnail import WHITE, Thumbnail
from lightsweep.processing.optimisation.diagnostics import diagnose
from lightsweep.processing.optimisation.errors import radiance_errors
from lightsweep.processing.radiometry.response import Response
from tests.processing.calibration.blind.planted import FRAMES, VALUES, Pan, graded


@pytest.mark.parametrize(("sky_rows", "haze", "glares"), [(24, 0.05, True), (24, 0, False), (0, 0.05, False)])
def test_glare_is_allowed_for_under_a_clipped_sky_if_the_frames_disagree(sky_rows, haze, glares):
    values = np.full((60, 80, 3), WHITE // 2, np.uint16)
    values[:sky_rows] = WHITE
    thumbnails = [Thumbnail(values, values[..., 0], 4, (320, 240))] * FRAMES
    found = Pan(haze=haze).calibrated(thumbnails=thumbnails, may_flare=False)
    points = np.zeros((len(found.fit.log_radiance), 3))
    errors = radiance_errors(Uncertainty(), found, points, np.zeros((FRAMES, 3)), raised_black=False)
    sigmas = errors.probes.variance[np.argsort(errors.probes.log_radiance)].clip(0) ** 0.5
    dark, bright = np.median(sigmas[:300]), np.median(sigmas[-300:])
    assert bright < 0.12  # the haze's own misfit is 0.09
    assert (dark > 0.5 and errors.glare > 0.05) if glares else (dark < 0.1 and errors.glare < 0.01)


def test_a_soft_lens_is_allowed_glare_that_leaves_no_trace():
    values = np.full((60, 80, 3), WHITE // 2, np.uint16)
    values[:24] = WHITE
    found = Pan().calibrated(
        thumbnails=[Thumbnail(values, values[..., 0], 4, (320, 240))] * FRAMES, may_flare=False
    )
    points, gains = np.zeros((len(found.fit.log_radiance), 3)), np.zeros((FRAMES, 3))
    perfect = radiance_errors(Uncertainty(), found, points, gains, raised_black=False)
    vars(found)["camera"] = replace(found.camera, aberrations=Aberrations(0.003))
    assert (
        radiance_errors(Uncertainty(), found, points, gains, raised_black=False).glare > 3 * perfect.glare > 0
    )


def test_a_veil_below_zero_shows_glare_that_every_frame_has():
    values = np.full((60, 80, 3), WHITE // 2, np.uint16)
    pan = Pan(veil=0.01 + 0.01 * np.sin(np.arange(FRAMES)), response=lambda _: VALUES**2.2)
    found = pan.calibrated(
        thumbnails=[Thumbnail(values, values[..., 0], 4, (320, 240))] * FRAMES,
        response=Response.named("gamma:2.2"),
    )
    truth, points = pan.observed()[1], np.zeros((len(found.fit.log_radiance), 3))
    dark, bright, sigmas = (truth > -3.5) & (truth < -2.5), truth > -1, []
    for unseen in 0, 0.01:  # which the points' radiance takes up, as if the glare stayed put in the scene
        fit = replace(found.fit, values=found.values | {"veil": found.values["veil"] - unseen})
        fit = replace(fit, log_radiance=np.log(np.exp(fit.log_radiance) + unseen)).with_best_radiance()
        errors = radiance_errors(
            Uncertainty(), replace(found, fit=fit), points, np.zeros((FRAMES, 3)), raised_black=False
        )
        sigmas.append([np.median(errors.probes.variance[own]).clip(0) ** 0.5 for own in (dark, bright)])
    off = np.median((fit.log_radiance - found.fit.log_radiance)[dark])
    assert sigmas[0][0] < off / 2 < sigmas[1][0] and sigmas[1][1] < 0.1


def test_a_veil_that_a_filter_does_not_dim_is_no_sign_of_glare():
    """At the dense end a slight one exceeds the scene's light, and yet cannot pass for radiance."""
    values = np.full((60, 80, 3), WHITE // 2, np.uint16)
    pan = Pan(graded, veil=0.01 + 0.01 * np.sin(np.arange(FRAMES)), response=lambda _: VALUES**2.2)
    found = pan.calibrated(
        thumbnails=[Thumbnail(values, values[..., 0], 4, (320, 240))] * FRAMES,
        response=Response.named("gamma:2.2"),
        constant_exposure=True,
    )
    fit = replace(found.fit, values=found.values | {"veil": found.values["veil"] - 0.01})
    points, gains = np.zeros((len(fit.log_radiance), 3)), np.zeros((FRAMES, 3))
    errors = radiance_errors(Uncertainty(), replace(found, fit=fit), points, gains, raised_black=False)
    assert errors.glare < 0.02


@pytest.mark.parametrize("seed", [1, 2])
def test_sigma_grows_with_the_swing_of_a_tone_curve(seed):
    sigmas = []
    for swing in 0, 0.1, 0.6:
        pan = Pan(graded, contrast=swing * np.sin(np.arange(FRAMES) / 4 + seed), seed=seed)
        found, truth = pan.calibrated(constant_exposure=True), pan.observed()[1]
        points, gains = np.zeros((len(truth), 3)), np.zeros((FRAMES, 3))
        sigmas.append(radiance_errors(Uncertainty(), found, points, gains, raised_black=False).radiance)
        off = found.fit.log_radiance - np.polyval(np.polyfit(truth, found.fit.log_radiance, 1), truth)
        assert not swing or np.mean(np.abs(off) < 2 * sigmas[-1]) > 0.9
    assert 3 * sigmas[0] < sigmas[1] < sigmas[2] / 1.5 < 0.02


def said(found, glare):
    pan = SimpleNamespace(
        steps=np.zeros((1, 2)), camera=found.camera, views=[SimpleNamespace(pose=None)], turned=lambda _: 0
    )
    return " ".join(diagnose(pan, Settings(), found, found.known, {}, 0.0, glare))


def test_much_glare_draws_a_warning():
    found = Pan().calibrated(response=Response.named("srgb"))
    assert "may be 23% of the light" in said(found, 0.23) and "glare" not in said(found, 0.03)

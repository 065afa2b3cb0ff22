"""What the optimiser takes from pairs of keyframes, when part of the scene does not keep its place."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from lightsweep.processing.model.camera import Shutter
from lightsweep.processing.model.report import Estimate, Report
from lightsweep.processing.optimisation.aberrations import _softness
from lightsweep.processing.optimisation.blur import _fit_shutter, smear_axes
from lightsweep.processing.optimisation.noise import optimise_noise
from lightsweep.processing.optimisation.optimiser import FINAL
from lightsweep.processing.optimisation.pairs import select_graph
from tests.processing.building import true_reconstruction, true_view
from tests.processing.pipeline.panning import PLAIN, filmed


def hidden(shot, seed, rows):
    """Blotches, which are never the same twice, cover the upper rows."""
    pixels = shot.pixels.copy()
    blotches = np.random.default_rng(seed).integers(60, 180, (rows // 4, pixels.shape[1] // 4), np.uint8)
    pixels[:rows] = cv2.resize(blotches, (pixels.shape[1], rows))[..., None]
    return replace(shot, pixels=pixels)


def linked(truth, shots, indices):
    planted = true_reconstruction(truth, shots, indices)
    return replace(planted, links=FINAL.linker.link(planted, select_graph, lambda: None, 0))


def test_what_differs_between_frames_is_not_taken_for_noise():
    truth, shots = filmed(**PLAIN)
    clear = linked(truth, shots, range(0, 40, 4))
    covered = true_reconstruction(
        truth, [hidden(shot, n, 150) for n, shot in enumerate(shots)], range(0, 40, 4)
    )
    plain, troubled = (
        optimise_noise(Estimate(pan, Report())).reconstruction.camera.photometry
        for pan in (clear, replace(covered, links=clear.links))
    )
    sigmas = [one.noise.variance(one.light[1])[120] ** 0.5 for one in (plain, troubled)]
    assert sigmas[1] == pytest.approx(sigmas[0], rel=0.5)


def test_patches_that_confirm_the_features_tie_frames_however_much_is_hidden(monkeypatch):
    truth, shots = filmed(**PLAIN, size=(640, 480), frames=30, sweep=50)
    true = truth.scene_from_ray(10).T @ truth.scene_from_ray(12)
    monkeypatch.setattr("lightsweep.processing.optimisation.linking.match_features", lambda *_: true)
    (link,) = linked(truth, {n: hidden(shots[n], n, 324) for n in (10, 12)}, (10, 12)).links
    ours, theirs = (true_view(truth, n).warp for n in (12, 10))
    assert len(link.ties) >= 16
    misses = theirs.pixels_from_scene(ours.scene_from_pixels(link.ties[:, :2])) - link.ties[:, 2:4]
    assert np.median(np.abs(misses)) < 0.2


@pytest.mark.parametrize("open_s", [0, 0.01])
def test_a_shutter_is_found_under_scatter_as_large_as_its_effect_and_none_is_invented(open_s):
    truth, rng = filmed(**PLAIN)[0], np.random.default_rng(0)
    views = [
        replace(true_view(truth, 0), index=n, velocity=np.r_[rng.uniform(0, 2), 0, 0]) for n in range(61)
    ]
    effects = -np.diff([view.speed_px**2 for view in views])
    excess = open_s**2 * effects + rng.normal(0, 1.3 * 0.01**2 * effects.std(), len(effects))
    found = _fit_shutter(list(zip(views, views[1:], excess, strict=False)))
    assert (found or Shutter(0.0, 0.0)).longest_s == pytest.approx(open_s, rel=0.3)


def test_one_wild_pair_does_not_let_a_reported_time_stand_on_sharp_frames():
    truth, rng = filmed(**PLAIN)[0], np.random.default_rng(0)
    views = [
        replace(true_view(truth, 0), index=n, velocity=np.r_[rng.uniform(1, 1.3), 0, 0], reported_s=0.015)
        for n in range(31)
    ]
    effects = -np.diff([(0.015 * view.speed_px) ** 2 for view in views])
    scatter = rng.normal(0, 0.2 * effects.std(), 30)
    scatter[np.abs(effects).argmin()] = 20 * effects.std()
    assert _fit_shutter(list(zip(views, views[1:], scatter, strict=False))) is None
    assert _fit_shutter(list(zip(views, views[1:], effects + scatter, strict=False))).reported


def test_the_way_back_smears_along_the_same_line():
    there = replace(true_view(filmed(**PLAIN)[0], 0), velocity=np.r_[1, 0.02, 0])
    back = replace(there, velocity=np.r_[-1, 0.02, 0])
    assert smear_axes(there, back) == pytest.approx(np.eye(2))


@pytest.mark.parametrize("softness", [0, 0.005])
def test_vignetting_does_not_pass_for_a_soft_lens_or_hide_one(softness):
    """What little of the light does not follow the radius happens to go with blur."""
    rng = np.random.default_rng(0)
    squares, chance = rng.normal(0, 200**2, (20, 20)), rng.normal(0, 0.02, (20, 20))
    excess = softness**2 * squares + 5 * chance + rng.normal(0, 0.1, (20, 20))
    rows = np.dstack([squares, chance - 0.4 * squares / 200**2, excess])
    assert _softness(list(rows)) == pytest.approx(softness, abs=0.001)


@pytest.mark.parametrize(
    ("pairs", "sigmas", "found"), [(60, 3, False), (60, 4, True), (8, 4, False), (8, 7, True)]
)
def test_a_blur_that_nothing_reports_needs_more_evidence_than_chance_gives(pairs, sigmas, found):
    truth, rng = filmed(**PLAIN)[0], np.random.default_rng(0)
    still = true_view(truth, 0)
    views = [replace(still, index=n, velocity=np.r_[rng.uniform(0, 2), 0, 0]) for n in range(pairs + 1)]
    effects, scatter = -np.diff([view.speed_px**2 for view in views]), rng.normal(size=pairs)
    scatter -= effects * (effects @ scatter) / (effects @ effects)
    scatter *= np.sqrt((pairs - 1) * (effects @ effects) / (scatter @ scatter)) / sigmas
    assert (
        bool(_fit_shutter(list(zip(views, views[1:], 0.02**2 * (effects + scatter), strict=False)))) == found
    )

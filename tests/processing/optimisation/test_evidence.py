"""What the optimiser takes from pairs of keyframes, when part of the scene does not keep its place."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from lightsweep.processing.model.camera import Shutter
from lightsweep.processing.model.report import Estimate, Report
from lightsweep.processing.optimisation.blur import _fit_shutter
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


@pytest.mark.parametrize(("sigmas", "found"), [(3, False), (5, True)])
def test_a_blur_that_nothing_reports_needs_more_evidence_than_chance_gives_on_real_clips(sigmas, found):
    truth, rng = filmed(**PLAIN)[0], np.random.default_rng(0)
    views = [
        replace(true_view(truth, 0), index=n, velocity=np.r_[rng.uniform(0, 2), 0, 0]) for n in range(61)
    ]
    effects, scatter = -np.diff([view.speed_px**2 for view in views]), rng.normal(size=60)
    scatter -= effects * (effects @ scatter) / (effects @ effects)
    scatter *= np.sqrt(59 * (effects @ effects) / (scatter @ scatter)) / sigmas
    assert (
        bool(_fit_shutter(list(zip(views, views[1:], 0.02**2 * (effects + scatter), strict=False)))) == found
    )

"""The scorer, on a mosaic that is made from the truth and then spoiled in known ways."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.demo.accuracy import measure_accuracy
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.projection import Plane, Sphere
from lightsweep.processing.model.product import FrameRecord, Product
from lightsweep.processing.model.profile import Profile
from lightsweep.processing.rendering.rasters import ArrayRaster

TURN = Rotation.from_euler("xyz", [4, -9, 3], degrees=True).as_matrix()
SHEAR = np.array([[1.1, 0.1, 0.05], [0, 0.9, 0], [0, 0, 1]])


def planted(path="pan", *, noise=0.0, power=1.0, jitter_px=0.0):
    """The mosaic has its own axes and its own scale, as a real one does."""
    truth, random = (
        Simulation(Setup(size=(160, 120), path=path, frames=60, sweep=60)),
        np.random.default_rng(1),
    )
    focal_px = truth.lens.focal_px
    surface, ours_from_true = (Plane, SHEAR) if path == "flat" else (Sphere, TURN)
    projection = surface(focal_px, (150, 60))
    points = projection.to_points(np.stack(np.meshgrid(np.arange(300.0), np.arange(120.0)), -1))
    radiance = 7 * truth.radiance(points @ np.linalg.inv(ours_from_true).T) ** power
    radiance *= np.exp(random.normal(0, noise, radiance.shape))
    layers = {"count": np.ones((120, 300), np.float32), "clipped": np.zeros((120, 300), np.float32)}
    for channel, name in enumerate("RGB"):
        layers |= {name: radiance[..., channel], f"sigma.{name}": noise * radiance[..., channel]}
    shakes = Rotation.from_rotvec(random.normal(0, jitter_px / focal_px, (60, 3)) * (0, 1, 0)).as_matrix()
    frames = [
        FrameRecord(k, "fused", "", ours_from_true @ shakes[k] @ truth.scene_from_ray(k)) for k in range(60)
    ]
    lens = Lens(160, 120, focal_px, tuple(truth.lens.centre), tuple(truth.lens.distortion))
    return Product("hdr", "rotation", projection, lens, ArrayRaster(layers), frames, Profile(), True), truth


@pytest.mark.parametrize("path", ["pan", "flat"])
def test_a_perfect_mosaic_has_no_error(path):
    accuracy = measure_accuracy(*planted(path))
    assert max(accuracy.error_p95, accuracy.misalignment_px, accuracy.drift_px) < 0.005


def test_planted_noise_is_found_and_its_error_bars_hold():
    accuracy = measure_accuracy(*planted(noise=0.05))
    assert accuracy.error_median == pytest.approx(0.6745 * 0.05, rel=0.05)
    assert accuracy.within_sigma == pytest.approx(0.68, abs=0.02)


def test_a_wrong_exponent_counts_unless_it_is_free():
    product, truth = planted(power=1.2)
    assert measure_accuracy(product, truth).error_median > 0.05
    free = measure_accuracy(product, truth, free_exponent=True)
    assert free.exponent == pytest.approx(1.2, abs=0.002)
    assert free.error_median < 0.005


def test_wrong_geometry_is_found():
    assert measure_accuracy(*planted(jitter_px=0.8)).misalignment_px == pytest.approx(0.8, rel=0.25)
    product, truth = planted()
    longer = replace(product, lens=replace(product.lens, focal_px=1.03 * product.lens.focal_px))
    accuracy = measure_accuracy(longer, truth)
    assert accuracy.focal_error == pytest.approx(0.03)
    assert accuracy.drift_px > 0.3


def test_a_rolling_shutter_that_the_mosaic_ignores_is_found():
    product, truth = planted()
    rolling = Simulation(replace(truth.setup, readout_ms=30))
    assert measure_accuracy(product, rolling).drift_px > 0.3

"""Rolling shutters and wide lenses, found from simulated pans with no options."""

import json
from dataclasses import replace

import numpy as np
import pytest

from lightsweep.demo.accuracy import measure_accuracy
from lightsweep.processing.geometry.warp import Warp
from lightsweep.results import open_result, save_result
from tests.processing.pipeline.panning import PLAIN, filmed, mosaic, statuses


def test_a_rolling_shutter_is_timed_and_straightened():
    truth, shots = filmed(readout_ms=25, **PLAIN)
    product = mosaic(shots)
    assert product.profile.lens.readout_s == pytest.approx((0, 0.025), abs=0.002)
    assert measure_accuracy(product, truth).drift_px < 0.3


def test_a_global_shutter_and_a_pinhole_get_nothing_more():
    lens = mosaic(filmed(**PLAIN)[1]).lens
    assert (lens.readout_s, lens.fisheye, lens.rim) == ((0, 0), False, None)


@pytest.mark.parametrize(("fov", "rim"), [(118, False), (180, False), (180, True)])
def test_a_fisheye_is_recognised_and_calibrated(fov, rim):
    truth, shots = filmed(lens="fisheye", fov=fov, rim=rim, sweep=160, **PLAIN)
    product = mosaic(shots)
    accuracy = measure_accuracy(product, truth, free_exponent=True)
    assert set(statuses(product)) == {"fused"}
    assert (product.lens.fisheye, product.lens.rim is not None) == (True, rim)
    assert accuracy.focal_error < 0.005
    assert accuracy.drift_px < 0.3
    layers = product.raster.read(0, product.raster.size[1])
    assert np.quantile(layers["G"][layers["count"] > 0], 0.02) > 1e-3 * np.median(layers["G"])  # no black rim


def test_a_result_holds_the_shutters_shear_and_gives_its_poses_back(tmp_path):
    product = mosaic(filmed(readout_ms=25, **PLAIN)[1], refine=False)
    save_result(product, tmp_path / "out", False)
    frame, stored = product.frames[30], json.loads((tmp_path / "out/mosaic.json").read_text())["frames"][30]
    corner, matrix = np.array([160.0, 10.0]), np.array(stored["rotation"]) @ stored["warp"]
    plain = matrix @ Warp(replace(product.lens, readout_s=(0.0, 0.0))).scene_from_pixels(corner)
    places = [product.projection.to_pixels(p) for p in (plain, product.warp(frame).scene_from_pixels(corner))]
    assert places[0] == pytest.approx(places[1], abs=0.2)
    assert open_result(tmp_path / "out").frames[30].scene_from_ray == pytest.approx(frame.scene_from_ray)

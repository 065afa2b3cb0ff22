"""Rolling shutters and wide lenses, found from simulated pans with no options."""

import numpy as np
import pytest

from lightsweep.demo.accuracy import measure_accuracy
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

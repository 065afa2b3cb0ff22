"""A raised black under an unknown response."""

from dataclasses import replace

import numpy as np
import pytest

from lightsweep.demo.accuracy import measure_accuracy
from lightsweep.processing.calibration.blind.pedestal import dark_level
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.thumbnail import Thumbnail
from tests.processing.pipeline.panning import filmed, mosaic


def frame(level, corner):
    pixels = np.full((120, 160, 3), level, np.uint8)
    pixels[:30, :40] = corner
    return Thumbnail.of(Image(pixels))


@pytest.mark.parametrize(
    ("frames", "black"),
    [
        ([frame(18, 200), frame(90, 255)], 18),
        ([frame(18, (0, 0, 255)), frame(90, 255)], 18),  # a coloured border is no shade
        ([frame(18, 200), frame(90, 3)], 0),  # a night sky, with darker things elsewhere
        ([frame(60, 200), frame(90, 255)], 0),  # a plain wall
    ],
)
def test_only_a_dark_frame_that_nothing_undercuts_shows_black(frames, black):
    assert 255 * dark_level(frames) == pytest.approx(black, abs=0.5)


@pytest.mark.parametrize("camera", [{"black": 0.016}, {"black": 0.03, "response": "linear"}])
def test_a_floor_behind_a_filter_is_taken_off_and_named(camera):
    """Left in, it costs 11% and 20%."""
    truth, shots = filmed(**camera)
    product = mosaic(shots)
    accuracy = measure_accuracy(product, truth, free_exponent=True)
    assert ["was taken off" in warning for warning in product.warnings] == [True]
    assert accuracy.error_median < 0.04 and accuracy.within_sigma > 0.6
    assert product.profile.mask.stops == pytest.approx(8.2, abs=0.5)


def test_at_one_exposure_a_floor_may_be_a_dark_wall_and_is_left_in():
    _, shots = filmed(filter="none", agc="off", response="srgb")
    floor = int(np.quantile(shots[30].pixels, 0.3))
    product = mosaic([replace(shot, pixels=shot.pixels.clip(floor)) for shot in shots])
    assert product.profile.response.inverse[0, floor] > 0
    assert any("black seems raised" in warning for warning in product.warnings)

"""A black that is raised after the response, as by the fog of film."""

from dataclasses import replace

import numpy as np
import pytest

from lightsweep.demo.accuracy import measure_accuracy
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.thumbnail import Thumbnail, dark_level
from lightsweep.processing.radiometry.display import srgb_from_light
from lightsweep.processing.radiometry.response import curve_named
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


def test_a_black_that_the_darkest_frames_show_is_taken_off_and_named():
    truth, shots = filmed(filter="none", agc="off", response="srgb")

    def fogged(shot, stops):
        light = curve_named("srgb")(shot.pixels / 255) * 2.0**-stops
        pixels = np.rint(18 + 237 * srgb_from_light(light.astype(np.float32))).astype(np.uint8)
        return replace(shot, pixels=pixels, exposure=shot.exposure * 2.0**-stops, locked=False, response=None)

    fade = np.interp(range(len(shots)), [0, 20, 30, 40], [0, 0, 7, 0])
    product = mosaic(list(map(fogged, shots, fade)))
    assert any("was taken off" in warning for warning in product.warnings)
    assert 18 <= np.argmax(product.profile.response.inverse[0] > 0) <= 21
    assert measure_accuracy(product, truth).error_median < 0.05

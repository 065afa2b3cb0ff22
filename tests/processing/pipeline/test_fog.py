"""A black that is raised after the response, as by the fog of film."""

import numpy as np
import pytest

from lightsweep.processing.model.image import Image
from lightsweep.processing.model.thumbnail import Thumbnail, dark_level
from lightsweep.processing.optimisation.photometry import _down_to
from lightsweep.processing.radiometry.response import Response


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


def test_the_response_reaches_no_light_at_that_black_and_keeps_what_was_read():
    curve = Response.named("srgb", 8)
    table = _down_to(18 / 255, curve).inverse
    assert table[:, 18] == pytest.approx(0, abs=1e-7)
    assert (np.diff(table) > 0).all()
    assert table[:, 24:] == pytest.approx(curve.inverse[:, 24:])

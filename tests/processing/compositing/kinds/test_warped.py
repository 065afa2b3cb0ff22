from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import map_coordinates

from lightsweep.processing.compositing.canvas import Canvas, Storage
from lightsweep.processing.compositing.kinds.warped import (
    ALONG,
    FEATHER,
    LIGHT,
    MEASURED_WEIGHT,
    WEIGHT,
    Warped,
)
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.filter_track import Track
from tests.processing.compositing.kinds.planted import LENS, film, points_of, poses, tiled_box

CANVAS = Canvas(LENS, 1, Storage(), flat=False)
LATTICE_PX = 0.004  # what interpolating the warp may cost at so short a focal length


@pytest.mark.parametrize(("channels", "axis"), [(1, "column"), (3, "row")])
def test_the_warp_matches_its_numpy_twin(channels, axis):
    light = np.random.default_rng(0).uniform(0.05, 0.8, (110, 160, channels))
    [seen] = film(lambda *_: light, poses(1, heading=31))
    warped = Warped.of(replace(seen, variance_scale=np.full((2, 2), 3, np.float32)), CANVAS.projection, axis)
    at = seen.view.warp.pixels_from_scene(points_of(CANVAS, tiled_box(warped)))
    photometry = seen.view.camera.photometry
    inside, gain, planes = LENS.contains(at, 0.51), np.exp(seen.view.log_gain[0]), warped.planes

    def read(picture):
        return map_coordinates(picture, at[inside].T[::-1], order=1)

    for channel in range(channels):
        expected = read(photometry.light[channel, seen.pixels[..., channel]]) / gain
        np.testing.assert_allclose(planes[LIGHT + channel][inside], expected, atol=LATTICE_PX)
    variance = 3 * read(photometry.variance[0, seen.pixels].mean(-1)) / gain**2
    np.testing.assert_allclose(
        planes[WEIGHT][inside], planes[FEATHER][inside] / variance, rtol=5 * LATTICE_PX
    )
    np.testing.assert_allclose(planes[ALONG][inside], at[inside][:, int(axis == "row")], atol=LATTICE_PX)
    assert inside.sum() > 10_000 and not planes[:, ~LENS.contains(at, -0.6)].any()


def test_a_clipped_sample_keeps_only_a_token_weight():
    [seen] = film(lambda *_: np.full((110, 160), 5.0), poses(1))
    planes = Warped.of(seen, CANVAS.projection, "column").planes
    weights = planes[WEIGHT][planes[FEATHER] > 0]
    assert weights.min() > 0 and weights.max() < 1e-4 * MEASURED_WEIGHT


def test_a_track_steps_and_leaves_out_what_it_does_not_know():
    track = Track((10, 80, 80, 150), unit="pixel")
    assert track.values((0, 70, 5, 5), LENS)[[10, 45, 79, 81]].tolist() == [0, 35, 69, 5]
    assert np.flatnonzero(~track.usable(LENS)).tolist() == [*range(10), 79, 80, 81, *range(151, 160)]


@pytest.mark.parametrize("last", [79, 639])
def test_a_track_for_another_size_of_frame_is_refused(last):
    Track((0, 159), unit="pixel").check(LENS)
    with pytest.raises(UnusableInputError, match=f"column 0 to {last}, but frames have 160"):
        Track((0, last), unit="pixel").check(LENS)

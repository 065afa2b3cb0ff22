import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lightsweep.processing.rendering.tone import ToneMap, tone_map
from tests.processing.rendering.scenes import room, texture


def mapped(radiance, **options):
    return tone_map(radiance, np.ones(radiance.shape[:2], bool), **options).astype(float)


@pytest.mark.parametrize("width", [320, 1280])
def test_wall_and_window_both_show_their_texture(width):
    radiance = room(width, width * 5 // 8, stops=12)
    picture, s = mapped(radiance)[..., 1], width // 320
    wall, window = np.s_[20 * s : 180 * s, 10 * s : 190 * s], np.s_[60 * s : 140 * s, 223 * s : 283 * s]
    for part in (wall, window):
        assert np.corrcoef(picture[part].ravel(), np.log(radiance[part][..., 1]).ravel())[0, 1] > 0.9
        assert picture[part].std() > 5
    assert 50 < picture[wall].mean() < picture[window].mean() < 235


def halo(picture):
    """How far the plain sides of a step stray from their own level, beyond two pixels from it."""
    row = picture[len(picture) // 2, :, 0]
    half = len(row) // 2
    return max(np.ptp(row[: half - 2]), np.ptp(row[half + 2 :]))


def test_a_ten_stop_edge_leaves_no_halo_where_a_blurred_base_would():
    step = np.ones((400, 1000, 1), np.float32)
    step[:, 500:] = 1024
    naive = 100 * (step / cv2.GaussianBlur(step, (0, 0), 30)[..., None] ** 0.7) ** (1 / 2.2)
    assert halo(mapped(step)) < 8 < 40 < halo(naive)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_scale_of_radiance_does_not_matter(scale):
    assert np.abs(mapped(room() * np.float32(scale)) - mapped(room())).max() <= 1


def test_the_border_of_what_was_seen_is_not_an_edge():
    seen = np.hypot(*(np.indices((120, 200)) - np.array([60, 100])[:, None, None])) < 50
    picture = tone_map(np.float32(3) * seen[..., None], seen)
    assert np.ptp(picture[seen]) <= 1 and picture[seen].min() > 100 and not picture[~seen].any()


def test_a_full_circle_has_no_seam():
    light = np.roll(room(stops=10), 320 - 11 * 320 // 12 - 6, axis=1)  # the window ends just before the seam
    light[:, [0, -1]] = 0.02

    def seam(picture):
        return np.abs(picture[:, 0] - picture[:, -1]).mean()

    assert seam(mapped(light, wraps=True)) < 1 < seam(mapped(light))


def test_bands_join_into_the_whole():
    radiance = room(700, 300)
    tones = ToneMap.fit(radiance, np.ones((300, 700), bool))
    parts = [tones.apply(radiance[top : top + 100], top=top, height=300) for top in (0, 100, 200)]
    assert np.array_equal(np.vstack(parts), tones.apply(radiance))


def test_sixteen_bits_are_finer_than_eight():
    radiance = np.exp2(texture(200, 100))[..., None]
    deep = mapped(radiance, bits=16)
    assert len(np.unique(deep)) > 2000 and np.abs(deep / 257 - mapped(radiance)).max() < 0.6


@settings(max_examples=60)
@given(st.integers(1, 40), st.integers(1, 40), st.sampled_from([1, 3]), st.floats(0, 1), st.booleans())
def test_any_small_picture_is_mapped(rows, cols, channels, share, wraps):
    rng = np.random.default_rng(rows)
    radiance = rng.choice(np.float32([-1, 0, 1e-9, 1, 1e9]), (rows, cols, channels))
    seen = rng.random((rows, cols)) < share
    with np.errstate(invalid="raise", over="raise", divide="raise"):
        picture = tone_map(radiance, seen, wraps=wraps)
    assert picture.shape == radiance.shape and picture.dtype == np.uint8 and not picture[~seen].any()

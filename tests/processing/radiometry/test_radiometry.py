import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.thumbnail import WHITE, Thumbnail
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.response import Response


@pytest.mark.parametrize(
    ("name", "at_half"),
    [("linear", 0.5), ("srgb", 0.214), ("gamma:2", 0.25), ("hlg", 1 / 12), ("pq", 0.0092)],
)
def test_named_responses_rise_from_black_to_white(name, at_half):
    (table,) = Response.named(name, 12).inverse
    assert (np.diff(table) > 0).all()
    assert table[[0, 2048, -1]] == pytest.approx([0, at_half, 1], rel=0.01)


@given(st.text() | st.floats().map("gamma:{}".format))
def test_any_name_is_a_response_or_a_clear_refusal(name):
    try:
        assert np.isfinite(Response.named(name).inverse).all()
    except UnusableInputError as error:
        assert "gamma:2.2" in str(error)


def test_a_mask_reads_alike_at_points_and_as_a_picture():
    mask = Mask(np.random.default_rng(0).normal(size=(5, 7, 3)), np.zeros((5, 7)))
    shares = np.stack(np.meshgrid(np.linspace(0, 1, 30), np.linspace(0, 1, 20)), -1)
    assert np.allclose(mask.log_image(30, 20), mask.log_at(shares), atol=1e-5)


def test_a_masks_curve_follows_its_filter():
    down = Mask(np.log(2) * np.array([[[0.0], [0.0]], [[-6.0], [-6.0]]]), np.zeros((2, 2)))
    assert down.curve_stops()[[0, -1]] == pytest.approx([0, 6])


@pytest.mark.parametrize(("channels", "bits"), [(3, 8), (1, 12)])
def test_a_thumbnail_agrees_with_its_twin(channels, bits):
    pixels = np.random.default_rng(0).integers(
        0, 2**bits, (203, 401, channels), np.uint8 if bits == 8 else np.uint16
    )
    thumbnail = Thumbnail.of(Image(pixels, bits))
    blocks = pixels[:201, :399].reshape(67, 3, 133, 3, channels) * (WHITE / (2**bits - 1))
    assert np.allclose(
        thumbnail.values, np.atleast_3d(cv2.GaussianBlur(blocks.mean((1, 3)), (3, 3), 0)), atol=1
    )
    assert np.allclose(thumbnail.peaks, cv2.dilate(blocks.max((1, 3, 4)), np.ones((3, 3))), atol=1)

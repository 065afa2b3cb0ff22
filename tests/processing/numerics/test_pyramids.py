import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from lightsweep.processing.numerics import pyramids


@settings(max_examples=40)
@given(st.integers(1, 70), st.integers(1, 70), st.sampled_from([(), (1,), (3,)]), st.sampled_from([1.0, 1.7]))
def test_collapse_inverts_the_pyramid(rows, cols, channels, sigma):
    image = np.random.default_rng(0).random((rows, cols, *channels), np.float32)
    levels = pyramids.laplacian_pyramid(image, pyramids.level_count(image.shape), sigma)
    np.testing.assert_allclose(pyramids.collapse(levels, sigma), image, atol=1e-5, strict=True)


def test_the_filter_has_the_sigma_asked_for():
    impulse = np.zeros((21, 21), np.float32)
    impulse[10, 10] = 1
    spread = pyramids.expand(impulse, (42, 42), 1.7).sum(0) / 4
    assert abs(np.sqrt(spread @ (np.arange(42) - 20) ** 2) - 1.7) < 0.05


def test_holes_take_their_surroundings_and_the_rest_is_untouched():
    image = np.full((60, 90), 2, np.float32)
    image[:, 45:] = 8
    known = np.ones(image.shape, bool)
    known[20:40, 5:25] = known[20:40, 65:85] = False
    filled = pyramids.fill_holes(np.where(known, image, np.nan), known)
    assert np.array_equal(filled[known], image[known])
    np.testing.assert_allclose(filled, image, atol=0.1)

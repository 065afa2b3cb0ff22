"""Each instruction beside NumPy. No index is a multiple of four, so that none may count on alignment."""

import numba
import numpy as np
import pytest

from lightsweep.processing.runtime import simd


@pytest.fixture
def numbers():
    return np.random.default_rng(0).uniform(-2, 2, 64).astype(np.float32)


def test_arithmetic_goes_lane_by_lane_and_a_store_touches_four_floats(numbers):
    @numba.njit
    def work(numbers, out):
        a, b = simd.load(numbers, 1), simd.load(numbers, 7)
        simd.prefetch(numbers, 10**6)
        simd.store(out, 3, (a - b) * a + simd.splat(2.5))

    work(numbers.reshape(4, 4, 4), out := np.zeros(9, np.float32))
    a, b = numbers[1:5], numbers[7:11]
    assert out == pytest.approx([0, 0, 0, *((a - b) * a + 2.5), 0, 0], abs=1e-5)


def test_storing_lanes_transposes(numbers):
    @numba.njit
    def work(numbers, out):
        four = simd.load(numbers, 1), simd.load(numbers, 5), simd.load(numbers, 9), simd.load(numbers, 13)
        simd.store_lanes(out, 1, 6, four)

    work(numbers, out := np.zeros((4, 6), np.float32))
    assert np.array_equal(out, np.pad(numbers[1:17].reshape(4, 4).T, ((0, 0), (1, 1))))


def test_bilinear_mixes_four_pixels(numbers):
    @numba.njit
    def work(picture, across, down, out):
        simd.store(out, 0, simd.bilinear(picture, 21, 16, across, down))

    square = numbers[1:49].reshape(3, 4, 4)[1:, 1:3]
    for across, down in ((0, 0), (1, 0), (0, 1), (0.25, 0.6)):
        work(numbers, float(across), float(down), out := np.zeros(4, np.float32))
        expected = np.einsum("y,x,yxc", [1 - down, down], [1 - across, across], square)
        assert out == pytest.approx(expected, abs=1e-5)

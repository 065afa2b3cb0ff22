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


def test_four_bilinear_reads_at_once_are_stored_as_planes(numbers):
    @numba.njit
    def work(picture, offsets, shares, out, each):
        simd.widest()
        simd.bilinear_four(picture, offsets, 16, shares, out, 1, 6)
        for k in range(4):
            simd.store(
                each, 4 * k, simd.bilinear(picture, offsets[1 + k], 16, shares[0, 1 + k], shares[1, 1 + k])
            )

    shares = np.random.default_rng(0).random((2, 6), np.float32)
    out, each = np.zeros((4, 6), np.float32), np.zeros((4, 4), np.float32)
    work(numbers, np.array([0, 21, 4, 9, 17], np.uint32), shares, out, each)
    assert out == pytest.approx(np.pad(each.T, ((0, 0), (1, 1))), abs=1e-5)


def test_four_values_are_scaled_along_a_ramp_and_stay_finite(numbers):
    @numba.njit
    def work(numbers, ramp, out):
        four = simd.load(numbers, 0), simd.load(numbers, 4), simd.load(numbers, 8), simd.load(numbers, 12)
        simd.scale_four(out, 1, four, ramp, 2, 0.5)

    ramp = np.arange(40, dtype=np.float32).reshape(2, 20)
    work(numbers, ramp, out := np.zeros(18, np.float32))
    assert out[1:17] == pytest.approx(numbers[:16] * (ramp[0, 2:18] + ramp[1, 2:18] / 2), rel=1e-5)
    work(np.full(16, 3e38, np.float32), ramp, out)
    assert np.isfinite(out).all()


def test_bilinear_mixes_four_pixels(numbers):
    @numba.njit
    def work(picture, across, down, out):
        simd.store(out, 0, simd.bilinear(picture, 21, 16, across, down))

    square = numbers[1:49].reshape(3, 4, 4)[1:, 1:3]
    for across, down in ((0, 0), (1, 0), (0, 1), (0.25, 0.6)):
        work(numbers, float(across), float(down), out := np.zeros(4, np.float32))
        expected = np.einsum("y,x,yxc", [1 - down, down], [1 - across, across], square)
        assert out == pytest.approx(expected, abs=1e-5)


def test_a_square_is_two_neighbours_in_each_of_two_rows(numbers):
    @numba.njit
    def work(plane, out):
        simd.store(out, 0, simd.square(plane, 53, 9))

    work(numbers, out := np.zeros(4, np.float32))
    assert (out == numbers[[53, 54, 62, 63]]).all()

import numpy as np

from lightsweep.processing.rendering.highlights import lift_of_bounds


def lift(beside):
    radiance = np.ones((16, 26, 3), np.float32)
    radiance[:, 13:] = beside
    return lift_of_bounds(radiance, np.ones((16, 26), bool), np.broadcast_to(np.arange(26) < 13, (16, 26)))


def test_a_clipped_sky_is_raised_to_the_measured_sky_beside_it():
    assert np.allclose(lift((0.9, 1.1, 1.5)), (0.9, 1.1, 1.5), rtol=0.01)


def test_a_lamp_on_a_dark_wall_is_left_alone():
    assert lift(0.1) is None


def test_sunlit_foliage_does_not_tint_the_sky_behind_it():
    leaves = np.random.default_rng(0).uniform(0.6, 1.6, (16, 13, 1))
    assert lift(leaves * (1.2, 1.2, 0.9)) is None

import numpy as np

from lightsweep.processing.rendering.highlights import lift_bounds


def lifted(beside):
    radiance = np.full((120, 200, 3), beside, np.float32)
    radiance[:, :100] = 1
    clipped = np.broadcast_to(np.arange(200) < 100, (120, 200))
    lift_bounds(radiance, np.ones((120, 200), bool), clipped)
    return radiance


def test_a_clipped_sky_is_raised_to_the_measured_sky_beside_it():
    assert np.allclose(lifted((1.0, 1.1, 1.5)), (1.0, 1.1, 1.5), rtol=0.01)


def test_a_lamp_on_a_dark_wall_is_left_alone():
    assert (lifted(0.1)[:, :100] == 1).all()

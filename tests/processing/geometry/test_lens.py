import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lightsweep.processing.geometry import optics
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.projection import Plane, Sphere

LENS = Lens(640, 400, 550.0, (322.0, 196.5), (-0.12, 0.03, 0.002, -0.001, 0.004))
PIXELS = np.random.default_rng(0).uniform(0, (639, 399), (50, 2))


def test_rays_are_opencvs():
    criteria = (cv2.TERM_CRITERIA_COUNT, 50, 0)
    theirs = cv2.undistortPoints(PIXELS[:, None], LENS.matrix, np.array(LENS.distortion), criteria=criteria)
    assert np.allclose(LENS.unproject(PIXELS)[:, :2], theirs[:, 0], atol=1e-6)
    assert np.allclose(LENS.project(3 * LENS.unproject(PIXELS)), PIXELS, atol=1e-3)


def test_the_compiled_lens_is_the_same_lens():
    for pixel, ray in zip(PIXELS, LENS.unproject(PIXELS), strict=True):
        assert np.allclose(optics.to_ray(LENS.packed, *pixel), ray[:2], atol=1e-6)
        assert np.allclose(optics.to_pixel(LENS.packed, *ray[:2]), pixel, atol=1e-3)


def test_rays_from_behind_or_far_aside_never_land_in_the_frame():
    angles = np.radians(np.arange(40, 321))
    rays = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    assert not LENS.contains(LENS.project(rays[np.abs(rays[:, 0]) > 1e-9])).any()


def test_a_scaled_lens_keeps_the_frames_corner():
    half = LENS.scaled(0.5, 320, 200)
    corner = np.array([-0.5, -0.5])
    assert np.allclose(half.unproject(corner), LENS.unproject(corner))


@pytest.mark.parametrize("surface", [Sphere(300.0, (900.0, 250.0)), Plane(300.0, (-20.0, 35.0))])
@given(u=st.integers(0, 1800), v=st.integers(0, 500))
def test_a_projection_gives_its_pixels_back(surface, u, v):
    point = surface.to_points(np.array([[u, v]], float))
    assert np.allclose(surface.to_pixels(2.5 * point), [[u, v]], atol=1e-6)
    (a, b), (c, y) = surface.separate(np.array([u], float), np.array([v], float))
    assert np.allclose(np.concatenate([c * a, y, c * b]), point)

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.geometry.projection import Plane, Sphere
from lightsweep.processing.geometry.warp import Warp
from tests.processing.building import pixels_of, rays

LENS = Lens(640, 400, 550.0, (322.0, 196.5), (-0.12, 0.03, 0.002, -0.001, 0.004))
PIXELS = np.random.default_rng(0).uniform(0, (639, 399), (50, 2))


def test_rays_are_opencvs():
    criteria = (cv2.TERM_CRITERIA_COUNT, 50, 0)
    theirs = cv2.undistortPoints(PIXELS[:, None], LENS.matrix, np.array(LENS.distortion), criteria=criteria)
    ours = rays(LENS, PIXELS)
    assert np.allclose(np.linalg.norm(ours, axis=1), 1)
    assert np.allclose(ours[:, :2] / ours[:, 2:], theirs[:, 0], atol=1e-6)
    assert np.allclose(pixels_of(LENS, 3 * rays(LENS, PIXELS)), PIXELS, atol=1e-3)


def test_a_fisheyes_rays_are_opencvs():
    lens = Lens(640, 400, 300.0, (322.0, 196.5), (-0.04, 0.01, 0.002, -0.001, 0.0), fisheye=True)
    ours = rays(lens, PIXELS)
    theirs = cv2.fisheye.distortPoints((ours[:, :2] / ours[:, 2:])[None], lens.matrix, lens.distortion[:4])
    assert np.allclose(theirs[0], PIXELS, atol=1e-3)
    assert np.allclose(pixels_of(lens, ours), PIXELS, atol=1e-3)
    assert np.isnan(pixels_of(lens, np.array([0.1, 0, -1]))).all()


def test_a_rolling_shutter_reads_each_row_at_its_own_time():
    turn_rate = 1.0  # radians a second, to the right
    warp = Warp(replace(LENS, readout_s=(0, 0.03)), velocity=np.array([turn_rate * 550 / 640, 0, 0]))
    turns = Rotation.from_euler("y", turn_rate * 0.03 * (PIXELS[:, 1:] - 199.5) / 400)
    assert np.allclose(warp.scene_from_pixels(PIXELS), turns.apply(rays(LENS, PIXELS)), atol=1e-6)
    tumbling = replace(warp, velocity=np.array([0.7, -0.6, 0.5]))
    assert np.allclose(tumbling.pixels_from_scene(tumbling.scene_from_pixels(PIXELS)), PIXELS, atol=0.02)


def test_a_lattice_is_the_same_warp():
    warp = Warp(LENS, Pose.of(Rotation.from_rotvec([0.1, -0.2, 0.3]).as_matrix(), flat=False))
    surface, columns, rows = Sphere(300.0), np.arange(-100.0, 0, 8), np.arange(-50.0, 0, 8)
    pixels = warp.pixels_from_scene(surface.to_points(np.dstack(np.meshgrid(columns, rows))))
    assert np.allclose(np.dstack(warp.lattice(surface, columns, rows)), pixels, atol=1e-3)


def test_rays_from_behind_or_far_aside_never_land_in_the_frame():
    angles = np.radians(np.arange(40, 321))
    aside = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    assert not LENS.contains(pixels_of(LENS, aside[np.abs(aside[:, 0]) > 1e-9])).any()


def test_a_scaled_lens_keeps_the_frames_corner():
    half = LENS.scaled(0.5, 320, 200)
    corner = np.array([-0.5, -0.5])
    assert np.allclose(rays(half, corner), rays(LENS, corner))


@pytest.mark.parametrize("surface", [Sphere(300.0, (900.0, 250.0)), Plane(300.0, (-20.0, 35.0))])
@given(u=st.integers(0, 1800), v=st.integers(0, 500))
def test_a_projection_gives_its_pixels_back(surface, u, v):
    point = surface.to_points(np.array([[u, v]], float))
    assert np.allclose(surface.to_pixels(2.5 * point), [[u, v]], atol=1e-6)
    (a, b), (c, y) = surface.separate(np.array([u], float), np.array([v], float))
    assert np.allclose(np.concatenate([c * a, y, c * b]), point)

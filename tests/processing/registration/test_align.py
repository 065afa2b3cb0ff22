"""Registration of one simulated frame to another, with nothing known of the mask or the exposure."""

import cv2
import numpy as np
import pytest

from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import Rotating
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.geometry.warp import Warp
from lightsweep.processing.model.camera import Camera
from lightsweep.processing.registration.align import Aligner, Reference
from lightsweep.processing.registration.features import Features, match_features, match_shift
from lightsweep.processing.registration.patches import (
    DX,
    DY,
    IXX,
    IXY,
    IYY,
    NCC,
    choose_patches,
    match_patches,
)
from lightsweep.processing.registration.pyramid import Pyramid
from tests.processing.building import photometry_of, true_camera
from tests.processing.pipeline.panning import filmed

HOME = Pose.of(np.eye(3), flat=False)


class Pair:
    def __init__(self, gap, **options):
        truth, shots = filmed(**options)
        self.camera = true_camera(truth)
        self.lens = self.camera.lens
        self.shots = shots[20], shots[20 + gap]
        self.theirs, self.ours = (Pyramid.of_frame(shot.pixels, 1, self.camera) for shot in self.shots)
        self.true = truth.scene_from_ray(20).T @ truth.scene_from_ray(20 + gap)

    def align(self, guess):
        return Aligner(self.ours, 120).align(
            [Reference(self.theirs, Warp(self.lens))], Warp(self.lens, guess), Rotating()
        )

    def error_px(self, matrix):
        return np.abs(matrix / np.cbrt(np.linalg.det(matrix)) - self.true).max() * self.lens.focal_px


@pytest.mark.parametrize("channels", [1, 3])
def test_the_finest_level_is_the_log_of_the_blurred_grey_light(channels):
    photometry = photometry_of(channels=channels)
    pixels = np.random.default_rng(0).integers(40, 220, (41, 53, channels), np.uint8)
    blur = np.array([0.25, 0.5, 0.25])
    grey = cv2.sepFilter2D(photometry.light[np.arange(channels), pixels].mean(-1), -1, blur, blur)
    level = Pyramid.of_frame(pixels, 1, Camera(Lens.centred(53, 41, 50.0), photometry))[0]
    assert np.abs(level.log - np.log(grey)).max() < 1e-5


def test_an_unknown_eight_stop_filter_does_not_pull_the_pose():
    pair = Pair(1)
    found = pair.align(HOME)
    assert found.sure
    assert pair.error_px(found.pose.matrix) < 0.06
    assert pair.error_px(HOME.matrix) > 5


def test_exposure_comes_with_the_pose():
    pair = Pair(4, filter="none", vignetting=0)
    found = pair.align(Pose.of(pair.true, flat=False))
    true = np.log(pair.shots[1].exposure / pair.shots[0].exposure)
    assert abs(true) > 0.1
    assert found.log_gain == pytest.approx(true, abs=0.01)


def test_a_wrong_place_does_not_hold():
    assert not Pair(25).align(HOME).holds


def test_correlation_and_features_find_large_steps():
    near, far = Pair(6), Pair(15)
    by_correlation = match_shift(near.ours, near.theirs)
    by_features = match_features(*(Features.of(shot.pixels, far.camera, 320) for shot in far.shots[::-1]))
    for pair, guess in ((near, by_correlation), (far, by_features)):
        assert pair.error_px(pair.align(Pose.of(guess, flat=False).undeformed()).pose.matrix) < 0.3


def test_a_matchs_stated_information_is_about_its_real_error():
    pair = Pair(2, filter="none", electrons=1500)
    ours, theirs = pair.ours[0], pair.theirs[0]
    corners = choose_patches(ours.log, ours.variance, 500)
    warps = Warp(ours.lens, Pose.of(pair.true, flat=False)).packed, Warp(ours.lens).packed
    found = match_patches(corners, ours.log, ours.variance, warps[0], theirs.log, theirs.variance, warps[1])
    x, y, xx, xy, yy = found[found[:, NCC] > 0.65][:, [DX, DY, IXX, IXY, IYY]].T
    assert 0.5 < np.sqrt(np.median(xx * x * x + 2 * xy * x * y + yy * y * y) / 1.39) < 2


def test_coarser_levels_fill_in_what_is_unknown():
    radiance, variance = np.full((2, 120, 160), [[[0.25]], [[1e-6]]], np.float32)
    radiance[60:62, 80:82], variance[60:62, 80:82] = 1, 1e22
    pyramid = Pyramid(radiance, variance, Lens.centred(160, 120, 100))
    assert pyramid[0].variance[60, 80] > 1
    assert pyramid[1].variance.max() < 0.01
    assert np.allclose(pyramid[1].log, np.log(0.25), atol=1e-4)

"""Deblurring, on planted scenes behind a known motion and lens."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.transform import Rotation

from lightsweep.processing.compositing.accumulate import COUNT, WEIGHT
from lightsweep.processing.compositing.canvas import Storage
from lightsweep.processing.compositing.deblur.block import deblurred
from lightsweep.processing.compositing.deblur.deblurring import Deblurring
from lightsweep.processing.compositing.deblur.fringes import defringed
from lightsweep.processing.compositing.deblur.solve import gauss_newton_step
from lightsweep.processing.compositing.deblur.spread import Spread
from lightsweep.processing.compositing.radiance import RadianceFusion
from lightsweep.processing.geometry.lens import Aberrations, Lens
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.geometry.projection import Box
from lightsweep.processing.model.camera import Shutter
from lightsweep.processing.model.filters import HighDynamicRange
from lightsweep.processing.model.reconstruction import Keyframe
from lightsweep.processing.optimisation.aberrations import find_aberrations
from lightsweep.processing.radiometry.noise import Noise
from tests.processing.building import photometry_of, posed, rays

LENS, WIDE = Lens.centred(160, 120, 400.0), Lens.centred(400, 300, 400.0)
SIDE, OPEN_S = 1024, 0.01  # the scene's pixels, each a frame's, about where the camera looks
BLURS = (3.0, 4.0, 5.0, 6.5, 8.0) * 3


def texture(seed=0, contrast=0.25, grain=1.0):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).standard_normal((SIDE, SIDE), "f4"), (0, 0), grain)
    return 0.2 * np.exp(contrast * noise / noise.std())


def seen(scene, points, heading=0.0):
    x, y, z = np.moveaxis(points @ Rotation.from_euler("Y", heading, degrees=True).as_matrix(), -1, 0)
    at = np.dstack([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))]) * LENS.focal_px + SIDE / 2
    return cv2.remap(scene, at.astype("f4"), None, cv2.INTER_LANCZOS4)


def frames(scene, blurs=BLURS, direction=(1, 0), noise=1e-4, heading=0.0, told=1.0):
    """Of a camera that turns by each of `blurs`, in pixels, while its shutter is open."""
    rng, bearings = np.random.default_rng(1), rays(LENS, np.dstack(np.meshgrid(range(160), range(120))))
    photometry = photometry_of(
        "linear", noise=Noise(0, noise), channels=np.atleast_3d(scene).shape[2], bits=16
    )
    for blur in blurs:
        pose = Rotation.from_euler("YX", rng.normal((heading, 0), 0.5), degrees=True).as_matrix()
        travel = blur * np.array(direction) / np.hypot(*direction)
        turns = np.outer((np.arange(12) + 0.5) / 12 - 0.5, (-travel[1], travel[0], 0)) / LENS.focal_px
        during = pose @ Rotation.from_rotvec(turns[:: 1 if blur else 12]).as_matrix()
        light = np.mean([seen(scene, bearings @ own.T, heading) for own in during], 0)
        pixels = np.atleast_3d(np.rint(65535 * rng.normal(light, noise).clip(0, 1)).astype(np.uint16))
        image = posed(pixels, LENS, photometry, pose, np.zeros(3))
        camera = replace(image.view.camera, shutter=Shutter(told * OPEN_S, 0.0))
        yield replace(
            image, view=replace(image.view, camera=camera, velocity=np.r_[travel / 160 / OPEN_S, 0])
        )


def mosaics(images, scene, heading=0.0, storage=None):
    """The truth, the plain mean and the deblurred one, where every frame looked."""
    images, storage = list(images), storage or Storage()
    plain, sharp = (RadianceFusion(HighDynamicRange(), LENS, storage, flat=False) for _ in range(2))
    deblurring = Deblurring(sharp, [image.view for image in images], storage)
    for image in images:
        plain.add(image)
        deblurring.add(image)
    deblurring.solve(lambda *_: None)
    whole = plain.canvas.extent()
    assert sharp.canvas.extent() == whole
    x, y = (whole.left + whole.right) // 2, (whole.top + whole.bottom) // 2
    box = Box(x - 50, y - 35, x + 50, y + 35)
    points = plain.canvas.projection_of(box).to_points(np.dstack(np.meshgrid(*map(np.arange, box.size))))
    made = (np.moveaxis(own.resolve(box)[:3], 0, -1) for own in (plain, sharp))
    return seen(scene, points, heading), *(own if scene.ndim == 3 else own[..., 0] for own in made)


def remaining(truth, plain, sharp):
    return np.std(sharp - truth) / np.std(plain - truth)


@pytest.mark.parametrize(
    ("direction", "heading"), [((1, 0), 0), ((0, -1), 30), ((1, 1), 0), ((-1, 0.3), 180)]
)
def test_motion_blur_in_any_direction_is_taken_out_and_the_light_stays(direction, heading):
    scene = texture()
    truth, plain, sharp = mosaics(frames(scene, direction=direction, heading=heading), scene, heading)
    assert remaining(truth, plain, sharp) < 0.3
    assert sharp.sum() == pytest.approx(truth.sum(), rel=2e-3)


def test_each_colour_is_deblurred():
    scene = np.dstack([texture(seed, grain=2) for seed in range(3)])
    assert remaining(*mosaics(frames(scene), scene)) < 0.5


def test_a_wrong_motion_would_fail_that():
    scene = texture()
    assert remaining(*mosaics(frames(scene, told=0.3), scene)) > 0.7


def test_frames_with_no_motion_lose_only_the_blur_of_resampling():
    scene = texture()
    assert remaining(*mosaics(frames(scene, [0] * 12), scene)) < 0.3


@pytest.mark.parametrize(("told", "left"), [(1.0, 0.2), (0.9, 0.5), (1.1, 0.8)])
def test_a_lamp_and_a_window_get_no_ring_and_keep_their_light_though_the_time_is_a_tenth_off(told, left):
    scene = np.full((SIDE, SIDE), 0.004, "f4")
    scene[498:502, 488:492] = scene[440:600, 530:600] = 0.8
    scene = cv2.GaussianBlur(scene, (0, 0), 1.1)
    truth, plain, sharp = mosaics(frames(scene, told=told, noise=1e-5), scene)
    assert sharp.min() > 0.9 * plain.min()
    assert sharp[:, 60:].max() < 1.05 * 0.8
    assert sharp[:, :50].sum() == pytest.approx(plain[:, :50].sum(), rel=0.01)
    assert remaining(truth, plain, sharp) < left


@pytest.mark.parametrize("contrast", [0.1, 0.5])
def test_the_blur_of_frames_that_are_misplaced_is_taken_out(contrast):
    scene, rng = texture(contrast=contrast, grain=1.2) / 2, np.random.default_rng(3)
    shifts = rng.normal(0, 0.5, (12, 3)) * (1, 1, 0) / LENS.focal_px
    images = [
        replace(one, view=replace(one.view, pose=Pose.of(one.view.pose.matrix @ turn, flat=False)))
        for one, turn in zip(
            frames(scene, [0] * 24), Rotation.from_rotvec([*shifts, *-shifts]).as_matrix(), strict=True
        )
    ]
    truth, plain, sharp = mosaics(images, scene)
    assert np.polyfit((truth - plain).ravel(), (sharp - plain).ravel(), 1)[0] == pytest.approx(1, abs=0.2)


def test_a_plain_wall_gets_no_noisier():
    scene = texture(contrast=0)
    _, plain, sharp = mosaics(frames(scene, noise=0.01), scene)
    assert sharp.std() < 1.06 * plain.std()


def test_what_is_clipped_is_left_alone():
    scene = texture()
    scene[500:524, 490:530] = 20
    _, plain, sharp = mosaics(frames(scene), scene)
    clipped = plain > 0.97
    assert clipped.sum() > 900
    np.testing.assert_allclose(sharp[clipped], plain[clipped], rtol=1e-3)
    assert sharp.min() > 0.05


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@given(gain=decades(-6, 3), lamp=decades(0, 7), sigma=decades(-2, 9), clipped=st.booleans())
def test_a_block_keeps_its_light_whatever_a_few_of_its_pixels_hold(gain, lamp, sigma, clipped):
    """They are a lamp, and samples that were all but vetoed. An overflow would leave a square hole."""
    light, noise = gain * cv2.blur(texture(), (7, 1))[:64, :64], np.full((64, 64), gain * 1e-3)
    light[20:23, 20:23] *= lamp
    noise[20:23, 20:23] *= lamp
    noise[40, 30:36] = gain * sigma
    weight, ones = noise**-2, np.ones((64, 64))
    cells = np.array([*[weight * light] * 3, weight, weight, ones, 9 * weight * light**2], "f4")
    cells[COUNT, 20:23, 20:23] = not clipped
    solved = deblurred(cells[None], [Spread(np.array([7.0, 0]), np.zeros((2, 2)), np.full(2, 0.2))])
    assert np.isfinite(solved).all()
    far = np.s_[30:52, 30:52]
    assert (solved[1] / solved[WEIGHT])[far].sum() == pytest.approx(light[far].sum(), rel=0.02)


def test_where_the_blur_is_unknown_as_at_a_pole_every_frame_still_counts(monkeypatch):
    monkeypatch.setattr("lightsweep.processing.compositing.deblur.spread.Spreads.at", lambda *_: None)
    scene = texture()
    _, plain, sharp = mosaics(frames(scene, BLURS[:5]), scene)
    np.testing.assert_allclose(sharp, plain, rtol=1e-5)


def test_the_answer_depends_neither_on_threads_nor_on_memory(monkeypatch, tmp_path):
    scene = texture()
    images = list(frames(scene, BLURS[:5]))
    usual = mosaics(images, scene)[2]
    monkeypatch.setenv("LIGHTSWEEP_THREADS", "1")
    np.testing.assert_array_equal(mosaics(images, scene, storage=Storage(2**19, tmp_path))[2], usual)


def test_the_kernel_solves_its_normal_equations():
    rng, rows, columns = np.random.default_rng(2), 14, 20
    size = rows * columns
    scene, stiffness = rng.uniform(0.5, 2, (2, size)).astype("f4")
    change, means = rng.normal(0, 0.1, size).astype("f4"), rng.uniform(0.5, 2, (2, size)).astype("f4")
    weights = np.pad(rng.uniform(1, 9, (2, rows - 8, columns - 8)), ((0, 0), (4, 4), (4, 4)))
    weights = weights.reshape(2, -1).astype("f4")
    offsets = np.array([(-1, 0, 1, 0), (-columns, 0, columns, 0), (-2, -1, 1, 2), (-21, 0, 21, 0)])
    taps = np.array([(0.2, 0.6, 0.2, 0), (0.1, 0.8, 0.1, 0), (0.25,) * 4, (0.3, 0.4, 0.3, 0)], "f4")
    step, misfit = gauss_newton_step(scene, change, means, weights, stiffness, offsets, taps, columns, 150)

    across, down, *motions = (
        sum(tap * sparse.eye(size, k=offset) for offset, tap in zip(*pair, strict=True))
        for pair in zip(offsets, taps, strict=True)
    )
    blurs = [motion @ down @ across @ sparse.diags(scene) for motion in motions]
    slopes = [sparse.eye(size, k=k) - sparse.eye(size) for k in (1, columns)]
    prior = sum(slope.T @ sparse.diags(stiffness) @ slope for slope in slopes)
    normal, pull = prior, -prior @ change
    for blur, weight, mean in zip(blurs, weights, means, strict=True):
        normal = normal + blur.T @ sparse.diags(weight) @ blur
        pull = pull + blur.T @ (weight * (mean - blur @ np.ones(size)))
    free, wanted = slice(columns, -columns), np.zeros(size)
    wanted[free] = spsolve(normal.tocsc()[free, free], pull[free])
    np.testing.assert_allclose(step, wanted, atol=2e-3)
    np.testing.assert_allclose((misfit[0] - means[0] + blurs[0] @ (1 + wanted)) * weights[0], 0, atol=0.02)


def through(lens_has, seed):
    """Keyframes of a pan, through a lens with those aberrations."""
    scene, rng = texture(seed, grain=1.5) * texture(seed + 9, grain=6) * 5, np.random.default_rng(seed)
    photometry = photometry_of("linear", noise=Noise(0, 1e-3), bits=16)
    outwards = np.dstack(np.meshgrid(range(400), range(300))) - np.array(WIDE.centre)
    widest = lens_has.softness * 250
    for yaw in np.arange(-40, 41, 10):
        pose = Rotation.from_euler("YX", rng.normal((yaw, 0), 1), degrees=True).as_matrix()
        red, blue = lens_has.fringes
        places = (outwards / (1 + fringe) + WIDE.centre for fringe in (red, 0, blue))
        light = np.dstack([seen(scene, rays(WIDE, own) @ pose.T) for own in places])
        if widest:
            share = (outwards**2).sum(-1, keepdims=True) / 250**2
            light = light + share * (cv2.GaussianBlur(light, (0, 0), widest) - light)
        pixels = np.rint(65535 * rng.normal(light, 1e-3).clip(0, 1)).astype(np.uint16)
        view = posed(pixels, WIDE, photometry, pose, np.zeros(3)).view
        yield Keyframe(view, pixels.view, None, None, False, False)


def found_through(lens_has, seed=0):
    keyframes = list(through(lens_has, seed))
    return find_aberrations([*zip(keyframes, keyframes[2:], strict=False)]), keyframes


@pytest.mark.parametrize("seed", [0, 1])
def test_a_perfect_lens_is_found_to_have_no_fault(seed):
    assert found_through(Aberrations(), seed)[0] is None


def test_a_softness_that_resampling_could_feign_is_not_taken_for_the_lenss(monkeypatch):
    monkeypatch.setattr("lightsweep.processing.optimisation.aberrations._softness", lambda _: 0.35 / 250)
    assert found_through(Aberrations())[0] is None


def test_softness_and_fringes_are_found_and_the_fringes_taken_out():
    planted = Aberrations(0.004, (0.003, -0.002))
    found, keyframes = found_through(planted)
    assert found.softness == pytest.approx(planted.softness, rel=0.15)
    assert found.fringes == pytest.approx(planted.fringes, rel=0.1)
    image = keyframes[0].posed()
    image = replace(image, view=replace(image.view, camera=replace(image.view.camera, aberrations=found)))
    before, after = (
        np.std(own.pixels[5:-5, 5:-5].astype(float) @ (1, 0, -1)) for own in (image, defringed(image))
    )
    assert after < 0.2 * before

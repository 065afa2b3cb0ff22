"""The core's objects, built from what a test has planted. Tests build them here, and nowhere else."""

from dataclasses import replace

import numpy as np

from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import Rotating
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.geometry.warp import Warp
from lightsweep.processing.model.camera import Camera, PosedImage, View
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Keyframe, Reconstruction
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.noise import Noise
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.radiometry.response import Response


def rays(lens, pixels):
    return Warp(lens).scene_from_pixels(np.asarray(pixels, float))


def pixels_of(lens, points):
    return Warp(lens).pixels_from_scene(points)


def photometry_of(response="srgb", *, mask=None, noise=None, channels=3, bits=8):
    curve = Response.named(response, bits)
    return Photometry(curve, mask or Mask.clear(0), noise or Noise(read=3e-4), channels, bits)


def view_of(camera, scene_from_ray, log_gain=0.0, *, index=0):
    return View(index, 0, camera, Pose.of(scene_from_ray, flat=False), np.zeros(3) + log_gain)


def posed(pixels, lens, photometry, scene_from_ray, log_gain=0.0):
    return PosedImage(pixels, view_of(Camera(lens, photometry), scene_from_ray, log_gain))


def with_gain(image, log_gain):
    return replace(image, view=replace(image.view, log_gain=np.zeros(3) + log_gain))


def keyframe_of(view, image=None):
    image = image or Image(np.zeros((8, 8, 3), np.uint8))
    thumbnail = Thumbnail.of(image)
    return Keyframe(view, lambda: image.pixels, thumbnail, image.exposure, image.exposure_exact, image.locked)


def true_camera(truth):
    """The simulator's lens and response, with no mask."""
    lens = replace(Lens.centred(*truth.setup.size, truth.lens.focal_px), distortion=truth.lens.distortion)
    return Camera(lens, photometry_of())


def true_view(truth, index):
    log_gain = np.log(truth.exposure_us(index) / truth.exposure_us(0))
    return view_of(true_camera(truth), truth.scene_from_ray(index), log_gain, index=index)


def true_reconstruction(truth, images, indices):
    keyframes = tuple(keyframe_of(true_view(truth, index), images[index]) for index in indices)
    return Reconstruction(true_camera(truth), Rotating(), keyframes)


def error_px(truth, pose, index):
    return np.abs(pose.matrix - truth.scene_from_ray(index)).max() * truth.lens.focal_px

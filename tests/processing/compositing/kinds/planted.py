"""A camera with known poses, panned over scenes that are formulas."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from lightsweep.processing.compositing.canvas import Storage
from lightsweep.processing.compositing.registry import fusion_type
from lightsweep.processing.compositing.tiles import TILE
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.model.report import Uncertainty
from lightsweep.processing.radiometry.noise import Noise
from tests.processing.building import photometry_of, posed, rays

LENS = replace(Lens.centred(160, 110, 200.0), distortion=(-0.05, 0, 0, 0, 0))
PIXELS = np.dstack(np.meshgrid(np.arange(160.0), np.arange(110.0)))
ACROSS, DOWN = PIXELS[..., 0] / 159, PIXELS[..., 1] / 109
NOISE = Noise(shot=1e-4, read=5e-4)
EXACT = Uncertainty(radiance=0.0, position_px=0.0)


def poses(count=40, sweep=80.0, *, heading=0.0, axis="Y"):
    rng = np.random.default_rng(0)
    angles = heading + np.linspace(-sweep / 2, sweep / 2, count) + rng.uniform(-0.3, 0.3, count)
    return Rotation.from_euler(axis, angles[:, None], degrees=True).as_matrix()


def bearings(points):
    """Longitude and latitude."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))


def film(light_at, path, *, seed=1):
    """`light_at(longitude, latitude)` gives a frame's (rows, cols, channels) light. Exposure varies."""
    rng, images = np.random.default_rng(seed), []
    for pose in path:
        log_gain = rng.uniform(-0.2, 0)
        light = np.atleast_3d(light_at(*bearings(rays(LENS, PIXELS) @ pose.T))) * np.exp(log_gain)
        light = light + rng.normal(size=light.shape) * np.sqrt(NOISE.shot * light + NOISE.read**2)
        pixels = np.rint(light.clip(0, 1) * 4095).astype(np.uint16)
        images.append(posed(pixels, LENS, linear(light.shape[2]), pose, log_gain))
    return images


@cache
def linear(channels):
    return photometry_of("linear", noise=NOISE, channels=channels, bits=12)


def fuse(kind, images):
    fusion = fusion_type(kind.name)(kind, LENS, Storage(), flat=False)
    for image in images:
        fusion.add(image)
    return fusion


def develop(kind, images):
    """The layers, and each pixel's longitude and latitude."""
    fusion, channels = fuse(kind, images), images[0].pixels.shape[2]
    box = fusion.canvas.extent()
    layers = fusion.develop(box, channels, EXACT)
    assert tuple(layers) == fusion.layers(channels)
    assert all(layer.dtype == np.float32 for layer in layers.values())
    return layers, *bearings(points_of(fusion.canvas, box))


def points_of(canvas, box):
    columns, rows = np.arange(box.left, box.right), np.arange(box.top, box.bottom)
    return canvas.projection.to_points(np.dstack(np.meshgrid(columns, rows)).astype(float))


def tiled_box(warped):
    """Where `Warped.planes` lie on the canvas."""
    left, top = (TILE * n for n in warped.footprint.first_tile)
    rows, columns = warped.planes.shape[1:]
    return replace(warped.footprint.box, left=left, top=top, right=left + columns, bottom=top + rows)


def middle(longitude, latitude):
    """What crossed the whole frame in the usual pan."""
    return (np.abs(longitude) < 0.25) & (np.abs(latitude) < 0.2)

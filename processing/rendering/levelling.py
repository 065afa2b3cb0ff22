"""Views of a sphere about another axis than its own: a levelled horizon, or a strip that follows a tilt."""

from dataclasses import replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.projection import Sphere
from lightsweep.processing.model.product import Product
from lightsweep.processing.rendering.views import Viewport

_NEAR_POLE = np.radians(60)  # past this latitude an equirectangular picture is twice too wide
_WORTH_TURNING = 0.7  # a strip must take less than this share of the usual picture's area
_MARGIN = 1.08  # of a frame, for the distortion that its outline leaves out
_MOST_FRAMES = 400  # spread over the pan, they outline it as well as all would


def levelling(product: Product, roll_deg: float, tilt_deg: float) -> Array:
    """The mosaic's directions from the levelled scene's. Both turns are about the mosaic's middle."""
    sphere = product.projection
    assert isinstance(sphere, Sphere)
    longitude = ((product.raster.size[0] - 1) / 2 - sphere.origin[0]) / sphere.pixels_per_radian
    turns = (
        (0, longitude, 0),
        (-np.radians(tilt_deg), 0, 0),
        (0, 0, -np.radians(roll_deg)),
        (0, -longitude, 0),
    )
    matrix: Array = np.linalg.multi_dot([cv2.Rodrigues(np.array(turn, float))[0] for turn in turns])
    return matrix


def equirectangular(product: Product, scene_from_view: Array) -> Viewport:
    """An equirectangular view about the rotated axes, just large enough for the frames."""
    assert isinstance(product.projection, Sphere)
    whole = Sphere(product.projection.pixels_per_radian)
    x, y = whole.to_pixels(_outlines(product) @ scene_from_view).reshape(-1, 2).T
    around = np.sort(x)
    gaps = np.diff(around, prepend=around[-1] - whole.turn_px)
    open_ = gaps.max() > max(product.lens.size) / 4
    left, width = (
        (around[gaps.argmax()], whole.turn_px - gaps.max()) if open_ else (-whole.turn_px / 2, whole.turn_px)
    )
    pole = whole.turn_px / 4
    top, bottom = (
        edge if abs(edge) < pole - max(product.lens.size) / 8 else np.sign(edge) * pole
        for edge in (y.min(), y.max())
    )
    sphere = replace(whole, origin=(float(-left - 0.5), float(-top - 0.5)))
    size = max(round(width), 1), max(round(bottom - top), 1)
    return Viewport(size, sphere.pixels_per_radian, sphere.to_points, sphere).rotated(scene_from_view)


def strip(product: Product) -> Viewport:
    """An upright strip along the great circle that the camera tilted on."""
    matrices = _matrices(product)
    across, forward = matrices[..., 0], matrices[..., 2]
    axis = np.linalg.eigh(forward.T @ forward - 0.05 * across.T @ across)[1][:, 0]
    axis *= np.sign((across @ axis).sum()) or 1
    ahead = np.linalg.svd(np.outer(axis, axis) - np.eye(3))[0][:, 0]
    view = equirectangular(product, np.column_stack([np.cross(ahead, axis), axis, ahead]))
    return Viewport(view.size[::-1], view.pixels_per_radian, lambda pixels: view.to_points(pixels[..., ::-1]))


def upright_strip(product: Product) -> Viewport | None:
    """The `strip`, if that suits the pan far better than its own projection does."""
    sphere, (width, height) = product.projection, product.raster.size
    if not isinstance(sphere, Sphere):
        return None
    if max(sphere.origin[1], height - sphere.origin[1]) < _NEAR_POLE * sphere.pixels_per_radian:
        return None
    view = strip(product)
    return view if np.prod(view.size, dtype=float) < _WORTH_TURNING * width * height else None


def _matrices(product: Product) -> Array:
    placed = [frame.scene_from_ray for frame in product.frames if frame.scene_from_ray is not None]
    return np.array(placed[:: len(placed) // _MOST_FRAMES + 1] + placed[-1:] or [np.eye(3)])


def _outlines(product: Product) -> Array:
    """(frames, points, 3) scene directions round each frame's border, and half way in from it."""
    lens = product.lens
    ideal = (
        _MARGIN
        * (np.concatenate([lens.border, (lens.border + lens.centre) / 2]) - lens.centre)
        / lens.focal_px
    )
    radii = np.hypot(*ideal.T) + 1e-9
    rays = np.column_stack([ideal, radii / np.tan(radii) if lens.fisheye else np.ones_like(radii)])
    outlines: Array = rays @ _matrices(product).swapaxes(1, 2)
    return outlines

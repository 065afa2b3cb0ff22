"""Measures a mosaic of simulated frames against the simulator's truth.

Mosaic pixels are picked at random. Each frame that was fused says, through its estimated pose and lens,
which of its own pixels went there, and the truth says where that pixel really looked. So no alignment
of the two scenes has to be guessed.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from capture.simulator import Simulation
from processing.arrays import Array
from processing.errors import UnusableInputError
from processing.geometry.projection import Sphere
from processing.mosaic.product import Product
from processing.rendering.rasters import bands, radiance_layers, stack

_PROBES = 20_000
_MOST_FRAMES = 120
_FEWEST_PROBES = 50
_MARGIN_PX = 2.0
_DARKEST = 1e-30


@dataclass(frozen=True)
class Accuracy:
    """Errors of radiance are of its natural logarithm, so 0.01 is 1%, and follow one global scale."""

    error_median: float
    error_p95: float
    within_sigma: float  # the share of pixels within their stated sigma: 0.68 if that is honest
    exponent: float  # the slope of log radiance against the truth's; 1 is right
    misalignment_px: float  # the scatter among the frames that were fused into one point
    drift_px: float  # what remains after the best single rotation or homography
    focal_error: float | None  # as a share; None for a flat scene, which does not show it

    def describe(self) -> str:
        return (
            f"radiance off by {self.error_median:.1%} (median; 95% within {self.error_p95:.1%}), "
            f"frames aligned to {self.misalignment_px:.2f} px"
        )


def measure_accuracy(product: Product, truth: Simulation, *, free_exponent: bool = False) -> Accuracy:
    """The product's frame indices must be the simulation's. Every seen, unclipped pixel counts.

    `free_exponent` takes the exponent out of the errors, for a pan that had nothing to settle it.
    """
    pixels, radiance, sigma = _probes(product)
    ours = product.projection.to_points(pixels)
    true, scatter, views = _where_they_looked(product, truth, ours)
    found = views > 0
    if found.sum() < _FEWEST_PROBES:
        raise UnusableInputError("the mosaic is too small to measure; let the pan run longer")
    log_true = np.log(np.maximum(truth.radiance(true[found]), _DARKEST))
    radiance = np.maximum(radiance[found], _DARKEST)
    exponent = _robust_slope(log_true.ravel(), np.log(radiance).ravel())
    power = exponent if free_exponent else 1.0
    error = np.log(radiance) / power - log_true
    error = np.abs(error - np.median(error))
    flat = truth.plan.path == "flat"
    return Accuracy(
        error_median=float(np.median(error)),
        error_p95=float(np.quantile(error, 0.95)),
        within_sigma=float(np.mean(error * power * radiance <= sigma[found])),
        exponent=exponent,
        misalignment_px=float(np.sqrt(scatter.sum() / views.sum()) * truth.lens.focal_px),
        drift_px=_drift(product, ours[found], true[found]) * truth.lens.focal_px,
        focal_error=None if flat else abs(product.lens.focal_px / truth.lens.focal_px - 1),
    )


def _probes(product: Product) -> tuple[Array, Array, Array]:
    """(N, 2) pixels, with their (N, channels) radiance and sigma."""
    random, channels = np.random.default_rng(0), radiance_layers(product.raster.layers)
    share = _PROBES / np.prod(product.raster.size)
    pixels, values = [], []
    for top, band in bands(product.raster):
        usable = (band["count"] > 0) & (band["clipped"] == 0)
        rows, cols = np.nonzero(usable & (random.random(usable.shape, np.float32) < share))
        pixels.append(np.stack([cols, top + rows], -1).astype(float))
        values.append(stack(band, [*channels, *(f"sigma.{name}" for name in channels)])[rows, cols])
    radiance, sigma = np.split(np.concatenate(values).astype(float), 2, -1)
    return np.concatenate(pixels), radiance, sigma


def _where_they_looked(product: Product, truth: Simulation, points: Array) -> tuple[Array, Array, Array]:
    """For each of the mosaic's points: the mean true point, the summed squares about it, and the count."""
    total, squares, views = np.zeros_like(points), np.zeros(len(points)), np.zeros(len(points))
    fused = [frame for frame in product.frames if frame.status == "fused"]
    for frame in fused[:: 1 + len(fused) // _MOST_FRAMES]:
        assert frame.scene_from_ray is not None
        pixels = product.lens.project(points @ np.linalg.inv(frame.scene_from_ray).T)
        seen = product.lens.contains(pixels, _MARGIN_PX)
        true = truth.lens.rays(pixels[seen]) @ truth.scene_from_ray(frame.index).T
        true = true / true[:, 2:] if truth.plan.path == "flat" else _unit(true)
        total[seen] += true
        squares[seen] += np.square(true).sum(1)
        views[seen] += 1
    mean = total / np.maximum(views, 1)[:, None]
    return mean, np.maximum(squares - views * np.square(mean).sum(1), 0), views


def _drift(product: Product, ours: Array, true: Array) -> float:
    """Root mean square, in radians or in units of the plane z = 1."""
    if isinstance(product.projection, Sphere):
        left, _, right = np.linalg.svd(_unit(true).T @ ours)
        miss = ours @ (left @ right).T - _unit(true)
    else:
        target = true[:, :2] / true[:, 2:]
        miss = (
            cv2.perspectiveTransform(ours[None, :, :2], cv2.findHomography(ours[:, :2], target)[0]) - target
        )
    return float(np.sqrt(np.square(miss).sum(-1).mean()))


def _robust_slope(x: Array, y: Array) -> float:
    """The median slope between points half the range apart, which black or noisy pixels do not pull."""
    order, half = np.argsort(x), len(x) // 2
    low, high = order[:half], order[-half:]
    return float(np.median((y[high] - y[low]) / np.maximum(x[high] - x[low], 1e-9)))


def _unit(vectors: Array) -> Array:
    unit: Array = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    return unit

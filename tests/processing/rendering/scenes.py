"""Small scenes and products whose truth is known."""

import cv2
import numpy as np

from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.projection import Plane, Sphere
from lightsweep.processing.model.product import FrameRecord, Product
from lightsweep.processing.model.profile import Finding, Profile
from lightsweep.processing.radiometry.response import Response
from lightsweep.processing.rendering.rasters import ArrayRaster


def texture(width, height, seed=0, sigmas=(1.2, 3, 8)):
    """Zero mean and unit deviation, with detail at several scales."""
    noise = np.random.default_rng(seed).normal(size=(len(sigmas), height, width)).astype(np.float32)
    total = sum(
        cv2.GaussianBlur(plane, (0, 0), sigma) * sigma for plane, sigma in zip(noise, sigmas, strict=True)
    )
    return (total - total.mean()) / max(total.std(), 1e-6)


def room(width=320, height=200, stops=9, seed=0):
    """A textured wall, with a window in the right third that is `stops` brighter."""
    light = np.exp2(0.35 * texture(width, height, seed)) * 0.02
    light[height // 4 : 3 * height // 4, 2 * width // 3 : 11 * width // 12] *= 2**stops
    return light[..., None] * np.array([1.2, 1.0, 0.6], np.float32)


def product_of(radiance, seen=None, *, projection=None, extra=None, kind="hdr"):
    height, width, channels = radiance.shape
    seen = np.ones((height, width), bool) if seen is None else seen
    projection = projection or Sphere(width / 2, ((width - 1) / 2, (height - 1) / 2))
    layers = {name: radiance[..., c] * seen for c, name in enumerate("RGB" if channels == 3 else "Y")}
    layers |= {f"sigma.{name}": 0.01 * plane for name, plane in layers.items()}
    layers |= {"count": 7.0 * seen, "clipped": np.zeros(seen.shape)} | (extra or {})
    turned = cv2.Rodrigues(np.array([0.02, 0.3, -0.01]))[0]
    frames = (
        FrameRecord(0, "fused", "", np.eye(3), 1.0),
        FrameRecord(1, "lost", "too dark to register"),
        FrameRecord(2, "fused", "", 3 * turned, np.float32(2)),
        FrameRecord(3, "fused", "", turned @ np.diag([1.05, 1.05, 1]), 4.0),
    )
    return Product(
        kind,
        "planar" if isinstance(projection, Plane) else "rotation",
        projection,
        Lens(64, 48, 60.0, (31.0, 24.0), (-0.1, 0.01, 0.0, 0.0, 0.0)),
        ArrayRaster(layers),
        frames,
        Profile(response=Response.named("gamma:2.0")),
        refined=True,
        findings={"drift": Finding("measured", "Closed to 0.2 px.", {"px": np.float64(0.2)})},
        warnings=("one frame was lost",),
    )


def full_circle(width, height):
    return Sphere(width / (2 * np.pi), ((width - 1) / 2, (height - 1) / 2))


def other_kinds(width, height):
    """Layers of every kind at once. The left quarter has too few angles, and lacks the reddest band."""
    ones, known = np.ones((height, width)), np.broadcast_to(np.arange(width) >= width // 4, (height, width))
    return {
        **{"S0": 2 * ones, "S1": 0 * ones, "S2": ones, "angles": known},
        **{"depth": np.linspace(1, 3, width) * ones, "confidence": ones},
        **{
            "band.1000": np.where(known, 3, np.nan),
            "band.450": ones,
            "band.512.5": np.arange(height)[:, None] * ones,
        },
    }

"""Guesses for when a frame is far from where it was expected. The aligner checks and polishes them."""

from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.warp import Warp
from lightsweep.processing.model.camera import Camera
from lightsweep.processing.registration import tuning
from lightsweep.processing.registration.phase_correlation import phase_correlate
from lightsweep.processing.registration.pyramid import Level, Pyramid


def match_shift(ours: Pyramid, theirs: Pyramid) -> Array | None:
    """The (3, 3) matrix from our rays to theirs, by phase correlation. It needs half a frame in common."""
    a, b = ours.level_within(tuning.CORRELATION_SIDE), theirs.level_within(tuning.CORRELATION_SIDE)
    if a.log.shape != b.log.shape:
        return None
    (dx, dy), _ = phase_correlate(local_contrast(a, 3), local_contrast(b, 3), taper=0.5)
    return np.array([[1, 0, dx / a.lens.focal_px], [0, 1, dy / a.lens.focal_px], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Features:
    """SIFT on local contrast, so that a graded filter or a change of exposure hides nothing."""

    rays: Array  # (n, 3) bearings
    descriptors: Array  # (n, 128) uint8
    focal_px: float  # of the level that they were found in

    @classmethod
    def of(cls, pixels: Array, camera: Camera, side: int) -> "Features":
        level = Pyramid.within(side, pixels, camera).level_within(tuning.FEATURE_SIDE)
        points, descriptors = find_features(level)
        return cls(Warp(level.lens).scene_from_pixels(points), descriptors, level.lens.focal_px)


def find_features(level: Level) -> tuple[Array, Array]:
    """(n, 2) pixels of the level, and their (n, 128) uint8 descriptors, as RootSIFT."""
    picture = np.clip(128 + 45 * local_contrast(level, 8), 0, 255).astype(np.uint8)
    keys, found = cv2.SIFT.create(tuning.FEATURES).detectAndCompute(picture, None)
    if not keys:
        return np.empty((0, 2)), np.empty((0, 128), np.uint8)
    rooted = 512 * np.sqrt(found / (found.sum(1, keepdims=True) + 1e-6))
    points = np.array([key.pt for key in keys]) - 0.25  # which OpenCV's doubling of the picture adds
    return points, rooted.clip(0, 255).astype(np.uint8)


def match_features(ours: Features, theirs: Features) -> Array | None:
    """The (3, 3) homography from our rays to theirs, by RANSAC; None if they have too little in common."""
    if min(len(ours.rays), len(theirs.rays)) < tuning.LEAST_PAIRS:
        return None
    mine, other, _ = pair_up(ours.descriptors, theirs.descriptors)
    ahead = np.minimum(ours.rays[mine, 2], theirs.rays[other, 2]) > tuning.LEAST_AHEAD
    mine, other = mine[ahead], other[ahead]
    if len(mine) < tuning.LEAST_PAIRS:
        return None
    a, b = (rays / rays[:, 2:] for rays in (ours.rays[mine], theirs.rays[other]))
    matrix, kept = cv2.findHomography(a[:, :2], b[:, :2], cv2.RANSAC, tuning.RANSAC_PX / theirs.focal_px)
    if matrix is None or kept.sum() < tuning.LEAST_PAIRS:
        return None
    depth = a[kept.ravel() > 0].mean(0) @ matrix[2]
    area_ratio = np.linalg.det(matrix) / depth**3
    return matrix / depth if tuning.MOST_ZOOM**-2 < area_ratio < tuning.MOST_ZOOM**2 else None


def pair_up(ours: Array, theirs: Array) -> tuple[Array, Array, Array]:
    """Mutual nearest neighbours that pass the ratio test: ours, theirs, and their runners-up.

    Descriptors have one length, so the nearest has the greatest product. That beats OpenCV's matcher.
    """
    a, b = (
        own / np.maximum(np.linalg.norm(own, axis=1, keepdims=True), 1).astype(np.float32)
        for own in (ours, theirs)
    )
    products = a @ b.T
    rows, nearest = np.arange(len(a)), products.argmax(1)
    best = products[rows, nearest]
    mutual = best >= products.max(0)[nearest]
    products[rows, nearest] = -1
    second = products.argmax(1)
    kept = mutual & (1 - best < tuning.LOWE_RATIO**2 * (1 - products[rows, second]))
    return rows[kept], nearest[kept], second[kept]


def local_contrast(level: Level, radius: float) -> Array:
    """Band-passed log radiance over its local contrast; 0 where it is noise or unknown."""
    known = (level.variance < 0.5).astype(np.float32)
    cover = cv2.GaussianBlur(known, (0, 0), radius) + 1e-3
    detail = (level.log - cv2.GaussianBlur(level.log * known, (0, 0), radius) / cover) * known
    power = cv2.GaussianBlur(detail * detail + 4 * level.variance * known, (0, 0), radius) / cover
    contrast: Array = detail / np.sqrt(power + min(float(power.mean()), 1e-4) + 1e-12)
    return contrast

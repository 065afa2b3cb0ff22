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
    """Their ray from ours, as the turn that phase correlation finds. It needs half a frame in common."""
    a, b = ours.level_within(tuning.CORRELATION_SIDE), theirs.level_within(tuning.CORRELATION_SIDE)
    if a.log.shape != b.log.shape:
        return None
    (dx, dy), _ = phase_correlate(_detail(a, 3), _detail(b, 3), taper=0.5)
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
        picture = np.clip(128 + 45 * _detail(level, 8), 0, 255).astype(np.uint8)
        keys, found = cv2.SIFT.create(tuning.FEATURES).detectAndCompute(picture, None)
        rays = Warp(level.lens).scene_from_pixels(np.array([key.pt for key in keys]).reshape(-1, 2))
        return cls(
            rays, found.astype(np.uint8) if keys else np.empty((0, 128), np.uint8), level.lens.focal_px
        )


def match_features(ours: Features, theirs: Features) -> Array | None:
    """Their ray from ours, as a homography by RANSAC; None if the two have too little in common."""
    if min(len(ours.rays), len(theirs.rays)) < tuning.LEAST_PAIRS:
        return None
    mine, other = _pair_up(ours.descriptors, theirs.descriptors)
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


def _pair_up(ours: Array, theirs: Array) -> tuple[Array, Array]:
    """Mutual nearest neighbours that pass the ratio test. One matrix product beats OpenCV's matcher."""
    a, b = ours.astype(np.float32), theirs.astype(np.float32)
    distance = (a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * a @ b.T
    rows, nearest = np.arange(len(a)), distance.argmin(1)
    best = distance[rows, nearest]
    mutual = best <= distance.min(0)[nearest]
    distance[rows, nearest] = np.inf
    kept = mutual & (best < tuning.LOWE_RATIO**2 * distance.min(1))
    return rows[kept], nearest[kept]


def _detail(level: Level, radius: float) -> Array:
    """Band-passed log radiance over its local contrast; 0 where it is noise or unknown."""
    known = (level.variance < 0.5).astype(np.float32)
    cover = cv2.GaussianBlur(known, (0, 0), radius) + 1e-3
    detail = (level.log - cv2.GaussianBlur(level.log * known, (0, 0), radius) / cover) * known
    power = cv2.GaussianBlur(detail * detail + 4 * level.variance * known, (0, 0), radius) / cover
    contrast: Array = detail / np.sqrt(power + 1e-4)
    return contrast

"""Guesses for when a frame is far from where it was expected. The aligner checks and polishes them."""

from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.registration.pyramid import Level, Pyramid

_CORRELATION_SIDE = 200
_FEATURE_SIDE = 720
_FEATURES = 1200
_RATIO = 0.8  # Lowe's test: repeating patterns fail it
_RANSAC_PX = 3.0
_LEAST_PAIRS = 10
_MOST_ZOOM = 2.5


def guess_by_correlation(ours: Pyramid, theirs: Pyramid) -> Array | None:
    """`their_ray_from_ours`, as the turn that phase correlation finds. It needs half a frame in common."""
    a, b = _no_wider_than(ours, _CORRELATION_SIDE), _no_wider_than(theirs, _CORRELATION_SIDE)
    if a.log.shape != b.log.shape:
        return None
    window = cv2.createHanningWindow(a.log.shape[::-1], cv2.CV_32F) ** 0.5
    (dx, dy), _ = cv2.phaseCorrelate(_detail(a, 3) * window, _detail(b, 3) * window)
    return np.array([[1, 0, dx / a.lens.focal_px], [0, 1, dy / a.lens.focal_px], [0, 0, 1]])


@dataclass(frozen=True, eq=False)
class Features:
    """SIFT on local contrast, so that a graded filter or a change of exposure hides nothing."""

    points: Array  # (n, 2), in the frame's own pixels
    descriptors: Array
    pixel_size: float  # of the level that they were found in

    @classmethod
    def of(cls, pyramid: Pyramid, lens: Lens) -> "Features":
        level = _no_wider_than(pyramid, _FEATURE_SIDE)
        picture = np.clip(128 + 45 * _detail(level, 8), 0, 255).astype(np.uint8)
        keys, descriptors = cv2.SIFT.create(_FEATURES).detectAndCompute(picture, None)
        size = lens.focal_px / level.lens.focal_px
        points = (np.array([key.pt for key in keys]).reshape(-1, 2) - level.lens.centre) * size + lens.centre
        return cls(points, descriptors.astype(np.uint8) if keys else np.empty((0, 128), np.uint8), size)


def guess_by_features(ours: Features, our_lens: Lens, theirs: Features, their_lens: Lens) -> Array | None:
    """`their_ray_from_ours`, as a homography; None if the two have too little in common."""
    if min(len(ours.points), len(theirs.points)) < _LEAST_PAIRS:
        return None
    mine, other = _pair_up(ours.descriptors, theirs.descriptors)
    if len(mine) < _LEAST_PAIRS:
        return None
    a, b = our_lens.unproject(ours.points[mine]), their_lens.unproject(theirs.points[other])
    tolerance = _RANSAC_PX * theirs.pixel_size / their_lens.focal_px
    matrix, kept = cv2.findHomography(a[:, :2], b[:, :2], cv2.RANSAC, tolerance)
    if matrix is None or kept.sum() < _LEAST_PAIRS:
        return None
    depth = a[kept.ravel() > 0].mean(0) @ matrix[2]
    area_ratio = np.linalg.det(matrix) / depth**3
    return matrix / depth if _MOST_ZOOM**-2 < area_ratio < _MOST_ZOOM**2 else None


def _pair_up(ours: Array, theirs: Array) -> tuple[Array, Array]:
    """Mutual nearest neighbours that pass the ratio test. One matrix product beats OpenCV's matcher."""
    a, b = ours.astype(np.float32), theirs.astype(np.float32)
    distance = (a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * a @ b.T
    rows, nearest = np.arange(len(a)), distance.argmin(1)
    best = distance[rows, nearest]
    mutual = best <= distance.min(0)[nearest]
    distance[rows, nearest] = np.inf
    kept = mutual & (best < _RATIO**2 * distance.min(1))
    return rows[kept], nearest[kept]


def _no_wider_than(pyramid: Pyramid, side: int) -> Level:
    index = 0
    while max(pyramid[index].log.shape) > side and index < pyramid.depth - 1:
        index += 1
    return pyramid[index]


def _detail(level: Level, radius: float) -> Array:
    """Band-passed log radiance over its local contrast; 0 where it is noise or unknown."""
    known = (level.variance < 0.5).astype(np.float32)
    cover = cv2.GaussianBlur(known, (0, 0), radius) + 1e-3
    detail = (level.log - cv2.GaussianBlur(level.log * known, (0, 0), radius) / cover) * known
    power = cv2.GaussianBlur(detail * detail + 4 * level.variance * known, (0, 0), radius) / cover
    contrast: Array = detail / np.sqrt(power + 1e-4)
    return contrast

"""Some layers of a mosaic, held in memory to be drawn."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.projection import Plane, Projection, Sphere, wraps
from lightsweep.processing.radiometry.display import scaled


@dataclass(frozen=True, eq=False)
class LayeredImage:
    values: Array  # (rows, cols, layers) float32; 0 where nothing was seen
    seen: Array  # (rows, cols) bool
    projection: Projection | None  # None for a cylindrical or perspective view

    @property
    def size(self) -> tuple[int, int]:
        """(width, height)."""
        return self.seen.shape[1], self.seen.shape[0]

    @property
    def wraps(self) -> bool:
        return wraps(self.projection, self.size[0])

    def resized(self, width: int) -> "LayeredImage":
        if width == self.size[0]:
            return self
        size = width, max(1, round(self.size[1] * width / self.size[0]))
        method = cv2.INTER_AREA if width < self.size[0] else cv2.INTER_LINEAR
        values, share = (resized(a, size, method) for a in (self.values, self.seen.astype("f4")))
        projection = self.projection and rescaled(
            self.projection, width / self.size[0], size[1] / self.size[1]
        )
        return normalised(values, share[..., 0], projection)

    def turned(self, degrees: float) -> "LayeredImage":
        """Clockwise, on a picture large enough for it. No projection describes that."""
        if degrees % 90 == 0:
            values, seen = (
                np.ascontiguousarray(np.rot90(a, -round(degrees / 90))) for a in (self.values, self.seen)
            )
            return LayeredImage(values, seen, None if degrees % 360 else self.projection)
        matrix = cv2.getRotationMatrix2D((0, 0), -degrees, 1)
        corners = np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * self.size @ matrix[:, :2].T
        matrix[:, 2], size = -corners.min(0), np.ceil(np.ptp(corners, axis=0)).astype(int).tolist()
        values, share = (cv2.warpAffine(a, matrix, size) for a in (self.values, self.seen.astype("f4")))
        return normalised(values, share, None).trimmed()

    def cropped(self) -> "LayeredImage":
        """The largest upright rectangle that was seen all over."""
        return self._part(*_largest_rectangle(self.seen))

    def trimmed(self) -> "LayeredImage":
        """Without margins in which nothing was seen."""
        rows, cols = (np.flatnonzero(self.seen.any(axis)).tolist() or [0] for axis in (1, 0))
        return self._part(slice(rows[0], rows[-1] + 1), slice(cols[0], cols[-1] + 1))

    def _part(self, rows: slice, cols: slice) -> "LayeredImage":
        projection = self.projection
        if projection is not None:
            projection = replace(
                projection, origin=(projection.origin[0] - cols.start, projection.origin[1] - rows.start)
            )
        return LayeredImage(np.ascontiguousarray(self.values[rows, cols]), self.seen[rows, cols], projection)


def resized(image: Array, size: tuple[int, int], method: int) -> Array:
    """To (rows, cols, layers), with any count of those. OpenCV averages only four at a time."""
    layers = np.atleast_3d(image)
    parts = [
        cv2.resize(layers[..., k : k + 4], size, interpolation=method) for k in range(0, layers.shape[2], 4)
    ]
    return np.dstack(parts) if parts[1:] else np.atleast_3d(parts[0])


def normalised(values: Array, share: Array, projection: Projection | None) -> LayeredImage:
    """From values and `seen` that went through one filter: undoes the darkening along the border."""
    seen = share >= 0.5
    return LayeredImage(
        scaled(values.reshape(*share.shape, -1), seen / np.maximum(share, 0.5)), seen, projection
    )


def rescaled(projection: Projection, across: float, down: float) -> Projection:
    """`projection` on a picture that was resized by two factors which differ only by rounding."""
    origin = (projection.origin[0] + 0.5) * across - 0.5, (projection.origin[1] + 0.5) * down - 0.5
    if isinstance(projection, Sphere):
        return Sphere(projection.pixels_per_radian * across, origin)
    return Plane(projection.pixels_per_unit * across, origin)


def _largest_rectangle(seen: Array) -> tuple[slice, slice]:
    """Row by row: for each column, the run of seen pixels above it and how far that run can widen."""
    width = seen.shape[1]
    columns = np.arange(width)
    tall, left, right = np.zeros(width, int), np.zeros(width, int), np.full(width, width)
    largest, best = 0, (slice(0), slice(0))
    for bottom, row in enumerate(seen, 1):
        run_start = np.maximum.accumulate(np.where(row, 0, columns + 1))
        run_end = np.minimum.accumulate(np.where(row, width, columns)[::-1])[::-1]
        tall = (tall + 1) * row
        left, right = np.maximum(left, run_start) * row, np.where(row, np.minimum(right, run_end), width)
        area = tall * (right - left)
        if area[at := area.argmax()] > largest:
            largest, best = area[at], (slice(bottom - tall[at], bottom), slice(left[at], right[at]))
    return best

"""Works through a raster a band at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from processing.arrays import Array
from processing.geometry.projection import Plane, Projection, Sphere
from processing.mosaic.product import Raster
from processing.rendering.display import scaled

BAND_ROWS = 64


@dataclass(frozen=True, eq=False)
class ArrayRaster:
    """A raster that is held in memory."""

    arrays: Mapping[str, Array]  # each (height, width)

    @property
    def size(self) -> tuple[int, int]:
        height, width = next(iter(self.arrays.values())).shape
        return width, height

    @property
    def layers(self) -> tuple[str, ...]:
        return tuple(self.arrays)

    def read(self, top: int, bottom: int) -> dict[str, Array]:
        return {name: array[top:bottom].astype(np.float32) for name, array in self.arrays.items()}


def radiance_layers(layers: Sequence[str]) -> tuple[str, ...]:
    return ("R", "G", "B") if "R" in layers else ("Y",)


def bands(raster: Raster, rows: int = BAND_ROWS) -> Iterator[tuple[int, dict[str, Array]]]:
    """Each band's top row and layers."""
    height = raster.size[1]
    for top in range(0, height, rows):
        yield top, raster.read(top, min(top + rows, height))


def stack(band: Mapping[str, Array], names: Sequence[str]) -> Array:
    """(rows, cols, len(names)), with 0 for what is not finite."""
    stacked = cv2.merge([band[name] for name in names]).reshape(*band[names[0]].shape, len(names))
    return stacked if np.isfinite(stacked).all() else np.nan_to_num(stacked, posinf=0, neginf=0)


def step_to_fit(size: tuple[int, int], *, pixels: int, side: int) -> int:
    """The least power of two by which `size` must shrink to fit both limits."""
    step = 1
    while size[0] * size[1] > pixels * step**2 or max(size) > side * step:
        step *= 2
    return step


def reduced_projection(projection: Projection, width: int, step: int) -> Projection:
    """`projection` in the pixels of a `Reduction` of a raster that is `width` wide."""
    across = max(1, round(width / step)) / width
    origin = (projection.origin[0] + 0.5) * across - 0.5, (projection.origin[1] + 0.5) / step - 0.5
    if isinstance(projection, Sphere):
        return Sphere(projection.pixels_per_radian * across, origin)
    return Plane(projection.pixels_per_unit * across, origin)


class Reduction:
    """Gathers some layers of a raster into one picture, `step` times smaller.

    Columns are resampled to a whole number, so that a full circle still closes.
    """

    def __init__(self, size: tuple[int, int], names: Sequence[str], step: int) -> None:
        self.names, self.step = tuple(names), step
        shape = -(-size[1] // step), max(1, round(size[0] / step))
        self.values = np.zeros((*shape, len(names)), np.float32)  # the mean of what was seen
        self.seen = np.zeros(shape, bool)

    def add(self, top: int, band: Mapping[str, Array]) -> None:
        """`top` is a multiple of `step`."""
        values, seen = stack(band, self.names), band["count"] > 0
        if self.step > 1:
            weight = seen.astype(np.float32)
            values, share = self._shrink(scaled(values, weight)), self._shrink(weight)[..., 0]
            values, seen = scaled(values, 1 / np.maximum(share, 1e-6)), share > 0
        rows = slice(top // self.step, top // self.step + len(seen))
        self.values[rows], self.seen[rows] = values, seen

    def _shrink(self, image: Array) -> Array:
        image = cv2.copyMakeBorder(image, 0, -len(image) % self.step, 0, 0, cv2.BORDER_CONSTANT)
        rows, cols = len(image) // self.step, self.seen.shape[1]
        return cv2.resize(image, (cols, rows), interpolation=cv2.INTER_AREA).reshape(rows, cols, -1)

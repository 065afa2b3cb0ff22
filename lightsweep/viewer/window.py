"""Reads a rectangle of a raster, reduced, a band at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.product import Raster

_BAND_VALUES = 8_000_000  # read at once, over all layers: 32 MB
_STRIP_CELLS = 100_000  # bounds the memory that drawing a patch takes


@dataclass(frozen=True)
class Window:
    """In cells of `step` by `step` pixels. Columns past the right edge carry on from the left."""

    left: int
    top: int
    cols: int
    rows: int
    step: int

    @classmethod
    def whole(cls, size: tuple[int, int], step: int) -> "Window":
        return cls(0, 0, -(-size[0] // step), -(-size[1] // step), step)

    def strips(self, size: tuple[int, int]) -> Iterator["Window"]:
        """From the top down, each small enough to hold at the raster's whole width."""
        rows = max(_STRIP_CELLS * self.step // size[0], 1)
        for row in range(0, self.rows, rows):
            yield replace(self, top=self.top + row, rows=min(rows, self.rows - row))

    def crop(self, rows: Array) -> Array:
        return rows.take(self.left + np.arange(self.cols), 1, mode="wrap")


def read_rows(raster: Raster, window: Window, names: Sequence[str]) -> dict[str, Array]:
    """The window's rows at the raster's whole width. A cell is the mean of its pixels that have a value."""
    (width, height), step = raster.size, window.step
    cells = {name: np.empty((window.rows, -(-width // step)), np.float32) for name in names}
    at_once = max(_BAND_VALUES // (width * len(raster.layers) * step), 1)
    for row in range(0, window.rows, at_once):
        top, bottom = (step * (window.top + at) for at in (row, min(row + at_once, window.rows)))
        band = raster.read(top, min(bottom, height))
        seen = band["count"] > 0
        for name in names:
            cells[name][row : row + at_once] = _mean(band[name], seen, step)
    cells["count"] = np.nan_to_num(cells["count"])
    return cells


def _mean(values: Array, seen: Array, step: int) -> Array:
    """NaN where no pixel has a value."""
    known = seen & np.isfinite(values)
    if step == 1:
        return np.where(known, values, np.float32("nan"))
    rows, cols = (-(-side // step) for side in values.shape)
    border = (0, rows * step - values.shape[0], 0, cols * step - values.shape[1])
    total, share = (
        cv2.resize(
            cv2.copyMakeBorder(part, *border, cv2.BORDER_CONSTANT), (cols, rows), interpolation=cv2.INTER_AREA
        )
        for part in (np.where(known, values, 0), known.astype(np.float32))
    )
    mean: Array = total / np.where(share > 0, share, np.float32("nan"))
    return mean

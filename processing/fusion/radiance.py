"""High-dynamic-range fusion: each point's maximum-likelihood radiance, with its uncertainty."""

from typing import ClassVar

import cv2
import msgspec
import numpy as np

from processing.arrays import Array
from processing.compiled import Floats2, Floats3, inlined, kernel
from processing.fusion.accumulate import COUNT, DEPTH, SPREAD, WEIGHT, accumulate
from processing.fusion.canvas import Canvas, Storage
from processing.fusion.footprint import Box, Footprint
from processing.fusion.fusion import CLIPPED, SAMPLES, VARIANCE, Accuracy, KindName, Sighting
from processing.geometry.lens import Lens
from processing.profile import Finding

BILINEAR_NOISE = 4 / 9  # the mean share of a pixel's variance that survives interpolation
_BILINEAR_BLUR = 1 / 6  # its mean error is 1/12 of the Laplacian, of which it leaves about half to be seen
_BLUR_OF_NOISE = 0.3  # the share of the noise's variance that passes for blur
_READ_NOISE_SNR = 10.0  # below this, a channel's noise no longer follows its own brightness


class HighDynamicRange(msgspec.Struct, frozen=True, tag="hdr"):
    """A neutral filter, or none."""

    name: ClassVar[KindName] = "hdr"
    steady: ClassVar[bool] = True
    spacing: ClassVar[float] = 0.125

    def begin(self, lens: Lens, storage: Storage, *, flat: bool) -> "RadianceFusion":
        return RadianceFusion(lens, storage, flat=flat)

    def check(self, channels: int) -> None:
        """Grey and colour both do."""

    def findings(self) -> dict[str, Finding]:
        return {}


class RadianceFusion:
    def __init__(self, lens: Lens, storage: Storage, *, flat: bool) -> None:
        self.canvas = Canvas(lens, DEPTH, storage, flat=flat)

    def add(self, sighting: Sighting) -> None:
        pixels, lens, sensor = sighting.pixels, sighting.lens, sighting.sensor
        factors, cell_px, unexpose = corrections(sighting)
        footprint = Footprint.of(self.canvas.projection, lens, sighting.scene_from_ray)
        where = footprint.columns, footprint.rows, footprint.ray_from_scene, lens.packed
        self.canvas.paint(
            footprint,
            lambda pool, tiles: accumulate(
                pool, tiles, *where, pixels, sensor.lookup, factors, cell_px, unexpose
            ),
        )

    def resolve(self, box: Box, step: int = 1) -> Array:
        planes = self.canvas.read(box, step)
        _resolve(planes.reshape(DEPTH, -1))
        return planes

    def layers(self, channels: int) -> tuple[str, ...]:
        return picture_layers(channels)

    def develop(self, box: Box, channels: int, accuracy: Accuracy) -> dict[str, Array]:
        return develop_picture(self.resolve(box.grown(1)), channels, accuracy)


def corrections(sighting: Sighting) -> tuple[Array, int, Array]:
    """What undoes the mask and applies the doubt, its cell's size, and what undoes the exposure."""
    pixels, lens, sensor = sighting.pixels, sighting.lens, sighting.sensor
    if pixels.shape != (lens.height, lens.width, sensor.channels):
        raise ValueError(f"{pixels.shape} pixels do not fit a {lens.width}x{lens.height} lens")
    cell_px = 8 if max(pixels.shape) > 400 else 4  # the mask is linear across a cell to 0.1%
    factors = sensor.unmasking((lens.width, lens.height), cell_px)
    if sighting.doubt is not None:
        factors = factors.copy()
        factors[..., 3] *= cv2.resize(sighting.doubt, factors.shape[1::-1], interpolation=cv2.INTER_LINEAR)
    unexpose = np.exp(-np.append(sighting.log_gain, 2 * sighting.log_gain.mean()), dtype=np.float32)
    return factors, cell_px, unexpose


def picture_layers(channels: int) -> tuple[str, ...]:
    """The layers that every kind of mosaic has."""
    names = "RGB" if channels == 3 else "Y"
    return (*names, *(f"sigma.{name}" for name in names), "count", "clipped")


def develop_picture(planes: Array, channels: int, accuracy: Accuracy) -> dict[str, Array]:
    """Those layers, from planes like `Fusion.resolve`'s, less a border of one pixel."""
    sigma = _uncertainty(planes, channels, accuracy.radiance, accuracy.position_px)
    inner = planes[:, 1:-1, 1:-1]
    values = (*inner[:channels], *sigma, inner[SAMPLES], inner[CLIPPED])
    return dict(zip(picture_layers(channels), values, strict=True))


@kernel
def _resolve(cells: Floats2) -> None:
    """Turns sums into `resolve`'s planes, in place."""
    zero, one = np.float32(0), np.float32(1)
    for i in range(cells.shape[1]):
        spread, count = cells[SPREAD, i], cells[COUNT, i]
        share = one / cells[WEIGHT, i] if count > 0 else one
        red, green, blue = cells[0, i] * share, cells[1, i] * share, cells[2, i] * share
        if count > 0:
            variance, clipped = np.float32(BILINEAR_NOISE) * (spread * share) * share, zero
        else:
            green = max(green, min(red, blue))  # green clips first, which would leave magenta
            variance, count, clipped = max(red, green, blue) ** 2, spread, min(spread, one)
        least = np.float32(1e-3) * np.sqrt(variance)  # 0 is kept for what was never seen
        cells[0, i], cells[1, i], cells[2, i] = max(red, least), max(green, least), max(blue, least)
        cells[VARIANCE, i], cells[SAMPLES, i], cells[CLIPPED, i] = variance, count, clipped


@kernel
def _uncertainty(planes: Floats3, channels: int, calibration: float, position_px: float) -> Array:
    """Each channel's standard deviation, less a border of one pixel.

    It sums noise, the calibration's error, misplacement times slope, and the blur of resampling.
    """
    f32 = np.float32
    rows, columns = planes.shape[1] - 2, planes.shape[2] - 2
    sigma = np.empty((channels, rows, columns), np.float32)
    for c, y in np.ndindex(channels, rows):
        above, row, below, out = planes[c, y], planes[c, y + 1], planes[c, y + 2], sigma[c, y]
        red, green, blue = planes[0, y + 1], planes[1, y + 1], planes[2, y + 1]
        variance = planes[VARIANCE, y + 1]
        for x in range(columns):
            here = row[x + 1]
            west, east = _seen_or(row[x], here), _seen_or(row[x + 2], here)
            north, south = _seen_or(above[x + 1], here), _seen_or(below[x + 1], here)
            floor = f32(_READ_NOISE_SNR) * np.sqrt(variance[x + 1]) + f32(1e-30)
            grey = (red[x + 1] + green[x + 1] + blue[x + 1]) * f32(1 / 3)
            noise = variance[x + 1] * ((here + floor) / (grey + floor))
            slope = ((east - west) ** 2 + (south - north) ** 2) * f32(position_px**2 / 8)
            blur = (west + east + north + south - f32(4) * here) * f32(_BILINEAR_BLUR)
            detail = max(blur * blur - f32(_BLUR_OF_NOISE) * noise, f32(0))
            total = np.sqrt(noise + (here * f32(calibration)) ** 2 + slope + detail)
            out[x] = total if here > 0 else f32(0)
    return sigma


@inlined
def _seen_or(value: float, otherwise: float) -> float:
    return value if value > 0 else otherwise

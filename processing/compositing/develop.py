"""From a canvas's resolved planes to a result's layers: the picture, and its uncertainty."""

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.fusion import CLIPPED, SAMPLES, VARIANCE
from lightsweep.processing.model.report import Uncertainty
from lightsweep.processing.runtime.compiled import Floats2, Floats3, inlined, kernel

DETAIL_MARGIN = 16  # pixels: the reach of `lost_detail`
_DEBLURRED_BLUR = 1 / 15  # of the Laplacian: what the final pass leaves, by the simulator's truth
_BILINEAR_BLUR = 1 / 6  # without it: sampling adds a twelfth, of a Laplacian that it has about halved
# Lost detail, over that which is left in the next octave, for each square pixel of blur; and at the most.
_LOST, _MOST_LOST = 0.2, 5.0
_TEXTURE = 0.04  # of radiance in an octave: greater contrast is an edge's, which loses no more
_READ_NOISE_SNR = 10.0  # below this, a channel's noise no longer follows its own brightness
_LAPLACIAN_NOISE = 30.0  # times a pixel's variance: curvature below about this is taken for noise


def picture_layers(channels: int) -> tuple[str, ...]:
    """The layers that every kind of mosaic has."""
    names = "RGB" if channels == 3 else "Y"
    return (*names, *(f"sigma.{name}" for name in names), "count", "clipped", "shared")


def resampling_blur(uncertainty: Uncertainty) -> float:
    """For `develop_picture`."""
    return _DEBLURRED_BLUR if uncertainty.deblurred else _BILINEAR_BLUR


def develop_picture(
    planes: Array,
    channels: int,
    uncertainty: Uncertainty,
    blur: float = _BILINEAR_BLUR,
    local: Array | float = 0.0,
    lost: Array | float = 0.0,
) -> dict[str, Array]:
    """Those layers, from planes like `Fusion.resolve`'s, less a border of one pixel.

    `blur` is the error that resampling has left in them, as a share of their Laplacian. `local` and `lost`
    are further variances of log radiance at each pixel: one that its neighbours share, and one they do not.
    """
    inner = planes[:, 1:-1, 1:-1]
    calibration = np.full(inner.shape[1:], uncertainty.radiance**2, np.float32) + local
    sigma = _sigma(planes, channels, calibration + lost, uncertainty.position_px, blur)
    values = (
        *inner[:channels],
        *sigma,
        inner[SAMPLES],
        inner[CLIPPED],
        np.sqrt(calibration) * (inner[SAMPLES] > 0),
    )
    return dict(zip(picture_layers(channels), values, strict=True))


def lost_detail(green: Array, blur2: Array) -> Array:
    """The variance of log radiance that a motion blur, given squared, has wiped out; less `DETAIL_MARGIN`.

    Such detail leaves no slope or curvature, but scenes have about as much of it in each octave.
    """
    seen = (green > 0).astype(np.float32)
    fine, coarse = (
        cv2.GaussianBlur(green, (0, 0), px) / (cv2.GaussianBlur(seen, (0, 0), px) + 1e-9) for px in (1, 2)
    )
    left = cv2.GaussianBlur(seen * ((fine - coarse) / (coarse + 1e-30)) ** 2, (0, 0), 2)
    inner = slice(DETAIL_MARGIN, -DETAIL_MARGIN)
    contrast = np.sqrt(left[inner, inner])
    return np.asarray(
        (contrast / (1 + contrast / _TEXTURE)) ** 2 * np.minimum(_LOST * blur2, _MOST_LOST) ** 2, np.float32
    )


@kernel
def _sigma(
    planes: Floats3, channels: int, calibration: Floats2, position_px: float, blur_left: float
) -> Array:
    """Each channel's standard deviation, less a border of one pixel.

    It sums noise, the calibration's error, misplacement times slope, and the blur of resampling.
    """
    f32 = np.float32
    rows, columns = planes.shape[1] - 2, planes.shape[2] - 2
    sigma = np.empty((channels, rows, columns), np.float32)
    for c, y in np.ndindex(channels, rows):
        above, row, below, out = planes[c, y], planes[c, y + 1], planes[c, y + 2], sigma[c, y]
        red, green, blue = planes[0, y + 1], planes[1, y + 1], planes[2, y + 1]
        variance, shares = planes[VARIANCE, y + 1], calibration[y]
        for x in range(columns):
            here = row[x + 1]
            west, east, north, south = _neighbours(above, row, below, x)
            floor = f32(_READ_NOISE_SNR) * np.sqrt(variance[x + 1]) + f32(1e-30)
            grey = (red[x + 1] + green[x + 1] + blue[x + 1]) * f32(1 / 3)
            noise = variance[x + 1] * ((here + floor) / (grey + floor))
            slope = ((east - west) ** 2 + (south - north) ** 2) * f32(position_px**2 / 8)
            blur = (west + east + north + south - f32(4) * here) * f32(blur_left)
            detail = max(blur * blur - f32(_LAPLACIAN_NOISE / 3 * blur_left**2) * noise, f32(0))
            total = np.sqrt(noise + here * here * shares[x] + slope + detail)
            out[x] = total if here > 0 else f32(0)
    return sigma


@inlined
def _neighbours(above: Array, row: Array, below: Array, x: int) -> tuple[float, float, float, float]:
    """Of `row[x + 1]`, which stands in for any that was never seen."""
    here = row[x + 1]
    west, east = _seen_or(row[x], here), _seen_or(row[x + 2], here)
    return west, east, _seen_or(above[x + 1], here), _seen_or(below[x + 1], here)


@inlined
def _seen_or(value: float, otherwise: float) -> float:
    return value if value > 0 else otherwise

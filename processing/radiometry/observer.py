"""From a spectrum to a colour, as the CIE 1931 standard observer sees it."""

import numpy as np

from lightsweep.processing.arrays import Array

_VISIBLE_NM = (400.0, 700.0)
_NEEDED_NM = (460.0, 620.0)  # a filter that spans less misses one of red and blue

# Wyman, Sloan and Shirley, "Simple analytic approximations to the CIE XYZ color matching functions"
# (2013). A lobe is its height, its centre, and its widths below and above that, in nm.
_LOBES = (
    ((1.056, 599.8, 37.9, 31.0), (0.362, 442.0, 16.0, 26.7), (-0.065, 501.1, 20.4, 26.2)),
    ((0.821, 568.8, 46.9, 40.5), (0.286, 530.9, 16.3, 31.1)),
    ((1.217, 437.0, 11.8, 36.0), (0.681, 459.0, 26.0, 13.8)),
)
_SRGB_FROM_XYZ = np.array([[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]])


def matching_functions(nm: Array) -> Array:
    """(3, wavelengths): x, y and z bar."""

    def lobe(height: float, centre: float, below: float, above: float) -> Array:
        return height * np.exp(-0.5 * ((nm - centre) / np.where(nm < centre, below, above)) ** 2)

    return np.array([sum(lobe(*shape) for shape in lobes) for lobes in _LOBES])


def is_visible(bands_nm: Array) -> bool:
    return bool(bands_nm[0] <= _NEEDED_NM[0] and bands_nm[-1] >= _NEEDED_NM[1])


def colour_matrix(bands_nm: Array) -> Array:
    """(3, bands): linear sRGB from rising bands, with a flat spectrum as grey of the same value.

    Bands that do not span the visible are stretched over it, which gives false colour.
    """
    shown_nm = bands_nm if is_visible(bands_nm) else np.interp(bands_nm, bands_nm[[0, -1]], _VISIBLE_NM)
    nm = np.arange(380.0, 781.0)
    spectra = np.array([np.interp(nm, shown_nm, band) for band in np.eye(len(bands_nm))])
    matrix = _SRGB_FROM_XYZ @ matching_functions(nm) @ spectra.T
    balanced: Array = (matrix / matrix.sum(1, keepdims=True)).astype(np.float32)
    return balanced

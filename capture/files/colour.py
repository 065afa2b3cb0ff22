"""What a file's tags say of its colours: the primaries, and the response where that is not a camera's own."""

import struct
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from lightsweep.stream.frame import Primaries, Transfer

_D65 = (0.3127, 0.3290)
_SRGB = (0.64, 0.33, 0.30, 0.60, 0.15, 0.06, *_D65)
_DISPLAY_P3 = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060, *_D65)
_BT_2020 = (0.708, 0.292, 0.170, 0.797, 0.131, 0.046, *_D65)
ADOBE_RGB = (0.64, 0.33, 0.21, 0.71, 0.15, 0.06, *_D65)
_SAME_XY = 0.004  # profiles of one space differ by this much, from rounding and their choice of white

# By the code points of ITU-T H.273, which video, PNG, HEIF, JPEG XL and ICC profiles share.
_TRANSFERS: dict[int, Transfer] = {8: "linear", 16: "pq", 18: "hlg"}
_PRIMARIES = {9: _BT_2020, 11: _DISPLAY_P3, 12: _DISPLAY_P3}

XYZ_FROM_SRGB = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
# Bradford's adaptation: an ICC profile states its primaries under D50.
_D65_FROM_D50 = np.array([[0.9556, -0.0230, 0.0632], [-0.0283, 1.0099, 0.0210], [0.0123, -0.0205, 1.3299]])
_ICC_TAG_TABLE, _MOST_ICC_TAGS = 128, 200  # the table's offset in bytes; real profiles have a few dozen tags


@dataclass(frozen=True)
class Colour:
    transfer: Transfer | None = None
    primaries: Primaries | None = None  # None: sRGB's, or unknown

    @classmethod
    def of_codes(cls, primaries: int, transfer: int) -> "Colour":
        return cls(_TRANSFERS.get(transfer), _PRIMARIES.get(primaries))

    @classmethod
    def of_icc(cls, profile: bytes | None) -> "Colour":
        """From a matrix profile. Any other, or a malformed one, says nothing."""
        data = profile or b""
        try:
            count = min(struct.unpack_from(">I", data, _ICC_TAG_TABLE)[0], _MOST_ICC_TAGS)
            at = dict(struct.unpack_from(">4sI", data, _ICC_TAG_TABLE + 4 + 12 * n) for n in range(count))
            if b"cicp" in at:
                return cls.of_codes(*struct.unpack_from("BB", data, at[b"cicp"] + 8))
            columns = [struct.unpack_from(">3i", data, at[tag] + 8) for tag in (b"rXYZ", b"gXYZ", b"bXYZ")]
        except (struct.error, KeyError):
            return cls()
        return cls(None, primaries_of(_D65_FROM_D50 @ np.transpose(columns)))


def primaries_of(xyz_from_rgb: NDArray[Any]) -> Primaries | None:
    """From a 3x3 matrix in any scale. None for sRGB's, and for a matrix that no camera could have."""
    columns = np.column_stack([xyz_from_rgb, xyz_from_rgb.sum(1)])
    if not np.isfinite(columns).all() or np.linalg.cond(xyz_from_rgb) > 100 or not columns.sum(0).all():
        return None
    found = (columns[:2] / columns.sum(0)).T.ravel()
    for known in (_SRGB, _DISPLAY_P3, _BT_2020, ADOBE_RGB):
        if np.abs(found - known).max() < _SAME_XY:
            return None if known == _SRGB else known
    return cast(Primaries, tuple(found.round(5).tolist()))

"""A rectangle of the mosaic, packed for the page. `page/parts.js` unpacks it; the two change together.

Inside zlib: the header's length (uint32), the header (JSON), each layer as byte planes of float32, a JPEG.
"""

import json
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import cv2
import numpy as np

from lightsweep.processing.arrays import Array

_EXACT_BITS, _VALUE_BITS, _SIGMA_BITS = 23, 10, 5  # of the mantissa: within 0.05% and 1.6%
_EXACT_PIXELS = 1024  # a patch this small is sent as it is
_JPEG = (cv2.IMWRITE_JPEG_QUALITY, 92, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444)


def pack(layers: Mapping[str, Array], picture: Array | None, **header: Any) -> bytes:
    """Layers are (rows, cols). `picture` is the same in 8-bit sRGB."""
    rows, cols = next(iter(layers.values())).shape
    planes = 4 if rows * cols <= _EXACT_PIXELS else 3
    text = json.dumps(
        {**header, "cols": cols, "rows": rows, "layers": list(layers), "planes": planes}
    ).encode()
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    pieces = [packer.compress(struct.pack("<I", len(text)) + text)]
    for name, values in layers.items():
        bits = _EXACT_BITS if planes == 4 else _SIGMA_BITS if name.startswith("sigma.") else _VALUE_BITS
        pieces.append(packer.compress(_byte_planes(values, bits)[4 - planes :].tobytes()))
    if picture is not None:
        pieces.append(packer.compress(jpeg(picture)))
    return b"".join([*pieces, packer.flush()])


def jpeg(picture: Array) -> bytes:
    stored = cv2.cvtColor(picture, cv2.COLOR_RGB2BGR) if picture.shape[2] == 3 else picture
    return cv2.imencode(".jpg", stored, _JPEG)[1].tobytes()


def _byte_planes(values: Array, mantissa_bits: int) -> Array:
    """(4, N), the lowest byte first. Rounded mantissas, and like bytes side by side, compress well."""
    dropped = _EXACT_BITS - mantissa_bits
    words = np.ascontiguousarray(values, "<f4").view("<u4").ravel()
    rounded: Array = (words + (1 << dropped >> 1)) >> dropped << dropped
    return rounded.view(np.uint8).reshape(-1, 4).T

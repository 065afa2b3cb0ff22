"""Turns what cameras put in their buffers into grey or RGB, at full depth and full range."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import cv2
import numpy as np
from numpy.typing import NDArray

from lightsweep.capture.camera import Spoiled
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.packing import jpeg_shape
from lightsweep.stream.wire import Bytes, MalformedError

# Named by the top left 2x2 block. OpenCV's two-letter names describe the second row instead.
_BAYER = {
    "RGGB": cv2.COLOR_BayerRGGB2RGB,
    "BGGR": cv2.COLOR_BayerBGGR2RGB,
    "GRBG": cv2.COLOR_BayerGRBG2RGB,
    "GBRG": cv2.COLOR_BayerGBRG2RGB,
}
_BYTES_A_PIXEL = {"rgb": 3, "bgr": 3, "yuyv": 2, "uyvy": 2}


@dataclass(frozen=True)
class Layout:
    """Samples of more than 8 bits lie in the low bits of little-endian pairs of bytes."""

    kind: Literal["bayer", "mono", "rgb", "bgr", "yuyv", "uyvy", "nv12", "jpeg"]
    bits: int = 8
    pattern: str = ""  # of a Bayer filter

    @property
    def merit(self) -> tuple[int, int]:
        """Greater is better to measure with: depth first, then the least processing, colour over grey."""
        order = ("jpeg", "mono", "nv12", "uyvy", "yuyv", "bgr", "rgb", "bayer")
        return self.bits, order.index(self.kind)

    def row_bytes(self, width: int) -> int:
        return width * _BYTES_A_PIXEL.get(self.kind, 1 if self.bits == 8 else 2)


@dataclass(frozen=True)
class YuvCoding:
    full_range: bool = False
    bt709: bool = False  # otherwise BT.601


def named_format(wanted: str, offered: Sequence[str], camera: str) -> str:
    """The offered format that the user means."""
    for name in offered:
        if name.casefold() == wanted.strip().casefold():
            return name
    raise BadSourceError(f"{camera} has no usable format {wanted}; choose from {', '.join(offered)}")


def to_pixels(
    data: Bytes, layout: Layout, size: tuple[int, int], stride: int, coding: YuvCoding | None = None
) -> NDArray[Any] | Spoiled:
    """A new (height, width, 1 or 3) array. `stride` is the bytes from row to row, padding included."""
    width, height = size
    rows, used = height * 3 // 2 if layout.kind == "nv12" else height, layout.row_bytes(width)
    stride = max(stride, used)
    if len(data) < (rows - 1) * stride + used:
        return Spoiled("cut short")
    plane: NDArray[Any] = np.ndarray((rows, used), np.uint8, data, strides=(stride, 1))
    if layout.bits > 8:
        plane = np.minimum(plane.view("<u2"), 2**layout.bits - 1)
    match layout.kind:
        case "mono":
            return (plane if layout.bits > 8 else plane.copy())[..., None]
        case "bayer":  # bilinear, so the result stays linear in the light
            return cv2.cvtColor(plane, _BAYER[layout.pattern])
        case "rgb":
            return plane.reshape(height, width, 3).copy()
        case "bgr":
            return cv2.cvtColor(plane.reshape(height, width, 3), cv2.COLOR_BGR2RGB)
    return _from_yuv(plane, layout.kind, size, coding or YuvCoding())


def whole_jpeg(data: Bytes, size: tuple[int, int]) -> tuple[bytes, tuple[int, int, int]] | Spoiled:
    """The JPEG without the padding after it, and its shape. Missing Huffman tables are no fault."""
    jpeg = bytes(data)
    scan = jpeg.rfind(b"\xff\xda")  # neither marker can occur inside the scan's data
    end = jpeg.find(b"\xff\xd9", max(scan, 0))
    if scan < 0 or end < 0:
        return Spoiled("cut short")
    try:
        shape = jpeg_shape(jpeg)
    except MalformedError:
        return Spoiled("not a JPEG")
    return (jpeg[: end + 2], shape) if (shape[1], shape[0]) == size else Spoiled("of the wrong size")


def _from_yuv(plane: NDArray[Any], kind: str, size: tuple[int, int], coding: YuvCoding) -> NDArray[Any]:
    width, height = size
    if coding == YuvCoding():  # the usual case, and the only one that OpenCV knows
        if kind == "nv12":
            return cv2.cvtColor(plane, cv2.COLOR_YUV2RGB_NV12)
        code = cv2.COLOR_YUV2RGB_YUYV if kind == "yuyv" else cv2.COLOR_YUV2RGB_UYVY
        return cv2.cvtColor(plane.reshape(height, width, 2), code)
    if kind == "nv12":
        luma, chroma = plane[:height], plane[height:]
    else:
        luma, chroma = (
            (plane[:, 0::2], plane[:, 1::2]) if kind == "yuyv" else (plane[:, 1::2], plane[:, 0::2])
        )
    pairs = cv2.resize(chroma.reshape(len(chroma), -1, 2), size, interpolation=cv2.INTER_NEAREST)
    return cv2.transform(cv2.merge([np.ascontiguousarray(luma), pairs]), _rgb_from_yuv(coding))


def _rgb_from_yuv(coding: YuvCoding) -> NDArray[np.float64]:
    """A (3, 4) affine map."""
    red, blue = (0.2126, 0.0722) if coding.bt709 else (0.299, 0.114)
    luma = np.array([red, 1 - red - blue, blue])
    yuv_from_rgb = np.array([luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)])
    scale, black = ([255, 255, 255], 0) if coding.full_range else ([219, 224, 224], 16)
    matrix = np.linalg.inv(yuv_from_rgb) * 255 / np.array(scale)
    return np.column_stack([matrix, -matrix @ [black, 128, 128]])

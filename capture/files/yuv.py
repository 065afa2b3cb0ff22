"""A decoder's frames to full-range RGB or grey, rounded without bias.

FFmpeg's quick conversion comes out a level too dark, which is several percent of a shadow's light, and its
accurate one costs more than decoding. OpenCV's knows only BT.601 at limited range.
"""

from typing import Any

import numpy as np
from av import VideoFrame
from numpy.typing import NDArray

from lightsweep.capture.compiled import cached_kernel

LIMITED, FULL = 1, 2  # FFmpeg's colour ranges; 0 is untagged

# The shares of red and blue in luma, by H.273 matrix. Untagged video is BT.601, as FFmpeg writes it.
_LUMA = {1: (0.2126, 0.0722), 4: (0.30, 0.11), 7: (0.212, 0.087), 9: (0.2627, 0.0593), 10: (0.2627, 0.0593)}
_BT601 = (0.299, 0.114)
_FIXED_POINT_BITS = 28  # value and fraction together; the rest of an int32 is sign and overshoot


def to_pixels(frame: VideoFrame, *, full_range: bool) -> tuple[NDArray[Any], int]:
    """(height, width, 1 or 3) pixels, and their bits. `full_range` is for YUV that carries no tag."""
    layout = frame.format
    bits = min(max(layout.components[0].bits, 8), 16)
    if layout.is_rgb or layout.has_palette or layout.is_bayer:
        if bits == 8:
            return np.ascontiguousarray(frame.to_ndarray(format="rgb24")), 8
        if not (layout.name.startswith("gbr") and layout.name.endswith(f"p{bits}le")):
            frame, bits = frame.reformat(format="gbrp16le"), 16
        green, blue, red = (plane[:, : frame.width] for plane in planes_of(frame, bits)[:3])
        return np.dstack([red, green, blue]), bits
    if len(layout.components) < 3:
        return _grey(frame, bits)
    full_range = frame.color_range == FULL or (full_range and frame.color_range != LIMITED)
    if not (layout.name.startswith("yuv") and layout.is_planar) or layout.is_big_endian:
        bits = 8 if bits == 8 else 10 if bits <= 10 else 16
        frame = frame.reformat(format="yuv444p" if bits == 8 else f"yuv444p{bits}le", interpolation="POINT")
    luma, blue, red = planes_of(frame, bits)[:3]
    across, down = (
        3 - size.bit_length() for size in (frame.format.chroma_width(4), frame.format.chroma_height(4))
    )
    if across > 1:
        blue, red, across = blue.repeat(2**across // 2, 1), red.repeat(2**across // 2, 1), 1
    rgb = np.empty((frame.height, 3 * frame.width), luma.dtype)
    _convert(luma, blue, red, across, down, _coefficients(frame.colorspace, bits, full_range), bits, rgb)
    return rgb.reshape(frame.height, frame.width, 3), bits


def planes_of(frame: VideoFrame, bits: int) -> list[NDArray[Any]]:
    """Views of the decoder's buffers, with their rows' padding."""
    kind = np.uint8 if bits == 8 else np.uint16
    return [np.frombuffer(memoryview(plane), kind).reshape(plane.height, -1) for plane in frame.planes]


def _grey(frame: VideoFrame, bits: int) -> tuple[NDArray[Any], int]:
    limited = frame.color_range == LIMITED
    if frame.format.name not in ("gray", f"gray{bits}le"):
        frame, bits = (
            (frame.reformat(format="gray"), 8) if bits == 8 else (frame.reformat(format="gray16le"), 16)
        )
    grey = planes_of(frame, bits)[0][:, : frame.width, None]
    if not limited:
        return grey.copy(), bits
    share = (np.arange(2**bits) / 2 ** (bits - 8) - 16) / 219
    return np.rint(share.clip(0, 1) * (2**bits - 1)).astype(grey.dtype).take(grey, mode="clip"), bits


def _coefficients(matrix: int, bits: int, full_range: bool) -> NDArray[np.int32]:
    """In fixed point: luma's gain and offset, then Cr to red, Cb and Cr to green, and Cb to blue."""
    red, blue = _LUMA.get(matrix, _BT601)
    green, white, step = 1 - red - blue, 2**bits - 1, 2 ** (bits - 8)
    gain, black, chroma = (1, 0, 1) if full_range else (white / (219 * step), 16 * step, white / (224 * step))
    to_red, to_blue = 2 * (1 - red) * chroma, 2 * (1 - blue) * chroma
    terms = [gain, 0.5 - gain * black, to_red, -to_blue * blue / green, -to_red * red / green, to_blue]
    return np.array([round(term * 2 ** (_FIXED_POINT_BITS - bits)) for term in terms], np.int32)


@cached_kernel()
def _convert(
    luma: NDArray[Any],
    cb: NDArray[Any],
    cr: NDArray[Any],
    across: int,
    down: int,
    terms: NDArray[np.int32],
    bits: int,
    rgb: NDArray[Any],
) -> None:
    """Each chroma sample serves 2**across by 2**down pixels.

    Casts and ufuncs keep the loops in 32-bit lanes, where numba's operators would widen them to 64.
    """
    i32, less, times, shift = np.int32, np.subtract, np.multiply, np.right_shift
    width = rgb.shape[1] // 3
    gain, offset, cr_red, cb_green, cr_green, cb_blue = terms
    fraction, white, middle = i32((_FIXED_POINT_BITS - bits) & 31), i32(2**bits - 1), i32(2 ** (bits - 1))
    red, green, blue = np.empty(width + 1, i32), np.empty(width + 1, i32), np.empty(width + 1, i32)
    for row in range(rgb.shape[0]):
        if row % (1 << down) == 0:
            us, vs = cb[row >> down], cr[row >> down]
            if across:
                for x in range((width + 1) // 2):
                    u, v = less(i32(us[x]), middle), less(i32(vs[x]), middle)
                    red[2 * x] = red[2 * x + 1] = offset + times(cr_red, v)
                    green[2 * x] = green[2 * x + 1] = offset + times(cb_green, u) + times(cr_green, v)
                    blue[2 * x] = blue[2 * x + 1] = offset + times(cb_blue, u)
            else:
                for x in range(width):
                    u, v = less(i32(us[x]), middle), less(i32(vs[x]), middle)
                    red[x] = offset + times(cr_red, v)
                    green[x] = offset + times(cb_green, u) + times(cr_green, v)
                    blue[x] = offset + times(cb_blue, u)
        ys, out = luma[row], rgb[row]
        for x in range(width):
            y = times(gain, i32(ys[x]))
            out[3 * x] = min(max(shift(i32(y + red[x]), fraction), i32(0)), white)
            out[3 * x + 1] = min(max(shift(i32(y + green[x]), fraction), i32(0)), white)
            out[3 * x + 2] = min(max(shift(i32(y + blue[x]), fraction), i32(0)), white)

"""The pixel formats that we read, and the choice among those that a camera offers."""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

from linuxpy.video import device as v4l2
from linuxpy.video import raw

from lightsweep.capture.camera import USUAL_SIZE, Wish
from lightsweep.capture.descriptions import FormatInfo, Offer
from lightsweep.capture.pixels import Layout, YuvCoding, named_format
from lightsweep.stream.errors import BadSourceError

_BAYER_CODES = {
    8: "BA81 GBRG GRBG RGGB",
    10: "BG10 GB10 BA10 RG10",
    12: "BG12 GB12 BA12 RG12",
    14: "BG14 GB14 GR14 RG14",
    16: "BYR2 GB16 GR16 RG16",
}
LAYOUTS = {
    "YUYV": Layout("yuyv"),
    "UYVY": Layout("uyvy"),
    "NV12": Layout("nv12"),
    "RGB3": Layout("rgb"),
    "BGR3": Layout("bgr"),
    "MJPG": Layout("jpeg"),
    "JPEG": Layout("jpeg"),
    "GREY": Layout("mono"),
    **{f"Y{bits}": Layout("mono", bits) for bits in (10, 12, 14, 16)},
    **{
        code: Layout("bayer", bits, pattern)
        for bits, codes in _BAYER_CODES.items()
        for code, pattern in zip(codes.split(), ("BGGR", "GBRG", "GRBG", "RGGB"), strict=True)
    },
}
_ALIASES = {"MJPEG": "MJPG", "YUY2": "YUYV", "GRAY": "GREY"}
_PANNING_HZ = 15  # slower than this, a hand-held pan is hard to follow
_BIG_ENDIAN = 1 << 31  # the kernel's flag in a format's code


def code_of(name: str) -> int:
    return int.from_bytes(name.ljust(4).encode(), "little")


def name_of(code: int) -> str:
    name = struct.pack("<I", code & ~_BIG_ENDIAN).decode(errors="replace").strip()
    return f"{name}-BE" if code & _BIG_ENDIAN else name


def offered_formats(descriptor: int) -> list[FormatInfo]:
    """The best for measurement first."""
    query = raw.v4l2_fmtdesc(type=v4l2.BufferType.VIDEO_CAPTURE)
    codes = [entry.pixelformat for entry in v4l2.iter_read(descriptor, v4l2.IOC.ENUM_FMT, query)]
    formats = [
        FormatInfo(name_of(code), name_of(code) in LAYOUTS, tuple(_sizes(descriptor, code))) for code in codes
    ]
    return sorted(formats, key=lambda info: LAYOUTS[info.name].merit if info.usable else (0, 0), reverse=True)


def choose_mode(formats: Sequence[FormatInfo], wish: Wish, camera: str) -> tuple[str, tuple[int, int]]:
    """A format and a size that the camera has: the nearest size, in the best format that reaches the rate.

    A driver would take the nearest size by itself, but in whatever format was chosen, and many webcams reach
    video rate at large sizes only in MJPEG. With no size wished for, the rate comes before the size.
    """
    usable = [info for info in formats if info.usable]
    if not usable:
        offered = ", ".join(info.name for info in formats) or "none"
        raise BadSourceError(f"{camera} has no format that Lightsweep reads ({offered}); use another camera")
    if wish.format:
        name = named_format(_ALIASES.get(wish.format.upper(), wish.format), [i.name for i in usable], camera)
        usable = [info for info in usable if info.name == name]
    wanted, enough_hz = wish.size or USUAL_SIZE, 0.99 * (wish.rate_hz or _PANNING_HZ)

    def size_of(offer: Offer) -> tuple[int, int]:
        if offer.adjustable:
            return min(wanted[0], offer.width), min(wanted[1], offer.height)
        return offer.width, offer.height

    def merit(mode: tuple[str, Offer]) -> tuple[float, float]:
        width, height = size_of(mode[1])
        shared = min(width, wanted[0]) * min(height, wanted[1])
        nearness = 2 * shared - width * height  # the area not in common, less a constant, as in uvcvideo
        rate = min(max(mode[1].rates_hz, default=enough_hz), enough_hz)
        return (nearness, rate) if wish.size else (rate, nearness)

    modes = [(info.name, offer) for info in usable for offer in info.sizes or (Offer(*wanted),)]
    name, offer = max(modes, key=merit)  # the first of equals, which is the best for measurement
    return name, size_of(offer)


def yuv_coding(picture: Any) -> YuvCoding:
    """What the driver says of a `v4l2_pix_format`, with the kernel's rules for what it leaves at default."""
    space = picture.colorspace
    return YuvCoding(
        full_range=picture.quantization == raw.Quantization.FULL_RANGE
        or (not picture.quantization and space == raw.Colorspace.JPEG),
        bt709=picture.ycbcr_enc in (raw.YcbcrEncoding._709, raw.YcbcrEncoding.XV709)
        or (not picture.ycbcr_enc and space == raw.Colorspace.REC709),
    )


def _sizes(descriptor: int, code: int) -> Iterator[Offer]:
    query = raw.v4l2_frmsizeenum(pixel_format=code)
    for entry in v4l2.iter_read(descriptor, v4l2.IOC.ENUM_FRAMESIZES, query):
        exact, span = entry.type == v4l2.FrameSizeType.DISCRETE, entry.m1.stepwise
        size = (
            (entry.m1.discrete.width, entry.m1.discrete.height)
            if exact
            else (span.max_width, span.max_height)
        )
        yield Offer(*size, tuple(_rates(descriptor, code, *size)), adjustable=not exact)


def _rates(descriptor: int, code: int, width: int, height: int) -> Iterator[float]:
    query = raw.v4l2_frmivalenum(pixel_format=code, width=width, height=height)
    for entry in v4l2.iter_read(descriptor, v4l2.IOC.ENUM_FRAMEINTERVALS, query):
        exact = entry.type == v4l2.FrameIntervalType.DISCRETE
        periods = [entry.discrete] if exact else [entry.stepwise.max, entry.stepwise.min]
        yield from (round(period.denominator / period.numerator, 3) for period in periods if period.numerator)

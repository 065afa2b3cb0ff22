"""Frames to packets and back. A raw frame is never copied: both ends share the socket's buffer."""

from typing import Any, Literal

import numpy as np
import simplejpeg
import zstandard
from msgspec.structs import replace
from numpy.typing import NDArray

from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame, JpegFrame
from lightsweep.stream.messages import FrameHeader
from lightsweep.stream.wire import MAX_FRAME_BYTES, Bytes, MalformedError, Packet


def pack(frame: Frame | JpegFrame, stream: str = "", number: int = 0, *, compress: bool = False) -> Packet:
    payload: Bytes
    encoding: Literal["raw", "delta-zstd", "jpeg"]
    if isinstance(frame, JpegFrame):
        shape, bits = frame.shape, 8
        payload, encoding = frame.data, "jpeg"
    else:
        pixels = np.ascontiguousarray(frame.pixels)
        shape, bits = pixels.shape, frame.bits
        if pixels.nbytes > MAX_FRAME_BYTES:
            raise BadSourceError(
                f"a frame of {shape[1]}x{shape[0]} is past the limit of {MAX_FRAME_BYTES >> 20} MiB; "
                "scale it down, or give the files to `lightsweep mosaic` directly"
            )
        payload, encoding = pixels.data.cast("B"), "raw"
        if compress and len(smaller := _compress(pixels)) < pixels.nbytes:
            payload, encoding = smaller, "delta-zstd"
    header = FrameHeader(
        stream=stream,
        number=number,
        sequence=int(frame.sequence),
        time_ns=int(frame.time_ns),
        width=shape[1],
        height=shape[0],
        format="rgb" if shape[2] == 3 else "mono",
        bits=bits,
        encoding=encoding,
        exposure=frame.exposure,
        camera=frame.camera,
    )
    if isinstance(frame, Frame):
        header = replace(
            header,
            transfer=frame.transfer,
            focal_px=frame.focal_px,
            name=frame.name,
            primaries=frame.primaries,
        )
    return Packet(header, payload)


def unpack(packet: Packet) -> Frame:
    """Raises `MalformedError`. Never allocates more than the size that the checked header states."""
    header = packet.header
    match header.encoding:
        case "raw":
            pixels = np.require(_as_pixels(packet.payload, header), requirements=["ALIGNED", "WRITEABLE"])
        case "delta-zstd":
            pixels = _decompress(packet.payload, header)
        case "jpeg":
            pixels = _decode_jpeg(packet.payload, header)
    # The estimators look values up in tables of 2**bits entries, from kernels that check no bounds.
    if 8 < header.bits < 16 and int(pixels.max()) >> header.bits:
        raise MalformedError(f"a frame of {header.bits} bits holds the value {pixels.max()}")
    return Frame(
        pixels,
        header.bits,
        header.sequence,
        header.time_ns,
        header.exposure,
        header.transfer,
        header.focal_px,
        header.camera,
        header.name,
        header.primaries,
    )


def jpeg_shape(data: Bytes) -> tuple[int, int, int]:
    """(height, width, channels), from the JPEG's header alone."""
    try:
        height, width, colours, _ = simplejpeg.decode_jpeg_header(data, strict=False)
    except (ValueError, LookupError):
        raise MalformedError("a JPEG frame has no readable header") from None
    return height, width, 1 if colours == "Gray" else 3


def _as_pixels(data: Bytes, header: FrameHeader) -> NDArray[Any]:
    if len(data) != header.pixel_bytes:
        raise MalformedError(f"a frame has {len(data)} bytes where {header.pixel_bytes} are due")
    return np.frombuffer(data, header.sample_type).reshape(header.shape)


def _compress(pixels: NDArray[Any]) -> bytes:
    """Each row less the row above, wrapping round, leaves small numbers that zstd can shorten."""
    steps = np.empty_like(pixels)
    steps[0] = pixels[0]
    np.subtract(pixels[1:], pixels[:-1], out=steps[1:])
    return zstandard.compress(steps.data.cast("B"), 1)


def _decompress(data: Bytes, header: FrameHeader) -> NDArray[Any]:
    try:
        if zstandard.frame_content_size(data) != header.pixel_bytes:
            raise MalformedError("a compressed frame states another size than its header")
        pixels = _as_pixels(zstandard.decompress(data), header).copy()
    except zstandard.ZstdError as error:
        raise MalformedError(f"a compressed frame is corrupt: {error}") from None
    for row in range(1, len(pixels)):  # many times faster than np.cumsum along this axis
        pixels[row] += pixels[row - 1]
    return pixels


def _decode_jpeg(data: Bytes, header: FrameHeader) -> NDArray[Any]:
    if jpeg_shape(data) != header.shape:
        raise MalformedError("a JPEG frame has another size than its header")
    try:  # not strict: many webcams put stray bytes between markers, which does no harm
        pixels: NDArray[Any] = simplejpeg.decode_jpeg(
            data, "RGB" if header.format == "rgb" else "GRAY", strict=False
        )
    except ValueError as error:
        raise MalformedError(f"a JPEG frame is corrupt: {error}") from None
    return pixels

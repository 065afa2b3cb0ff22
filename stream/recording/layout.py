"""Format 1: which channels a recording has, and how a frame is spread over them."""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from foxglove_schemas_protobuf.CompressedImage_pb2 import CompressedImage
from foxglove_schemas_protobuf.RawImage_pb2 import RawImage
from google.protobuf.message import DecodeError
from msgspec.structs import replace
from numpy.typing import NDArray

from lightsweep.stream import wire
from lightsweep.stream.messages import FrameHeader
from lightsweep.stream.packing import unpack
from lightsweep.stream.wire import Bytes, MalformedError, Packet

FORMAT = 1
MARK = "lightsweep"
"""The name of the metadata record that opens a recording and holds its `format`."""

FRAME, IMAGE, LOW_BITS, JPEG, EVENTS = TOPICS = (
    "/camera/frame",
    "/camera/image",
    "/camera/low_bits",
    "/camera/jpeg",
    "/camera/events",
)
"""In the order of their channel ids, from 1."""


def split(packet: Packet) -> dict[str, bytes]:
    """A frame's messages, by topic. Raises `MalformedError`."""
    header = packet.header
    if header.encoding == "jpeg":
        jpeg = CompressedImage(frame_id="camera", format="jpeg", data=bytes(packet.payload))
        jpeg.timestamp.FromNanoseconds(header.time_ns)
        return {FRAME: _described(header), JPEG: jpeg.SerializeToString()}
    pixels = unpack(packet).pixels
    messages = {FRAME: _described(replace(header, encoding="raw"))}
    if not _has_low_bits(header):
        return messages | {IMAGE: _raw_image(pixels, header)}
    # RawImage has no 16-bit colour. The top 8 bits make a picture that viewers show; the rest lie beside it.
    spare = header.bits - 8
    return messages | {
        IMAGE: _raw_image((pixels >> spare).astype(np.uint8), header),
        LOW_BITS: _raw_image(pixels.astype(np.uint8) & (2**spare - 1), header),
    }


def topics_of(header: FrameHeader) -> set[str]:
    """The channels that hold this frame's pixels."""
    return {JPEG} if header.encoding == "jpeg" else {IMAGE, LOW_BITS} if _has_low_bits(header) else {IMAGE}


def join(header: FrameHeader, messages: Mapping[str, Bytes]) -> Packet:
    """The inverse of `split`. Raises `MalformedError`."""
    try:
        if header.encoding == "jpeg":
            return Packet(header, CompressedImage.FromString(bytes(messages[JPEG])).data)
        images = {topic: RawImage.FromString(bytes(messages[topic])).data for topic in topics_of(header)}
    except DecodeError:
        raise MalformedError("an image is not valid protobuf") from None
    if sum(map(len, images.values())) != header.pixel_bytes or len(set(map(len, images.values()))) > 1:
        raise MalformedError("an image has another size than its header")
    if LOW_BITS not in images:
        return Packet(header, images[IMAGE])
    pixels = np.left_shift(np.frombuffer(images[IMAGE], np.uint8), header.bits - 8, dtype=np.uint16)
    pixels |= np.frombuffer(images[LOW_BITS], np.uint8)
    return Packet(header, pixels.data.cast("B"))


def _described(header: FrameHeader) -> bytes:
    """What is unknown is left out, since the channel's schema gives each field one type, and so no null."""

    def known(fields: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in fields.items() if value is not None}

    fields = msgspec.json.decode(wire.encode(header))
    return msgspec.json.encode(known(fields) | {"exposure": known(fields["exposure"])})


def _has_low_bits(header: FrameHeader) -> bool:
    return header.format == "rgb" and header.bits > 8


def _raw_image(pixels: NDArray[Any], header: FrameHeader) -> bytes:
    image = RawImage(
        frame_id="camera",
        width=header.width,
        height=header.height,
        encoding=f"{header.format}{8 * pixels.itemsize}",
        step=pixels[0].nbytes,
        data=pixels.tobytes(),
    )
    image.timestamp.FromNanoseconds(header.time_ns)
    return image.SerializeToString()

"""PNG, through OpenCV, which unlike Pillow keeps 16-bit colour."""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray
from PIL.Image import Exif

from lightsweep.capture.files.header import TRANSFERS, ExifTags, Header, tags_from
from lightsweep.capture.files.pictures import DAMAGED, DamagedError

_SIGNATURE_BYTES = 8
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"IDAT", b"IEND")
_COLOUR, _ALPHA, _PALETTE = 2, 4, 3  # two bits of the colour type, and one value


def read_header(path: Path) -> Header:
    chunks, software = {}, ""
    for kind, body in _tag_chunks(path):
        chunks[kind] = body
        if kind == b"tEXt" and body.startswith(b"Software\0"):
            software = body.partition(b"\0")[2].decode("latin-1")
    width, height, depth, colour_type = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    tags = _tags(chunks.get(b"eXIf"), width, height)
    return Header(
        width,
        height,
        bits=None if depth == 16 else 8,
        transfer=TRANSFERS.get(chunks[b"cICP"][1]) if b"cICP" in chunks else None,
        tags=replace(tags, software=software or tags.software),
        alpha=bool(colour_type & _ALPHA),
    )


def decode(path: Path) -> NDArray[Any]:
    chunks = _checked_chunks(memoryview(path.read_bytes()))
    data = np.frombuffer(b"".join(chunks), np.uint8)
    colour_type = chunks[1][17]
    if colour_type & _ALPHA:
        flags = cv2.IMREAD_UNCHANGED
    elif colour_type & _COLOUR and not (colour_type == _PALETTE and _is_grey(chunks[2][8:-4])):
        flags = cv2.IMREAD_COLOR_RGB | cv2.IMREAD_ANYDEPTH
    else:
        flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH
    pixels = cv2.imdecode(data, flags)
    if pixels is None:
        raise DamagedError(DAMAGED)
    if colour_type & _ALPHA:
        return cv2.cvtColor(pixels, cv2.COLOR_BGRA2RGBA) if colour_type & _COLOUR else pixels[..., 2:]
    return pixels


def _tags(block: bytes | None, width: int, height: int) -> ExifTags:
    if block is None:
        return ExifTags()
    exif = Exif()
    try:
        exif.load(block)
    except (SyntaxError, struct.error):
        return ExifTags()
    return tags_from(exif, width, height)


def _tag_chunks(path: Path) -> Iterator[tuple[bytes, bytes]]:
    """Skips over the pixels, because some writers put their tags last."""
    with path.open("rb") as file:
        file.seek(_SIGNATURE_BYTES)
        while len(start := file.read(8)) == 8:
            length, kind = struct.unpack(">I4s", start)
            if kind == b"IEND" or not kind.isalpha():
                return
            wanted = kind in (b"IHDR", b"eXIf", b"cICP", b"tEXt") and length < 2**20
            if wanted:
                yield kind, file.read(length)
            file.seek(4 if wanted else length + 4, 1)


def _checked_chunks(data: memoryview) -> list[memoryview]:
    """The signature and the chunks that make pixels. libpng prints its complaints, so it gets no cause."""
    kept, at, kind = [data[:_SIGNATURE_BYTES]], _SIGNATURE_BYTES, b""
    while kind != b"IEND":
        length, kind = struct.unpack_from(">I4s", data, at)
        end = at + length + 12
        if kind in _PIXEL_CHUNKS:
            if zlib.crc32(data[at + 4 : end - 4]) != struct.unpack_from(">I", data, end - 4)[0]:
                raise DamagedError(DAMAGED)
            kept.append(data[at:end])
        elif not kind.isalpha() or kind[:1].isupper():
            raise DamagedError(DAMAGED)
        at = end
    return kept


def _is_grey(palette: memoryview) -> bool:
    return palette[0::3] == palette[1::3] == palette[2::3]

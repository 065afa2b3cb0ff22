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

from lightsweep.capture.files.colour import Colour
from lightsweep.capture.files.header import Header, tags_in
from lightsweep.capture.files.pictures import DAMAGED, DamagedError

_SIGNATURE_BYTES = 8
_LONGEST_TAG = 2**20  # bytes; bounds what a damaged file's tags can make us read
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
_COLOUR, _ALPHA, _PALETTE = 2, 4, 3  # two bits of the colour type, and one value


def read_headers(path: Path) -> list[Header]:
    chunks, software = {}, ""
    for kind, body in _tag_chunks(path):
        chunks[kind] = body
        if kind == b"tEXt" and body.startswith(b"Software\0"):
            software = body.partition(b"\0")[2].decode("latin-1")
    width, height, depth, colour_type = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    tags, bits = tags_in(chunks.get(b"eXIf"), width, height), None if depth == 16 else 8
    tags = replace(tags, software=software or tags.software)
    alpha = bool(colour_type & _ALPHA) or b"tRNS" in chunks
    return [Header(width, height, bits, _colour(chunks), tags, alpha)]


def decode(path: Path, page: int) -> NDArray[Any]:
    chunks = _checked_chunks(memoryview(path.read_bytes()))
    data = np.frombuffer(b"".join(chunks), np.uint8)
    depth, colour_type = chunks[1][16:18]
    transparent = next((chunk[8:-4] for chunk in chunks if bytes(chunk[4:8]) == b"tRNS"), None)
    if alpha := colour_type & _ALPHA or (colour_type & _COLOUR and transparent is not None):
        flags = cv2.IMREAD_UNCHANGED
    elif colour_type & _COLOUR and not (colour_type == _PALETTE and _is_grey(chunks[2][8:-4])):
        flags = cv2.IMREAD_COLOR_RGB | cv2.IMREAD_ANYDEPTH
    else:
        flags = cv2.IMREAD_GRAYSCALE | cv2.IMREAD_ANYDEPTH
    pixels = cv2.imdecode(data, flags)
    if pixels is None:
        raise DamagedError(DAMAGED)
    if alpha:
        return cv2.cvtColor(pixels, cv2.COLOR_BGRA2RGBA) if colour_type & _COLOUR else pixels[..., 2:]
    if transparent is not None:  # one level of grey, which OpenCV does not turn into alpha
        white = np.iinfo(pixels.dtype.name).max
        level = int.from_bytes(transparent[:2]) * white // (2**depth - 1)
        return np.dstack([pixels, np.where(pixels == level, 0, white).astype(pixels.dtype)])
    return pixels


def _colour(chunks: dict[bytes, bytes]) -> Colour:
    if b"cICP" in chunks:
        return Colour.of_codes(*chunks[b"cICP"][:2])
    try:
        packed = chunks.get(b"iCCP", b"").partition(b"\0")[2][1:]
        return Colour.of_icc(zlib.decompressobj().decompress(packed, _LONGEST_TAG))
    except zlib.error:
        return Colour()


def _tag_chunks(path: Path) -> Iterator[tuple[bytes, bytes]]:
    """Skips over the pixels, because some writers put their tags last."""
    with path.open("rb") as file:
        file.seek(_SIGNATURE_BYTES)
        while len(start := file.read(8)) == 8:
            length, kind = struct.unpack(">I4s", start)
            if kind == b"IEND" or not kind.isalpha():
                return
            wanted = kind in (b"IHDR", b"eXIf", b"cICP", b"iCCP", b"tEXt", b"tRNS") and length < _LONGEST_TAG
            if wanted:
                yield kind, file.read(length)
            file.seek(4 if wanted else length + 4, 1)


def _checked_chunks(data: memoryview) -> list[memoryview]:
    """The signature and the chunks that make pixels, checked here because libpng prints its errors."""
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

"""Walks an MCAP file that may be cut short or damaged.

The `mcap` package's readers stop at the first fault and believe the sizes that a file states. This one steps
over a damaged chunk, says where a cut file ends, and bounds what it decompresses.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode

from lightsweep.stream.recording.signature import MAGIC
from lightsweep.stream.wire import MAX_FRAME_BYTES, Bytes, MalformedError

_MAX_RECORD_BYTES = MAX_FRAME_BYTES + 32 * 2**20  # the largest frame, and what may share its chunk
_RECORD = struct.Struct("<BQ")  # opcode, length
_CHUNK = struct.Struct("<QQQII")  # first and last time, size, checksum, length of the compression's name


@dataclass(frozen=True)
class Record:
    opcode: int
    start: int
    length: int

    def read(self, file: BinaryIO, most: int = _MAX_RECORD_BYTES) -> bytes:
        file.seek(self.start)
        return file.read(min(self.length, most))

    def fields(self, file: BinaryIO) -> ReadDataStream:
        return ReadDataStream(BytesIO(self.read(file, 2**20)))


def walk(file: BinaryIO) -> Iterator[Record]:
    """The file's whole records, unread. In a file that was closed properly, the last is the footer."""
    at, size = len(MAGIC), os.fstat(file.fileno()).st_size
    while at + _RECORD.size <= size:
        file.seek(at)
        opcode, length = _RECORD.unpack(file.read(_RECORD.size))
        start = at + _RECORD.size
        if opcode == 0 or start + length > size:  # after a power cut, a file can end in zeros
            return
        yield Record(opcode, start, length)
        if opcode == Opcode.FOOTER:
            return
        at = start + length


def chunk_times(file: BinaryIO, chunk: Record) -> tuple[int, int]:
    first, last = struct.unpack("<QQ", chunk.read(file, 16).ljust(16, b"\0"))
    return first, last


def open_chunk(file: BinaryIO, chunk: Record) -> list[tuple[int, Bytes]]:
    """The opcode and body of each record inside. Raises `MalformedError`."""
    if not _CHUNK.size <= chunk.length <= _MAX_RECORD_BYTES:
        raise MalformedError("a chunk has an impossible length")
    body = memoryview(chunk.read(file))
    _, _, size, checksum, name_length = _CHUNK.unpack_from(body)
    if size > _MAX_RECORD_BYTES:
        raise MalformedError("a chunk is past the limit of size")
    name_end = _CHUNK.size + name_length
    data = memoryview(_decompress(bytes(body[_CHUNK.size : name_end]), body[name_end + 8 :], size))
    if len(data) != size or checksum not in (0, zlib.crc32(data)):
        raise MalformedError("a chunk fails its checksum")
    records: list[tuple[int, Bytes]] = []
    at = 0
    while at + _RECORD.size <= size and data[at]:
        opcode, length = _RECORD.unpack_from(data, at)
        at += _RECORD.size + length
        records.append((opcode, data[at - length : at]))
    return records


def _decompress(compression: bytes, data: Bytes, size: int) -> Bytes:
    try:
        if compression == b"lz4":
            plain: bytes = lz4.frame.LZ4FrameDecompressor().decompress(data, max_length=size)
            return plain
        if compression == b"zstd":
            return zstandard.ZstdDecompressor().stream_reader(data).read(size)
    except (RuntimeError, zstandard.ZstdError):
        raise MalformedError("a chunk does not decompress") from None
    return data

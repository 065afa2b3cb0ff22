"""Writes a recording's file, in chunks that each stand alone."""

import os
from importlib.metadata import version
from typing import BinaryIO

import msgspec
from foxglove_schemas_protobuf.CompressedImage_pb2 import CompressedImage
from foxglove_schemas_protobuf.RawImage_pb2 import RawImage
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.message import Message
from mcap.writer import CompressionType, Writer
from msgspec import inspect

from lightsweep.stream import wire
from lightsweep.stream.messages import Event, FrameHeader
from lightsweep.stream.recording import layout
from lightsweep.stream.wire import Packet

_CHUNK_BYTES = 4 * 2**20  # damage costs a whole chunk, so they are kept small


class RecordingWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        # We end chunks ourselves, so that none ends inside a frame. Zstandard cannot keep up with 1080p.
        self._mcap = Writer(file, chunk_size=2**62, compression=CompressionType.LZ4)
        self._mcap.start(library=f"lightsweep {version('lightsweep')}")
        self._mcap.add_metadata(layout.MARK, {"format": str(layout.FORMAT)})
        raw, jpeg = self._protobuf_schema(RawImage), self._protobuf_schema(CompressedImage)
        schemas = {
            layout.FRAME: (
                "json",
                self._mcap.register_schema("lightsweep.Frame", "jsonschema", _FRAME_SCHEMA),
            ),
            layout.IMAGE: ("protobuf", raw),
            layout.LOW_BITS: ("protobuf", raw),
            layout.JPEG: ("protobuf", jpeg),
            layout.EVENTS: (
                "json",
                self._mcap.register_schema("lightsweep.Event", "jsonschema", _EVENT_SCHEMA),
            ),
        }
        self._channels = {
            topic: self._mcap.register_channel(topic, *schemas[topic]) for topic in layout.TOPICS
        }
        self.frames = 0
        self._unflushed = 0

    def add_frame(self, packet: Packet) -> None:
        for topic, data in layout.split(packet).items():
            self._add(topic, packet.header.time_ns, data)
        self.frames += 1
        if self._unflushed > _CHUNK_BYTES:
            self.flush()

    def add_event(self, event: Event, time_ns: int) -> None:
        self._add(layout.EVENTS, time_ns, wire.encode(event))

    def flush(self) -> None:
        """After this, what was added survives the death of the process."""
        self._mcap.flush()  # type: ignore[no-untyped-call]
        self._unflushed = 0

    def finish(self) -> None:
        self._mcap.finish()  # type: ignore[no-untyped-call]
        self._file.flush()
        os.fsync(self._file.fileno())

    def _add(self, topic: str, time_ns: int, data: bytes) -> None:
        self._mcap.add_message(self._channels[topic], time_ns, data, time_ns, self.frames % 2**32)
        self._unflushed += len(data)

    def _protobuf_schema(self, kind: type[Message]) -> int:
        files = FileDescriptorSet()
        for file in (*kind.DESCRIPTOR.file.dependencies, kind.DESCRIPTOR.file):
            file.CopyToProto(files.file.add())
        return int(
            self._mcap.register_schema(kind.DESCRIPTOR.full_name, "protobuf", files.SerializeToString())
        )


_EVENT_SCHEMA = b'{"type":"object","properties":{"type":{"type":"string"},"version":{"type":"integer"}}}'


_JSON_TYPES = {inspect.IntType: "integer", inspect.FloatType: "number", inspect.BoolType: "boolean"}


def _schema(kind: inspect.Type) -> dict[str, object]:
    """With one type a field and no references, which is as much of JSON Schema as viewers read."""
    match kind:
        case inspect.StructType() | inspect.DataclassType():
            return {"type": "object", "properties": {f.name: _schema(f.type) for f in kind.fields}}
        case inspect.UnionType():  # with None, which a recording leaves out
            return _schema(next(t for t in kind.types if not isinstance(t, inspect.NoneType)))
        case inspect.TupleType():
            return {"type": "array", "items": _schema(kind.item_types[0])}
    return {"type": _JSON_TYPES.get(type(kind), "string")}


_FRAME_SCHEMA = msgspec.json.encode(_schema(inspect.type_info(FrameHeader)))

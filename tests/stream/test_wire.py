import json
import tracemalloc
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import simplejpeg
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from lightsweep.stream import wire
from lightsweep.stream.frame import Exposure, Frame, JpegFrame
from lightsweep.stream.packing import pack, unpack
from lightsweep.stream.wire import MalformedError, NewerVersionError, Packet
from tests.stream.support import noise

SAMPLES = Path(__file__).parent / "samples"
fuzz = settings(max_examples=200)
json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["time_us", "gain", "state"]), inner)
    ),
    max_leaves=4,
)


def parts_of(packet, **changes):
    return [json.dumps(json.loads(wire.encode(packet.header)) | changes).encode(), bytes(packet.payload)]


def decode(parts):
    message = wire.decode_from_daemon(parts)
    return unpack(message) if isinstance(message, Packet) else message


def ramp(bits=8, channels=3):
    pixels = np.arange(40 * 30 * channels).reshape(30, 40, channels) * 7 % 2**bits
    return Frame(pixels.astype(np.uint8 if bits == 8 else np.uint16), bits)


def jpeg(shape=(30, 40, 3)):
    return JpegFrame(simplejpeg.encode_jpeg(np.full(shape, (200, 100, 50), np.uint8), 95), shape)


PACKETS = [pack(noise(bits=12)), pack(ramp(), compress=True), pack(jpeg())]


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("bits", [8, 10, 16])
def test_a_frame_comes_back_exactly(bits, channels, compress):
    facts = {
        "exposure": Exposure(125.5, 2.0, 2.8, 5000.0, "locked", False),
        "transfer": "hlg",
        "focal_px": np.float64(600.5),
    }
    sent = replace(ramp(bits, channels), sequence=7, time_ns=2**62, camera="é", name="a.png", **facts)
    packet = pack(sent, compress=compress)
    got = decode(parts_of(packet))
    assert (len(packet.payload) < sent.pixels.nbytes / 2) == compress
    assert np.array_equal(got.pixels, sent.pixels) and got.pixels.dtype == sent.pixels.dtype
    assert got.pixels.flags.writeable, "a read-only array would make every kernel compile again"
    assert vars(got) | {"pixels": 0} == vars(sent) | {"pixels": 0}


def test_compressed_frames_decode_as_the_manual_says():
    frame = ramp(12)
    rows = np.frombuffer(zstandard.decompress(pack(frame, compress=True).payload), "<u2").reshape(30, 40, 3)
    assert np.array_equal(np.cumsum(rows, axis=0, dtype=rows.dtype), frame.pixels)


def test_raw_frames_are_not_copied():
    frame = noise()
    assert np.shares_memory(unpack(pack(frame)).pixels, frame.pixels)


def test_jpeg_travels_untouched_even_when_compressing():
    packet = pack(sent := jpeg(), compress=True)
    assert packet.payload == sent.data
    assert np.abs(unpack(packet).pixels - np.array([200, 100, 50])).max() <= 2


def test_a_file_name_that_is_not_unicode_does_not_stop_the_stream():
    assert decode(parts_of(pack(noise(name="caf\udce9.png")))).name == "caf?.png"


def test_the_frozen_messages_of_version_1_still_read():
    frame, state, change, end, reply, *requests = (SAMPLES / "wire-1.jsonl").read_bytes().splitlines()
    got = decode([frame, bytes.fromhex("0100ff0f")])
    assert got.pixels.tolist() == [[[1], [4095]]] and (got.sequence, got.exposure.relative) == (9, 8000)
    assert decode([state]).exposure.not_locked == ("focus",)
    assert (decode([change]).action, decode([end]).reason, decode([reply]).error) == ("lock", "stopped", "no")
    ask, _, command = (wire.decode_from_client([line]) for line in requests)
    assert (ask.count, command.exposure_us) == (2, 4000)


def test_a_newer_version_is_refused_whatever_else_changed():
    with pytest.raises(NewerVersionError, match="format 2, newer than format 1"):
        decode([b'{"version": 2, "type": "hologram"}'])


@pytest.mark.parametrize(
    "changes",
    [
        {"width": 30},
        {"width": 0},
        {"bits": 17},
        {"bits": 9},  # the pixels hold larger values
        {"version": 0},
        {"sequence": -1},
        {"exposure": {"time_us": 0}},
        {"exposure": {"f_number": 1e-300}},
        {"encoding": "jpeg"},
        {"encoding": "delta-zstd"},
        {"name": "x" * 70_000},
    ],
    ids=lambda changes: str(changes)[:40],
)
def test_a_header_that_does_not_fit_is_refused(changes):
    with pytest.raises(MalformedError):
        decode(parts_of(PACKETS[0], **changes))


def test_deep_nesting_is_refused():
    with pytest.raises(MalformedError):
        decode([b'{"x":' + b"[" * 60_000])


def test_sizes_are_checked_before_anything_is_allocated():
    bomb = zstandard.compress(bytes(50 * 2**20), 1)
    unsized = zstandard.ZstdCompressor(1, write_content_size=False).compress(bytes(50 * 2**20))
    at = (picture := jpeg().data).index(b"\xff\xc0") + 5
    giant = picture[:at] + b"\x70\x00\x70\x00" + picture[at + 4 :]
    cases = [
        [parts_of(PACKETS[1])[0], bomb],
        [parts_of(PACKETS[1])[0], unsized],
        [parts_of(PACKETS[1], width=30_000, height=30_000)[0], bomb],
        [parts_of(PACKETS[2])[0], giant],
        [parts_of(PACKETS[2], width=0x7000, height=0x7000)[0], giant],
    ]
    tracemalloc.start()
    try:
        for parts in cases:
            with pytest.raises(MalformedError):
                decode(parts)
        assert tracemalloc.get_traced_memory()[1] < 2**20
    finally:
        tracemalloc.stop()


def assert_refused_or_sound(parts):
    with suppress(MalformedError):
        if isinstance(frame := decode(parts), Frame):
            assert frame.pixels.shape[2] in (1, 3) and 0 <= frame.pixels.max() < 2**frame.bits
            assert frame.exposure.relative is None or 0 < frame.exposure.relative < float("inf")


@fuzz
@given(st.lists(st.binary(max_size=60), min_size=1, max_size=3))
def test_garbage_is_refused(parts):
    for decoder in (decode, wire.decode_from_client):
        with pytest.raises(MalformedError):
            decoder(parts)


@fuzz
@given(st.sampled_from(PACKETS), st.sampled_from([*PACKETS[0].header.__struct_fields__, "type"]), json_values)
def test_any_value_in_any_field_is_refused_or_sound(packet, field, value):
    assert_refused_or_sound(parts_of(packet, **{field: value}))


@fuzz
@given(
    st.sampled_from(PACKETS), st.integers(0, 1), st.integers(0, 700), st.integers(0, 4), st.binary(max_size=4)
)
def test_damaged_bytes_are_refused_or_sound(packet, which, at, cut, patch):
    parts = parts_of(packet)
    at %= len(parts[which])
    parts[which] = parts[which][:at] + patch + parts[which][at + cut :]
    assert_refused_or_sound(parts)

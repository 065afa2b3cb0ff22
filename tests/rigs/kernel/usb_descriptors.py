"""How the emulated webcam describes itself, in the terms of the USB Video Class 1.0."""

from struct import pack

WIDTH, HEIGHT, RATE_HZ = 160, 120, 20
FRAME_BYTES, PAYLOAD_BYTES = WIDTH * HEIGHT * 2, 16384
SENSOR, PROCESSOR, OUTPUT = 1, 2, 3  # unit ids
YUYV, MJPEG = 1, 2  # format indices
STREAMING_INTERFACE, BULK_IN = 1, 0x81

_DEVICE, _CONFIGURATION, _STRING, _INTERFACE, _ENDPOINT, _ASSOCIATION, _CLASS = 1, 2, 3, 4, 5, 11, 0x24
_VIDEO = 14
_INTERVAL = 10**7 // RATE_HZ
_YUY2_GUID = b"YUY2" + bytes.fromhex("00001000800000aa00389b71")


def descriptor(kind, index):
    if kind == _DEVICE:
        return _typed(kind, pack("<HBBBBHHHBBBB", 0x200, 0xEF, 2, 1, 64, 0x1209, 1, 0x100, 0, 1, 0, 1))
    if kind == _STRING:
        return _typed(kind, "Test webcam".encode("utf-16-le") if index else b"\x09\x04")
    if kind == _CONFIGURATION:
        body = (
            _typed(_ASSOCIATION, bytes([0, 2, _VIDEO, 3, 0, 0]))
            + _control_interface()
            + _streaming_interface()
        )
        return _typed(kind, pack("<HBBBBB", 9 + len(body), 2, 1, 0, 0x80, 250)) + body
    return None


def probe(format_index):
    """The stream's parameters, as the driver negotiates them."""
    return pack("<HBBI10xII", 0, format_index, 1, _INTERVAL, FRAME_BYTES, PAYLOAD_BYTES)


def _typed(kind, body):
    return bytes([len(body) + 2, kind]) + body


def _bits(*positions):
    return sum(1 << position for position in positions)


def _control_interface():
    sensor_controls = _bits(1, 2, 3, 17)  # exposure mode, priority and time; autofocus
    processor_controls = _bits(6, 9, 12)  # colour temperature, gain, automatic white balance
    units = (
        _typed(_CLASS, pack("<BBH8xB", 2, SENSOR, 0x201, 3) + sensor_controls.to_bytes(3, "little"))
        + _typed(_CLASS, pack("<BBBHBHB", 5, PROCESSOR, SENSOR, 0, 2, processor_controls, 0))
        + _typed(_CLASS, pack("<BBHBBB", 3, OUTPUT, 0x101, 0, PROCESSOR, 0))
    )
    header = _typed(_CLASS, pack("<BHHIBB", 1, 0x100, 13 + len(units), 48_000_000, 1, STREAMING_INTERFACE))
    return _typed(_INTERFACE, bytes([0, 0, 0, _VIDEO, 1, 0, 0])) + header + units


def _streaming_interface():
    bit_rate = FRAME_BYTES * 8 * RATE_HZ
    frame = pack("<BBHHIIIIBI", 1, 0, WIDTH, HEIGHT, bit_rate, bit_rate, FRAME_BYTES, _INTERVAL, 1, _INTERVAL)
    formats = (
        _typed(_CLASS, bytes([4, YUYV, 1]) + _YUY2_GUID + bytes([16, 1, 0, 0, 0, 0]))
        + _typed(_CLASS, bytes([5]) + frame)
        + _typed(_CLASS, bytes([6, MJPEG, 1, 0, 1, 0, 0, 0, 0]))
        + _typed(_CLASS, bytes([7]) + frame)
    )
    header = _typed(_CLASS, pack("<BBHBBB3xBBB", 1, 2, 15 + len(formats), BULK_IN, 0, OUTPUT, 1, 0, 0))
    endpoint = _typed(_ENDPOINT, pack("<BBHB", BULK_IN, 2, 512, 0))
    return (
        _typed(_INTERFACE, bytes([STREAMING_INTERFACE, 0, 1, _VIDEO, 2, 0, 0])) + header + formats + endpoint
    )

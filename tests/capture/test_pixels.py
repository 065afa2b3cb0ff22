import cv2
import numpy as np
import pytest
import simplejpeg

from lightsweep.capture.camera import Spoiled, Wish
from lightsweep.capture.descriptions import FormatInfo, Offer
from lightsweep.capture.pixels import Layout, YuvCoding, to_pixels, whole_jpeg
from lightsweep.stream.frame import JpegFrame
from lightsweep.stream.packing import pack, unpack
from tests.stream.support import noise


def padded(rows, padding=6):
    rows = np.ascontiguousarray(rows).view(np.uint8).reshape(len(rows), -1)
    return np.pad(rows, ((0, 0), (0, padding)), constant_values=255).tobytes(), rows.shape[1] + padding


@pytest.mark.parametrize(("kind", "bits", "channels"), [("mono", 8, 1), ("mono", 12, 1), ("rgb", 8, 3)])
def test_row_padding_is_removed(kind, bits, channels):
    pixels = noise(bits=bits, channels=channels).pixels
    data, stride = padded(pixels)
    assert np.array_equal(to_pixels(data, Layout(kind, bits), (31, 17), stride), pixels)
    assert isinstance(to_pixels(data[:-7], Layout(kind, bits), (31, 17), stride), Spoiled)


@pytest.mark.parametrize("pattern", ["RGGB", "BGGR", "GRBG", "GBRG"])
def test_a_bayer_pattern_is_named_from_its_top_left(pattern):
    block = np.array([{"R": 4000, "G": 2001, "B": 3}[letter] for letter in pattern], np.uint16).reshape(2, 2)
    data, stride = padded(np.tile(block, (3, 4)))
    assert (to_pixels(data, Layout("bayer", 12, pattern), (8, 6), stride) == [4000, 2001, 3]).all()


@pytest.mark.parametrize("kind", ["yuyv", "uyvy", "nv12"])
@pytest.mark.parametrize(
    ("coding", "red"),
    [(YuvCoding(), (81, 90, 240)), (YuvCoding(bt709=True), (63, 102, 240)), (YuvCoding(True), (76, 85, 255))],
)
def test_yuv_red_is_red(kind, coding, red):
    y, u, v = red
    rows = {
        "yuyv": [[y, u, y, v] * 2] * 2,
        "uyvy": [[u, y, v, y] * 2] * 2,
        "nv12": [[y] * 4] * 2 + [[u, v] * 2],
    }
    data, stride = padded(np.array(rows[kind], np.uint8))
    pixels = to_pixels(data, Layout(kind), (4, 2), stride, coding)
    assert pixels.shape == (2, 4, 3) and np.abs(pixels - np.array([255, 0, 0])).max() <= 1


def test_mjpeg_may_be_padded_or_lack_huffman_tables_but_not_be_cut():
    whole = simplejpeg.encode_jpeg(cv2.blur(noise().pixels, (5, 5)))
    bare = whole[: whole.index(b"\xff\xc4")] + whole[whole.index(b"\xff\xda") :]
    data, shape = whole_jpeg(bare + bytes(100), (31, 17))
    assert data == bare
    assert np.array_equal(unpack(pack(JpegFrame(data, shape))).pixels, simplejpeg.decode_jpeg(whole))
    for bad in (whole[:-20] + bytes(100), whole[100:], b""):
        assert isinstance(whole_jpeg(bad, (31, 17)), Spoiled)
    assert isinstance(whole_jpeg(whole, (32, 17)), Spoiled)


@pytest.mark.parametrize(
    ("wish", "size", "chosen"),
    [
        (Wish(), (640, 480), "YUYV"),
        (Wish(), (1920, 1080), "MJPG"),
        (Wish(rate_hz=5), (1920, 1080), "YUYV"),
        (Wish(rate_hz=60), (640, 480), "MJPG"),
        (Wish(), (1, 1), "YUYV"),
        (Wish("mjpeg"), (640, 480), "MJPG"),
    ],
)
def test_the_best_format_that_reaches_the_size_and_rate_is_chosen(wish, size, chosen):
    pytest.importorskip("linuxpy")
    from lightsweep.capture.v4l2.formats import choose_format

    offered = [
        FormatInfo("YUYV", True, (Offer(640, 480, (30,)), Offer(1920, 1080, (5,)))),
        FormatInfo("MJPG", True, (Offer(640, 480, (30, 60)), Offer(1920, 1080, (30,)))),
        FormatInfo("H264", False, (Offer(1920, 1080, (60,)),)),
    ]
    assert choose_format(offered, wish, size, "Test") == chosen

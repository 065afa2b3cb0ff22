import threading
from fractions import Fraction

import av
import cv2
import numpy as np
import pytest

from lightsweep.capture.files import Unreadable, open_pictures, open_stills
from lightsweep.capture.files.yuv import to_pixels
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame
from tests.capture.files.making import assert_same, picture, pixels_of, video_frame, write_video, yuv_frame

MATRICES = {1: (0.2126, 0.0722), 6: (0.299, 0.114), 9: (0.2627, 0.0593)}
H264 = {"g": "10", "bf": "2", "crf": "12", "x264-params": "scenecut=0:b-adapt=0"}


def rgb_frames(pictures):
    return [av.VideoFrame.from_ndarray(pixels, "rgb24").reformat(format="bgr0") for pixels in pictures]


def pan(count=30):
    return [yuv_frame(picture(index, (160, 128))) for index in range(count)]


def assert_close(found, clean, levels):
    """Close, and with no bias. In 8-bit levels."""
    error = (found.astype(float) - clean) * 255 / clean.max()
    assert found.shape == clean.shape
    assert np.abs(error).mean() < levels
    assert np.abs(error.mean((0, 1))).max() < 0.2


@pytest.mark.parametrize("matrix", MATRICES)
@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize(
    ("layout", "bits"),
    [
        ("yuv444p", 8),
        ("yuv420p", 8),
        ("yuv422p", 8),
        ("yuv411p", 8),
        ("yuv420p10le", 10),
        ("yuv444p16le", 16),
    ],
)
def test_yuv_of_odd_size_gives_the_clean_picture(tmp_path, matrix, full, layout, bits):
    clean = picture(size=(97, 63), bits=bits)
    frame = yuv_frame(clean, layout, bits=bits, red_blue=MATRICES[matrix], full=full)
    (found,) = open_pictures(
        write_video(tmp_path / "a.mkv", [frame], colorspace=matrix, color_range=1 + full)
    )
    assert (found.bits, found.pixels.dtype, found.transfer) == (bits, clean.dtype, None)
    assert_close(found.pixels, clean, 0.4 if "444" in layout else 1.5)


def test_a_depth_that_the_video_contradicts_is_named(tmp_path):
    path = write_video(tmp_path / "a.mkv", pan(2))
    assert open_pictures(path, bits=12).notes == ("--input-bits 12 is ignored: the input has 8 bits",)
    assert not open_pictures(path, bits=8).notes


def test_a_wrong_matrix_would_be_noticed(tmp_path):
    frame = yuv_frame(picture(), "yuv444p", red_blue=MATRICES[1])
    with pytest.raises(AssertionError):
        assert_close(pixels_of(write_video(tmp_path / "a.mkv", [frame], colorspace=6))[0], picture(), 0.4)


@pytest.mark.parametrize("bits", [8, 12])
def test_the_kernel_rounds_as_plain_arithmetic_does(bits):
    planes = np.random.default_rng(0).integers(2**bits, size=(3, 50, 70)).astype("u1" if bits == 8 else "u2")
    frame = video_frame(list(planes), "yuv444p" if bits == 8 else "yuv444p12le")
    y, u, v = (planes / 2 ** (bits - 8) - [[[16]], [[128]], [[128]]]) / [[[219]], [[224]], [[224]]]
    r, b = y + 1.402 * v, y + 1.772 * u
    exact = np.dstack([r, (y - 0.299 * r - 0.114 * b) / 0.587, b]).clip(0, 1) * (2**bits - 1)
    assert np.abs(to_pixels(frame, full_range=False)[0] - exact).max() < 0.55


@pytest.mark.parametrize("layout", ["nv12", "yuyv422"])
@pytest.mark.parametrize("full", [False, True])
def test_interleaved_yuv_is_read(layout, full):
    frame = yuv_frame(picture(), "yuv420p" if layout == "nv12" else "yuv422p", full=full)
    frame.color_range = 1 + full
    assert_close(to_pixels(frame.reformat(format=layout), full_range=False)[0], picture(), 1.5)


def test_untagged_full_range_is_noticed(tmp_path):
    clean = [picture()]
    for full in (False, True):
        video = open_pictures(write_video(tmp_path / "a.mkv", [yuv_frame(clean[0], "yuv444p", full=full)]))
        assert_close(next(iter(video)).pixels, clean[0], 0.4)
        assert any("full range" in note for note in video.notes) == full


def test_motion_jpeg_is_full_range(tmp_path):
    frame = yuv_frame(picture(), "yuvj420p", full=True)
    path = write_video(tmp_path / "a.avi", [frame], "mjpeg", options={"qmin": "1", "qmax": "1"})
    assert np.abs(pixels_of(path)[0] - picture().astype(int)).mean() < 2


@pytest.mark.parametrize(
    ("layout", "bits"), [("gray", 8), ("gray12le", 12), ("gray16le", 16), ("gbrp10le", 10)]
)
def test_grey_and_rgb_video_are_exact(tmp_path, layout, bits):
    clean = picture(size=(97, 63), bits=bits)[..., : 1 if "gray" in layout else 3]
    planes = [clean[..., channel] for channel in ((0,) if "gray" in layout else (1, 2, 0))]
    assert_same(pixels_of(write_video(tmp_path / "a.mkv", [video_frame(planes, layout)])), [clean])


@pytest.mark.parametrize(("tag", "transfer"), [(18, "hlg"), (16, "pq"), (8, "linear"), (1, None)])
def test_transfer_tags_are_passed_on(tmp_path, tag, transfer):
    clean = picture(bits=10)
    frame = yuv_frame(clean, "yuv420p10le", bits=10, red_blue=MATRICES[9])
    path = write_video(
        tmp_path / "a.MOV", [frame], "libx264", options={"qp": "0"}, color_trc=tag, colorspace=9
    )
    (found,) = open_pictures(path)
    assert (found.transfer, found.bits) == (transfer, 10)
    assert_close(found.pixels, clean, 1.5)


def with_container_tags(plain, path, **tags):
    with av.open(str(plain)) as source, av.open(str(path), "w") as file:
        stream = file.add_stream_from_template(source.streams.video[0])
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.stream = stream
            file.mux(packet)
    return path


@pytest.mark.parametrize(
    ("name", "codec", "full"),
    [
        ("a.mov", "libx265", False),
        ("a.mp4", "libx265", True),
        ("a.mkv", "libx265", False),
        ("a.mov", "prores_ks", False),
    ],
)
def test_colour_tags_that_only_the_container_has_are_used(tmp_path, name, codec, full):
    clean = picture(bits=10)
    frame = yuv_frame(clean, "yuv444p10le", bits=10, red_blue=MATRICES[9], full=full)
    options = (  # with B-frames, x265 gives so short a clip decoding times that the muxer may refuse
        {"x265-params": "lossless=1:log-level=none:pools=none:bframes=0"}
        if codec == "libx265"
        else {"qscale": "1"}
    )
    plain = write_video(tmp_path / "plain.mov", [frame, frame], codec, options=options)
    tags = {"color_primaries": 9, "color_trc": 18, "colorspace": 9, "color_range": 1 + full}
    video = open_pictures(with_container_tags(plain, tmp_path / name, **tags))
    assert [(found.transfer, found.primaries[:2]) for found in video] == [("hlg", (0.708, 0.292))] * 2
    assert all(np.abs(found.pixels - clean.astype(int)).mean() < 2 for found in video)
    assert not video.notes


def test_a_container_that_contradicts_its_frames_is_noted(tmp_path):
    plain = write_video(
        tmp_path / "plain.mp4",
        [yuv_frame(picture())],
        "libx264",
        color_primaries=1,
        color_trc=1,
        colorspace=1,
    )
    video = open_pictures(with_container_tags(plain, tmp_path / "a.mp4", color_trc=18))
    assert [found.transfer for found in video] == [None]
    assert "different colours" in video.notes[0]


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("mirrored", [False, True])
def test_rotation_tags_are_applied(tmp_path, turns, mirrored):
    clean = picture()
    stored = np.rot90(clean[:, ::-1] if mirrored else clean, -turns).copy()
    path = write_video(
        tmp_path / "a.mov",
        [av.VideoFrame.from_ndarray(stored, "rgb24")],
        "png",
        prepare=lambda stream: stream.set_display_rotation(90 * turns, hflip=mirrored),
    )
    assert_same(pixels_of(path), [clean])


def test_oblong_pixels_are_made_square(tmp_path):
    squeezed = yuv_frame(cv2.resize(picture(), (72, 64)), "yuv444p")
    options = {"options": {"qp": "0"}, "sample_aspect_ratio": Fraction(4, 3)}
    assert_close(
        pixels_of(write_video(tmp_path / "a.mp4", [squeezed], "libx264", **options))[0], picture(), 1.5
    )


def test_a_variable_frame_rate_keeps_each_frame_and_its_time(tmp_path):
    clean, times_ms = [picture(index) for index in range(5)], [0, 20, 120, 150, 900]
    frames = list(
        open_pictures(write_video(tmp_path / "vidéo: 1%d.mkv", rgb_frames(clean), times_ms=times_ms))
    )
    assert_same([frame.pixels for frame in frames], clean)
    assert [frame.time_ns for frame in frames] == [ms * 10**6 for ms in times_ms]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi", "ts", "h264"])
def test_b_frames_come_in_order_from_any_container(tmp_path, suffix):
    frames = list(open_pictures(write_video(tmp_path / f"a.{suffix}", pan(), "libx264", options=H264)))
    assert [frame.sequence for frame in frames] == list(range(30))
    assert (np.diff([frame.time_ns for frame in frames]) > 0).all()
    for frame in frames:
        assert np.abs(frame.pixels - picture(frame.sequence, (160, 128)).astype(int)).mean() < 3


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mov", "libx265", {"x265-params": "keyint=10:log-level=none:pools=none", "preset": "ultrafast"}),
        ("a.webm", "libvpx-vp9", {"cpu-used": "8"}),
        ("a.mpg", "mpeg2video", {"bf": "2"}),
        ("a.avi", "mpeg4", {"bf": "2"}),
    ],
)
def test_other_codecs_lose_no_frame(tmp_path, name, codec, options):
    items = list(open_pictures(write_video(tmp_path / name, pan(), codec, options=options)))
    assert [type(item) for item in items] == [Frame] * 30


def test_frames_that_an_editor_trimmed_are_not_missed(tmp_path):
    whole = write_video(tmp_path / "whole.mp4", pan(), "libx264", options=H264)
    with av.open(str(whole)) as source, av.open(str(tmp_path / "trimmed.mp4"), "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        for packet in filter(lambda packet: packet.size, source.demux()):
            early = 4 * packet.duration  # frames before time 0 go into the edit list
            packet.pts, packet.dts, packet.stream = packet.pts - early, packet.dts - early, stream
            target.mux(packet)
    assert_same(pixels_of(tmp_path / "trimmed.mp4"), pixels_of(whole)[4:])


def packets_of(path):
    """(position, size), in the order of display."""
    with av.open(str(path)) as file:
        return [(p.pos, p.size) for p in sorted((p for p in file.demux() if p.size), key=lambda p: p.pts)]


@pytest.mark.parametrize("victim", [0, 10, 11, 12, 13, 29])
@pytest.mark.parametrize("start", [0, 0.4], ids=["dropped", "patched"])
def test_damage_is_reported_and_every_other_frame_is_exact(tmp_path, victim, start):
    path = write_video(tmp_path / "a.mp4", pan(), "libx264", options=H264)
    clean, data, (at, size) = pixels_of(path), bytearray(path.read_bytes()), packets_of(path)[victim]
    data[at + int(start * size) : at + size] = bytes(size - int(start * size))
    path.write_bytes(data)
    items = list(open_pictures(path))
    lost = [item.index for item in items if isinstance(item, Unreadable)]
    assert len(items) == 30
    assert victim in lost
    assert {index // 10 for index in lost} == {victim // 10}  # the next key frame ends the harm
    assert victim != 12 or not start or lost == [12]  # nothing is built on this B-frame
    for index, item in enumerate(items):
        assert index in lost or np.array_equal(item.pixels, clean[index])


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi"])
def test_a_cut_file_gives_what_it_has_and_says_so(tmp_path, suffix):
    container = {"movflags": "faststart"} if suffix == "mp4" else None
    path = write_video(
        tmp_path / f"a.{suffix}", pan(), "libx264", options=H264 | {"bf": "0"}, container=container
    )
    clean, (at, size) = pixels_of(path), packets_of(path)[17]
    path.write_bytes(path.read_bytes()[: at + size // 2])
    items = list(open_pictures(path))
    assert_same([item.pixels for item in items if isinstance(item, Frame)], clean[:17])
    assert "the file is cut short" in items[-1].reason


def test_unusable_video_names_its_cause(tmp_path):
    path = write_video(tmp_path / "a.mp4", pan(), "libx264")
    with pytest.raises(BadSourceError, match="is a video; give still pictures"):
        open_stills(path)
    for content, cause in [
        (path.read_bytes()[:2000], "cut short"),
        (b"", "is empty"),
        (b"words" * 99, "not a video"),
    ]:
        path.write_bytes(content)
        with pytest.raises(BadSourceError, match=cause):
            open_pictures(path)


def test_oversized_video_is_refused_from_its_header(tmp_path):
    (tmp_path / "a.y4m").write_bytes(b"YUV4MPEG2 W16000 H16000 F25:1 Cmono\nFRAME\n")
    with pytest.raises(BadSourceError, match="past the limit"):
        open_pictures(tmp_path / "a.y4m")


def test_leaving_early_leaves_no_thread(tmp_path):
    video = open_pictures(write_video(tmp_path / "a.mkv", pan()))
    before = set(threading.enumerate())
    assert next(iter(video)).sequence == 0
    assert not set(threading.enumerate()) - before
    assert (video.count, video.rate_hz, len(list(video))) == (30, 25, 30)


@pytest.mark.parametrize(("matrix", "name"), [(8, "YCgCo"), (14, "ICtCp")])
def test_colours_that_are_not_ycbcr_are_refused(tmp_path, matrix, name):
    with pytest.raises(BadSourceError, match=name):
        open_pictures(write_video(tmp_path / "a.mkv", pan(1), colorspace=matrix))

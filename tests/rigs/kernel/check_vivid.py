"""The V4L2 driver against vivid, the kernel's test-pattern camera."""

import os
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from linuxpy.video import device as v4l2

from lightsweep.capture.camera import CameraLostError, Spoiled, Wish
from lightsweep.capture.exposure.control import ExposureControl
from lightsweep.capture.options import CaptureOptions
from lightsweep.capture.sources import open_camera, open_feed
from lightsweep.capture.v4l2 import nodes
from lightsweep.stream.errors import BadSourceError
from tests.capture.camera_contract import CameraContract, good_frames
from tests.stream.support import wait_until

assert os.environ.get("LIGHTSWEEP_IN_RIG"), "run this through tests/rigs/test_rigs.py"

VIVID, SIZE = "/dev/video0", (320, 180)
BARS = np.array([[1, 1, 1], [1, 1, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1], [1, 0, 0], [0, 0, 1], [0, 0, 0]])


def press(name, value=1, path=VIVID):
    with nodes.opened(Path(path)) as (descriptor, _):
        (control,) = (c for c in v4l2.iter_read_controls(descriptor) if c.name.decode() == name)
        v4l2.set_control(descriptor, control.id, value)


def bars_of(frame):
    return frame.pixels[150, 20::40] / (2**frame.bits - 1)


def vivid(format="YUYV", path=VIVID):
    return closing(open_camera(path, Wish(format, SIZE, 30)))


@pytest.fixture(autouse=True, scope="module")
def _full_colour_bars():
    press("Test Pattern", 1)
    press("OSD Text Mode", 2)


class TestVivid(CameraContract):
    wish = Wish("YUYV", SIZE, 30)

    @pytest.fixture
    def source(self):
        return VIVID


@pytest.mark.parametrize(
    ("format", "bits"),
    [
        *((name, 8) for name in ("YUYV", "UYVY", "NV12", "RGB3", "BGR3", "BA81", "GBRG", "GRBG", "RGGB")),
        *((name, 10) for name in ("BG10", "GB10", "BA10", "RG10")),
        *((name, 12) for name in ("BG12", "GB12", "BA12", "RG12")),
        *((name, 16) for name in ("BYR2", "GB16", "GR16", "RG16")),
    ],
)
def test_colour_bars_come_out_right_at_full_depth(format, bits):
    with vivid(format) as camera:
        (frame,) = good_frames(camera, 1)
    assert frame.bits == bits
    assert np.abs(bars_of(frame) - BARS).max() < 0.02


@pytest.mark.parametrize(("format", "bits"), [("GREY", 8), ("Y10", 10), ("Y12", 12), ("Y16", 16)])
def test_grey_bars_come_out_right_at_full_depth(format, bits):
    with vivid(format) as camera:
        (frame,) = good_frames(camera, 1)
    bars = bars_of(frame)[:, 0]
    assert frame.bits == bits
    assert bars[0] > 0.9 and bars[-1] < 0.07 and (np.diff(bars) < 0).all()


@pytest.mark.parametrize(("control", "value"), [("Quantization", 1), ("Y'CbCr Encoding", 2)])
@pytest.mark.parametrize("format", ["YUYV", "NV12"])
def test_full_range_and_bt709_are_honoured(format, control, value):
    press(control, value)
    try:
        with vivid(format) as camera:
            assert np.abs(bars_of(good_frames(camera, 1)[0]) - BARS).max() < 0.02
    finally:
        press(control, 0)


def test_the_best_format_is_chosen_and_substitutions_are_told():
    with closing(open_feed(VIVID, CaptureOptions(Wish(size=(333, 190), rate_hz=29)))) as feed:
        state = feed.state()
    assert state.format in ("BYR2", "GB16", "GR16", "RG16")
    assert f"asked for 333x190, but the camera gives {state.width}x{state.height}" in state.notes
    assert any(note.startswith("asked for 29 frames a second") for note in state.notes)


def test_a_camera_without_exposure_controls_is_never_called_locked():
    with vivid() as camera:
        control = ExposureControl(camera)
        control.lock()
        assert control.status.not_locked == ("exposure",)
        assert good_frames(camera, 16, control.label)[-1].exposure.state == "unknown"


def test_error_frames_are_spoiled_and_lost_frames_leave_gaps():
    with vivid() as camera:
        good_frames(camera, 1)
        press("Inject V4L2_BUF_FLAG_ERROR")
        wait_until(lambda: isinstance(camera.read(0.2), Spoiled))
        press("Percentage of Dropped Buffers", 50)
        frames = good_frames(camera, 20)
        press("Percentage of Dropped Buffers", 0)
    assert frames[-1].sequence - frames[0].sequence > 21


def test_frames_queued_during_a_stall_are_not_delivered():
    with vivid() as camera:
        good_frames(camera, 1)
        time.sleep(1)
        resumed_ns = time.time_ns()
        assert good_frames(camera, 1)[0].time_ns > resumed_ns - 0.5e9


def test_the_feed_recovers_from_a_fatal_queue_error():
    with closing(open_feed(VIVID, CaptureOptions(Wish("GREY", SIZE, 30)))) as feed:
        before = wait_until(lambda: feed.next(0.1))
        press("Inject Fatal Streaming Error")
        wait_until(lambda: not feed.next(0.1) and feed.state().condition == "unplugged")
        assert wait_until(lambda: feed.next(0.1)).sequence > before.sequence


def test_a_disconnect_is_a_lost_camera():
    with vivid(path="/dev/video2") as camera, pytest.raises(CameraLostError):
        good_frames(camera, 1)
        press("Disconnect", path="/dev/video2")
        good_frames(camera, 20)


@pytest.mark.parametrize(
    ("source", "wish", "words"),
    [
        ("/dev/video1", Wish(), "multi-planar"),
        ("/dev/video77", Wish(), "no camera at"),
        ("/dev/null", Wish(), "not a camera"),
        (VIVID, Wish("MJPG"), "choose from .*YUYV"),
    ],
)
def test_refusals_name_the_cause(source, wish, words):
    with pytest.raises(BadSourceError, match=words):
        open_feed(source, CaptureOptions(wish))


def test_a_busy_device_gets_its_remedy():
    with vivid(), pytest.raises(BadSourceError, match=r"busy; close the program that `fuser"):
        open_camera(VIVID, Wish())


def test_a_missing_permission_gets_its_remedy():
    os.seteuid(65534)
    try:
        with pytest.raises(BadSourceError, match="usermod -aG video"):
            open_camera(VIVID, Wish())
    finally:
        os.seteuid(0)

"""The OpenCV driver on stand-ins for its Windows and macOS backends, which follow OpenCV's source."""

import time
from contextlib import closing

import cv2
import numpy as np
import pytest

from lightsweep.capture.camera import Wish
from lightsweep.capture.exposure.control import LockError
from lightsweep.capture.options import CaptureOptions
from lightsweep.capture.sources import open_camera, open_feed
from tests.capture.camera_contract import CameraContract, level
from tests.stream.support import PATIENCE_S


class AvFoundation:
    """It takes a size and a rate. Every other property reads as 0 and cannot be set."""

    backend = "AVFOUNDATION"

    def __init__(self):
        self.values = {cv2.CAP_PROP_FRAME_WIDTH: 640, cv2.CAP_PROP_FRAME_HEIGHT: 480, cv2.CAP_PROP_FPS: 30}
        self.stops = -7

    def isOpened(self):
        return True

    def getBackendName(self):
        return self.backend

    def release(self):
        pass

    def get(self, name):
        return self.values.get(name, 0)

    def set(self, name, value):
        if name in self.values:
            self.values[name] = value
        return name in self.values

    def read(self):
        time.sleep(0.003)
        light = np.linspace(0.2, 1.8, self.values[cv2.CAP_PROP_FRAME_WIDTH]) * 2.0 ** (self.stops + 5)
        row = np.uint8(255 * np.minimum(light, 1) ** 0.45)
        return True, np.tile(row[:, None], (self.values[cv2.CAP_PROP_FRAME_HEIGHT], 1, 3))


class DirectShow(AvFoundation):
    """Auto-exposure cannot be read. A new size or rate drops the format. Autofocus reads as 1 or 2."""

    backend = "DSHOW"

    def __init__(self):
        super().__init__()
        self.automatic, self.fourcc = True, 0
        self.values |= {
            cv2.CAP_PROP_AUTOFOCUS: 1,
            cv2.CAP_PROP_AUTO_WB: 1,
            cv2.CAP_PROP_WHITE_BALANCE_BLUE_U: 3100,
        }

    def get(self, name):
        return self.stops if name == cv2.CAP_PROP_EXPOSURE else self.values.get(name, -1)

    def set(self, name, value):
        match name:
            case cv2.CAP_PROP_AUTO_EXPOSURE:
                self.automatic = value == 1
            case cv2.CAP_PROP_EXPOSURE:
                self.automatic, self.stops = False, value if -11 <= value <= -2 else self.stops
            case cv2.CAP_PROP_AUTOFOCUS:
                self.values[name] = 1 if value == 1 else 2
            case cv2.CAP_PROP_AUTO_WB:
                self.values |= {name: value, cv2.CAP_PROP_WHITE_BALANCE_BLUE_U: 4000}
            case cv2.CAP_PROP_FOURCC:
                self.fourcc = value
            case cv2.CAP_PROP_WHITE_BALANCE_BLUE_U:
                self.values[name] = value
            case _:
                self.fourcc = 0
                return super().set(name, value)
        return True


SMALL = Wish(size=(64, 48))


def plugged_in(monkeypatch, backend):
    monkeypatch.setattr(cv2, "VideoCapture", lambda *_: backend)
    return backend


def first_frame(feed):
    deadline = time.monotonic() + PATIENCE_S
    while (frame := feed.next(0.1)) is None:
        assert time.monotonic() < deadline
    return frame


class TestDirectShow(CameraContract):
    wish = SMALL
    exposures_us = (1e6 / 2**9, 1e6 / 2**6)

    @pytest.fixture
    def source(self, monkeypatch):
        plugged_in(monkeypatch, DirectShow())
        return "webcam:0"


class TestAvFoundation(CameraContract):
    wish = SMALL

    @pytest.fixture
    def source(self, monkeypatch):
        plugged_in(monkeypatch, AvFoundation())
        return "webcam:0"


def test_windows_gets_mjpeg_at_a_useful_size(monkeypatch):
    backend = plugged_in(monkeypatch, DirectShow())
    with closing(open_camera("webcam:0", Wish())) as camera:
        assert (camera.mode.width, backend.fourcc.to_bytes(4, "little")) == (1280, b"MJPG")


def test_windows_locks_keeps_the_white_balance_and_puts_all_back(monkeypatch):
    backend = plugged_in(monkeypatch, DirectShow())
    with closing(open_feed("webcam:0", CaptureOptions(SMALL, "locked"))) as feed:
        frame = first_frame(feed)
        assert (frame.exposure.state, frame.exposure.exact) == ("locked", False) and 0.35 < level(frame) < 0.6
        assert not backend.automatic and feed.state().exposure.not_locked == ()
        assert backend.values[cv2.CAP_PROP_WHITE_BALANCE_BLUE_U] == 3100
    assert backend.automatic and backend.get(cv2.CAP_PROP_AUTOFOCUS) == backend.get(cv2.CAP_PROP_AUTO_WB) == 1


def test_macos_refuses_a_lock_and_otherwise_claims_nothing(monkeypatch):
    plugged_in(monkeypatch, AvFoundation())
    refused = pytest.raises(LockError, match="cannot be stopped from here; use --exposure auto")
    with closing(open_feed("webcam:0", CaptureOptions(SMALL, "locked"))) as feed, refused:
        first_frame(feed)
    with closing(open_feed("webcam:0", CaptureOptions(SMALL))) as feed:
        exposure = first_frame(feed).exposure
        assert exposure.state != "locked" and exposure.time_us is None

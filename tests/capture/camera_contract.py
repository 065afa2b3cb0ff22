"""What every camera must do. Subclass `CameraContract`, and give it a `source` and a `wish`."""

import time
from contextlib import closing
from itertools import pairwise

import numpy as np
import pytest

from lightsweep.capture.camera import Settings, Wish
from lightsweep.capture.exposure.control import ExposureControl
from lightsweep.capture.sources import open_camera
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame, JpegFrame
from lightsweep.stream.packing import pack, unpack
from tests.stream.support import wait_until


def good_frames(camera, count, label=lambda frame: frame):
    """Decoded, and through the wire format's checks."""

    def one():
        frame = camera.read(0.2)
        return isinstance(frame, Frame | JpegFrame) and unpack(pack(label(frame)))

    return [wait_until(one) for _ in range(count)]


def level(frame):
    return frame.pixels.mean() / (2**frame.bits - 1)


class CameraContract:
    wish = Wish()
    exposures_us = None  # a short and a long time, for a camera whose picture follows them

    @pytest.fixture
    def camera(self, source):
        with closing(open_camera(source, self.wish)) as camera:
            yield camera

    def test_frames_are_what_the_mode_says(self, camera):
        began_ns = time.time_ns()
        frames = good_frames(camera, 4)
        for frame in frames:
            assert frame.pixels.shape[:2] == (camera.mode.height, camera.mode.width)
            assert frame.pixels.dtype == (np.uint8 if frame.bits == 8 else np.uint16)
            assert began_ns - 10**9 < frame.time_ns < time.time_ns() + 10**9
            assert frame.camera
        assert all(a.sequence < b.sequence and a.time_ns < b.time_ns for a, b in pairwise(frames))

    def test_a_frame_is_not_overwritten_by_later_ones(self, camera):
        (first,) = good_frames(camera, 1)
        kept = first.pixels.copy()
        later = good_frames(camera, 10)
        assert np.array_equal(first.pixels, kept)
        assert not any(np.shares_memory(first.pixels, frame.pixels) for frame in later)

    def test_it_opens_again_by_its_address_with_its_settings_restored(self, camera):
        found = camera.is_automatic(), camera.settings().exposure_us
        good_frames(camera, 1)
        control = ExposureControl(camera)
        control.set(Settings(self.exposures_us[1]) if self.exposures_us else Settings())
        camera.close()
        camera.close()
        with closing(open_camera(camera.address, self.wish)) as again:
            assert again.mode == camera.mode
            assert (again.is_automatic(), again.settings().exposure_us) == found

    def test_a_frame_labelled_locked_has_the_exposure_that_it_states(self, camera):
        control = ExposureControl(camera)
        if not self.exposures_us:
            with pytest.raises(BadSourceError, match="no control of exposure time"):
                control.set(Settings(1000))
            return
        levels = {}
        for time_us in (*self.exposures_us, self.exposures_us[0]):
            control.set(Settings(time_us))
            assert not camera.is_automatic()
            assert control.status.exposure_us == pytest.approx(time_us)
            frames = []
            while len(frames) < 2 or frames[-2].exposure.state == "changing":
                frames += good_frames(camera, 1, control.label)
            assert 0 <= len(frames) - 2 - camera.abilities.lag_frames <= 8, "the lag, and what had queued"
            for frame in frames[-2:]:
                assert (frame.exposure.state, frame.exposure.time_us) == ("locked", pytest.approx(time_us))
                levels.setdefault(time_us, []).append(level(frame))
        short, long = (levels[time_us] for time_us in self.exposures_us)
        assert min(long) > 1.2 * max(short)

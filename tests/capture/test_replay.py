import math
import time
from contextlib import closing, suppress

import numpy as np
import pytest
from PIL import Image

from lightsweep.capture import playback
from lightsweep.capture.camera import OutOfFramesError
from lightsweep.capture.options import CaptureOptions
from lightsweep.capture.replay import ReplayOptions, open_replay
from lightsweep.capture.sources import open_feed
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.messages import Change, ExposureStatus, State
from lightsweep.stream.recording import writer
from lightsweep.stream.recording.reader import Recording
from tests.stream.support import frames_in, noise, write_recording

SEQUENCES = [0, 1, 2, 10, 11, 12]  # 20 ms a step


class Clock:
    now = 0.0
    time_ns = staticmethod(time.time_ns)

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds


@pytest.fixture
def play(tmp_path, monkeypatch):
    """Returns what was published, and when each frame was."""
    monkeypatch.setattr(writer, "_CHUNK_BYTES", 0)
    monkeypatch.setattr(playback, "time", clock := Clock())
    items = [noise(sequence) for sequence in SEQUENCES]
    items[3:3] = [State(condition="unplugged"), State(condition="streaming")]
    items.insert(1, Change(time_ns=1, action="lock", exposure=ExposureStatus()))
    recording = Recording(write_recording(tmp_path / "a.mcap", items))

    def play(most=100, **options):
        published, times = [], []
        with (
            closing(open_replay(recording, ReplayOptions(**options), print)) as feed,
            suppress(OutOfFramesError),
        ):
            while len(times) < most:
                published.append(feed.next(0.05) or feed.state().condition)
                times += [clock.now] * len(frames_in(published[-1:]))
        return published, times

    return play


@pytest.mark.parametrize("speed", [0.5, 1, 4, math.inf])
def test_the_original_timing_is_kept_at_any_speed(play, speed):
    published, times = play(speed=speed)
    assert times == pytest.approx([sequence * 0.02 / speed for sequence in SEQUENCES], abs=1e-6)
    assert [frame.time_ns for frame in frames_in(published)] == [noise(n).time_ns for n in SEQUENCES]
    assert "unplugged" in published and sum(isinstance(item, Change) for item in published) == 1


def test_a_range_starts_at_once_and_ends_before_its_end(play):
    published, times = play(start_s=0.04, end_s=0.24)
    assert [frame.sequence for frame in frames_in(published)] == [2, 10, 11]
    assert times == pytest.approx([0, 0.16, 0.18])


def test_a_loop_goes_on_counting(play):
    frames = frames_in(play(most=5, start_s=0.21, loop=True)[0])
    assert [frame.sequence for frame in frames] == [11, 12, 13, 14, 15]
    assert [frame.time_ns for frame in frames] == sorted({frame.time_ns for frame in frames})
    assert (frames[4].pixels == noise(11).pixels).all()


@pytest.mark.parametrize("loop", [False, True])
def test_an_empty_range_is_refused(play, loop):
    with pytest.raises(BadSourceError, match="no frames"):
        play(start_s=0.05, end_s=0.1, loop=loop)


def test_playing_pictures_says_that_their_transparency_is_lost(tmp_path):
    Image.fromarray(np.dstack([noise().pixels, noise(1, channels=1).pixels])).save(tmp_path / "a.png")
    with closing(open_feed(str(tmp_path), CaptureOptions())) as feed:
        assert feed.next(1.0) and "transparent" in feed.state().notes[-1]

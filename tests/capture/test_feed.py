from collections import deque

import pytest

from lightsweep.capture import feed as feed_module
from lightsweep.capture.camera import CameraAbsentError, CameraLostError, Settings, Spoiled
from lightsweep.capture.feed import CameraFeed
from lightsweep.capture.options import CaptureOptions
from lightsweep.stream.control import CameraControl
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.messages import Change, Command
from lightsweep.stream.subscriber import Subscriber
from tests.capture.bench_camera import BenchCamera, PacedCamera
from tests.stream.support import PATIENCE_S, next_frame, receive_until, serving, wait_until

LOCKED = CaptureOptions(settings=Settings(2500))


def feed_of(plugged, options=LOCKED):
    def open_camera(source, wish):
        if not plugged:
            raise CameraAbsentError("none")
        return plugged.popleft()

    return CameraFeed(open_camera, "bench", options)


@pytest.fixture
def impatient(monkeypatch):
    for name, seconds in (("_RETRY_S", 0.01), ("_STALLED_S", 0.05), ("_REOPEN_S", 0.3)):
        monkeypatch.setattr(feed_module, name, seconds)


def test_a_locked_start_publishes_nothing_from_before_the_lock():
    feed = feed_of(deque([BenchCamera(1e-2)]), CaptureOptions(exposure="locked"))
    frames = [wait_until(lambda: feed.next(0)) for _ in range(10)]
    assert {frame.exposure.state for frame in frames} == {"locked"} and feed.state().dropped == 0


def test_spoiled_frames_are_counted():
    camera = BenchCamera()
    feed = feed_of(deque([camera]))
    before = wait_until(lambda: feed.next(0))
    camera.script.extend([Spoiled("cut")] * 2)
    assert wait_until(lambda: feed.next(0)).sequence == before.sequence + 3
    assert feed.state().dropped == 2


def test_an_unplugged_camera_is_found_again_and_set_as_before(impatient):
    first, plugged = BenchCamera(), deque()
    plugged.append(first)
    feed = feed_of(plugged)
    before = [feed.next(0) for _ in range(20)][-1]
    first.script.append(CameraLostError())
    assert not any(feed.next(0.01) for _ in range(5))
    assert first.closed and feed.state().detail == "camera unplugged"
    with pytest.raises(BadSourceError, match="unplugged"):
        feed.obey(Command(action="auto"))
    plugged.append(BenchCamera())
    after = [wait_until(lambda: feed.next(0)) for _ in range(3)]
    assert [frame.sequence - before.sequence for frame in after] == [1, 2, 3]
    assert [frame.exposure.state for frame in after] == ["changing", "changing", "locked"]
    assert after[-1].pixels.max() == before.pixels.max() and feed.state().condition == "streaming"


def test_a_camera_that_is_opened_again_keeps_the_range_that_its_frames_showed(impatient):
    first, ranges = BenchCamera(video_range="limited"), []

    def open_camera(source, wish):
        ranges.append(wish.video_range)
        return BenchCamera() if first.closed else first

    feed = CameraFeed(open_camera, "bench", LOCKED)
    first.script.append(CameraLostError())
    wait_until(lambda: feed.next(0.01))
    assert ranges == [None, "limited"]


def test_a_stall_is_told_and_then_the_camera_is_opened_again(impatient):
    first = BenchCamera()
    feed = feed_of(deque([first, BenchCamera()]))
    wait_until(lambda: feed.next(0))
    first.script.extend([None] * 10_000)
    wait_until(lambda: not feed.next(0) and feed.state().condition == "stalled")
    assert wait_until(lambda: feed.next(0)) and first.closed


def test_a_camera_is_put_back_when_a_setting_is_refused_at_start():
    camera = BenchCamera()
    with pytest.raises(BadSourceError):
        feed_of(deque([camera]), CaptureOptions(settings=Settings(1)))
    assert camera.closed


def test_commands_reach_the_camera_and_subscribers_hear_of_them():
    with serving(feed_of(deque([PacedCamera()]))) as endpoint, Subscriber(endpoint) as subscriber:
        control = CameraControl(endpoint, timeout_s=PATIENCE_S)
        next_frame(subscriber)
        assert control.set(exposure_us=300.4, gain=2).exposure.exposure_us == 300
        assert receive_until(subscriber, lambda item: isinstance(item, Change))[-1].exposure.gain == 2
        next_frame(subscriber, lambda frame: frame.exposure.relative == 600)
        assert (control.auto().exposure.mode, control.lock().exposure.mode) == ("auto", "locked")
        for bad in (0, -1, float("nan"), 1e9):
            with pytest.raises(ValueError):
                control.set(exposure_us=bad)

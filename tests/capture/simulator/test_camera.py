import time

import pytest

from lightsweep.capture.camera import OutOfFramesError, Settings, Wish
from lightsweep.capture.simulator import open_simulator


def camera_of(options, rate_hz=1000):
    return open_simulator(f"sim:{options}", Wish(size=(128, 96), rate_hz=rate_hz))


def test_frames_are_paced_and_the_sweep_ends():
    camera, began = camera_of("frames=6", 50), time.monotonic()
    assert [camera.read(5).sequence for _ in range(6)] == list(range(6))
    assert time.monotonic() - began >= 0.1
    with pytest.raises(OutOfFramesError):
        camera.read(5)


def test_a_frame_that_is_not_due_times_out():
    camera = camera_of("frames=6", 0.1)
    assert camera.read(5).sequence == 0
    assert camera.read(0.01) is None


def test_a_setting_takes_effect_after_the_lag():
    camera = camera_of("path=still,lag=3,response=linear,stops=0")
    camera.hold()
    camera.adjust(Settings(exposure_us=100, gain=2))
    frames = [camera.read(5) for _ in range(5)]
    assert [frame.exposure.relative == 200 for frame in frames] == [False, False, False, True, True]
    assert frames[3].pixels.mean() < frames[2].pixels.mean() / 2


def test_a_lock_holds_while_the_scene_changes_and_the_agc_resumes():
    camera = camera_of("frames=30,lag=0")
    camera.hold()
    assert {camera.read(5).exposure.time_us for _ in range(15)} == {camera.settings().exposure_us}
    camera.automate()
    assert camera.is_automatic()
    assert len({camera.read(5).exposure.time_us for _ in range(15)}) == 15

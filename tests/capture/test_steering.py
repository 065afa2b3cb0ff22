import subprocess
import sys
import threading
from collections import deque

import pytest

from lightsweep.capture.camera import ControlError, Settings
from lightsweep.capture.options import CaptureOptions
from lightsweep.stream.control import CameraControl
from lightsweep.stream.subscriber import Subscriber
from tests.capture.bench_camera import PacedCamera
from tests.capture.camera_contract import level
from tests.capture.test_feed import LOCKED, feed_of
from tests.stream.support import (
    PATIENCE_S,
    frames_in,
    is_frame,
    next_frame,
    receive_until,
    serving,
    wait_until,
)


@pytest.fixture
def camera():
    return PacedCamera()


@pytest.fixture
def endpoint(camera):
    with serving(feed_of(deque([camera]), LOCKED)) as endpoint:
        yield endpoint


@pytest.fixture
def control(endpoint):
    return CameraControl(endpoint, timeout_s=PATIENCE_S)


def is_as_before(control):
    exposure = control.status().exposure
    return (exposure.mode, exposure.exposure_us, exposure.gain) == ("locked", 2500, 1)


def test_steered_frames_have_the_exposure_that_they_state_and_closing_puts_it_back(camera, endpoint, control):
    items = []
    with Subscriber(endpoint) as subscriber, control.steer(60) as steering:
        assert (steering.ranges.exposure_us, steering.ranges.lag_frames) == ((10, 100_000), 2)
        next_frame(subscriber, lambda frame: frame.exposure.state == "auto")
        for time_us, gain, relative in ((100, 3, 300), (9000, 1, 9000), (1, 99, 160)):
            steering.request(time_us, gain)
            items += receive_until(subscriber, lambda f, r=relative: is_frame(f) and f.exposure.relative == r)
        assert control.status().exposure.steered
    for frame in frames_in(items):
        assert frame.exposure.state == ("auto" if frame.exposure.relative else "changing")
        if frame.exposure.relative:
            assert level(frame) == pytest.approx(camera.level_for(frame.exposure.relative), abs=1e-4)
    assert is_as_before(control)


def test_the_camera_is_put_back_when_its_controller_is_killed(endpoint, control):
    program = (
        "import sys, lightsweep\n"
        f"lightsweep.CameraControl(sys.argv[1], timeout_s={PATIENCE_S}).steer(0.5).request(70, 2)\n"
        "sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", program, endpoint], stdin=subprocess.PIPE) as controller:
        wait_until(lambda: control.status().exposure.exposure_us == 70)
        controller.kill()
    wait_until(lambda: is_as_before(control))


def test_the_daemons_agc_resumes_after_a_lease():
    camera = PacedCamera()
    with serving(feed_of(deque([camera]), CaptureOptions())) as endpoint:
        control = CameraControl(endpoint, timeout_s=PATIENCE_S)
        control.steer().close()
        camera.light *= 50
        wait_until(lambda: control.status().exposure.exposure_us < 200)


def test_there_is_one_controller_and_a_users_command_outranks_it(control):
    with control.steer(60) as steering:
        with pytest.raises(ValueError, match="another program is steering"):
            control.steer()
        control.set(exposure_us=40)
        steering.request(900)
        assert "taken the camera over" in wait_until(lambda: steering.error)
    assert control.status().exposure.exposure_us == 40


@pytest.mark.parametrize(
    ("camera", "words"),
    [
        (PacedCamera(exposure_us=None), "no control of exposure"),
        (PacedCamera(stuck=("gain",)), "automatic gain"),
    ],
)
def test_a_camera_that_cannot_be_steered_says_so_beforehand(camera, words):
    with serving(feed_of(deque([camera]), CaptureOptions())) as endpoint:
        control = CameraControl(endpoint, timeout_s=PATIENCE_S)
        assert words in control.status().ranges.refusal
        with pytest.raises(ValueError, match=words):
            control.steer()


def test_frames_flow_while_a_control_hangs_and_a_failed_write_is_repeated(camera, endpoint, control):
    answer, adjust = threading.Event(), camera.adjust

    def hang_then_fail(settings):
        answer.wait(PATIENCE_S)
        camera.adjust = adjust
        raise ControlError("no answer")

    with Subscriber(endpoint) as subscriber, control.steer(60) as steering:
        next_frame(subscriber, lambda frame: frame.exposure.state == "auto")
        camera.adjust = hang_then_fail
        steering.request(600)
        next_frame(subscriber, lambda frame: frame.exposure.state == "changing")
        meanwhile = {next_frame(subscriber).exposure.state for _ in range(20)}
        answer.set()
        assert next_frame(subscriber, lambda frame: frame.exposure.relative).exposure.time_us == 600
        assert meanwhile == {"changing"} and camera.now == Settings(600, 1)

import pytest

from lightsweep.capture.camera import Settings
from lightsweep.capture.exposure.control import ExposureControl
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import in_ms
from tests.capture.bench_camera import BenchCamera
from tests.capture.camera_contract import level


def started(camera, mode=None, settings=None):
    control = ExposureControl(camera)
    control.start(mode, settings or Settings())
    return control


def take(camera, control, count):
    return [control.label(camera.read(0)) for _ in range(count)]


@pytest.mark.parametrize("gamma", [1.0, 2.2])
@pytest.mark.parametrize("light", [1e-5, 1e-4, 1e-2])
def test_our_agc_settles_on_mid_grey_and_states_true_exposures(light, gamma):
    camera = BenchCamera(light, gamma)
    control = started(camera)
    frames = take(camera, control, 80)
    assert control.status.agc == "daemon"
    for frame in frames:
        if frame.exposure.state != "changing":
            assert level(frame) == pytest.approx(camera.level_for(frame.exposure.relative), abs=1e-4)
    assert {frame.exposure for frame in frames[-20:]} == {frames[-1].exposure}
    assert 0.37 < level(frames[-1]) < 0.54
    assert frames[-1].exposure.time_us <= 10_000, "longer would lower the frame rate"
    assert frames[-1].exposure.gain == pytest.approx(1) or frames[-1].exposure.time_us == 10_000


@pytest.mark.parametrize("light", [0, 1])
def test_our_agc_rests_at_its_limits(light):
    camera = BenchCamera(light)
    frames = take(camera, started(camera), 60)
    assert {frame.exposure.relative for frame in frames[-20:]} == {10 if light else 160_000}


def test_a_lock_at_start_meters_first_where_the_camera_hid_its_exposure():
    camera = BenchCamera(1e-2, 2.2)
    last = take(camera, started(camera, "locked"), 60)[-1]
    assert last.exposure.state == "locked" and 0.37 < level(last) < 0.54


def test_a_camera_found_in_manual_is_locked_as_it_is():
    camera = BenchCamera(automatic=False)
    last = take(camera, started(camera), 10)[-1]
    assert (last.exposure.state, last.exposure.time_us) == ("locked", 1000)


def test_long_times_are_written_out():
    with pytest.raises(BadSourceError, match=r"1000000000 us is out of range; give \d+ to \d+ us"):
        started(BenchCamera(), settings=Settings(1e9))
    assert [in_ms(us) for us in (1e8, 33_333.3, 10)] == ["100000 ms", "33.33 ms", "0.01 ms"]


def test_a_change_by_another_program_is_noticed():
    camera = BenchCamera(automatic=False)
    control = started(camera)
    take(camera, control, 5)
    camera.now, camera.automatic = Settings(3000, 1), True
    last = take(camera, control, 30)[-1]
    assert (last.exposure.state, last.exposure.time_us) == ("locked", 3000)
    assert level(last) == pytest.approx(0.3, abs=1e-4)


def test_an_agc_that_reports_its_exposure_is_left_to_run():
    camera = BenchCamera(agc_reports_exposure=True)
    assert started(camera).status.agc == "camera" and camera.automatic


@pytest.mark.parametrize(
    ("stuck", "state"), [("exposure", "unknown"), ("gain", "unknown"), ("focus", "locked")]
)
def test_a_lock_that_fails_is_named_and_not_claimed(stuck, state):
    camera = BenchCamera(stuck=(stuck,))
    control = started(camera)
    control.lock()
    last = take(camera, control, 5)[-1]
    assert f"could not lock {stuck}" in control.status.describe()
    assert last.exposure.state == state and (last.exposure.relative is None) == (state == "unknown")


def test_a_gain_in_unknown_steps_makes_exposures_inexact_once_it_changes():
    camera = BenchCamera(automatic=False, gain_is_linear=False)
    control = started(camera)
    before = take(camera, control, 3)[-1].exposure
    control.set(Settings(gain=5))
    after = take(camera, control, 3)[-1].exposure
    assert (before.gain, before.exact, after.gain, after.exact) == (None, True, None, False)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (Settings(5), "give 10 to 100000 us"),
        (Settings(50, 17), "give 1 to 16"),
        (Settings(50, 1, 5000), "no control"),
    ],
)
def test_a_refused_setting_changes_nothing(settings, words):
    camera = BenchCamera(agc_reports_exposure=True)
    control = started(camera)
    with pytest.raises(BadSourceError, match=words):
        control.set(settings)
    assert camera.automatic and camera.now == Settings(1000, 1) and control.status.mode == "auto"

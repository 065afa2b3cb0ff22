"""The GenICam driver against Aravis's fake cameras: in this process, and over GigE Vision on loopback."""

import json
import subprocess
from contextlib import closing, contextmanager
from itertools import pairwise

import numpy as np
import pytest

from lightsweep.capture.camera import CameraAbsentError, Settings, Spoiled, Wish
from lightsweep.capture.genicam.aravis import connect
from lightsweep.capture.options import CaptureOptions
from lightsweep.capture.sources import open_camera, open_feed
from lightsweep.stream.control import CameraControl
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame
from lightsweep.stream.subscriber import Subscriber
from tests.capture.camera_contract import CameraContract, good_frames, level
from tests.rigs.steered import steer
from tests.stream.support import is_condition, next_frame, receive_until, run, serving, wait_until

LINKS_UP = [
    link["ifname"]
    for link in json.loads(subprocess.check_output(["ip", "-json", "link", "show", "up"]))
    if link
]
assert LINKS_UP == ["lo"], "discovery must not leave loopback: run this through tests/rigs/test_rigs.py"

GIGE = "genicam:Aravis-Fake-GV01"
SMALL = Wish("Mono8", (128, 96), 100)


@contextmanager
def gige_camera(*options):
    with subprocess.Popen(["arv-fake-gv-camera-0.8", "-i", "127.0.0.1", *options]) as process:
        try:
            wait_until(answers)
            yield process
        finally:
            process.kill()


def answers():
    try:
        return connect(GIGE.removeprefix("genicam:")) is not None
    except CameraAbsentError:
        return False


def features_now(*names):
    device = connect(GIGE.removeprefix("genicam:")).get_device()
    return {name: device.get_feature(name).get_value_as_string() for name in names}


@pytest.fixture
def fuller_camera(tmp_path):
    """The fake camera lacks features that real ones have, so we add them, on unused registers."""
    registers = {"Gain": 0x400, "BlackLevel": 0x404, "Gamma": 0x408, "ExposureAuto": 0x40C}
    added = [
        f'<IntReg Name="{name}Cell"><Address>{address}</Address><Length>4</Length><AccessMode>RW</AccessMode>'
        "<pPort>Device</pPort><Sign>Unsigned</Sign><Endianess>BigEndian</Endianess></IntReg>"
        for name, address in registers.items()
    ]
    added += [
        f'<Float Name="{name}"><pValue>{name}Cell</pValue><Min>0</Min><Max>40</Max>{unit}</Float>'
        for name, unit in (("Gain", "<Unit>dB</Unit>"), ("BlackLevel", ""), ("Gamma", ""))
    ]
    added.append(
        '<Enumeration Name="ExposureAuto"><EnumEntry Name="Continuous"><Value>0</Value></EnumEntry>'
        '<EnumEntry Name="Off"><Value>1</Value></EnumEntry><pValue>ExposureAutoCell</pValue></Enumeration>'
    )
    text = connect("Fake_1").get_device().get_genicam_xml()[0]
    end = text.index("</RegisterDescription>")
    (tmp_path / "camera.xml").write_text(text[:end] + "".join(added) + "</RegisterDescription>")
    with gige_camera("-g", tmp_path / "camera.xml"):
        camera = connect(GIGE.removeprefix("genicam:"))
        camera.set_float("Gamma", 2)
        camera.set_float("BlackLevel", 16)
        del camera
        yield


class TestInProcess(CameraContract):
    wish = Wish("Mono16", (256, 64), 100)
    exposures_us = (2000, 10_000)

    @pytest.fixture
    def source(self):
        return "genicam:Fake_1"


class TestOverGige(TestInProcess):
    @pytest.fixture(scope="class")
    @staticmethod
    def source():
        with gige_camera():
            yield GIGE

    def test_a_camera_in_use_gets_its_remedy(self, camera):
        done = run("capture", GIGE, "--bind", "tcp://127.0.0.1:*")
        assert done.returncode == 2 and "busy; close the program" in done.stderr, done.stderr

    def test_cameras_lists_it(self, source):
        (listed,) = (c for c in json.loads(run("cameras", "--json").stdout)["cameras"] if c["source"] == GIGE)
        assert listed["can_lock_exposure"] and listed["formats"][0]["name"] == "Mono16"
        assert "ExposureTimeAbs" in [control["name"] for control in listed["controls"]]


def test_every_bayer_pattern_gives_the_colours_of_the_rgb_format():
    def first(format):
        with closing(open_camera("genicam:Fake_1", Wish(format, (256, 64), 100))) as camera:
            return good_frames(camera, 1)[0].pixels.astype(float)

    truth = first("RGB8")
    swapped = truth[..., ::-1]
    assert np.abs(truth - swapped).mean() > 30
    # The fake camera gets two wrong: its BayerRG8 begins with blue, and its BayerBG8 with red.
    for format, expected in {"GR": truth, "GB": truth, "RG": swapped, "BG": swapped}.items():
        assert np.abs(first(f"Bayer{format}8") - expected).mean() < 8, format


def test_gamma_and_black_level_go_off_gain_is_a_factor_and_all_is_restored(fuller_camera):
    names = (
        "Gamma",
        "BlackLevel",
        "Gain",
        "ExposureAuto",
        "ExposureTimeAbs",
        "Width",
        "OffsetX",
        "PixelFormat",
    )
    found = features_now(*names)
    with closing(
        open_feed(GIGE, CaptureOptions(Wish("Mono16", (256, 96), 100), settings=Settings(3000, 10)))
    ) as feed:
        frame = wait_until(lambda: feed.next(0.2))
        during = features_now(*names)
    assert during == dict(zip(names, ("1", "0", "20", "Off", "3000", "256", "896", "Mono16"), strict=True))
    assert (frame.exposure.state, frame.exposure.relative) == ("locked", 30_000)
    assert frame.transfer is None  # the fake's values follow the logarithm of its exposure, and that is found
    assert features_now(*names) == found != during


def test_our_agc_serves_a_camera_that_has_none():
    with closing(open_feed("genicam:Fake_1", CaptureOptions(Wish("Mono8", (256, 64), 100), "auto"))) as feed:
        frame = wait_until(lambda: (f := feed.next(0.2)) and f.exposure.relative and level(f) < 0.24 and f)
    assert frame.exposure.state == "auto" and frame.exposure.time_us < 10_000 and level(frame) > 0.13


def test_packet_loss_spoils_frames_but_none_is_delivered_in_part_and_ids_wrap():
    with gige_camera("-r", "10"), closing(open_camera(GIGE, Wish("Mono8", (256, 200), 100))) as camera:
        seen = []
        while len(seen) < 300:  # the camera's ids start 135 short of wrapping
            seen += filter(None, [camera.read(0.2)])
    frames = [frame for frame in seen if isinstance(frame, Frame)]
    assert any(isinstance(frame, Spoiled) for frame in seen) and len(frames) > 30
    assert all(0 < b.sequence - a.sequence < 500 for a, b in pairwise(frames))
    assert frames[-1].sequence > 250
    for frame in frames:  # the picture is a diagonal ramp, which a stale or missing packet would break
        assert np.array_equal(frame.pixels[1:, :-1], frame.pixels[:-1, 1:])


def test_the_daemon_outlives_the_cameras_power_cut():
    with gige_camera() as first:
        feed = open_feed(GIGE, CaptureOptions(SMALL, settings=Settings(3000)))
        with serving(feed) as endpoint, Subscriber(endpoint) as subscriber:
            before = next_frame(subscriber)
            first.kill()
            receive_until(subscriber, is_condition("unplugged"))
            with subprocess.Popen(first.args) as second:
                try:
                    receive_until(subscriber, is_condition("streaming"))
                    after = next_frame(subscriber, lambda frame: frame.exposure.state == "locked")
                finally:
                    second.kill()
    assert after.sequence > before.sequence and after.pixels.shape == before.pixels.shape
    assert after.exposure.time_us == 3000


def test_an_absent_camera_and_a_wrong_format_are_refused():
    with pytest.raises(BadSourceError, match="cannot reach genicam:Nobody"):
        open_camera("genicam:Nobody", Wish())
    with pytest.raises(BadSourceError, match="choose from Mono16"):
        open_camera("genicam:Fake_1", Wish("Mono12"))


def test_the_exposure_loop_measures_what_was_clipped_and_puts_the_camera_back():
    options = CaptureOptions(Wish("Mono8", (256, 64), 25), settings=Settings(35_000))
    with serving(open_feed("genicam:Fake_1", options)) as endpoint:
        mosaic = steer(endpoint, 100)
        assert mosaic.weights.all() and len(mosaic.exposures) > 1
        assert CameraControl(endpoint).status().exposure.exposure_us == 35_000

"""The commands around the daemon, as processes that are stopped, killed and restarted."""

import json
import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

from lightsweep.capture.options import CaptureOptions
from lightsweep.cli.main import main
from lightsweep.session.child import child_daemon
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.messages import State
from lightsweep.stream.recording.reader import Recording
from lightsweep.stream.recording.summary import describe
from lightsweep.stream.subscriber import Subscriber
from tests.stream.support import (
    PATIENCE_S,
    is_condition,
    is_end,
    next_frame,
    noise,
    private_endpoint,
    publishing,
    receive_until,
    run,
    started,
    wait_until,
    write_recording,
)


@pytest.fixture
def endpoint():
    with private_endpoint() as endpoint:
        yield endpoint


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "frames").mkdir()
    for index in range(12):
        cv2.imwrite(str(folder / f"frame{index}.png"), noise(index).pixels[..., ::-1])
    return folder


@pytest.fixture
def command(monkeypatch, capsys):
    """Runs a command in this process. Returns its status, output and errors."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["lightsweep", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return command


def is_running(pid):
    status = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return bool(status.strip()) and "Z" not in status


def test_a_folder_is_published_recorded_and_replayed_without_loss(folder, endpoint, tmp_path):
    first, second = tmp_path / "first.mcap", tmp_path / "second.mcap"
    with started("capture", folder, "--bind", endpoint, "--rate", 10) as daemon:
        recorded = run("record", endpoint, "-o", first, "--json")
        assert (recorded.returncode, daemon.wait(PATIENCE_S)) == (0, 0)
    assert json.loads(recorded.stdout)["frames"] == 12 and describe(first).duration_s > 1
    with started("record", endpoint, "-o", second) as recorder:
        assert run("replay", first, "--bind", endpoint, "--fast", "--compress").returncode == 0
        assert recorder.wait(PATIENCE_S) == 0
    for index, (a, b) in enumerate(zip(Recording(first), Recording(second), strict=True)):
        assert np.array_equal(a.pixels, noise(index).pixels) and np.array_equal(a.pixels, b.pixels)
        assert (a.sequence, a.time_ns, a.name) == (b.sequence, b.time_ns, b.name)


def test_subscriber_and_recorder_outlive_a_killed_daemon_and_it_outlives_them(endpoint, tmp_path):
    source = write_recording(tmp_path / "source.mcap", map(noise, range(10)))
    killed, kept = tmp_path / "killed.mcap", tmp_path / "kept.mcap"

    def streams_in(path):
        found = path.exists() and path.stat().st_size and Recording(path).items()
        return {item.header.stream for item in found or () if hasattr(item, "header")}

    with Subscriber(endpoint) as subscriber, started("record", endpoint, "-o", killed) as recorder:
        with started("replay", source, "--bind", endpoint, "--loop"):
            next_frame(subscriber)
            wait_until(lambda: streams_in(killed))
        receive_until(subscriber, is_condition("away"))
        with started("replay", source, "--bind", endpoint, "--loop") as daemon:
            next_frame(subscriber)
            wait_until(lambda: len(streams_in(killed)) == 2)
            recorder.kill()
            with started("record", endpoint, "-o", kept) as again:
                wait_until(lambda: streams_in(kept))
                daemon.terminate()
                assert receive_until(subscriber, is_end)[-1].reason == "stopped"
                assert (daemon.wait(PATIENCE_S), again.wait(PATIENCE_S)) == (0, 0)
    assert "cut short" in describe(killed).missing[0] and describe(kept).complete
    assert all(np.array_equal(frame.pixels, noise(frame.sequence % 10).pixels) for frame in Recording(killed))


def test_a_full_disk_ends_record_with_one_line_and_a_file_that_opens(endpoint, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10 * 2**20, 10 * 2**20))

    with (
        publishing(endpoint, State(lossless=True)) as publisher,
        started("record", endpoint, "-o", tmp_path / "a.mcap", preexec_fn=small_disk) as recorder,
    ):
        frame = noise(size=(640, 480))
        while recorder.poll() is None and publisher.published < 30:
            if publisher.wait_for_demand(0.1):
                publisher.publish(frame)
        assert recorder.wait(PATIENCE_S) == 1
        assert recorder.stderr.read().splitlines()[-1].startswith("error: cannot write")
    assert len(list(Recording(tmp_path / "a.mcap"))) >= 6


def test_the_simulator_is_controlled_over_an_encrypted_link(command, endpoint, tmp_path):
    assert command("keys", tmp_path, "--client", "laptop")[0] == 0
    control = ("control", endpoint, "--keys", tmp_path / "laptop", "--timeout", 2 * PATIENCE_S)
    with started(
        "capture", "sim", "--size", "96x64", "--bind", endpoint, "--keys", tmp_path / "daemon"
    ) as daemon:
        status, output, _ = command(*control, "set", "--exposure-us", 2500, "--json")
        assert (status, json.loads(output)["exposure"]["mode"]) == (0, "locked")
        with Subscriber(endpoint, tmp_path / "laptop") as subscriber:
            assert (
                next_frame(subscriber, lambda frame: frame.exposure.state == "locked").exposure.time_us
                == 2500
            )
        assert "exposure: auto" in command(*control, "auto")[1]
        assert command(*control, "--gain", 1000)[0] == 2
        assert command("control", endpoint, "lock")[0] == 1
        daemon.send_signal(signal.SIGINT)
        assert daemon.wait(PATIENCE_S) == 0 and "Traceback" not in daemon.stderr.read()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("capture nowhere --bind {endpoint}", "does not exist"),
        ("capture {folder} --bind {endpoint} --gain 2", "not a camera"),
        ("capture sim --size big", "1280x720"),
        ("capture sim --rate nan", "--rate"),
        ("capture sim --exposure auto --gain 2", "leave out"),
        ("capture sim --bind 5570", "not an endpoint"),
        ("capture sim --bind ipc://{folder}/no/socket", "cannot listen"),
        ("capture sim --bind {endpoint} --keys {folder}", "lightsweep keys"),
        ("capture webcam:front --bind {endpoint}", "webcam:0"),
        ("control {endpoint} set", "nothing to set"),
        ("control {endpoint} --timeout 0", "timeout"),
        ("record {endpoint} -o {folder}/frame0.png", "--overwrite"),
        ("record nowhere -o {folder}/a.mcap", "not an endpoint"),
        ("replay {folder}/frame0.png", "not an MCAP"),
        ("replay a.mcap --speed 0", "--speed"),
        ("replay a.mcap --start 3 --end 2", "no range"),
        ("keys {folder}/frame0.png", "cannot write"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, folder, endpoint, arguments, words):
    status, _, errors = command(*arguments.format(folder=folder, endpoint=endpoint).split())
    assert status == 2 and len(errors.splitlines()) == 1 and words in errors, errors


def test_without_the_extra_a_genicam_source_says_how_to_install_it(command, endpoint, monkeypatch):
    monkeypatch.setitem(sys.modules, "gi", None)
    status, _, errors = command("capture", "genicam:any", "--bind", endpoint)
    assert status == 2 and "[genicam]" in errors


def test_a_child_daemon_reports_its_errors_and_ends_with_its_block(folder):
    with (
        child_daemon("-nowhere", CaptureOptions()) as child,
        pytest.raises(BadSourceError, match="not exist"),
    ):
        Subscriber(child.endpoint)
    with child_daemon(str(folder), CaptureOptions()) as child, Subscriber(child.endpoint) as subscriber:
        receive_until(subscriber, lambda item: isinstance(item, State))
        assert child.failure() is None
    assert child.process.returncode == 0 and not Path(child.endpoint.removeprefix("ipc://")).exists()


def test_a_child_daemon_does_not_outlive_a_killed_parent(folder):
    script = (
        "import sys; from lightsweep.capture.options import CaptureOptions\n"
        "from lightsweep.session.child import child_daemon\n"
        "with child_daemon(sys.argv[1], CaptureOptions()) as child:\n"
        "    print(child.process.pid, child.endpoint, flush=True); input()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as parent:
        pid, endpoint = parent.stdout.readline().split()
        assert is_running(pid)
        os.kill(parent.pid, signal.SIGKILL)
    wait_until(lambda: not is_running(pid))
    assert not Path(endpoint.removeprefix("ipc://")).exists()

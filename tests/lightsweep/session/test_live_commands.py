import json
import os
import signal
import sys
from pathlib import Path

import pytest

from lightsweep.stream.recording.reader import Recording
from tests.lightsweep.session.support import ENDLESS, SMALL, indices, manifest, truth
from tests.stream.support import PATIENCE_S, run, started, wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the daemon through /proc")


@pytest.fixture(autouse=True)
def compiled():
    truth()


def daemon_of(process, out):
    """Waits until the pan has its first checkpoint."""
    wait_until(lambda: (out.with_suffix(".unfinished") / "keyframes/pan.json").exists() or process.poll())
    [daemon] = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    return int(daemon)


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


def test_the_demo_takes_a_free_name_and_reports_its_error(tmp_path):
    (tmp_path / "lightsweep-demo").mkdir()
    done = run("demo", "--sim", f"{SMALL},frames=45,sweep=50,rate=15", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["output"] == "lightsweep-demo-2"
    assert summary["frames"] + summary["stream"]["dropped"] == 45
    assert 0 < summary["stream"]["latency_ms"]["p50"] <= summary["stream"]["latency_ms"]["p99"]
    assert 0 < summary["accuracy"]["error_median"] < 0.15


def test_ctrl_c_ends_a_recorded_pan_whose_recording_always_gives_the_same_mosaic(tmp_path):
    out, recording = tmp_path / "out", tmp_path / "out/pan.mcap"
    with started("live", ENDLESS, "-o", out, "--record", recording, "--exposure", "locked") as process:
        daemon = daemon_of(process, out)
        wait_until(lambda: recording.exists() and recording.stat().st_size > 1_000_000)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE_S) == 0
    assert is_gone(daemon)
    assert manifest(out)["refined"]
    assert not indices(out, "skipped")
    assert {frame.exposure.state for frame in Recording(recording)} == {"locked"}
    for name in "ab":
        assert run("mosaic", recording, "-o", tmp_path / name).returncode == 0
    for name in ("radiance.exr", "mosaic.json"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_sigterm_saves_at_once(tmp_path):
    out = tmp_path / "out"
    with started("live", ENDLESS, "-o", out) as process:
        daemon = daemon_of(process, out)
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
    assert is_gone(daemon)
    assert indices(out)
    assert not manifest(out)["refined"]


def test_the_death_of_the_daemon_saves_what_there_is_and_fails(tmp_path):
    out = tmp_path / "out"
    with started("live", ENDLESS, "-o", out, "--no-refine") as process:
        os.kill(daemon_of(process, out), signal.SIGKILL)
        assert process.wait(PATIENCE_S) == 1
        assert "killed by signal 9" in process.stderr.read().splitlines()[-1]
    assert indices(out)


def test_a_killed_pan_is_recovered_and_leaves_no_daemon(tmp_path):
    out = tmp_path / "out"
    with started("live", ENDLESS, "-o", out, "--response", "gamma:2.2") as process:
        daemon = daemon_of(process, out)
        # Once a checkpoint has begun, the one before it is whole.
        wait_until((tmp_path / "out.unfinished/keyframes/journal-000002.json").exists)
        process.kill()
    wait_until(lambda: is_gone(daemon))
    done = run("recover", out)
    assert done.returncode == 0, done.stderr
    inverse = json.loads((out / "calibration.json").read_text())["response"]["inverse"][0]
    assert inverse[51] / inverse[255] == pytest.approx(0.2**2.2, rel=0.01)
    assert len(indices(out) + indices(out, "skipped")) > 1
    assert [path.name for path in tmp_path.iterdir()] == ["out"]

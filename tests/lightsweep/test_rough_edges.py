"""The command at its rough edges: interrupted as it starts, in an ASCII locale, and asked for help."""

import os
import signal
import subprocess
import sys

import pytest

from tests.lightsweep.session.support import truth, write_frames
from tests.stream.support import run

INTERRUPTED_AT = """
import os, signal, sys

def interrupt(event, arguments):
    if event == "import" and arguments[0] == sys.argv[-1]:
        os.kill(os.getpid(), signal.SIGINT)

sys.addaudithook(interrupt)
from lightsweep.__main__ import run
run()
"""


@pytest.mark.parametrize("module", ["typer", "lightsweep.cli.render", "numpy", "cv2"])
def test_ctrl_c_while_a_module_loads(tmp_path, module):
    command = [sys.executable, "-c", INTERRUPTED_AT, "mosaic", "-o", "out", module]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr.strip()) == (128 + signal.SIGINT, "")


def test_an_accented_name_in_an_ascii_locale(tmp_path):
    truth()
    shots, out = write_frames(tmp_path / "café", range(4)), tmp_path / "été"
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for line in (
        ["mosaic", shots, "-o", out],
        ["info", out],
        ["render", out, "-o", out / "à.jpg"],
        ["--help"],
    ):
        done = run(*line, env=ascii_only)
        assert done.returncode == 0, done.stderr
    assert (out / "à.jpg").exists()


@pytest.mark.parametrize("name", ["mosaic", "live", "fuse", "keys", "calibrate bracket"])
def test_help_shows_no_python_types(command, name):
    assert not {"<list[str]>", "<bool>"} & set(command(f"{name} --help").out.split())


def test_a_recording_may_go_into_a_result_that_is_yet_to_be_made(tmp_path):
    truth()
    source = "sim:size=160x120,frames=10,sweep=10"
    done = run("live", source, "-o", "hall", "--record", "hall/pan.mcap", "--no-refine", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert {"pan.mcap", "radiance.exr"} <= {path.name for path in (tmp_path / "hall").iterdir()}

"""What differs on other systems, as far as Linux can stand in for them."""

import subprocess
import sys
import tempfile
from types import SimpleNamespace

import pytest

from lightsweep.session import child
from lightsweep.stream.errors import StreamError
from tests.stream.support import run


def test_on_windows_the_daemon_watches_its_parent_without_blocking_in_a_read(monkeypatch):
    answers = [(0, 0), (0, 0)]

    def peek(handle):
        if not answers:
            raise BrokenPipeError
        return answers.pop()

    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "_winapi", SimpleNamespace(PeekNamedPipe=peek))
        patch.setitem(sys.modules, "msvcrt", SimpleNamespace(get_osfhandle=int))
        patch.setattr(child, "sys", SimpleNamespace(platform="win32"))
        patch.setattr(child, "os", None)
        child.wait_for_hang_up(0)
    assert not answers


def test_a_daemon_that_never_reports_is_given_up(monkeypatch):
    monkeypatch.setattr(child, "_OPENING_S", 0.1)
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process,
        pytest.raises(StreamError, match="sim did not open within"),
    ):
        child.Child("sim", process, log).endpoint  # noqa: B018


def test_an_old_opencv_that_owns_cv2_is_named_before_any_work(tmp_path):
    (tmp_path / "cv2").mkdir()
    (tmp_path / "cv2/__init__.py").touch()
    (tmp_path / "cv2/version.py").write_text('opencv_version = "4.10.0.84"')
    done = run("demo", cwd=tmp_path)
    [line] = done.stderr.splitlines()
    assert done.returncode == 2
    assert f"OpenCV 4.10.0.84 in {tmp_path}" in line
    script = [sys.executable, "-c", "import lightsweep; lightsweep.Mosaic"]
    assert (
        "ImportError: OpenCV 4.10"
        in subprocess.run(script, cwd=tmp_path, capture_output=True, text=True).stderr
    )

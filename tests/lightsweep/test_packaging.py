"""One name is installed, and a user's own modules are never taken for ours."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[2]
FOLDERS = ("capture", "stream", "processing")


def built(builder, project):
    return next(builder(str(project)).build(directory=str(project.parent), versions=["standard"]))


def checkout(folder, *, links=True):
    """Without `links`, as git writes it on Windows: each link is a file that holds its target."""
    for name in ("lightsweep", *FOLDERS):
        shutil.copytree(
            ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    for name in () if links else FOLDERS:
        (folder / "lightsweep" / name).unlink()
        (folder / "lightsweep" / name).write_text(f"../{name}")
    return folder


def unpacked_sdist(folder):
    with tarfile.open(built(SdistBuilder, checkout(folder))) as sdist:
        sdist.extractall(folder.parent / "sdist", filter="data")
    return next((folder.parent / "sdist").iterdir())


@pytest.mark.parametrize(
    "project",
    [checkout, lambda folder: checkout(folder, links=False), unpacked_sdist],
    ids=["links", "links as files", "sdist"],
)
def test_the_wheel_holds_one_package_with_every_file_once(tmp_path, project):
    with zipfile.ZipFile(built(WheelBuilder, project(tmp_path / "project"))) as wheel:
        names = [name for name in wheel.namelist() if ".dist-info/" not in name]
    expected = [
        Path(folder, name).relative_to(ROOT).as_posix()
        for folder, _, files in os.walk(ROOT / "lightsweep", followlinks=True)
        for name in files
        if "__pycache__" not in folder
    ]
    assert {f"lightsweep/{name}/__init__.py" for name in FOLDERS} <= set(names)
    assert sorted(names) == sorted(expected)


SCRIPT = """
import lightsweep
from lightsweep.capture.options import CaptureOptions
from lightsweep.session.child import child_daemon

lightsweep.Mosaic().close()
with child_daemon("sim:size=64x48", CaptureOptions()) as child:
    print(lightsweep.CameraControl(child.endpoint).status().width)
"""


def test_a_users_modules_of_the_same_names_are_not_run_here_or_in_the_daemon(tmp_path):
    for name in FOLDERS:
        (tmp_path / f"{name}.py").write_text(f"raise SystemExit('the user has a {name}.py')")
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("64", "")

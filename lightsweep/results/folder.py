"""Puts a result folder in place whole, and touches no file that is not a result's own."""

import ctypes
import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lightsweep.processing.errors import UnusableInputError

MANIFEST, RADIANCE, PREVIEW, CALIBRATION = "mosaic.json", "radiance.exr", "preview.jpg", "calibration.json"
KEYFRAMES, SLIDE = "keyframes", "slide.ome.tif"
CUBE_HEADER, CUBE, STOKES, DEPTH = "cube.hdr", "cube.img", "stokes.exr", "depth.exr"
DEGREE, ANGLE, GLARE_REMOVED, DEPTH_PICTURE = "degree.png", "angle.png", "glare-removed.jpg", "depth.png"

_ALWAYS = {MANIFEST, RADIANCE, PREVIEW, CALIBRATION}
_SOMETIMES = {KEYFRAMES, SLIDE, CUBE_HEADER, CUBE, STOKES, DEPTH, DEGREE, ANGLE, GLARE_REMOVED, DEPTH_PICTURE}
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2  # from Linux's headers


def check_result_folder(folder: Path, overwrite: bool = False) -> None:
    """Refuses, before any work is done, a folder in which a result could not be saved."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise UnusableInputError(f"{nearest} is not a folder; give a folder for the result")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise UnusableInputError(f"cannot write in {nearest}; choose another folder")
    ours = _own_names(folder)
    if ours and not overwrite:
        raise UnusableInputError(f"{folder} already holds a result; choose another name or pass --overwrite")
    _refuse_clash(folder, (_ALWAYS | _SOMETIMES) - ours)


@contextmanager
def staging(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yields an empty folder whose content becomes the result if the block succeeds."""
    check_result_folder(folder, overwrite)
    folder = folder.resolve()
    folder.parent.mkdir(parents=True, exist_ok=True)
    home = folder.parent if _can_swap(folder) else folder
    _remove_abandoned(home, folder.name)
    stage = home / f".{folder.name}.{os.getpid()}.saving"
    stage.mkdir()
    try:
        yield stage
        check_result_folder(folder, overwrite)  # another pan may have finished meanwhile
        _publish(stage, folder)
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _own_names(folder: Path) -> set[str]:
    """What an earlier result put in the folder."""
    try:
        return _ALWAYS | (_SOMETIMES & set(json.loads((folder / MANIFEST).read_bytes())["files"]))
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return set(_ALWAYS) if (folder / MANIFEST).is_file() and (folder / RADIANCE).is_file() else set()


def _refuse_clash(folder: Path, names: set[str]) -> None:
    for name in sorted(names):
        if os.path.lexists(folder / name):
            raise UnusableInputError(
                f"{folder / name} is not part of a result, and saving could replace it; "
                "move it or choose another folder"
            )


def _can_swap(folder: Path) -> bool:
    """False for a folder that must stay: a mount, the working folder, or one with other files in it."""
    if not folder.exists():
        return True
    only_ours = {entry.name for entry in folder.iterdir()} <= _own_names(folder)
    return (
        only_ours
        and not os.path.ismount(folder)
        and folder != Path.cwd()
        and os.access(folder.parent, os.W_OK)
    )


def _publish(stage: Path, folder: Path) -> None:
    """Leaves in `stage` only what is to be deleted."""
    if not folder.exists():
        stage.rename(folder)
        return
    earlier = _own_names(folder)
    if earlier:
        _flush(stage)
    if stage.parent != folder and _can_swap(folder):
        shutil.copymode(folder, stage)
        if _exchange(stage, folder):
            return
    names = {entry.name for entry in stage.iterdir()}
    for name in earlier - names | earlier & {KEYFRAMES}:
        with suppress(FileNotFoundError):
            (folder / name).rename(stage / f"earlier {name}")
    for name in [*names - {MANIFEST}, MANIFEST]:
        (stage / name).replace(folder / name)


def _flush(stage: Path) -> None:
    """An earlier result is not given up for one that a power cut could still lose."""
    for path in filter(Path.is_file, stage.iterdir()):
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _exchange(one: Path, other: Path) -> bool:
    """Swaps two folders in one step, where the system and the file system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return bool(rename and rename(_AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other), _RENAME_EXCHANGE) == 0)


def _remove_abandoned(home: Path, name: str) -> None:
    """Deletes what a killed process was saving."""
    for entry in home.iterdir() if os.name == "posix" else ():
        if match := re.fullmatch(rf"\.{re.escape(name)}\.(\d{{1,9}})\.saving", entry.name):
            with suppress(PermissionError):
                try:
                    os.kill(int(match[1]), 0)
                except ProcessLookupError:
                    shutil.rmtree(entry, ignore_errors=True)

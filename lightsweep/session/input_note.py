"""Ties an unfinished pan to the files that it was reading, so that recovery can make it again from them."""

import json
from pathlib import Path
from typing import Literal

import msgspec

from lightsweep.atomic import replacing
from lightsweep.options.ending import Span
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.model.stage import Stage
from lightsweep.session.file_feed import FileFeed
from lightsweep.session.inputs import open_files
from lightsweep.session.settings_file import read_settings, write_settings
from lightsweep.session.workspace import INPUT_NOTE, Workspace

_FILES = "files.json"


class _StoredFile(msgspec.Struct, array_like=True):
    """Its size and time tell it from a later file of the same name. Both are None if it is not there."""

    path: str
    size: int | None = None
    modified_ns: int | None = None

    @classmethod
    def of(cls, path: Path) -> "_StoredFile":
        try:
            status = path.stat()
        except OSError:
            return cls(str(path.absolute()))
        return cls(str(path.absolute()), status.st_size, status.st_mtime_ns)


class _StoredStage(msgspec.Struct):
    positions: list[tuple[float, float]]  # of each frame
    unit: Literal["pixel", "tile", "unknown"]


class _StoredInput(msgspec.Struct):
    format: Literal[1, 2, 3]  # the least that has all of its fields, which a reader must not overlook
    files: list[_StoredFile]
    bits: int | None
    stage: _StoredStage | None
    bayer: str | None = None  # this and the next came in format 2
    extends: tuple[str, int] | None = None  # the resumed result, and the first new frame's index
    angles: _StoredFile | None = None  # these two came in format 3
    span_s: tuple[float | None, float | None] = (None, None)


def note_input(workspace: Workspace, feed: FileFeed, settings: Settings, first_index: int) -> None:
    """`settings` are as the user gave them. The checkpoint's have been fitted to the frames."""
    (folder := workspace.root / INPUT_NOTE).mkdir(exist_ok=True)
    write_settings(folder, settings)
    stage = _StoredStage([*feed.stage.positions.values()], feed.stage.unit) if feed.stage else None
    extends = (str(workspace.extends.absolute()), first_index) if workspace.extends else None
    files = [*map(_StoredFile.of, feed.files)]
    angles, span_s = (
        _StoredFile.of(feed.angles.path) if feed.angles else None,
        (feed.span.start, feed.span.end),
    )
    version: Literal[1, 2, 3] = 3 if angles or feed.span else 2 if feed.bayer or extends else 1
    note = _StoredInput(version, files, feed.bits, stage, feed.bayer, extends, angles, span_s)
    with replacing(folder / _FILES) as scratch:
        scratch.write_text(json.dumps(msgspec.to_builtins(note)))  # which can hold any path


def noted_input(workspace: Workspace) -> tuple[FileFeed, Settings] | None:
    """The pan's files, from their start. If they cannot be used, the workspace's notes say why.

    If they were extending a result, the workspace is told so.
    """
    if not (folder := workspace.root / INPUT_NOTE).exists():
        return None
    try:
        note, settings = _read(folder)
        for file in filter(None, [*note.files, note.angles]):
            if _StoredFile.of(Path(file.path)) != file:
                raise ValueError(f"{file.path} has changed or gone")
        pictures = open_files([file.path for file in note.files], bits=note.bits, bayer=note.bayer)
    except ValueError as error:
        workspace.notes.append(f"the pan's input was not read again: {error}")
        return None
    if note.extends:
        workspace.extends, workspace.first_index = Path(note.extends[0]), note.extends[1]
    stage = Stage(dict(enumerate(note.stage.positions)), note.stage.unit) if note.stage else None
    angles, span = Path(note.angles.path) if note.angles else None, Span(*note.span_s)
    feed = FileFeed(
        pictures,
        stage=stage,
        bits=note.bits,
        bayer=note.bayer,
        angles=angles,
        span=span,
    )
    return feed, settings


def _read(folder: Path) -> tuple[_StoredInput, Settings]:
    damaged = ValueError(f"its note in {folder.name} is damaged, or is from a later release")
    try:
        note = msgspec.convert(json.loads((folder / _FILES).read_bytes()), _StoredInput)
        settings, lost = read_settings(folder)
    except (OSError, ValueError, RecursionError) as error:
        raise damaged from error
    if lost:
        raise damaged
    return note, settings

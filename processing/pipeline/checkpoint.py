"""Stores a pan beside its keyframes, so that it can be recovered or extended.

`pan.json` holds the keyframes' places and names the journal files that are complete. Journal files
are only ever added, so a checkpoint costs no more as the pan grows longer. The camera's calibration
is not stored: a survey of the keyframes finds it again.
"""

from dataclasses import astuple, dataclass, replace
from typing import Literal

import msgspec
import numpy as np

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import MotionModel
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.reconstruction import Anchored, Atlas, Placement
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.store import Keyframe, KeyframeStore

FORMAT = 1
STATE_FILE = "pan.json"

_Row = tuple[float, float, float]
_Matrix = tuple[_Row, _Row, _Row]


@dataclass(frozen=True)
class Origin:
    """What the first frame said of the camera."""

    bits: int
    response: str | None
    focal_px: float | None


class _Version(msgspec.Struct):
    format: int


class _Keyframe(msgspec.Struct):
    index: int
    scene_from_ray: _Matrix
    log_gain: _Row
    exposure: float | None
    exposure_exact: bool
    locked: bool


class _State(_Version):
    origin: Origin
    lens: Lens
    model: MotionModel
    keyframes: list[_Keyframe]
    journal_files: int


class _Entry(msgspec.Struct, array_like=True):
    index: int
    status: Literal["fused", "lost", "skipped", "unreadable"]
    reason: str
    size: tuple[int, int]
    anchored: tuple[int, _Matrix, _Row] | None


class Checkpoints:
    def __init__(self, store: KeyframeStore) -> None:
        self._store = store
        self._journal_files = 0

    def write(self, origin: Origin, atlas: Atlas, journal: Journal) -> None:
        """Returns at once: the store's thread does the work."""
        if journal.unsaved:
            entries, journal.unsaved = list(journal.unsaved.values()), {}
            name = _journal_name(self._journal_files)
            self._store.write(
                name, lambda file: file.write(msgspec.json.encode([_stored(e) for e in entries]))
            )
            self._journal_files += 1
        count = self._journal_files
        self._store.write(
            STATE_FILE, lambda file: file.write(msgspec.json.encode(_state(origin, atlas, count)))
        )

    def read(self, settings: Settings, journal: Journal) -> tuple[Origin, Atlas]:
        """Fills the journal. The atlas has not been surveyed."""
        folder = self._store.folder
        try:
            text = (folder / STATE_FILE).read_bytes()
            if (version := msgspec.json.decode(text, type=_Version).format) > FORMAT:
                raise UnusableInputError(
                    f"{folder} is in format {version}, past this release's {FORMAT}; upgrade Lightsweep"
                )
            state = msgspec.json.decode(text, type=_State)
            for number in range(state.journal_files):
                for entry in msgspec.json.decode(
                    (folder / _journal_name(number)).read_bytes(), type=list[_Entry]
                ):
                    journal.note(_loaded(entry))
        except (FileNotFoundError, msgspec.DecodeError) as error:
            raise UnusableInputError(f"{folder} holds no whole checkpoint ({error}); pan again") from error
        journal.unsaved, self._journal_files = {}, state.journal_files
        origin, atlas = state.origin, None
        for key in state.keyframes:
            shot = Image(
                self._store.pixels(key.index),
                origin.bits,
                key.exposure,
                key.exposure_exact,
                response=origin.response,
            )
            atlas = atlas or replace(Atlas.blank(shot, settings), lens=state.lens, model=state.model)
            placement = Placement(np.array(key.scene_from_ray), np.array(key.log_gain))
            atlas = atlas.with_keyframe(Keyframe.of(shot, key.index, locked=key.locked), placement)
        if atlas is None:
            raise UnusableInputError(f"the checkpoint in {folder} holds no frame; pan again")
        return origin, atlas


def _journal_name(number: int) -> str:
    return f"journal-{number:06d}.json"


def _state(origin: Origin, atlas: Atlas, journal_files: int) -> _State:
    keyframes = [
        _Keyframe(
            key.index, matrix, gain, key.exposure and float(key.exposure), key.exposure_exact, key.locked
        )
        for key, matrix, gain in zip(
            atlas.keyframes, atlas.scene_from_ray.tolist(), atlas.log_gains.tolist(), strict=True
        )
    ]
    lens = Lens(*astuple(atlas.lens))  # without its cached arrays
    return _State(FORMAT, origin, lens, atlas.model, keyframes, journal_files)


def _stored(entry: Entry) -> _Entry:
    at = entry.anchored
    anchored = None if at is None else (at.keyframe, at.key_from_pixel.tolist(), at.log_gain.tolist())
    return _Entry(entry.index, entry.status, entry.reason, entry.size, anchored)


def _loaded(entry: _Entry) -> Entry:
    at = entry.anchored
    anchored = None if at is None else Anchored(at[0], np.array(at[1]), np.array(at[2]))
    return Entry(entry.index, entry.status, entry.reason, anchored, entry.size)

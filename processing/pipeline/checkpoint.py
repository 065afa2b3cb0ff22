"""Stores a pan beside its keyframes, so that it can be recovered or extended.

`pan.json` holds the keyframes' places and names the journal files that are complete. Journal files
are only ever added, so a checkpoint costs no more as the pan grows longer. The camera's photometry
is not stored: the optimiser finds it again. The structs here are the format, and no working type is.
"""

from dataclasses import replace
from typing import Literal

import msgspec
import numpy as np

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import MOTIONS
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.failure import NO_MATCH, Cause, Failure
from lightsweep.processing.model.image import Image, Tags
from lightsweep.processing.model.reconstruction import Reconstruction, RelativeView
from lightsweep.processing.model.report import Estimate
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation.optimiser import Optimiser
from lightsweep.processing.pipeline.journal import Entry, Journal
from lightsweep.processing.pipeline.store import KeyframeStore
from lightsweep.processing.pipeline.wording import describe

FORMAT = 2
STATE_FILE = "pan.json"

_NO_MATCH = "matches no part of the mosaic"  # the format's code for it, whatever users are told
_Row = tuple[float, float, float]
_Matrix = tuple[_Row, _Row, _Row]


class _Origin(msgspec.Struct):
    bits: int
    response: str | None
    focal_px: float | None


class _StoredLens(msgspec.Struct):
    width: int
    height: int
    focal_px: float
    centre: tuple[float, float]
    distortion: tuple[float, float, float, float, float]
    fisheye: bool = False  # this and every other field with a default came in format 2
    rim: tuple[float, float, float] | None = None
    readout_s: tuple[float, float] = (0.0, 0.0)


class _StoredMotion(msgspec.Struct):
    motion: Literal["rotation", "planar", "strips"]
    zooms: bool
    bends: bool


class _StoredKeyframe(msgspec.Struct):
    index: int
    scene_from_ray: _Matrix
    log_gain: _Row
    exposure: float | None
    exposure_exact: bool
    locked: bool
    time_ns: int = 0
    velocity: _Row = (0.0, 0.0, 0.0)


class _Format(msgspec.Struct):
    format: int


class _StoredPan(_Format):
    origin: _Origin
    lens: _StoredLens
    model: _StoredMotion
    keyframes: list[_StoredKeyframe]
    journal_files: int


class _StoredEntry(msgspec.Struct, array_like=True):
    index: int
    status: Literal["fused", "lost", "skipped", "unreadable"]
    reason: str
    size: tuple[int, int]
    anchored: tuple[int, _Matrix, _Row] | None
    time_ns: int = 0
    velocity: _Row = (0.0, 0.0, 0.0)


class Checkpoints:
    def __init__(self, store: KeyframeStore) -> None:
        self._store = store
        self._journal_files = 0

    def write(self, tags: Tags, reconstruction: Reconstruction, journal: Journal) -> None:
        """Returns at once: the store's thread does the work."""
        encode = msgspec.json.Encoder(enc_hook=lambda array: array.tolist()).encode
        if journal.unsaved:
            entries, journal.unsaved = list(journal.unsaved.values()), {}
            name = _journal_name(self._journal_files)
            self._store.write(name, lambda file: file.write(encode([*map(_stored_entry, entries)])))
            self._journal_files += 1
        count = self._journal_files
        self._store.write(
            STATE_FILE, lambda file: file.write(encode(_stored_pan(tags, reconstruction, count)))
        )

    def read(self, settings: Settings, journal: Journal) -> tuple[Optimiser, Estimate]:
        """Fills the journal. The estimate has the stored geometry, and has not been optimised."""
        folder = self._store.folder
        try:
            text = (folder / STATE_FILE).read_bytes()
            if (version := msgspec.json.decode(text, type=_Format).format) > FORMAT:
                raise UnusableInputError(
                    f"{folder} is in format {version}, past this release's {FORMAT}; upgrade Lightsweep"
                )
            pan = msgspec.json.decode(text, type=_StoredPan)
            for name in map(_journal_name, range(pan.journal_files)):
                for entry in msgspec.json.decode((folder / name).read_bytes(), type=list[_StoredEntry]):
                    journal.note(_loaded_entry(entry))
        except (FileNotFoundError, msgspec.DecodeError) as error:
            raise UnusableInputError(f"{folder} holds no whole checkpoint ({error}); pan again") from error
        if not pan.keyframes:
            raise UnusableInputError(f"the checkpoint in {folder} holds no frame; pan again")
        journal.unsaved, self._journal_files = {}, pan.journal_files
        optimiser = Optimiser(settings, Tags(pan.origin.bits, pan.origin.response, pan.origin.focal_px))
        return optimiser, self._loaded_pan(pan, optimiser)

    def _loaded_pan(self, pan: _StoredPan, optimiser: Optimiser) -> Estimate:
        lens = Lens(*msgspec.structs.astuple(pan.lens))
        prior = optimiser.prior(lens.size, self._store.pixels(pan.keyframes[0].index).shape[2])
        camera, keyframes = replace(prior.reconstruction.camera, lens=lens), []
        motion = MOTIONS[pan.model.motion](pan.model.zooms, pan.model.bends)
        for key in pan.keyframes:
            image = Image(self._store.pixels(key.index), pan.origin.bits, key.exposure, key.exposure_exact)
            pose = motion.pose(np.array(key.scene_from_ray))
            log_gain, velocity = np.array(key.log_gain), np.array(key.velocity)
            view = View(key.index, key.time_ns, camera.for_size(image.size), pose, log_gain, velocity)
            keyframes.append(self._store.keyframe(image, view, locked=key.locked))
        return Estimate(Reconstruction(camera, motion, tuple(keyframes)), prior.report)


def _journal_name(number: int) -> str:
    return f"journal-{number:06d}.json"


def _stored_pan(tags: Tags, reconstruction: Reconstruction, journal_files: int) -> _StoredPan:
    lens, motion = reconstruction.camera.lens, reconstruction.motion
    keyframes = [
        _StoredKeyframe(
            view.index,
            view.pose.matrix.tolist(),
            view.log_gain.tolist(),
            key.exposure,
            key.exposure_exact,
            key.locked,
            view.time_ns,
            view.velocity.tolist(),
        )
        for key, view in zip(reconstruction.keyframes, reconstruction.views, strict=True)
    ]
    return _StoredPan(
        FORMAT,
        _Origin(tags.bits, tags.response, tags.focal_px),
        _StoredLens(
            *lens.size, lens.focal_px, lens.centre, lens.distortion, lens.fisheye, lens.rim, lens.readout_s
        ),
        _StoredMotion(motion.name, motion.zooms, motion.projective),
        keyframes,
        journal_files,
    )


def _stored_entry(entry: Entry) -> _StoredEntry:
    reason = _NO_MATCH if entry.failure == NO_MATCH else describe(entry.failure)
    if (view := entry.view) is None:
        return _StoredEntry(entry.index, entry.status, reason, (0, 0), None)
    anchored = view.keyframe, view.key_from_pixel.tolist(), view.log_gain.tolist()
    return _StoredEntry(
        entry.index, entry.status, reason, view.size, anchored, view.time_ns, view.velocity.tolist()
    )


def _loaded_entry(entry: _StoredEntry) -> Entry:
    failure = NO_MATCH if entry.reason == _NO_MATCH else Failure(Cause.STATED, (entry.reason,))
    at = entry.anchored
    view = at and RelativeView(
        entry.index,
        entry.time_ns,
        entry.size,
        at[0],
        np.array(at[1]),
        np.array(at[2]),
        np.array(entry.velocity),
    )
    return Entry(entry.index, entry.status, failure if entry.reason else None, view)

"""A mosaicker that takes frames, and is made when the first one shows which camera it is for."""

from array import array
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from lightsweep.capture.files import Unreadable
from lightsweep.images import image_from
from lightsweep.options.pan import check_against_frames
from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.product import FrameRecord, Product
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from lightsweep.profiles.fit import blank_profile, fit_profile
from lightsweep.session.feed import Replay
from lightsweep.session.settings_file import read_settings, write_settings
from lightsweep.stream.frame import Frame


class Builder:
    """Keyframes go to `folder`. Where that holds a checkpoint, its pan goes on, with its own settings."""

    def __init__(self, settings: Settings, *, live: bool, folder: Path | None) -> None:
        self.mosaicker: Mosaicker | None = None
        self.warnings: tuple[str, ...] = ()
        self.live = live  # may be corrected until the first frame
        self._settings, self._folder = settings, folder
        self._early_rejects: list[Unreadable] = []
        self._first_index = 0
        self._added = array("q")
        self._settings_written = False
        if folder and (stored := read_settings(folder)):
            self._resume(folder, stored)

    def add(self, frame: Frame, index: int, *, fuse: bool = True) -> FrameRecord:
        mosaicker = self.mosaicker or self._start(frame)
        self._added.append(index)
        return mosaicker.add(image_from(frame), self._first_index + index, fuse=fuse)

    def reject(self, unreadable: Unreadable) -> None:
        if self.mosaicker:
            self.mosaicker.reject(self._first_index + unreadable.index, _reason(unreadable))
        else:
            self._early_rejects.append(unreadable)

    def finish(self) -> None:
        self._started().finish()

    def refine(self, replay: Replay | None, progress: Callable[[str, int, int], None]) -> None:
        """With no `replay`, the keyframes alone are fused again."""

        def shots() -> Iterator[tuple[int, Image]]:
            wanted = set(self._added)  # not those of a pause, nor those after an early finish
            for index, frame in replay() if replay and wanted else ():
                if index in wanted:
                    yield self._first_index + index, image_from(frame)
                if index >= self._added[-1]:
                    return

        self._started().refine(shots if replay else None, progress)

    def checkpoint(self, *, wait: bool = True) -> None:
        if self.mosaicker and self._folder:
            self.mosaicker.checkpoint(wait=wait)
            if not self._settings_written:
                write_settings(self._folder, self._settings)
                self._settings_written = True

    def product(self) -> Product:
        product, known = self._started().product(), self._settings.profile
        profile = replace(product.profile, camera=known.camera, settings=known.settings)
        return replace(product, profile=profile, warnings=product.warnings + self.warnings)

    def close(self) -> None:
        if self.mosaicker:
            self.mosaicker.close()

    def _start(self, first: Frame) -> Mosaicker:
        check_against_frames(self._settings, *image_from(first).size)
        fitted, self.warnings = fit_profile(self._settings.profile, first)
        seen = blank_profile(first)
        profile = replace(fitted, camera=seen.camera, settings=seen.settings)
        self._settings = replace(self._settings, profile=profile)
        self.mosaicker = Mosaicker(self._settings, live=self.live, folder=self._folder)
        for unreadable in self._early_rejects:
            self.reject(unreadable)
        return self.mosaicker

    def _resume(self, folder: Path, stored: Settings) -> None:
        defaults = Settings(profile=self._settings.profile)
        if self._settings not in (defaults, replace(stored, profile=defaults.profile)):
            self.warnings = ("a resumed pan keeps the options that it began with; the new ones are ignored",)
        self._settings, self._settings_written = stored, True
        self.mosaicker = Mosaicker.resume(folder, stored, live=self.live)
        self._first_index = self.mosaicker.next_index

    def _started(self) -> Mosaicker:
        if self.mosaicker:
            return self.mosaicker
        if self._early_rejects:
            reason = _reason(self._early_rejects[0])
            raise UnusableInputError(f"no frame could be read ({reason}); check or copy the input again")
        raise UnusableInputError("the pan ended before its first frame, so there is nothing to save")


def _reason(unreadable: Unreadable) -> str:
    return f"{unreadable.name}: {unreadable.reason}" if unreadable.name else unreadable.reason

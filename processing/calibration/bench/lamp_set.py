"""One set of two-light pictures, and the mistakes that show without knowing the response."""

from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.bench.patches import Balance, cut_patches, median_level
from lightsweep.processing.calibration.bench.thumbnails import alike, outshines, shift_px, thumbnail_of

_ROOM_LIGHT = 1.5 / 255  # the contrast of a dark picture past which it shows a scene


@dataclass(frozen=True, eq=False)
class LampSet:
    """(height, width, channels) pixel values, which are fractions where frames were averaged."""

    name: str
    bits: int
    a: Array
    b: Array
    ab: Array
    dark: Array | None = None


@dataclass(frozen=True, eq=False)
class CheckedSet:
    """The little that the solver needs of a set, so that pictures need not stay in memory."""

    name: str
    bits: int
    balance: Balance
    fault: str | None  # why it cannot be used: the kind of mistake, a colon, and the remedy
    black: tuple[float, ...] | None  # for each channel, where the dark picture was really dark

    @property
    def room_light(self) -> bool:
        return len(self.balance.weights) == 3


def check_set(lamps: LampSet) -> CheckedSet:
    patches = [cut_patches(image) for image in (lamps.ab, lamps.a, lamps.b)]
    black = None
    if lamps.dark is not None:
        dark = cut_patches(lamps.dark)
        if shows_room_light(thumbnail_of(lamps.dark, lamps.bits)):
            cut_off = (dark == 0).any(1, keepdims=True)  # black clips their noise, which raises a mean
            patches.append(np.where(cut_off, np.median(dark, 1, keepdims=True), dark))
        else:
            black = tuple(median_level(dark[..., channel]) for channel in range(dark.shape[2]))
    balance = Balance(tuple(patches), (1.0, 1.0, -1.0)[: len(patches) - 1])
    fault = moved_camera(lamps.ab, lamps.a, lamps.b) or _wrong_light(lamps)
    return CheckedSet(lamps.name, lamps.bits, balance, fault, black)


def shows_room_light(dark: Array) -> bool:
    """A black level is even; room light shows the scene."""
    coarse = cv2.blur(dark, (3, 3))
    return bool(np.ptp(np.quantile(coarse, [0.02, 0.98])) > _ROOM_LIGHT)


def moved_camera(both: Array, *singles: Array) -> str | None:
    if not (shift := max(shift_px(single, both) for single in singles)):
        return None
    return f"moved camera: the scene shifted by {shift:.1f} px; clamp the camera and do not touch it"


def _wrong_light(lamps: LampSet) -> str | None:
    a, b, ab = (thumbnail_of(image, lamps.bits) for image in (lamps.a, lamps.b, lamps.ab))
    dark = (
        np.full_like(ab, min(a.min(), b.min()))
        if lamps.dark is None
        else thumbnail_of(lamps.dark, lamps.bits)
    )
    for name, single in (("a", a), ("b", b)):
        if not outshines(single, dark):
            return f"wrong lamp: {name} is dark; switch lamp {name.upper()} on for it"
    if alike(a, b):
        return "wrong lamp: a and b show the same light; use each lamp in turn, and stand them apart"
    for name, single in (("a", a), ("b", b)):
        if not outshines(ab, single):
            return f"wrong lamp: ab is no brighter than {name}; {name} needs one lamp on and ab both"
    if outshines(a, ab) or outshines(b, ab):
        return "slipped lock: one lamp looks brighter than both; the exposure must not change within a set"
    return None

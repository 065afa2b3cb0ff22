"""Checks a profile against the frames at hand, and scales it to them where that is sound."""

import math
from dataclasses import replace

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.profile import Profile

_SETTING_TOLERANCE = 0.02  # cameras round what they report
_CONSEQUENCES = {
    "gain": "noise and black level may differ",
    "f_number": "the mask may differ",
    "white_balance_k": "the response of each channel may differ",
}


def blank_profile(image: Image) -> Profile:
    """A profile that holds only the camera, format and settings of this frame."""
    return Profile(
        image.size,
        image.camera,
        {"bits": float(image.bits), "channels": float(image.channels)} | image.settings,
    )


def fit_profile(profile: Profile, image: Image) -> tuple[Profile, tuple[str, ...]]:
    """The profile for frames like this one, and a warning for each way in which they differ."""
    ours, (fitted, notes) = blank_profile(image), resize_profile(profile, image.size)
    return replace(fitted, camera=ours.camera, settings=ours.settings), notes + mismatches(profile, ours)


def resize_profile(profile: Profile, size: tuple[int, int]) -> tuple[Profile, tuple[str, ...]]:
    """Refuses another shape of frame, which shows another part of the sensor."""
    if profile.size is None or profile.size == size:
        return replace(profile, size=size), ()
    (old_width, old_height), (width, height) = profile.size, size
    differ = f"the profile is for {old_width}x{old_height} but frames are {width}x{height}"
    resized = replace(profile, size=size, hot_pixels=())
    lost = "; its hot pixels are left out" if profile.hot_pixels else ""
    if profile.mask is None and profile.lens is None:
        return resized, (f"{differ}; it is used all the same{lost}",)
    factor = width / old_width
    if abs(old_height * factor - height) > max(1.0, factor):
        raise UnusableInputError(
            f"{differ}, another shape; calibrate at {width}x{height} or capture at {old_width}x{old_height}"
        )
    lens = profile.lens.scaled(factor, width, height) if profile.lens else None
    return replace(resized, lens=lens), (
        f"{differ}; it is scaled, which is right unless they are a crop{lost}",
    )


def mismatches(profile: Profile, other: Profile) -> tuple[str, ...]:
    """How the camera, format and settings of `other` differ from those that `profile` holds for."""
    notes = []
    if profile.camera and other.camera and profile.camera != other.camera:
        notes.append(f"the profile is for {profile.camera!r} but frames are from {other.camera!r}")
    held = dict(profile.settings)
    if profile.response:
        held.setdefault("bits", profile.response.bits)
    for name, then in held.items():
        now = other.settings.get(name)
        if now is not None and not math.isclose(now, then, rel_tol=_SETTING_TOLERANCE):
            consequence = _CONSEQUENCES.get(name, "the response may differ")
            notes.append(f"the profile is for {name} {then:g} but frames have {now:g}; {consequence}")
    return tuple(notes)

"""Finds which pixels of a pan are scene. It starts afresh each time, so an early mistake does not last."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.camera import Camera, Cover
from lightsweep.processing.model.pixel_mask import Flag, PixelMask, cells_at
from lightsweep.processing.model.profile import Finding, Profile
from lightsweep.processing.model.reconstruction import Keyframe, Reconstruction
from lightsweep.processing.optimisation.bars import find_bars
from lightsweep.processing.optimisation.defects import find_bad_pixels, find_dust
from lightsweep.processing.optimisation.overlay import find_overlay, opaque_marks
from lightsweep.processing.optimisation.rim import find_rim
from lightsweep.processing.registration.cover import find_cover
from lightsweep.processing.registration.photometric import Comparison, LogThumbnail
from lightsweep.processing.runtime.serial_executor import map_ahead

_MARK_SPACING = 0.15  # frames: far more than the width of a mark that is burnt in
_SPECK_SPACING = 0.04  # and than that of a speck of dust
_BAR_FRAMES, _MARK_FRAMES, _SPECK_FRAMES = 6, 24, 16  # more add only time
_WITNESSES, _WITNESS_REACH = 4, 0.7  # the keyframes that another is checked against, and how many frames away
_NAMED = 6  # frames, in one sentence
_AREAS = {Flag.GIVEN: "as given", Flag.BAR: "bars", Flag.RIM: "a dark rim", Flag.MARK: "burnt-in marks"}


def masked(camera: Camera, profile: Profile, bars: Array | None) -> Camera:
    """With a mask of what the profile gives, these bars, and the lens's rim."""
    lens = camera.lens
    mask = PixelMask.given(profile, lens.size).with_flag(Flag.BAR, bars)
    return replace(camera, pixel_mask=mask.with_flag(Flag.RIM, lens.dark if lens.rim else None) or None)


def with_pixel_mask(reconstruction: Reconstruction, profile: Profile) -> Reconstruction:
    """With what the frames show where they lie: bars, a rim, burnt-in marks and bad pixels."""

    def apart(spacing: float, most: int | None) -> list[Keyframe]:
        return [reconstruction.keyframes[n] for n in _apart(reconstruction, spacing, most)]

    camera, few = reconstruction.camera, apart(0, _BAR_FRAMES)
    if not few:
        return reconstruction
    bits, shape = camera.photometry.bits, camera.lens.size[::-1]
    bars = find_bars((key.read() for key in few), bits)
    rim = (profile.lens and profile.lens.rim) or find_rim([key.thumbnail.whole for key in apart(0, None)])
    camera = masked(replace(camera, lens=replace(camera.lens, rim=rim)), profile, bars)
    mask = camera.pixel_mask or PixelMask(np.zeros(shape, np.uint8))
    bad = find_bad_pixels([key.read for key in apart(_SPECK_SPACING, _SPECK_FRAMES)], bits)
    thumbnails = [key.thumbnail.whole for key in apart(_MARK_SPACING, _MARK_FRAMES)]
    if (cells := find_overlay(thumbnails, mask.cells(thumbnails[0].peaks.shape))) is not None:
        marks = cells_at(cells, shape)
        opaque = opaque_marks(
            marks, map(mask.with_flag(Flag.BAD, bad).mended, (key.read() for key in few)), bits
        )
        mask = mask.with_flag(Flag.MARK, opaque).with_flag(Flag.TINT, marks & ~opaque)
    mask = mask if bad is None else mask.with_flag(Flag.BAD, bad & ~mask.has(Flag.NOT_SCENE))
    return reconstruction.updated(camera=replace(camera, pixel_mask=mask or None))


def without_covers(reconstruction: Reconstruction, *, seek: bool) -> Reconstruction:
    """With thumbnails that show only the scene; and if it is to `seek` that, with what hid the lens."""
    keyframes = [replace(key, view=replace(key.view, covered=None)) for key in reconstruction.keyframes]
    log_thumbnail = lru_cache(64)(lambda key: LogThumbnail.of(key.thumbnail.whole, key.view))
    covers: dict[int, Cover | None] = {}

    def compared(number: int) -> Comparison:
        others = [log_thumbnail(keyframes[n]) for n in _witnesses(reconstruction, number)]
        return Comparison.of(log_thumbnail(keyframes[number]), others)

    numbers = range(len(keyframes) if seek else 0)
    for number, comparison in enumerate(map_ahead(compared, numbers)):
        covers[number] = find_cover(comparison, keyframes[number].view.log_gain, [covers.get(number - 1)])
    for number in numbers[::-1]:
        if (later := covers.get(number + 1)) and not covers[number]:
            covers[number] = find_cover(compared(number), keyframes[number].view.log_gain, [later])
    for number, key in enumerate(keyframes):
        view = replace(key.view, covered=covers.get(number))
        thumbnail = key.thumbnail.without(view.ignored(key.thumbnail.peaks.shape))
        keyframes[number] = replace(key, view=view, thumbnail=thumbnail)
    return replace(reconstruction, keyframes=tuple(keyframes))


def with_dust(reconstruction: Reconstruction) -> Reconstruction:
    """With the specks that shade the same pixels in every keyframe. It needs their places and gains."""
    camera, numbers = reconstruction.camera, _apart(reconstruction, _SPECK_SPACING, _SPECK_FRAMES)
    near = [sorted(numbers, key=reconstruction.distances(reconstruction.views[n].pose).take) for n in numbers]
    if (shade := find_dust([[reconstruction.keyframes[n] for n in own[:3]] for own in near])) is None:
        return reconstruction
    mask = camera.pixel_mask or PixelMask(np.zeros(shade.shape, np.uint8))
    gain = shade[..., None] * (np.float32(1) if mask.gain is None else mask.gain)
    mask = replace(mask.with_flag(Flag.DUST, shade < 1), gain=gain)
    return reconstruction.updated(camera=replace(camera, pixel_mask=mask))


def mask_findings(reconstruction: Reconstruction) -> dict[str, Finding]:
    mask = reconstruction.camera.pixel_mask
    findings = {"pixels": _pixels_finding(mask)} if mask and mask.held else {}
    if covered := sorted(view.index for view in reconstruction.views if view.covered):
        named = ", ".join(map(str, covered[:_NAMED])) + " and more" * (len(covered) > _NAMED)
        detail = (
            f"Something, such as a hand, hid a part of the lens near frame {named}. That part is left out."
        )
        findings["cover"] = Finding("measured", detail, {"keyframes": len(covered)})
    return findings


def _pixels_finding(mask: PixelMask) -> Finding:
    counts = {flag: int(mask.has(flag).sum()) for flag in Flag if flag in mask.held}
    shares = {flag: count / mask.flags.size for flag, count in counts.items()}
    parts = [
        f"{shares[flag]:.1%} of the frame is left out ({name})"
        for flag, name in _AREAS.items()
        if flag in shares
    ]
    if Flag.TINT in shares:
        parts.append(f"{shares[Flag.TINT]:.1%} of the frame has faint marks, and gives way to other frames")
    if bad := counts.get(Flag.BAD):
        parts.append(f"{bad} hot or dead pixel{'s are' if bad > 1 else ' is'} filled in")
    if Flag.DUST in shares:
        parts.append(f"dust on {counts[Flag.DUST]} pixels is divided out")
    figures = {str(flag.name).lower(): float(count) for flag, count in counts.items()}
    detail = f"{'; '.join(parts).capitalize()}."
    return Finding("given" if mask.held == Flag.GIVEN else "measured", detail, figures)


def _apart(reconstruction: Reconstruction, spacing: float, most: int | None = None) -> list[int]:
    """Numbers of the first camera's whole keyframes, of which no two show the same place.

    Only between those does all of the scene move, so that what stays put is the camera's.
    """
    free, numbers = np.ones(len(reconstruction.keyframes), bool), []
    for number, keyframe in enumerate(reconstruction.keyframes):
        if free[number] and keyframe.view.camera.lens.size == reconstruction.camera.lens.size:
            numbers += [] if keyframe.camera_number else [number]
            free &= reconstruction.distances(keyframe.view.pose) >= spacing if spacing else True
    return _spread(numbers, most) if most else numbers


def _spread(items: list[int], most: int) -> list[int]:
    return [items[n] for n in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)]


def _witnesses(reconstruction: Reconstruction, number: int) -> list[int]:
    """Keyframes that show the same place, near and far: a hand may be in all of the nearest."""
    distances = reconstruction.distances(reconstruction.views[number].pose)
    near = [n for n in np.argsort(distances).tolist() if n != number and distances[n] < _WITNESS_REACH]
    return _spread(near, _WITNESSES)

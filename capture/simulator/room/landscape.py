"""Mountains over a lake: the view from the window, and the subject of the paintings."""

import numpy as np

from lightsweep.capture.simulator.arrays import Array, colour, fractal, smoothstep
from lightsweep.capture.simulator.room.sheet import Sheet

SUNSET = "3f74c4 8fb0dc f3c9a0 ffb066 8f86ac 62678f 36495e 16281f"
"""Four colours down the sky, three of ranges from far to near, and one of trees."""

_SHORE = 0.72  # as a share of the height


def landscape(sheet: Sheet, palette: str, sun: tuple[float, float]) -> Array:
    """(rows, cols, 3), with the sky near 1. `sun` is in shares of the sheet."""
    *sky, far, middle, near, trees = map(colour, palette.split())
    x, y = sheet.x / sheet.width, sheet.y / sheet.height
    gradient = np.stack([np.interp(y, (0, 0.2, 0.42, 0.56), channel) for channel in np.transpose(sky)], -1)
    from_sun = np.hypot((x - sun[0]) * sheet.width / sheet.height, y - sun[1])
    glare = (1.6 * np.exp(-from_sun / 0.05) + 0.45 * np.exp(-from_sun / 0.25))[..., None] * colour("ffd9a0")
    picture = gradient.astype(np.float32) + glare
    clouds = sheet.noise(0.35 * sheet.height, 0.09 * sheet.height, keep=0.58)
    lit = smoothstep(1.9, 0.3, clouds)[..., None]
    _mix(
        picture, lit * (colour("ffe2c8") + glare) + (1 - lit) * colour("9a8ca6"), smoothstep(0.2, 1.1, clouds)
    )
    edge = 1 / sheet.shape[0]
    for tint, level, roughness in ((far, 0.52, 0.055), (middle, 0.61, 0.035), (near, 0.685, 0.018)):
        below = y - level - roughness * _skyline(sheet, 4, 0.52)
        rock = np.exp(0.16 * sheet.noise(0.07 * sheet.height, keep=0.8) + 2.2 * np.clip(below, 0, 0.2))
        _mix(picture, 0.7 * tint * rock[..., None] + 0.12 * glare, smoothstep(-edge, edge, below))
    ripples = sheet.noise(0.12 * sheet.height, 0.008 * sheet.height, keep=0.7)
    mirrored = np.clip(
        (_SHORE - 1.7 * (y - _SHORE) + 0.014 * ripples) * sheet.shape[0], 0, sheet.shape[0] - 1
    )
    water = np.take_along_axis(picture, mirrored.astype(int)[..., None], 0) * colour("bac7d6")
    glitter = np.exp(-(((x - sun[0]) / 0.03) ** 2)) * smoothstep(0.2, 1.6, ripples)
    _mix(picture, water + glitter[..., None] * 2 * colour("ffd090"), smoothstep(-edge, edge, y - _SHORE))
    forest = _forest(sheet)
    _mix(picture, trees * np.exp(0.6 * sheet.noise(0.03 * sheet.height, keep=0.8))[..., None], forest)
    return picture


def _mix(picture: Array, paint: Array, share: Array) -> None:
    picture += (paint - picture) * share[..., None]


def _skyline(sheet: Sheet, peaks: float, keep: float) -> Array:
    return fractal(int(sheet.rng.integers(2**31)), (2, sheet.shape[1]), (peaks, 0), keep)[:1]


def _forest(sheet: Sheet) -> Array:
    """The cover of firs on the near shore, which rises towards both sides."""
    tiers, firs = np.linspace(0, 1, 19), []
    for share in sheet.rng.random(70):
        height = sheet.height * sheet.rng.uniform(0.5, 1) * (0.1 + 2.0 * (share - 0.56) ** 2)
        reach = 0.2 * height * tiers * np.resize([0.5, 1], 19) * sheet.rng.uniform(0.8, 1.2, 19)
        x, down = share * sheet.width, 1.02 * sheet.height - height * (1 - tiers)
        firs.append(np.r_[np.c_[x + reach, down], np.c_[x - reach, down][::-1]])
    return sheet.cover_of(np.array(firs))

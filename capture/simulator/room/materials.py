"""Painters of walls, floors, wood and cloth. None repeats itself, so a tracker can tell places apart."""

import numpy as np

from lightsweep.capture.simulator.arrays import Array, colour, smoothstep
from lightsweep.capture.simulator.room.panel import Painter
from lightsweep.capture.simulator.room.sheet import Sheet


def plain(code: str, strength: float = 0.1) -> Painter:
    def paint(sheet: Sheet) -> None:
        sheet.fill(code)
        sheet.mottle(strength, 0.25, keep=0.85)

    return paint


def wood(code: str) -> Painter:
    def paint(sheet: Sheet) -> None:
        sheet.fill(code)
        sheet.mottle(0.22, *((0.6, 0.04) if sheet.width > sheet.height else (0.04, 0.6)))
        _bevel(sheet, 0.008, 1.35)

    return paint


def cloth(code: str) -> Painter:
    def paint(sheet: Sheet) -> None:
        plain(code, 0.16)(sheet)
        _bevel(sheet, 0.07, 0.5)

    return paint


def bricks(sheet: Sheet) -> None:
    joints = _courses(sheet, (0.23, 0.078), "a5583c 96503a b46b48 7f4634 b97b58 8e5a48", stagger=0.12)
    sheet.blend("b5a795", 1 - smoothstep(0.003, 0.009, joints + 0.0015 * sheet.noise(0.05)))
    sheet.mottle(0.22, 0.4, keep=0.9)


def boards(palette: str, breadth: float) -> Painter:
    def paint(sheet: Sheet) -> None:
        joints = _courses(sheet, (1.5, breadth), palette, stagger=1.0)
        sheet.shade(0.35 + 0.65 * smoothstep(0, 0.007, joints))
        sheet.mottle(0.17, 0.5, 0.04)

    return paint


def papered(code: str, leaf: str) -> Painter:
    """Wallpaper with scattered sprigs, above painted panelling."""

    def paint(sheet: Sheet) -> None:
        sheet.fill(code)
        sheet.blend(leaf, 0.55 * _sprigs(sheet))
        rail = sheet.height - 0.85
        sheet.rectangle(0, rail, sheet.width, 0.85, "cfc8b6")
        for left in np.arange(0.08, sheet.width, 0.56):
            sunken(sheet, left, rail + 0.14, 0.44, 0.5, "cfc8b6")
        for top, height in ((0, 0.12), (rail, 0.05), (sheet.height - 0.13, 0.13)):
            sheet.rectangle(0, top - 0.012, sheet.width, height + 0.024, "8b8577")
            sheet.rectangle(0, top, sheet.width, height, "e0dac9")
        sheet.mottle(0.09, 0.5, keep=0.9)

    return paint


def sunken(sheet: Sheet, x: float, y: float, width: float, height: float, code: str) -> None:
    """A panel in a door or a wall."""
    sheet.rectangle(x, y, width, height, colour(code) * 0.45)
    sheet.rectangle(x + 0.014, y + 0.014, width - 0.014, height - 0.014, colour(code) * 1.25)
    sheet.rectangle(x + 0.014, y + 0.014, width - 0.028, height - 0.028, colour(code) * 0.88)


def rug(sheet: Sheet) -> None:
    sheet.fill("74302c")
    x, y = sheet.x - sheet.width / 2, sheet.y - sheet.height / 2
    lattice = np.abs(x % 0.5 - 0.25) + np.abs(y % 0.5 - 0.25)
    sheet.blend("d9b77c", 1 - smoothstep(0.01, 0.025, np.abs(lattice - 0.2)))
    sheet.blend("1f3550", 1 - smoothstep(0.1, 0.115, lattice))
    inset = np.minimum(sheet.width / 2 - np.abs(x), sheet.height / 2 - np.abs(y))
    sheet.blend("1f3550", inset < 0.3)
    sheet.blend("d9b77c", 1 - smoothstep(0.012, 0.022, np.abs(np.abs(inset - 0.17) - 0.12)))
    sheet.blend(
        "c9905c", smoothstep(0.35, 0.5, np.sin(26 * x) * np.sin(26 * y)) * (np.abs(inset - 0.17) < 0.09)
    )
    sheet.mottle(0.22, 0.3, keep=0.9)


def curtain(sheet: Sheet) -> None:
    folds = np.sin(48 * sheet.x + 1.6 * sheet.noise(0.2, 2.5, keep=0.2))
    hem = np.minimum(sheet.x, sheet.width - sheet.x) - 0.02 - 0.015 * np.sin(2.5 * sheet.y)
    sheet.blend(
        "c08a3e", smoothstep(0, 0.008, hem) * smoothstep(0, 0.01, sheet.height - sheet.y - 0.02 * (1 + folds))
    )
    sheet.shade(np.exp(0.55 * folds))
    sheet.mottle(0.12, 0.05)
    daylight = 90 * np.exp(-(((sheet.y - 1.0) / 0.9) ** 4))
    sheet.glow = sheet.albedo * daylight[..., None]


def _sprigs(sheet: Sheet) -> Array:
    """The cover of leafy twigs, loosely on a grid, each turned its own way."""
    stalks = np.linspace(-0.07, 0.07, 4)
    blade = np.array([0, 0.3 + 0.2j, 0.65 + 0.18j, 1, 0.65 - 0.18j, 0.3 - 0.2j]) * 0.06
    twig = [stalk + blade * np.exp(side * 0.8j) for stalk in stalks for side in (-1, 1)] + [0.08 + blade]
    x, y = np.meshgrid(np.arange(0, sheet.width, 0.24), np.arange(0, sheet.height, 0.21))
    x[::2] += 0.12
    places = (x + 1j * y).ravel() + sheet.rng.normal(0, 0.02, (x.size, 2)) @ (1, 1j)
    turns = np.exp(1j * sheet.rng.normal(-np.pi / 2, 0.7, x.size)) * sheet.rng.uniform(0.8, 1.15, x.size)
    leaves = (places[:, None, None] + turns[:, None, None] * np.array(twig)).reshape(-1, len(blade))
    return sheet.cover_of(np.stack([leaves.real, leaves.imag], -1))


def _bevel(sheet: Sheet, breadth: float, at_edge: float) -> None:
    for inset in (np.minimum(sheet.x, sheet.width - sheet.x), np.minimum(sheet.y, sheet.height - sheet.y)):
        sheet.shade(1 + (at_edge - 1) * (1 - np.minimum(inset / breadth, 1)) ** 2)


def _courses(sheet: Sheet, size: tuple[float, float], palette: str, stagger: float) -> Array:
    """Fills the sheet with rows of blocks. Returns each texel's distance from a joint."""
    length, breadth = size
    row = (sheet.y / breadth).astype(int)
    offsets = np.arange(row.max() + 1) / 2 + stagger * sheet.rng.random(row.max() + 1)
    along = sheet.x / length + (offsets[row] % 1).astype(np.float32)
    tints = np.array([sheet.pick(palette, 0.15) for _ in range(97)])
    chosen = sheet.rng.integers(len(tints), size=(row.max() + 1, int(along.max()) + 1))
    sheet.fill(tints.take(chosen[row, along.astype(int)], axis=0))
    joints: Array = np.minimum(
        np.abs(along - np.rint(along)) * length, (0.5 - np.abs(sheet.y / breadth % 1 - 0.5)) * breadth
    )
    return joints

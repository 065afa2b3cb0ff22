"""The walls, floor, ceiling and window."""

from collections.abc import Iterator

import numpy as np

from lightsweep.capture.simulator.arrays import colour, smoothstep
from lightsweep.capture.simulator.room import materials
from lightsweep.capture.simulator.room.landscape import SUNSET, landscape
from lightsweep.capture.simulator.room.panel import (
    BACK,
    CEILING,
    FLOOR,
    FRONT,
    LEFT,
    PANES,
    RIGHT,
    SUN,
    WINDOW_X,
    WINDOW_Y,
    Panel,
    box,
    face,
)
from lightsweep.capture.simulator.room.sheet import Sheet

_SKY_RADIANCE, _SUN_RADIANCE, _SUN_RADIUS = 2200.0, 250_000.0, 0.04


def build_shell() -> Iterator[Panel]:
    wide, high, deep = (LEFT, RIGHT), (CEILING, FLOOR), (BACK, FRONT)
    paper, trim = materials.papered("35585a", "9ab49c"), materials.plain("e2dccb")
    yield face(wide, (CEILING, CEILING), deep, materials.boards("d9d2c0 d0c8b4 e0dac9", 0.2))
    yield face(wide, (FLOOR, FLOOR), deep, materials.boards("a9743f 96643a b8854e 8a5a34", 0.14), gloss=0.5)
    yield face((LEFT, LEFT), high, deep, paper)
    yield face((RIGHT, RIGHT), high, deep, materials.bricks)
    yield face(wide, high, (BACK, BACK), materials.papered("c9b08a", "8a6a48"))
    yield face(wide, high, (FRONT, FRONT), paper)
    yield face((-1.9, 1.5), (FLOOR, FLOOR), (-1.3, 2.75), materials.rug)
    for z in (3.0, -2.4, 1.9, -1.3, 0.8):
        yield from box(
            wide, (CEILING, CEILING + 0.14), (z - 0.07, z + 0.07), materials.wood("6b4a30"), shadow=False
        )

    (left, right), (top, sill) = WINDOW_X, WINDOW_Y
    yield face((left - 0.1, right + 0.1), (top - 0.1, sill), (FRONT, FRONT), trim, dimmed=2)
    yield face(WINDOW_X, WINDOW_Y, (FRONT, FRONT), _view, gloss=0.6)
    yield face(
        (left - 0.02, right + 0.02), (top - 0.02, sill + 0.02), (FRONT, FRONT), _glazing_bars, dimmed=3
    )
    yield from box((left - 0.15, right + 0.15), (sill, sill + 0.05), (FRONT - 0.25, FRONT), trim, gloss=0.4)
    for start in (left - 0.62, right + 0.02):
        yield face((start, start + 0.6), (top - 0.16, FLOOR - 0.05), (FRONT - 0.3,) * 2, materials.curtain)
    yield face(
        (left - 0.7, right + 0.7), (top - 0.18, top - 0.15), (FRONT - 0.31,) * 2, materials.plain("2a2420")
    )


def _view(sheet: Sheet) -> None:
    x, y = (SUN[:2] * FRONT / SUN[2] - (WINDOW_X[0], WINDOW_Y[0])).tolist()
    view = _SKY_RADIANCE * landscape(sheet, SUNSET, (x / sheet.width, y / sheet.height))
    disc = smoothstep(1.2 * _SUN_RADIUS, 0.8 * _SUN_RADIUS, np.hypot(sheet.x - x, sheet.y - y))
    sheet.cover[:] = 1
    sheet.glow = (view + disc[..., None] * _SUN_RADIANCE * colour("ffe0b0")).astype(np.float32)


def _glazing_bars(sheet: Sheet) -> None:
    for number, x in enumerate(np.linspace(0, sheet.width, PANES[0] + 1)):
        sheet.stroke([(x, 0), (x, sheet.height)], 0.026 if number % 2 else 0.09, "d8d2c2")
    for number, y in enumerate(np.linspace(0, sheet.height, PANES[1] + 1)):
        sheet.stroke([(0, y), (sheet.width, y)], 0.026 if 0 < number < PANES[1] else 0.11, "d8d2c2")
    sheet.mottle(0.1, 0.1)

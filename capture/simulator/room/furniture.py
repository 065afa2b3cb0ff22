"""What stands in the room. Nearer things come later, because each panel is laid over those before."""

import itertools
from collections.abc import Iterator

import numpy as np

from lightsweep.capture.simulator.room import props
from lightsweep.capture.simulator.room.materials import bricks, cloth, plain, wood
from lightsweep.capture.simulator.room.panel import (
    BACK,
    CEILING,
    FLOOR,
    FRONT,
    LAMPS,
    LEFT,
    RIGHT,
    WINDOW_Y,
    Panel,
    Span,
    box,
    cut_out,
    face,
)

_AUTUMN = "6f9ab8 a9c4cc e8dcc0 f0c890 b08a78 a8603a 6b4a2a 3a2a18"
_WINTER = "27365e 56679a c0a0b8 f0c0b0 d8dcec 8f9cc0 4a5a80 141c2c"
_SUMMER = "4f9ad0 8cc4e4 d4e8ec f4f0d8 8fb0c0 6aa070 4a8040 24481f"
_POT, _URN, _BOTTLE = (1, 0.9, 0.8, 0.68), (0.5, 0.35, 0.8, 1, 0.9, 0.5), (0.25, 0.22, 0.3, 0.95, 1, 1, 0.95)


def furnish() -> Iterator[Panel]:
    yield from _window_wall()
    yield from _back_wall()
    yield from _bookcase((0.1, 3.0))
    yield from _hearth()
    yield from _table((-1.45, -0.45), (2.0, 2.7), top=0.72)
    yield cut_out((-1.15, 0.72, 2.3), 0.16, 0.22, props.vase("d8d2c2", _URN), gloss=0.4)
    yield cut_out((-1.15, 0.51, 2.3), 0.6, 0.46, props.plant(26, 0.09, "e8b030 d85040 f0e0d0"))
    yield from box((-0.88, -0.58), (0.68, 0.72), (2.15, 2.37), plain("27496d"), shadow=False)
    yield from box((-0.85, -0.6), (0.645, 0.68), (2.17, 2.35), plain("b5562f"), shadow=False)
    yield from _table((1.55, 2.45), (0.3, 1.6), top=0.42)
    yield cut_out((2.15, 0.42, 1.3), 0.1, 0.32, props.vase("2f6a4a", _BOTTLE), gloss=0.7)
    yield cut_out((1.95, 0.42, 0.7), 0.26, 0.1, props.vase("3f6a9a", (1, 0.92, 0.75, 0.4)), gloss=0.5)
    yield from box((1.7, 1.92), (0.385, 0.42), (1.0, 1.3), plain("8c2f2a"), shadow=False)
    for x, y, z in LAMPS:
        yield cut_out((x, y + 0.2, z), 0.42, y + 0.2 - CEILING, props.lamp)


def _window_wall() -> Iterator[Panel]:
    wall, sill = (FRONT - 0.02,) * 2, WINDOW_Y[1]
    yield face((-3.1, -2.4), (-0.95, -0.05), wall, props.painting(_WINTER), gloss=0.5)
    yield cut_out((2.75, -0.55, FRONT - 0.2), 0.44, 0.44, props.clock, gloss=0.5)
    yield face((-1.5, 1.5), (sill + 0.05, FLOOR), wall, wood("7a5232"))
    for left in (-1.46, -0.475, 0.51):
        for top in (0.6, 0.87):
            nook = (left, left + 0.95), (top, top + 0.24), wall
            yield face(*nook, wood("4a3220"), dimmed=0.08)
            yield face(*nook, props.books, dimmed=0.2)
    for x, code in ((-1.15, "b5643c"), (0.15, "d8d2c2")):
        yield cut_out((x, sill - 0.13, FRONT - 0.13), 0.6, 0.42, props.plant(22, 0.11))
        yield cut_out((x, sill, FRONT - 0.13), 0.17, 0.15, props.vase(code, _POT))
    yield cut_out((2.6, FLOOR - 0.38, 2.75), 1.5, 1.45, props.plant(46, 0.3))
    yield cut_out((2.6, FLOOR, 2.75), 0.44, 0.42, props.vase("b5643c", _POT))


def _back_wall() -> Iterator[Panel]:
    wall, velvet = (BACK + 0.02,) * 2, cloth("35597a")
    yield face((1.7, 2.75), (FLOOR - 2.15, FLOOR), wall, props.door, gloss=0.3)
    yield face((-0.9, 0.5), (-0.95, -0.05), wall, props.painting(_SUMMER), gloss=0.5)
    yield face((-1.7, -1.1), (-0.85, -0.15), wall, props.painting(_AUTUMN), gloss=0.5)
    yield from box((-1.4, 0.9), (0.25, FLOOR - 0.08), (BACK, BACK + 0.25), velvet)
    for x in (-1.4, 0.14, -0.63):
        yield from box((x, x + 0.76), (0.7, FLOOR - 0.08), (BACK + 0.25, BACK + 0.9), velvet)
    for x, code in ((-1.05, "d9a441"), (0.55, "c9603c"), (0.15, "e0d6bc")):
        yield cut_out((x, 0.73, BACK + 0.4), 0.44, 0.4, props.cushion(code))
    for x in (-1.6, 0.9):
        yield from box((x, x + 0.2), (0.5, FLOOR - 0.08), (BACK, BACK + 0.92), velvet)
    yield face((LEFT + 0.02,) * 2, (-0.85, -0.05), (-1.75, -0.55), props.painting(_AUTUMN), gloss=0.5)
    yield from box((LEFT, LEFT + 0.45), (0.4, FLOOR - 0.06), (-2.1, -0.5), wood("8a5a36"), gloss=0.4)
    yield face((LEFT + 0.451,) * 2, (0.42, FLOOR - 0.06), (-2.1, -0.5), props.drawers)
    yield cut_out((LEFT + 0.25, 0.4, -0.85), 0.22, 0.36, props.vase("c9a24b", _URN), gloss=0.5)


def _bookcase(z: Span) -> Iterator[Panel]:
    oak, front = wood("7a5232"), LEFT + 0.32
    levels, uprights = np.linspace(-1.3, FLOOR - 0.08, 8), np.linspace(*z, 4)
    yield from box((LEFT, front - 0.1), (levels[0], FLOOR), z, wood("2e2016"))
    for far, near in zip(uprights[:0:-1], uprights[-2::-1], strict=True):
        yield from box((front - 0.1, front), (levels[0], FLOOR), (far - 0.02, far + 0.02), oak, shadow=False)
        for top, bottom in itertools.pairwise(levels):
            yield face((front - 0.05,) * 2, (top + 0.03, bottom), (near + 0.02, far - 0.02), props.books)
    for y in sorted(levels, key=lambda level: -abs(level)):
        yield from box((front - 0.05, front), (y, y + 0.035), z, oak, shadow=False)
    yield from box((LEFT, front), (levels[0], FLOOR), (z[0] - 0.02, z[0] + 0.02), oak, shadow=False)


def _hearth() -> Iterator[Panel]:
    front = RIGHT - 0.35
    yield face((RIGHT - 0.02,) * 2, (-0.9, -0.05), (1.85, 3.0), props.painting(_SUMMER), gloss=0.5)
    yield from box((front, RIGHT), (CEILING, FLOOR), (-1.7, -0.1), bricks)
    yield face((front - 0.01,) * 2, (0.05, FLOOR), (-1.6, -0.2), plain("b8b0a0", 0.2))
    yield face((front - 0.02,) * 2, (0.27, FLOOR), (-1.38, -0.42), props.logs, dimmed=0.07)
    yield face((front - 0.02,) * 2, (-1.1, -0.35), (-1.4, -0.4), props.painting(_WINTER), gloss=0.5)
    yield from box((front - 0.16, front), (-0.02, 0.06), (-1.72, -0.08), wood("6b4a30"))
    yield cut_out((front - 0.08, -0.02, -0.25), 0.14, 0.26, props.vase("d8d2c2", _URN), gloss=0.4)
    yield cut_out((front - 0.08, -0.02, -1.55), 0.09, 0.3, props.vase("27496d", _BOTTLE), gloss=0.6)


def _table(x: Span, z: Span, top: float) -> Iterator[Panel]:
    walnut = wood("8a5c38")
    legs = [(at_x, at_z) for at_x in (x[0] + 0.04, x[1] - 0.09) for at_z in (z[0] + 0.04, z[1] - 0.09)]
    for at_x, at_z in sorted(legs, key=lambda leg: -np.hypot(*leg)):
        yield from box((at_x, at_x + 0.05), (top + 0.05, FLOOR), (at_z, at_z + 0.05), walnut)
    yield from box(x, (top, top + 0.055), z, walnut, gloss=0.6)

"""Everything in the room is a painted rectangle: a wall, a box's face, or a cut-out that faces the camera."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lightsweep.capture.simulator.arrays import Array
from lightsweep.capture.simulator.room.sheet import Sheet

Painter: TypeAlias = Callable[[Sheet], None]
Span: TypeAlias = tuple[float, float]
Point: TypeAlias = tuple[float, float, float]

LEFT, RIGHT, BACK, FRONT, CEILING, FLOOR = -3.4, 3.4, -3.0, 3.5, -1.65, 1.15
WINDOW_X, WINDOW_Y = (-1.55, 1.55), (-1.3, 0.5)
PANES = (6, 3)
# The bright things are at the far end of the usual pan, which sees them only through its filter's dense side.
SUN = np.array([-0.225, -0.145, 1.0]) / np.linalg.norm([-0.225, -0.145, 1.0])
LAMPS = np.array([(1.9, -0.33, 0.75), (2.2, -0.38, -1.42)])


@dataclass(frozen=True, eq=False)
class Panel:
    corner: Array  # top left, as the camera sees it
    across: Array
    down: Array
    paint: Painter
    gloss: float = 0.0  # the degree of polarisation of its light
    dimmed: float = 1.0  # for recesses, which the coarse lighting cannot see into
    solid: Array | None = None  # (2, 3): the box behind it, which casts shadows


def face(x: Span, y: Span, z: Span, paint: Painter, *, gloss: float = 0.0, dimmed: float = 1.0) -> Panel:
    """A rectangle along the axes: one of the spans has no length."""
    corner: Point
    across: Point
    down: Point
    if x[0] == x[1]:
        start, end = z if x[0] < 0 else z[::-1]
        corner, across, down = (x[0], y[0], start), (0, 0, end - start), (0, y[1] - y[0], 0)
    elif z[0] == z[1]:
        start, end = x if z[0] > 0 else x[::-1]
        corner, across, down = (start, y[0], z[0]), (end - start, 0, 0), (0, y[1] - y[0], 0)
    else:
        corner, across, down = (x[0], y[0], z[1]), (x[1] - x[0], 0, 0), (0, 0, z[0] - z[1])
    return Panel(np.array(corner), np.array(across), np.array(down), paint, gloss, dimmed)


def box(
    x: Span, y: Span, z: Span, paint: Painter, *, gloss: float = 0.0, shadow: bool = True
) -> Iterator[Panel]:
    """The faces that the camera sees."""
    spans, solid = [x, y, z], np.array([x, y, z]).T if shadow else None
    for axis in (0, 2, 1):
        low, high = spans[axis]
        if low * high > 0:
            near = min(low, high, key=abs)
            x_seen, y_seen, z_seen = ((near, near) if other == axis else spans[other] for other in range(3))
            seen = face(x_seen, y_seen, z_seen, paint)
            yield Panel(seen.corner, seen.across, seen.down, paint, gloss, solid=solid)
            solid = None


def cut_out(foot: Point, width: float, height: float, paint: Painter, gloss: float = 0.0) -> Panel:
    """Upright and facing the camera, with the middle of its lower edge at `foot`."""
    x, _, z = foot
    across, down = np.array([z, 0, -x]) * width / np.hypot(x, z), np.array([0, height, 0])
    return Panel(foot - across / 2 - down, across, down, paint, gloss)

"""Lays the whole screen out as lines of text with escape codes."""

from rich.color import Color
from rich.console import Console, RenderableType

from lightsweep.dashboard import cells, panels
from lightsweep.dashboard.picture import dashboard_picture
from lightsweep.pan.snapshot import Snapshot
from processing.arrays import Array
from processing.mosaic.status import Overview

_FIXED_LINES = 10  # the header, the advice, the panels and the keys


def picture_size(console: Console, snapshot: Snapshot) -> tuple[int, int]:
    """(width, height) in pixels, two to a line."""
    return console.width, 2 * max(console.height - _FIXED_LINES - bool(snapshot.progress), 1)


def screen_lines(
    console: Console, title: str, snapshot: Snapshot, overview: Overview | None, keys: dict[str, str]
) -> list[str]:
    outline_rgb = Color.parse(panels.state_colour(snapshot)).get_truecolor()
    frame = snapshot.frame if snapshot.phase in ("panning", "paused") else None
    picture = dashboard_picture(picture_size(console, snapshot), overview, frame, outline_rgb)
    lines = [
        *_rich_lines(console, panels.header(title, snapshot, console.width)),
        *_picture_lines(console, picture),
        *_rich_lines(console, panels.footer(snapshot, overview, keys, console.width)),
    ]
    return lines[: console.height]


def _picture_lines(console: Console, picture: Array) -> list[str]:
    if console.no_color or console.options.ascii_only or console.color_system not in ("truecolor", "256"):
        return cells.shaded_lines(picture)
    return cells.palette_lines(picture) if console.color_system == "256" else cells.true_colour_lines(picture)


def _rich_lines(console: Console, renderable: RenderableType) -> list[str]:
    with console.capture() as captured:
        console.print(renderable, no_wrap=True, overflow="ellipsis")
    return captured.get().splitlines()

"""Lays the whole screen out as lines of text with escape codes."""

from rich.color import Color
from rich.console import Console, RenderableType

from lightsweep.dashboard import cells, panels
from lightsweep.dashboard.picture import dashboard_picture
from lightsweep.processing.model.status import Overview
from lightsweep.session.snapshot import Snapshot

_FIXED_LINES = 10  # the header, the advice, the panels and the keys
_IN_COLOUR = {"truecolor": cells.true_colour_lines, "256": cells.palette_lines}


def picture_size(console: Console, snapshot: Snapshot) -> tuple[int, int]:
    """(width, height) in pixels, two to a line."""
    return console.width, 2 * max(console.height - _FIXED_LINES - bool(snapshot.progress), 1)


def screen_lines(
    console: Console, title: str, snapshot: Snapshot, overview: Overview | None, keys: dict[str, str]
) -> list[str]:
    lines = [
        *_rich_lines(console, panels.header(title, snapshot, console.width)),
        *_picture_lines(console, snapshot, overview),
        *_rich_lines(console, panels.footer(snapshot, overview, keys, console.width)),
    ]
    return lines[: console.height]


def _picture_lines(console: Console, snapshot: Snapshot, overview: Overview | None) -> list[str]:
    draw = (
        None if console.no_color or console.options.ascii_only else _IN_COLOUR.get(str(console.color_system))
    )
    outline = Color.parse(panels.state_colour(snapshot) if draw else "#ffffff").get_truecolor()
    frame = snapshot.frame if snapshot.phase in ("panning", "paused") else None
    picture = dashboard_picture(picture_size(console, snapshot), overview, frame, outline)
    return (draw or cells.shaded_lines)(picture)


def _rich_lines(console: Console, renderable: RenderableType) -> list[str]:
    with console.capture() as captured:
        console.print(renderable, no_wrap=True, overflow="ellipsis")
    return captured.get().splitlines()

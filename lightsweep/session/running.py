"""Runs a pan as a command does: shown to the operator, and safe from signals and failures."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from lightsweep.cli.serving import ending_signals
from lightsweep.cli.terminal import can_draw, say
from lightsweep.dashboard.plain import progress_lines
from lightsweep.errors import describe_error
from lightsweep.processing.model.product import Product
from lightsweep.processing.model.settings import Settings
from lightsweep.session.feed import Feed
from lightsweep.session.file_feed import FileFeed
from lightsweep.session.session import Session
from lightsweep.session.startup import warm_up
from lightsweep.session.summary import Summary, summarise
from lightsweep.session.workspace import Workspace

if TYPE_CHECKING:
    from lightsweep.viewer.live import Viewer


def run_pan(
    feed: Feed,
    settings: Settings,
    workspace: Workspace,
    *,
    refine: bool,
    steer: bool = False,
    view_at: str | None = None,
) -> Summary:
    """Saves whatever was gathered. The summary's `failure` says if the pan ended badly.

    `view_at` is the address of a page for the browser, or empty for the usual one.
    """
    warm_up(settings.kind.name, live=not isinstance(feed, FileFeed))
    with (
        _remedy_for_disk(workspace),
        _attended(pan := Session(feed, settings, workspace, steers=steer, refines=refine), view_at) as viewer,
    ):
        pan.take_frames()
        try:
            pan.settle()
        except Exception:
            pan.save()  # a fault of ours in the final pass must not cost the live mosaic
            raise
        summary = summarise(pan, *pan.save())
        if viewer:
            viewer.show_result(workspace.output)
        return summary


def run_unsaved(feed: Feed, settings: Settings, *, steer: bool) -> Product:
    """For what a pan finds out about the camera. The product's raster is no longer readable."""
    warm_up(settings.kind.name, live=not isinstance(feed, FileFeed))
    with _attended(pan := Session(feed, settings, steers=steer), None):
        pan.take_frames()
        pan.settle()
        return pan.product()


@contextmanager
def _attended(pan: Session, view_at: str | None) -> Iterator["Viewer | None"]:
    with ExitStack() as stack:
        stack.callback(pan.close)
        title, viewer = pan.feed.name, None
        if view_at is not None:
            from lightsweep.viewer.live import Viewer

            viewer = stack.enter_context(Viewer(view_at or None, pan))
            say(f"watch the pan at {viewer.url}")
            title = f"{viewer.url}  {title}"
        stack.enter_context(_signals_end(pan))
        if can_draw():
            from lightsweep.dashboard.screen import dashboard

            stack.enter_context(dashboard(pan, title))
        else:
            stack.enter_context(progress_lines(pan))
        yield viewer


@contextmanager
def _signals_end(pan: Session) -> Iterator[None]:
    """Ctrl-C is the usual end of a stream, so its final pass still runs; a second one ends that."""

    def handle(number: int, _: object) -> None:
        if number == signal.SIGINT and pan.feed.live:
            pan.finish()
        else:
            pan.hurry()

    before = {number: signal.signal(number, handle) for number in ending_signals()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _remedy_for_disk(workspace: Workspace) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not workspace.recoverable:
            raise
        raise OSError(describe_error(error, f"{workspace.remedy}; the last checkpoint is whole")) from error

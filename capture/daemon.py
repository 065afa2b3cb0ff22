"""The daemon's loop: from a feed to a publisher, with control commands between frames."""

import threading
from collections.abc import Callable

from lightsweep.capture.camera import OutOfFramesError
from lightsweep.capture.feed import Feed
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.messages import Change, End
from lightsweep.stream.publisher import Publisher

_TICK_S = 0.05  # the longest that a command or a stop waits for the loop


def serve(feed: Feed, publisher: Publisher, stop: threading.Event, log: Callable[[str], None]) -> End:
    """Runs until the feed ends or `stop` is set."""
    publisher.set_state(state := feed.state())
    started = not feed.waits_for_subscriber
    while not stop.is_set():
        _obey_commands(feed, publisher, log)
        if (state.lossless or not started) and not publisher.wait_for_demand(_TICK_S):
            continue
        started = True
        try:
            item = feed.next(_TICK_S)
        except OutOfFramesError:
            return End(reason="finished")
        before, state = state, feed.state()
        publisher.set_state(state)
        if (state.condition, state.detail) != (before.condition, before.detail):
            log(state.detail or state.condition)
        if isinstance(item, Change):
            publisher.announce(item)
        elif item is not None:
            publisher.publish(item)
    return End(reason="stopped")


def _obey_commands(feed: Feed, publisher: Publisher, log: Callable[[str], None]) -> None:
    while request := publisher.next_request():
        try:
            change = feed.obey(request.command)
        except BadSourceError as refusal:
            publisher.reply(request, str(refusal))
        else:
            publisher.announce(change)
            publisher.set_state(feed.state())
            publisher.reply(request)
            log(f"exposure: {change.exposure.describe()}")

"""The daemon's loop: from a feed to a publisher. Commands have their own thread, as controls are slow."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from lightsweep.capture.camera import OutOfFramesError
from lightsweep.capture.feed import Feed
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.messages import Change, End
from lightsweep.stream.publisher import Publisher

_TICK_S = 0.05  # the longest that a stop waits for either loop


def serve(feed: Feed, publisher: Publisher, stop: threading.Event, log: Callable[[str], None]) -> End:
    """Runs until the feed ends or `stop` is set."""
    return _Daemon(feed, publisher, log).serve(stop)


class _Daemon:
    def __init__(self, feed: Feed, publisher: Publisher, log: Callable[[str], None]) -> None:
        self._feed, self._publisher, self._log = feed, publisher, log
        self._state = feed.state()
        self._state_lock = threading.Lock()  # so that an older state never overtakes a newer one
        self._ended = threading.Event()

    def serve(self, stop: threading.Event) -> End:
        self._publisher.set_state(self._state)
        with ThreadPoolExecutor(1, "commands") as thread:
            commands = thread.submit(self._obey_commands)
            try:
                end = self._publish_frames(lambda: stop.is_set() or commands.done())
            finally:
                self._ended.set()
            commands.result()
        return end

    def _publish_frames(self, should_stop: Callable[[], bool]) -> End:
        feed, publisher, joined = self._feed, self._publisher, False
        while not should_stop():
            if self._state.lossless or (feed.waits_for_subscriber and not joined):
                if not publisher.wait_for_demand(_TICK_S):
                    continue
                joined = True
            try:
                item = feed.next(_TICK_S)
            except OutOfFramesError:
                return End(reason="finished")
            self._publish_state()
            if isinstance(item, Change):
                publisher.announce(item)
            elif item is not None:
                publisher.publish(item)
        return End(reason="stopped")

    def _obey_commands(self) -> None:
        while not self._ended.is_set():
            if (request := self._publisher.next_request(_TICK_S)) is None:
                continue
            refusal = ""
            try:
                if change := self._feed.obey(request.command):
                    self._publisher.announce(change)
                    self._log(f"exposure: {change.exposure.describe()}")
            except BadSourceError as error:
                refusal = str(error)
            self._publish_state()
            self._publisher.reply(request, refusal)

    def _publish_state(self) -> None:
        with self._state_lock:
            before, state = self._state, self._feed.state()
            self._state = state
            self._publisher.set_state(state)
        if (state.condition, state.detail) != (before.condition, before.detail):
            self._log(state.detail or state.condition)
        for note in state.notes:
            if note not in before.notes:
                self._log(note)

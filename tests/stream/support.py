"""Daemons, in a thread or as processes, and patient waiting."""

import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager

import numpy as np

from lightsweep.capture.daemon import serve
from lightsweep.stream.frame import Frame, JpegFrame
from lightsweep.stream.messages import End, State
from lightsweep.stream.packing import pack
from lightsweep.stream.publisher import Publisher
from lightsweep.stream.recording.recorder import Recorder

PATIENCE_S = 60
ANY_PORT = "tcp://127.0.0.1:*"
LIGHTSWEEP = [sys.executable, "-m", "lightsweep"]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return result


def noise(sequence=0, *, bits=8, channels=3, size=(31, 17), **fields):
    """A frame whose pixels follow from its sequence number."""
    pixels = np.random.default_rng(sequence).integers(0, 2**bits, (size[1], size[0], channels))
    fields.setdefault("time_ns", 1_700_000_000 * 10**9 + sequence * 20_000_000)
    return Frame(pixels.astype(np.uint8 if bits == 8 else np.uint16), bits, sequence, **fields)


def receive_until(subscriber, wanted):
    """Everything received, up to and with the first item that is wanted."""
    items, deadline = [], time.monotonic() + PATIENCE_S
    while not items or not wanted(items[-1]):
        assert time.monotonic() < deadline, f"waited in vain; the last items were {items[-3:]}"
        if (item := subscriber.receive(0.1)) is not None:
            items.append(item)
    return items


def is_frame(item):
    return isinstance(item, Frame)


def is_end(item):
    return isinstance(item, End)


def is_condition(condition):
    return lambda item: isinstance(item, State) and item.condition == condition


def next_frame(subscriber, wanted=lambda frame: True):
    return receive_until(subscriber, lambda item: is_frame(item) and wanted(item))[-1]


def frames_in(items):
    return [item for item in items if is_frame(item)]


@contextmanager
def private_endpoint():
    """Pytest's own folders have paths too long for a socket."""
    with tempfile.TemporaryDirectory() as folder:
        yield f"ipc://{folder}/socket"


@contextmanager
def publishing(endpoint=ANY_PORT, state=None, **options):
    with Publisher(endpoint, **options) as publisher:
        publisher.set_state(state or State())
        yield publisher


@contextmanager
def serving(feed, endpoint=ANY_PORT, **options):
    """The daemon's loop in a thread. Yields its endpoint."""
    stop = threading.Event()
    publisher = Publisher(endpoint, **options)

    def run():
        with publisher, closing(feed):
            publisher.close(serve(feed, publisher, stop, lambda line: None))

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield publisher.endpoint
    finally:
        stop.set()
        thread.join()


def write_recording(path, items):
    """From frames and events."""
    with Recorder(path) as recorder:
        for item in items:
            recorder.add(pack(item, "stream") if isinstance(item, Frame | JpegFrame) else item)
    assert recorder.failure is None
    return path


def run(*arguments, **options):
    command = [*LIGHTSWEEP, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE_S, **options)


@contextmanager
def started(*arguments, **options):
    command = [*LIGHTSWEEP, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.kill()

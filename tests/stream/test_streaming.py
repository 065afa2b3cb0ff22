"""Publisher and subscriber, over real sockets."""

import json
import re
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import zmq

from lightsweep.stream import publisher as publisher_module
from lightsweep.stream import subscriber as subscriber_module
from lightsweep.stream import wire
from lightsweep.stream.backlog import FRESH_S
from lightsweep.stream.control import CameraControl
from lightsweep.stream.endpoint import to_connect
from lightsweep.stream.errors import BadSourceError, StreamError
from lightsweep.stream.messages import End, State
from lightsweep.stream.packing import pack
from lightsweep.stream.publisher import Publisher
from lightsweep.stream.subscriber import Subscriber
from tests.stream.support import (
    ANY_PORT,
    PATIENCE_S,
    frames_in,
    is_condition,
    is_end,
    next_frame,
    noise,
    private_endpoint,
    publishing,
    receive_until,
    wait_until,
)


@pytest.fixture
def socket_path():
    with private_endpoint() as endpoint:
        yield endpoint


@contextmanager
def joined(publisher, **options):
    with Subscriber(publisher.endpoint, **options) as subscriber:
        receive_until(subscriber, is_condition("waiting"))
        yield subscriber


@contextmanager
def plain_socket(kind):
    with zmq.Context() as context, context.socket(kind) as plain:
        plain.linger, plain.rcvtimeo = 0, PATIENCE_S * 1000
        yield plain


def test_a_subscriber_that_keeps_up_gets_every_frame_and_the_end():
    with publishing(compress=True) as publisher, joined(publisher) as subscriber:
        for sequence in range(50):
            publisher.publish(sent := noise(sequence, bits=12))
            assert np.array_equal(next_frame(subscriber).pixels, sent.pixels)
        publisher.publish(noise(50))
        publisher.close(End())
        assert [frame.sequence for frame in subscriber] == [50]
        assert subscriber.missed == 0


def test_a_slow_subscriber_gets_the_newest_frame_and_counts_the_rest():
    arrived = []
    with publishing() as publisher, joined(publisher, tap=arrived.append) as subscriber:
        for sequence in range(20):
            publisher.publish(noise(sequence))
            wait_until(lambda sequence=sequence: len(arrived) == sequence + 2)
        time.sleep(2 * FRESH_S)
        assert next_frame(subscriber).sequence == 19
        assert (subscriber.missed, subscriber.waiting) == (19, 0)


def test_frames_that_the_daemon_could_not_send_are_counted_too():
    gate = threading.Event()
    gate.set()
    with publishing() as publisher, joined(publisher, tap=lambda _: gate.wait()) as subscriber:
        publisher.publish(noise(0))
        next_frame(subscriber)
        gate.clear()
        for sequence in range(1, 30):
            publisher.publish(noise(sequence))
        time.sleep(3 * FRESH_S)
        publisher.publish(noise(30))
        gate.set()
        publisher.close(End())
        seen = frames_in(receive_until(subscriber, is_end))
        assert seen[-1].sequence == 30 and subscriber.unsent > 20 and len(seen) + subscriber.missed == 30


def test_a_lossless_stream_waits_for_a_slow_subscriber():
    with publishing(state=State(lossless=True)) as publisher, joined(publisher) as subscriber:
        while publisher.wait_for_demand(3 * FRESH_S):
            publisher.publish(noise(publisher.published))
            assert publisher.published < 20
        assert [next_frame(subscriber).sequence for _ in range(publisher.published)] == list(
            range(publisher.published)
        )


def test_a_frozen_or_dead_subscriber_does_not_hold_up_the_others():
    with publishing() as publisher, joined(publisher) as healthy:
        with plain_socket(zmq.DEALER) as frozen:
            frozen.rcvhwm = 1
            frozen.connect(publisher.endpoint)
            for _ in range(10):
                frozen.send_json({"version": 1, "type": "next", "count": 16})
            wait_until(lambda: publisher.subscribers == 2)
            big = noise(size=(640, 480))
            for _ in range(80):
                publisher.publish(big)
                next_frame(healthy)
        wait_until(lambda: publisher.subscribers == 1)


def test_the_subscriber_may_start_first_and_joins_each_new_daemon(socket_path):
    streams = set()
    with Subscriber(socket_path) as subscriber:
        assert subscriber.receive(0.05) is None
        for sequence in range(2):
            with publishing(socket_path) as publisher:
                assert publisher.wait_for_demand(PATIENCE_S)
                publisher.publish(noise(sequence))
            assert [frame.sequence for frame in subscriber] == [sequence]
            streams.add(subscriber.state.stream)
    assert len(streams) == 2


def test_a_failure_of_the_daemon_reaches_the_subscriber():
    publisher = Publisher(ANY_PORT)
    publisher.set_state(State())
    with joined(publisher) as subscriber:
        with pytest.raises(OSError), publisher:
            raise OSError("the disk fell off")
        assert receive_until(subscriber, is_end)[-1] == End(reason="failed", detail="the disk fell off")


def test_a_subscriber_skips_garbage_notices_silence_and_stops_at_a_newer_version(monkeypatch):
    monkeypatch.setattr(subscriber_module, "_SILENCE_S", 0.3)
    with plain_socket(zmq.ROUTER) as daemon:
        daemon.bind(ANY_PORT)
        with Subscriber(daemon.last_endpoint.decode()) as subscriber:
            subscriber.receive(0)
            client, _ = daemon.recv_multipart()
            header, payload = wire.encode(pack(noise(5)).header), noise(5).pixels.tobytes()
            for parts in ([wire.encode(State())], [b"\xff"], [header], [header, b"short"], [header, payload]):
                daemon.send_multipart([client, *parts])
            assert next_frame(subscriber).sequence == 5 and subscriber.refused == 3
            assert "silent" in receive_until(subscriber, is_condition("away"))[-1].detail
            daemon.send_multipart([client, b'{"version": 2}'])
            with pytest.raises(StreamError, match="format 2"):
                next_frame(subscriber)


def test_a_subscriber_hangs_up_on_an_oversized_part_and_joins_again(monkeypatch):
    monkeypatch.setattr(wire, "MAX_FRAME_BYTES", 10_000)
    with plain_socket(zmq.ROUTER) as daemon:
        daemon.bind(ANY_PORT)
        with Subscriber(daemon.last_endpoint.decode()) as subscriber:
            subscriber.receive(0)
            for payload in (bytes(20_000), noise().pixels.tobytes()):
                client, _ = daemon.recv_multipart()
                daemon.send_multipart([client, wire.encode(pack(noise()).header), payload])
            assert np.array_equal(next_frame(subscriber).pixels, noise().pixels)
            assert subscriber.refused == 0, "ZeroMQ must stop it before it is allocated"


def test_the_daemon_answers_bad_requests_and_lives():
    with publishing() as publisher, plain_socket(zmq.DEALER) as client:
        client.connect(publisher.endpoint)
        for parts, words in (
            ([b"hello"], "malformed"),
            ([b"", b"{}"], "DEALER"),
            ([b'{"version":9}'], "format 9"),
        ):
            client.send_multipart(parts)
            assert words in json.loads(client.recv())["error"]
        client.send(bytes(2 * wire.MAX_HEADER_BYTES))
        assert CameraControl(publisher.endpoint, timeout_s=PATIENCE_S).status().condition == "waiting"


def test_one_subscriber_too_many_is_told(monkeypatch):
    monkeypatch.setattr(publisher_module, "MAX_SUBSCRIBERS", 1)
    with (
        publishing() as publisher,
        joined(publisher),
        Subscriber(publisher.endpoint) as extra,
        pytest.raises(StreamError, match="too many"),
    ):
        next_frame(extra)


def test_a_command_that_missed_its_deadline_is_never_carried_out(socket_path):
    with pytest.raises(RuntimeError, match="no answer"):
        CameraControl(socket_path, timeout_s=0.1).lock()
    with publishing(socket_path) as publisher:
        with pytest.raises(RuntimeError, match="no answer"):
            CameraControl(socket_path, timeout_s=0.2).lock()
        CameraControl(socket_path, timeout_s=PATIENCE_S).status()
        time.sleep(0.3)
        assert publisher.next_request() is None


def test_the_client_in_the_manual_reads_a_stream():
    manual = (Path(__file__).parents[2] / "docs/protocol.md").read_text()
    code = re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1]
    assert len([line for line in code.splitlines() if line]) <= 20
    frames = [noise(0), noise(1, bits=12, channels=1), noise(2, bits=16)]
    with publishing(state=State(lossless=True)) as publisher:
        client = subprocess.Popen(
            [sys.executable, "-c", code, publisher.endpoint], stdout=subprocess.PIPE, text=True
        )
        for frame in frames:
            assert publisher.wait_for_demand(PATIENCE_S)
            publisher.publish(frame)
    try:
        printed = client.communicate(timeout=PATIENCE_S)[0]
    finally:
        client.kill()
    assert printed.splitlines() == [f"{frame.sequence} None {frame.pixels.mean()}" for frame in frames]


@pytest.mark.parametrize(
    "text",
    [
        "",
        "5570",
        "udp://127.0.0.1:1",
        "tcp://127.0.0.1",
        "tcp://127.0.0.1:99999",
        "tcp://*:1",
        "ipc://",
        "ipc://" + "x" * 200,
    ],
)
def test_a_bad_endpoint_is_refused(text):
    with pytest.raises(BadSourceError):
        to_connect(text)


@pytest.mark.parametrize("endpoint", ["tcp://*:*", "tcp://0.0.0.0:*", "tcp://[::]:*"])
def test_listening_beyond_loopback_needs_keys_or_insecure(endpoint, monkeypatch):
    bound = []
    monkeypatch.setattr(zmq.Socket, "bind", lambda _, address: bound.append(address))
    with pytest.raises(BadSourceError, match=r"--keys .* or --insecure"):
        Publisher(endpoint)
    assert not bound
    with Publisher(endpoint, insecure=True):
        assert bound == [endpoint]


def test_an_endpoint_in_use_is_refused_and_left_working(socket_path):
    for endpoint in (ANY_PORT, socket_path):
        with publishing(endpoint) as first:
            with pytest.raises(BadSourceError, match="in use; stop the program"):
                Publisher(first.endpoint)
            assert CameraControl(first.endpoint, timeout_s=PATIENCE_S).status().stream


def test_a_dead_daemons_socket_is_replaced_but_a_users_file_is_not(socket_path):
    path = Path(socket_path.removeprefix("ipc://"))
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(str(path))
    with publishing(socket_path):
        assert path.is_socket()
    assert not path.exists()
    path.write_text("mine")
    with pytest.raises(BadSourceError, match="not a socket"):
        Publisher(socket_path)
    assert path.read_text() == "mine"

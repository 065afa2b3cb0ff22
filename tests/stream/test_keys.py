import shutil

import pytest
from zmq.auth import load_certificate

from lightsweep.stream.control import CameraControl
from lightsweep.stream.errors import BadSourceError, StreamError
from lightsweep.stream.keys import client_keys, daemon_keys, make_keys
from lightsweep.stream.subscriber import Subscriber
from tests.stream.support import PATIENCE_S, is_condition, next_frame, noise, publishing, receive_until


@pytest.fixture
def rig(tmp_path):
    make_keys(tmp_path / "rig", ["laptop"])
    return tmp_path / "rig"


def assert_turned_away(publisher, keys, words):
    with Subscriber(publisher.endpoint, keys) as subscriber, pytest.raises(StreamError, match=words):
        receive_until(subscriber, lambda item: True)
    with pytest.raises(StreamError, match=words):
        CameraControl(publisher.endpoint, keys, PATIENCE_S).lock()
    assert publisher.subscribers == 0 and publisher.next_request() is None


def test_an_allowed_client_gets_frames_and_control(rig):
    with (
        publishing(keys=rig / "daemon") as publisher,
        Subscriber(publisher.endpoint, rig / "laptop") as subscriber,
    ):
        receive_until(subscriber, is_condition("waiting"))
        publisher.publish(noise(3))
        assert next_frame(subscriber).sequence == 3
        assert CameraControl(publisher.endpoint, str(rig / "laptop"), PATIENCE_S).status() == subscriber.state


def test_other_clients_are_turned_away_and_told_why(rig, tmp_path):
    make_keys(tmp_path / "other", ["stranger"])
    stranger = tmp_path / "other/stranger"
    with publishing(keys=rig / "daemon") as publisher:
        assert_turned_away(publisher, None, "needs keys")
        assert_turned_away(publisher, stranger, "has another key")
        shutil.copy(rig / "laptop/daemon.key", stranger)
        assert_turned_away(publisher, stranger, "does not allow this key")
    with publishing() as publisher:
        assert_turned_away(publisher, stranger, "or none")


def test_clients_are_added_and_removed_while_the_daemon_runs(rig):
    with publishing(keys=rig / "daemon") as publisher:
        make_keys(rig, ["tablet"])
        (rig / "daemon/clients/laptop.key").unlink()
        assert CameraControl(publisher.endpoint, rig / "tablet", PATIENCE_S).status().stream
        assert_turned_away(publisher, rig / "laptop", "does not allow")


def test_secrets_are_private_certificates_and_never_replaced(rig):
    before = client_keys(rig / "laptop")
    assert load_certificate(rig / "laptop/client.key_secret") == (before.public, before.secret)
    assert {path.stat().st_mode & 0o077 for path in rig.rglob("*_secret")} == {0}
    for name in ("laptop", "../up", "daemon", ""):
        with pytest.raises(BadSourceError):
            make_keys(rig, [name])
    assert client_keys(rig / "laptop") == before


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("ascii", "\r")]
)
def test_a_key_that_went_through_an_editor_still_reads(rig, encoding, newline):
    before, path = client_keys(rig / "laptop"), rig / "laptop/client.key_secret"
    path.write_text(path.read_text(), encoding, newline=newline)
    assert client_keys(rig / "laptop") == before


def test_unusable_folders_are_refused(rig):
    with pytest.raises(BadSourceError, match="this side's folder"):
        client_keys(rig / "daemon")
    (rig / "daemon/clients/laptop.key").write_text("cut")
    with pytest.raises(BadSourceError, match="holds no public key"):
        daemon_keys(rig / "daemon")
    (rig / "daemon/clients/laptop.key").unlink()
    with pytest.raises(BadSourceError, match="allows no client"):
        daemon_keys(rig / "daemon")

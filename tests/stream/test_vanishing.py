"""A subscriber whose machine loses power. Its cable is the loopback of a private network namespace."""

import subprocess
import sys

import pytest

SCRIPT = """
import subprocess
from lightsweep.stream.subscriber import Subscriber
from tests.stream.support import publishing, wait_until

subprocess.run("ip link set lo up".split(), check=True)
with publishing() as publisher, Subscriber(publisher.endpoint) as subscriber:
    wait_until(lambda: subscriber.receive(0.1))
    assert publisher.subscribers == 1
    subprocess.run("ip link set lo down".split(), check=True)
    wait_until(lambda: publisher.subscribers == 0)
"""


def test_the_daemon_forgets_a_subscriber_that_vanished_though_it_sends_it_heartbeats(pytestconfig):
    if subprocess.run("unshare -n ip link set lo up", shell=True, capture_output=True).returncode:
        pytest.skip("needs root and iproute2, for a network namespace")
    command = ["unshare", "-n", sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

"""Which frames a reader loses, on a clock that the test turns."""

from types import SimpleNamespace

import pytest

from lightsweep.stream import backlog
from lightsweep.stream.backlog import FRESH_S, Backlog
from lightsweep.stream.packing import pack
from tests.stream.support import noise

TICK_S, GRACE_S = 0.011, 0.5
PACKET = pack(noise())


@pytest.fixture
def play(monkeypatch):
    """A frame comes each tick, and the reader takes as many as `appetite` says. Gives ages and losses."""

    def run(waiting, appetite):
        ages, lost = [], 0
        for tick, wanted in enumerate(appetite):
            now = tick * TICK_S
            monkeypatch.setattr(backlog, "time", SimpleNamespace(monotonic=lambda now=now: now))
            waiting.add(PACKET)
            before = len(waiting)
            waiting.drop_stale()
            lost += before - len(waiting)
            ages += [now - waiting.take()[0] for _ in range(min(wanted, len(waiting)))]
        return ages, lost

    return run


def stalling(ticks):
    return [1] * 10 + [0] * ticks + [3] * 60


def test_grace_carries_a_reader_through_each_stall(play):
    assert play(Backlog(), stalling(20))[1] > 0
    ages, lost = play(Backlog(GRACE_S), stalling(20) * 3)
    assert lost == 0 and ages[-1] == 0


def test_after_a_longer_stall_the_reader_is_back_in_the_present(play):
    ages, lost = play(Backlog(GRACE_S), stalling(60))
    assert lost > 0 and max(ages) <= FRESH_S


def test_a_reader_that_is_too_slow_for_good_has_its_grace_once(play):
    ages, _ = play(Backlog(GRACE_S), [1, 0] * 300)
    assert FRESH_S < max(ages) <= GRACE_S
    assert max(ages[50:]) <= FRESH_S

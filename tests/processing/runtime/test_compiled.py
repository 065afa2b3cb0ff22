import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from lightsweep.processing.runtime.compiled import Doubles1, give_way, kernel, on_both_cores


@kernel
def count(tally: Doubles1) -> None:
    tally[0] += 1


def giving_way(pause=lambda: None):
    return ThreadPoolExecutor(1, initializer=give_way, initargs=(pause,))


def test_two_items_are_worked_on_at_once():
    meeting, places = threading.Barrier(2), []
    on_both_cores(lambda _: places.append(meeting.wait(60)), "ab")
    assert sorted(places) == [0, 1]


def test_each_item_is_worked_on_once():
    done = []
    on_both_cores(done.append, range(1000))
    assert sorted(done) == list(range(1000))


def test_a_thread_that_gives_way_leaves_the_second_core_alone():
    threads = set()

    def note(_):
        threads.add(threading.current_thread())
        threading.Event().wait(0.05)

    with giving_way() as background:
        background.submit(on_both_cores, note, "ab").result()
    assert len(threads) == 1


def test_only_the_thread_that_gives_way_pauses_before_a_kernel():
    tally, paused_at = np.zeros(1), []
    with giving_way(lambda: paused_at.append(tally[0])) as background:
        background.submit(count, tally).result()
        count(tally)
        background.submit(count, tally).result()
    assert paused_at == [0, 2]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives each thread a priority")
def test_giving_way_lowers_that_thread_alone():
    before = os.nice(0)
    with giving_way() as background:
        assert background.submit(os.nice, 0).result() >= min(before + 1, 19)
    assert os.nice(0) == before

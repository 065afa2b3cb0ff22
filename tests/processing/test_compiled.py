import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from processing.compiled import give_way, on_both_cores


def test_two_items_are_worked_on_at_once():
    meeting, places = threading.Barrier(2), []
    on_both_cores(lambda _: places.append(meeting.wait(60)), "ab")
    assert sorted(places) == [0, 1]


def test_a_thread_that_gives_way_leaves_the_second_core_alone():
    threads = set()

    def note(_):
        threads.add(threading.current_thread())
        threading.Event().wait(0.05)

    with ThreadPoolExecutor(1, initializer=give_way) as background:
        background.submit(on_both_cores, note, "ab").result()
    assert len(threads) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives each thread a priority")
def test_giving_way_lowers_that_thread_alone():
    before = os.nice(0)
    with ThreadPoolExecutor(1, initializer=give_way) as background:
        assert background.submit(os.nice, 0).result() >= min(before + 1, 19)
    assert os.nice(0) == before

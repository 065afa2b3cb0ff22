import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from lightsweep.processing.runtime.compiled import Doubles1, give_way, kernel
from lightsweep.processing.runtime.cores import on_every_core, thread_count, usable_cores


@kernel
def count(tally: Doubles1) -> None:
    tally[0] += 1


def giving_way(pause=lambda: None):
    return ThreadPoolExecutor(1, initializer=give_way, initargs=(pause,))


def test_as_many_items_are_worked_on_at_once_as_there_are_threads(monkeypatch):
    monkeypatch.setenv("LIGHTSWEEP_THREADS", "5")
    meeting, places = threading.Barrier(5), []
    on_every_core(lambda _: places.append(meeting.wait(60)), "abcde")
    assert sorted(places) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("asked", ["0", "many", "-1", "1000"])
def test_a_senseless_count_of_threads_is_refused(monkeypatch, asked):
    monkeypatch.setenv("LIGHTSWEEP_THREADS", asked)
    with pytest.raises(ValueError, match="give a number from 1"):
        thread_count()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "max 100000"}, 16),
        ({"cpu.max": "250000 100000"}, 3),
        ({"jobs/cpu.max": "400000 100000", "jobs/ours/cpu.max": "max 100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 16),
    ],
)
def test_a_container_s_quota_limits_the_cores(tmp_path, monkeypatch, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    for name, text in {"../../../proc/self/cgroup": "0::/jobs/ours\n", **files}.items():
        (path := (tmp_path / "sys/fs/cgroup" / name).resolve()).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    assert usable_cores(tmp_path) == cores


def test_each_item_is_worked_on_once_and_the_answers_keep_their_order():
    done = []
    assert on_every_core(lambda n: done.append(n) or -n, range(1000)) == [-n for n in range(1000)]
    assert sorted(done) == list(range(1000))


def test_a_thread_that_gives_way_leaves_the_second_core_alone():
    threads = set()

    def note(_):
        threads.add(threading.current_thread())
        threading.Event().wait(0.05)

    with giving_way() as background:
        background.submit(on_every_core, note, "ab").result()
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

"""The final pass beside a live pan that has turned back."""

import threading
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline import head_start, kept, mosaicker
from lightsweep.processing.pipeline.scheduler import LiveScheduler
from tests.processing.pipeline.panning import PLAIN, filmed, statuses

OUT, BACK, ON = [*range(25)], [*range(23, 0, -1), *range(0, 22)], [*range(22, 40)]


@pytest.fixture
def pan():
    with closing(mosaicker.Mosaicker(Settings(response="srgb"), LiveScheduler(), spools=True)) as pan:
        yield pan


@pytest.fixture
def passes(monkeypatch):
    """Lists where each final pass began."""
    began, final_pass = [], kept.final_pass
    for module, where in (kept, "after"), (head_start, "beside"):
        monkeypatch.setattr(
            module, "final_pass", lambda *a, where=where: began.append(where) or final_pass(*a)
        )
    return began


def show(pan, numbers):
    """No frame comes while an update runs, so a slow machine takes the same path as a fast one."""
    for index, number in enumerate(numbers):
        pan.add(replace(filmed(**PLAIN)[1][number], time_ns=index * 33_333_333), index)
        if job := pan._scheduler._job:
            job.result()


def radiance(pan):
    product = pan.product()
    assert product.refined and set(statuses(product)) == {"fused"}
    return product.raster.read(100, 140)


def test_it_follows_the_pan_and_gives_what_a_pass_afterwards_would(pan, passes):
    show(pan, OUT + BACK)
    deadline = time.monotonic() + 120
    while pan._kept.head_start._waiting.qsize() > 3 and time.monotonic() < deadline:
        time.sleep(0.05)
    assert pan._kept.head_start._waiting.qsize() == 3
    pan.refine(None, lambda *_: None)
    assert passes == ["beside"]
    ahead = radiance(pan)
    pan.refine(None, lambda *_: None)
    assert passes == ["beside", "after"]
    later = radiance(pan)
    assert ahead["count"].max() == pytest.approx(later["count"].max(), abs=2) and later["count"].max() > 60
    quantiles = [np.quantile(own["G"][own["G"] > 0], [0.25, 0.5, 0.75]) for own in (ahead, later)]
    assert quantiles[0] == pytest.approx(quantiles[1], rel=0.03)


def test_new_ground_voids_it(pan, passes):
    show(pan, OUT + BACK + ON)
    pan.refine(None, lambda *_: None)
    assert passes == ["beside", "after"] and radiance(pan)


def test_a_steady_pan_begins_none(pan, passes):
    show(pan, range(60))
    assert not passes


def test_if_it_fails_the_pass_is_made_afterwards(pan, monkeypatch):
    monkeypatch.setattr(head_start, "final_pass", lambda *_: 1 / 0)
    show(pan, OUT + BACK)
    assert pan._kept.head_start
    pan.refine(None, lambda *_: None)
    assert radiance(pan)


def test_an_operator_who_will_not_wait_stops_it_and_keeps_the_live_mosaic(pan):
    def impatient(*_):
        raise KeyboardInterrupt

    show(pan, OUT + BACK)
    with pytest.raises(KeyboardInterrupt):
        pan.refine(None, impatient)
    assert not pan.product().refined
    assert not any("head-start" in thread.name for thread in threading.enumerate())

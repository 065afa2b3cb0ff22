"""Updates of the map, which end late, when the camera has moved on."""

import threading
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from lightsweep.demo.accuracy import measure_accuracy
from lightsweep.processing.compositing.compositor import Compositor
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation.optimiser import Optimiser
from lightsweep.processing.pipeline import tuning
from lightsweep.processing.pipeline.map import Map
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from lightsweep.processing.pipeline.scheduler import DeterministicScheduler, LiveScheduler, deferred_cadence
from lightsweep.processing.tracking import tracker
from tests.processing.building import error_px, keyframe_of, true_reconstruction
from tests.processing.pipeline.panning import PLAIN, filmed, true_map


@pytest.fixture
def gate(monkeypatch):
    """Holds every optimisation until it is set."""
    gate, optimise = threading.Event(), Optimiser.optimise
    monkeypatch.setattr(Optimiser, "optimise", lambda *a, **k: gate.wait(60) and optimise(*a, **k))
    return gate


@pytest.fixture
def updates(monkeypatch):
    """Stands in for the optimiser. Lists how many keyframes each update had, and waits for `gate`."""

    class Updates(list):
        gate = threading.Event()

    def updated(current, tick):
        started.append(count := len(current.reconstruction.keyframes))
        started.gate.wait(60)
        tick()
        return replace(current, reconstruction=replace(current.reconstruction, optimised=count))

    started = Updates()
    monkeypatch.setattr(Map, "updated", updated)
    return started


def grown(current, count):
    """The map with the first `count` frames of a pan as its keyframes."""
    keyframes = true_reconstruction(*filmed(**PLAIN), range(count)).keyframes
    return replace(current, reconstruction=replace(current.reconstruction, keyframes=keyframes))


@pytest.fixture
def first(tmp_path):
    return true_map(*filmed(**PLAIN), [0], tmp_path)


def test_on_files_an_update_is_taken_up_at_a_set_frame_however_early_it_ends(updates, first):
    updates.gate.set()
    with closing(DeterministicScheduler()) as scheduler:
        scheduler.consider(current := grown(first, 2))
        waited = [scheduler.poll(current, hurried=False) is current for _ in range(tuning.PATIENCE_FRAMES)]
        assert all(waited)
        assert scheduler.poll(current, hurried=False).reconstruction.optimised == 2


def test_a_file_with_a_final_pass_is_updated_less_often_and_not_near_its_end(updates, first):
    updates.gate.set()
    current = first
    with closing(DeterministicScheduler()) as scheduler:
        for count in range(2, 26):
            current = grown(current, count)
            scheduler.consider(current, deferred_cadence(current.reconstruction.optimised, count / 25))
            current = scheduler.finish(current)
    assert updates == [2, 4, 9]  # and not 20


def test_on_files_new_keyframes_do_not_run_far_ahead_of_an_update(updates, first):
    with closing(DeterministicScheduler()) as scheduler:
        scheduler.consider(grown(first, 2))
        threading.Timer(0.05, updates.gate.set).start()
        update = scheduler.poll(grown(first, 3), hurried=False).reconstruction
    assert (update.optimised, len(update.keyframes)) == (2, 3)


@pytest.mark.parametrize("outgrown", [False, True])
def test_on_files_the_next_keyframe_waits_for_an_update_that_may_replace_a_plane(
    updates, first, monkeypatch, outgrown
):
    """Frames that are too oblique for the plane are lost, and bring no keyframe to end the wait."""
    monkeypatch.setattr(Reconstruction, "outgrown", outgrown)
    updates.gate.set()
    with closing(DeterministicScheduler()) as scheduler:
        scheduler.consider(grown(first, 12), deferred_cadence(0, 0))
        assert (scheduler.poll(grown(first, 13), hurried=False).reconstruction.optimised == 12) == outgrown


@pytest.mark.parametrize("kind", [DeterministicScheduler, LiveScheduler])
def test_a_frame_that_is_too_oblique_brings_on_the_update_that_may_replace_the_plane(
    updates, monkeypatch, kind
):
    """The frames after it would be lost too, so no keyframe would ever make one due."""
    updates.gate.set()
    monkeypatch.setattr(kind, "consider", lambda *_: None)
    with closing(Mosaicker(Settings(response="srgb"), kind())) as mosaicker:
        for index, shot in enumerate(filmed(**PLAIN)[1][:16]):
            flat = index >= 10 and not mosaicker._map.reconstruction.optimised > 1
            monkeypatch.setattr(tracker, "_too_oblique", lambda _, flat=flat: flat)
            record = mosaicker.add(shot, index)
            if job := mosaicker._scheduler._job:
                job.result()
    assert record.status == "fused"
    assert len(updates) == 1


def test_live_no_frame_waits_for_an_update(updates, first):
    with closing(LiveScheduler()) as scheduler:
        scheduler.consider(grown(first, 2))
        current = grown(first, 5)
        assert all(scheduler.poll(current, hurried=False) is current for _ in range(100))
        updates.gate.set()
        assert scheduler.finish(current).reconstruction.optimised == 5
    assert updates == [2, 5]


def test_updates_come_as_the_keyframes_multiply(updates, first):
    updates.gate.set()
    current = first
    with closing(DeterministicScheduler()) as scheduler:
        for count in range(1, 20):
            scheduler.consider(current := grown(current, count))
            current = scheduler.finish(current)
    assert updates == [2, 4, 7, 12]


@pytest.mark.parametrize("kind", [DeterministicScheduler, LiveScheduler])
def test_frames_are_fused_in_order(kind):
    fused = []
    with closing(kind()) as scheduler:
        for index in range(50):
            scheduler.fuse(lambda index=index: fused.append(index))
        scheduler.flush()
    assert fused == list(range(50))


@pytest.mark.parametrize("kind", [DeterministicScheduler, LiveScheduler])
def test_a_pan_outlives_an_update_that_fails(kind, monkeypatch):
    tries = []
    monkeypatch.setattr(Map, "updated", lambda current, _: tries.append(current) or 1 / 0)
    with closing(Mosaicker(Settings(response="srgb"), kind())) as mosaicker:
        fates = {mosaicker.add(shot, index).status for index, shot in enumerate(filmed(**PLAIN)[1][:30])}
        mosaicker.finish()
        assert fates == {"fused"} and 0 < len(tries) <= 4
        assert any("ZeroDivisionError" in warning for warning in mosaicker.product().warnings)


def live_pan(shots):
    mosaicker = Mosaicker(Settings(response="srgb"), LiveScheduler())
    for index, shot in enumerate(shots):
        mosaicker.add(shot, index)
    return closing(mosaicker)


def test_no_live_frame_waits_while_late_keyframes_are_fused(gate, monkeypatch):
    _, shots = filmed(agc="off")
    fusers, add = [], Compositor.add_keyframe
    with live_pan(shots[:30]) as mosaicker:
        monkeypatch.setattr(
            Compositor, "add_keyframe", lambda *a: (fusers.append(threading.current_thread()), add(*a))
        )
        guessed = mosaicker.product().profile.lens
        gate.set()
        for index in range(30, 3000):
            assert mosaicker.add(shots[29], index).status == "fused"
            if mosaicker.product().profile.lens != guessed:
                break
            time.sleep(0.02)
        assert mosaicker.product().profile.lens != guessed
        assert len(fusers) > 4 and threading.current_thread() not in fusers


def test_a_live_pan_that_outran_its_updates_is_still_calibrated(gate):
    truth, shots = filmed(agc="off")
    with live_pan(shots) as mosaicker:
        gate.set()
        mosaicker.finish()
        accuracy = measure_accuracy(mosaicker.product(), truth)
    assert accuracy.focal_error < 0.005
    assert accuracy.error_median < 0.045


def test_a_late_keyframe_on_old_ground_is_placed_by_what_it_shows(tmp_path):
    truth, shots = filmed(agc="off", filter="none", frames=40, sweep=140)
    *there_and_back, last = [*range(0, 40, 3), *range(38, 3, -3)]
    update, old = (true_map(truth, shots, there_and_back, tmp_path) for _ in range(2))
    (view,) = true_reconstruction(truth, shots, [last]).views
    slipped = replace(view, pose=view.pose.stepped(np.array([4 / truth.lens.focal_px, *[0] * 7])))
    current = old.with_keyframe(keyframe_of(slipped, shots[last]))
    found = update.caught_up(current, LiveScheduler.search).reconstruction.views
    assert [view.index for view in found] == [*there_and_back, last]
    assert error_px(truth, found[-1].pose, last) < 0.5

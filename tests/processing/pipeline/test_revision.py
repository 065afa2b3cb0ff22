"""Surveys that end late, when the camera has moved on."""

import threading
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from lightsweep.demo.accuracy import measure_accuracy
from lightsweep.processing.compositing.compositor import Canvases
from lightsweep.processing.model.reconstruction import Atlas, Placement
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.optimisation.optimiser import Surveyor
from lightsweep.processing.pipeline.mosaicker import Mosaicker
from lightsweep.processing.pipeline.scheduler import Revision
from lightsweep.processing.pipeline.store import Keyframe, KeyframeStore
from tests.processing.pipeline.panning import filmed


@pytest.fixture
def gate(monkeypatch):
    """Holds every survey until it is set."""
    gate, survey = threading.Event(), Surveyor.survey
    monkeypatch.setattr(Surveyor, "survey", lambda *a, **k: gate.wait(60) and survey(*a, **k))
    return gate


def live_pan(shots):
    mosaicker = Mosaicker(Settings(response="srgb"), live=True)
    for index, shot in enumerate(shots):
        mosaicker.add(shot, index)
    return closing(mosaicker)


def test_no_live_frame_waits_while_late_keyframes_are_fused(gate, monkeypatch):
    _, shots = filmed(agc="off")
    fusers, add_keyframe = [], Canvases.add_keyframe
    with live_pan(shots[:30]) as mosaicker:
        monkeypatch.setattr(
            Canvases, "add_keyframe", lambda *a: (fusers.append(threading.current_thread()), add_keyframe(*a))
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


def test_a_live_pan_that_outran_its_surveys_is_still_calibrated(gate):
    truth, shots = filmed(agc="off")
    with live_pan(shots) as mosaicker:
        gate.set()
        mosaicker.finish()
        accuracy = measure_accuracy(mosaicker.product(), truth)
    assert accuracy.focal_error < 0.005
    assert accuracy.error_median < 0.045


def test_a_late_keyframe_on_old_ground_is_placed_by_what_it_shows():
    truth, shots = filmed(agc="off", filter="none", frames=40, sweep=140)
    there_and_back = [*range(0, 40, 3), *range(38, 3, -3)]
    blank = Atlas.blank(shots[0], Settings(response="srgb"))
    lens = replace(blank.lens, focal_px=truth.lens.focal_px, distortion=tuple(truth.lens.distortion))
    atlas = replace(blank, lens=lens)
    with closing(KeyframeStore(None)) as store:
        for index in there_and_back:
            store.keep(index, shots[index].pixels)
            keyframe = Keyframe.of(shots[index], index, locked=True)
            surveyed = atlas
            atlas = atlas.with_keyframe(keyframe, Placement(truth.scene_from_ray(index), np.zeros(3)))
        slipped = atlas.scene_from_ray.copy()
        slipped[-1] = atlas.pose(slipped[-1]).stepped(np.array([4 / truth.lens.focal_px, *[0] * 7])).matrix
        revision = Revision(surveyed, Canvases.of(surveyed, store))
        found = revision.caught_up(replace(atlas, scene_from_ray=slipped), store, live=True).atlas
    assert found.keyframes == atlas.keyframes
    assert atlas.distances(found.scene_from_ray[-1])[-1] * atlas.lens.width < 0.5

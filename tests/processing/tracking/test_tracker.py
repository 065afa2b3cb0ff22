"""Tracking against a mosaic of one keyframe, with the true lens."""

from dataclasses import replace

import numpy as np
import pytest

from lightsweep.processing.model.failure import NO_MATCH, Cause
from lightsweep.processing.model.image import Image
from lightsweep.processing.pipeline.scheduler import LiveScheduler
from lightsweep.processing.tracking.keyframe_policy import shows_something_new
from tests.processing.building import error_px, true_reconstruction, true_view
from tests.processing.pipeline.panning import PLAIN, filmed, true_map, unrelated

FILM = PLAIN | {"vignetting": 0}


@pytest.fixture
def track(tmp_path):
    truth, shots = filmed(**FILM)
    current = true_map(truth, shots, [0], tmp_path)
    tracker = current.tracker(LiveScheduler.search)
    tracker.start(shots[0], current.reconstruction.views[0])

    def track(image, index=0):
        return tracker.locate(image, index, current.reconstruction)

    track.tracker = tracker
    return track


def test_pose_and_hidden_exposure_are_followed_past_the_first_frames_edge(track):
    truth, shots = filmed(**FILM)
    for index in range(1, 45):
        view = track(shots[index], index).view
        assert error_px(truth, view.pose, index) < 0.3
        assert view.log_gain == pytest.approx(true_view(truth, index).log_gain, abs=0.06)
    step = truth.scene_from_ray(43).T @ truth.scene_from_ray(44)
    assert track.tracker.step == pytest.approx(step, abs=5e-4)


def test_a_sudden_jump_is_followed(track):
    truth, shots = filmed(**FILM)
    assert error_px(truth, track(shots[10]).view.pose, 10) < 0.2


@pytest.mark.parametrize(
    ("value", "cause"), [(0, Cause.TOO_DARK), (120, Cause.TOO_PLAIN), (255, Cause.TOO_BRIGHT)]
)
def test_a_frame_with_nothing_to_follow_says_why(track, value, cause):
    assert track(Image(np.full((240, 320, 3), value, np.uint8))).cause == cause


def test_a_lost_frame_does_not_spoil_the_next(track):
    truth, shots = filmed(**FILM)
    track(shots[1])
    assert track(unrelated()) == NO_MATCH
    assert error_px(truth, track(shots[3]).view.pose, 3) < 0.1


@pytest.mark.parametrize(("index", "stops", "new"), [(1, 0, False), (1, 4, True), (12, 0, True)])
def test_a_keyframe_is_for_new_ground_or_a_new_exposure(index, stops, new):
    truth, shots = filmed(**FILM)
    reconstruction = true_reconstruction(truth, shots, [0])
    view = replace(true_view(truth, index), log_gain=np.full(3, stops * np.log(2)))
    assert (
        shows_something_new(shots[index], view, reconstruction, reconstruction.distances(view.pose), 0.1)
        == new
    )

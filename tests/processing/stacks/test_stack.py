import cv2
import numpy as np
import pytest

from lightsweep.processing.model.image import Image
from lightsweep.processing.stacks.padding import without_padding
from lightsweep.processing.stacks.stack import LeftOut, moved_px, place_shots
from tests.processing.rendering.scenes import room, texture
from tests.processing.stacks.shooting import shake, shoot


def placed(shots, alignment="grey"):
    return {p.index: p for p in place_shots(shots.__getitem__, range(len(shots)), alignment)}


def error_px(found, motion):
    return moved_px(np.linalg.inv(motion) @ found.shot_from_middle, (320, 200))


@pytest.mark.parametrize("alignment", ["grey", "colour"])
def test_planted_motions_are_recovered_across_exposures(alignment):
    motions = [
        shake(9, -6, 1.5),
        shake(-3, 4, -1, tilt=3e-5),
        np.eye(3),
        shake(5, 2, zoom=1.02),
        shake(-8, 7, 2),
    ]
    shots = [shoot(room(stops=3), 8 * 3.0 ** (k - 3), m, k) for k, m in enumerate(motions)]
    found = placed(shots, alignment)
    assert max(error_px(found[k], m) for k, m in enumerate(motions)) < 0.3
    assert error_px(placed(shots, "none")[0], motions[0]) > 5
    assert not found[0].valid[:, -3:].any() and found[0].valid[20:-20, 20:-20].all()


def test_a_shift_of_a_fifth_of_the_picture_is_found():
    scene, motion = room(stops=0), shake(64, -25)
    assert error_px(placed([shoot(scene, 3, motion), shoot(scene, 10)])[0], motion) < 0.3


def test_what_moved_in_the_scene_does_not_pull():
    scene, motion = room(stops=0), shake(3, 2, 0.5)
    walked = scene.copy()
    walked[60:140, 40:120] = scene[60:140, 43:123]
    assert error_px(placed([shoot(walked, 3, motion), shoot(scene, 10)])[0], motion) < 0.3


def test_colour_aligns_a_scene_that_is_flat_in_grey():
    values = 0.5 + 0.08 * texture(320, 200)[..., None] * np.float32([1, -0.299 / 0.587, 0])
    shots = [shoot(values, 1, m, k, curve=np.array) for k, m in enumerate([shake(4, 3), None])]
    assert error_px(placed(shots, "colour")[0], shake(4, 3)) < 0.2


def test_a_stranger_is_left_out_and_the_chain_goes_on():
    motion = shake(4, 3)
    shots = [
        shoot(room(stops=0), 3, motion),
        shoot(room(stops=0, seed=5), 5),
        *[shoot(room(stops=0), 10)] * 2,
    ]
    found = placed(shots)
    assert isinstance(found[1], LeftOut) and error_px(found[0], motion) < 0.3


def test_a_black_shot_is_taken_as_unmoved_and_a_still_one_is_not_resampled():
    shots = [shoot(room(stops=0), exposure, seed=k) for k, exposure in enumerate([1e-4, 5, 15])]
    found = placed(shots)
    assert found[0].assumed and not found[2].assumed and found[2].shot is shots[2]


def test_a_blue_border_is_not_picture_but_a_blue_card_is():
    pixels = shoot(room(), 5).pixels
    bordered, card = (cv2.rectangle(pixels.copy(), (0, 0), (319, rows), (0, 0, 255), -1) for rows in (6, 90))
    shot, real = without_padding(Image(bordered))
    assert not real[:7].any() and real[12:].all() and shot.pixels[:7, :, 2].max() < 120
    assert without_padding(Image(card))[1] is None

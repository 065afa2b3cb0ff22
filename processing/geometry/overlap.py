"""How far apart frames are, in shares of a frame. `ours` and `others` are single poses or stacks."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.geometry.warp import Warp

_PROBES = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 4  # off the middle, so that roll and zoom show
_UNSEEN = 1e6  # frames: the shift of a probe that lies behind the camera


def distances(lens: Lens, ours: Pose, others: Pose) -> Array:
    """(n,): roll and zoom count too. Frames about 1 apart just touch."""
    apart: Array = np.abs(_shifts(lens, ours, others)).max((-1, -2))
    return apart


def offsets(lens: Lens, ours: Pose, others: Pose) -> Array:
    """(n, 2): where the others' middles lie, from ours."""
    middles: Array = _shifts(lens, ours, others).mean(-2)
    return middles


def overlaps(lens: Lens, ours: Pose, others: Pose) -> Array:
    """(n,): roughly the share of our frame that each other one sees."""
    common: Array = np.maximum(1 - np.abs(offsets(lens, ours, others)), 0).prod(-1)
    return common


def _shifts(lens: Lens, ours: Pose, others: Pose) -> Array:
    """(n, 4, 2): how far the probes of each other frame lie from the same probes of ours."""
    camera, probes = Warp(lens), _PROBES * lens.size + lens.centre
    rays = camera.scene_from_pixels(probes) @ (ours.inverse @ others.matrix).swapaxes(-1, -2)
    shifts: Array = np.fmin((camera.pixels_from_scene(rays) - probes) / lens.size, _UNSEEN)
    return shifts

"""How far apart frames are, in shares of a frame. `ours` and `others` are single poses or stacks."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry import optics
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.runtime.compiled import Doubles1, Doubles2, kernel

_PROBES = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 4  # off the middle, so that roll and zoom show
_UNSEEN = 1e6  # frames: the shift of a probe that lies behind the camera


def distances(lens: Lens, ours: Pose, others: Pose) -> Array:
    """(n,): roll and zoom count too. Frames about 1 apart just touch."""
    return _shifts(lens, ours, others)[..., 2]


def offsets(lens: Lens, ours: Pose, others: Pose) -> Array:
    """(n, 2): where the others' middles lie, from ours."""
    return _shifts(lens, ours, others)[..., :2]


def overlaps(lens: Lens, ours: Pose, others: Pose) -> Array:
    """(n,): roughly the share of our frame that each other one sees."""
    common: Array = np.maximum(1 - np.abs(offsets(lens, ours, others)), 0).prod(-1)
    return common


def _shifts(lens: Lens, ours: Pose, others: Pose) -> Array:
    between = ours.inverse @ others.matrix
    return _probe(lens.packed, between.reshape(-1, 9)).reshape(*between.shape[:-2], 3)


@kernel
def _probe(lens: Doubles1, matrices: Doubles2) -> Array:
    """(n, 3): how far each matrix moves the probes: their mean across and down, and the most either way."""
    shifts, width, height = np.zeros((len(matrices), 3)), lens[optics.WIDTH], lens[optics.HEIGHT]
    for probe in range(len(_PROBES)):
        u, v = _PROBES[probe, 0] * width + lens[optics.CX], _PROBES[probe, 1] * height + lens[optics.CY]
        ray = optics.ray_from_pixel(lens, u, v)
        for n in range(len(matrices)):
            x, y = optics.pixel_from_ray(lens, optics.transform(matrices[n], 0, ray))
            x, y = np.fmin((x - u) / width, _UNSEEN), np.fmin((y - v) / height, _UNSEEN)
            shifts[n, 0] += x / len(_PROBES)
            shifts[n, 1] += y / len(_PROBES)
            shifts[n, 2] = max(shifts[n, 2], abs(x), abs(y))
    return shifts

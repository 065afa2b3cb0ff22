"""How far apart frames are, in shares of a frame."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.lens import Lens

_PROBES = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 4


def shifts(lens: Lens, scene_from_ray: Array, others: Array) -> Array:
    """(n, 4, 2): how far four points round the middle of each other frame lie from the same points of ours.

    Ours may be a stack too, to compare pairs.
    """
    span = np.array([lens.width, lens.height]) / lens.focal_px
    rays = np.column_stack([_PROBES * span, np.ones(4)])
    carried = rays @ (np.linalg.inv(scene_from_ray) @ others).swapaxes(-1, -2)
    depth = carried[..., 2:]
    moved: Array = np.where(depth > 1e-6, carried[..., :2] / np.maximum(depth, 1e-6) / span - _PROBES, 1e6)
    return moved


def distances(lens: Lens, scene_from_ray: Array, others: Array) -> Array:
    """(n,): roll and zoom count too. Frames about 1 apart just touch."""
    apart: Array = np.abs(shifts(lens, scene_from_ray, others)).max((-1, -2))
    return apart


def offsets(lens: Lens, scene_from_ray: Array, others: Array) -> Array:
    """(n, 2): where the others' middles lie, from ours."""
    middles: Array = shifts(lens, scene_from_ray, others).mean(-2)
    return middles


def overlaps(lens: Lens, scene_from_ray: Array, others: Array) -> Array:
    """(n,): roughly the share of our frame that each other one sees."""
    common: Array = np.maximum(1 - np.abs(offsets(lens, scene_from_ray, others)), 0).prod(-1)
    return common

"""The light that falls on the room: sky, sun and lamps with their shadows, and a guess at what bounces."""

import numpy as np

from lightsweep.capture.simulator.arrays import Array, smoothstep
from lightsweep.capture.simulator.room.panel import (
    BACK,
    CEILING,
    FLOOR,
    FRONT,
    LAMPS,
    LEFT,
    PANES,
    RIGHT,
    SUN,
    WINDOW_X,
    WINDOW_Y,
)

_SKY = np.array([520, 560, 700], np.float32)  # the window's mean radiance
_SUNLIGHT = np.array([1500, 900, 420], np.float32)  # the radiance of white paper that faces it
_LAMPLIGHT = np.array([260, 160, 72], np.float32)  # the same, a metre away
_BOUNCE = np.array([34, 30, 28], np.float32)
_SKY_POINTS = np.array([(x, y, FRONT) for x in np.linspace(-1.25, 1.25, 5) for y in (-0.9, -0.1)], np.float32)
_SKY_POINTS[1::2, 0] += 0.2
_WALLS = np.array([(LEFT, CEILING, BACK), (RIGHT, FLOOR, FRONT)], np.float32)
_PROBES = (0.06, 0.16, 0.4)  # metres out from a surface, where its room to breathe is measured


def soft_light(points: Array, normal: Array, solids: Array) -> Array:
    """(N, 4) at (N, 3) points: the RGB radiance of white paper without the sun, and the sun's clear way."""
    points = points + 0.012 * normal
    sources = np.r_[_SKY_POINTS, LAMPS, [FRONT * SUN]].astype(np.float32)
    ways = sources[:, None] - points
    ways[-1] = 9 * SUN
    squared = (ways**2).sum(-1)
    facing = np.maximum(ways @ normal, 0) / np.sqrt(squared)
    clear = _clear(points, ways, solids, facing.any(1))
    falling = clear * facing / (squared + 0.15)
    skies = len(_SKY_POINTS)
    upward = ways[skies:-1, :, 1] / np.sqrt(squared[skies:-1])
    falling[skies:-1] *= 0.1 + smoothstep(0.45, 0.1, upward)  # shades
    outward = np.maximum(ways[:skies, :, 2], 0) / np.sqrt(squared[:skies])
    sky = (falling[:skies] * outward).mean(0) * np.ptp(WINDOW_X) * np.ptp(WINDOW_Y) / np.pi
    bounce = _openness(points, normal, solids) * (0.75 + 0.1 * points[:, 2] + 0.12 * normal[1])
    light = np.outer(sky, _SKY) + np.outer(falling[skies:-1].sum(0), _LAMPLIGHT) + np.outer(bounce, _BOUNCE)
    return np.column_stack([light, clear[-1]]).astype(np.float32)


def sunlight(points: Array, normal: Array) -> Array | None:
    """(..., 3): the window's bright image, as if nothing stood in the way. None where it cannot fall."""
    facing = float(SUN @ normal)
    if facing <= 0:
        return None
    way = (FRONT - points[..., 2]) / np.float32(SUN[2])
    lit = np.ones_like(way)
    for axis, (low, high) in enumerate((WINDOW_X, WINDOW_Y)):
        at, pane = points[..., axis] + way * np.float32(SUN[axis]), (high - low) / PANES[axis]
        from_bar = np.abs((at - low + pane / 2) % pane - pane / 2)
        lit *= smoothstep(0.01, 0.05, from_bar) * (at > low) * (at < high)
    return lit[..., None] * (facing * _SUNLIGHT) if lit.any() else None


def _clear(points: Array, ways: Array, solids: Array, wanted: Array) -> Array:
    """(sources, N): 1 where the way from a point to a source meets no box."""
    clear = np.ones(ways.shape[:2], np.float32)
    to_low, to_high = (solids[:, side].T[..., None] - points.T[:, None] for side in (0, 1))  # (3, boxes, N)
    for source in np.flatnonzero(wanted):
        ends = np.r_[points, points + ways[source]]
        near = ((solids[:, 0] < ends.max(0)) & (solids[:, 1] > ends.min(0))).all(1)
        inverse = 1 / (ways[source].T[:, None] + np.float32(1e-9))
        one, other = to_low[:, near] * inverse, to_high[:, near] * inverse
        enter, leave = np.minimum(one, other).max(0), np.maximum(one, other).min(0)
        clear[source] = ~((enter < leave) & (enter > 0) & (enter < 1)).any(0)
    return clear


def _openness(points: Array, normal: Array, solids: Array) -> Array:
    """1 in the open, less in corners and under furniture."""
    near = ((solids[:, 0] < points.max(0) + 0.8) & (solids[:, 1] > points.min(0) - 0.8)).all(1)
    low, high = (solids[near, side].T[..., None] for side in (0, 1))
    openness = np.ones(len(points), np.float32)
    for reach in _PROBES:
        probes = points + reach * normal
        room = np.minimum(probes - _WALLS[0], _WALLS[1] - probes).min(1)
        gaps = np.maximum(np.maximum(low - probes.T[:, None], probes.T[:, None] - high), 0)
        free = np.minimum(room, np.sqrt((gaps**2).sum(0).min(0, initial=9)))
        openness *= 0.3 + 0.7 * np.clip(free / reach, 0, 1)
    return openness

"""A camera's noise, from how its frames differ where they show the same calm place."""

from collections.abc import Iterable

import numpy as np

from processing.arrays import Array
from processing.fusion.fusion import Sighting
from processing.radiometry.noise import Noise

_POINTS = 3000  # from each pair
_LEAST_ROWS = 500
_ROUNDS = 6
_OUTLIER = 12.0  # times the expected square


def estimate_noise(pairs: Iterable[tuple[Sighting, Sighting]]) -> Noise | None:
    """None if the frames have too little in common.

    Each squared difference is a sum of shot, read and pixel-value noise, and of shares of the light
    and of its local contrast, which take up errors of calibration and placement. The five are fitted by
    maximum likelihood, by Fisher scoring.
    """
    rng = np.random.default_rng(0)
    rows = np.concatenate([np.empty((0, 6)), *(_differences(a, b, rng) for a, b in pairs)])
    if len(rows) < _LEAST_ROWS:
        return None
    squares, effects = rows[:, 0], rows[:, 1:] + 1e-30
    rounding = effects[:, 2] / 12
    amounts = np.median(squares[:, None] / effects, 0) / 2 + 1e-12
    distinct = np.ones(len(amounts), bool)
    distinct[2] = np.std(np.log(effects[:, 2] / effects[:, 1])) > 0.1  # on a linear camera the two are one
    for _ in range(_ROUNDS):
        expected = effects @ amounts + rounding
        seen = np.minimum(squares, _OUTLIER * expected) - rounding
        amounts = _positive_fit(effects / expected[:, None], seen / expected, distinct)
    shot, read, levels, *_ = amounts.tolist()
    return Noise(shot, read**0.5, levels**0.5)


def _positive_fit(design: Array, target: Array, allowed: Array) -> Array:
    """Least squares, leaving out one by one the columns that come out negative.

    `scipy.optimize.nnls` would take longer to import than the whole estimate takes.
    """
    scale = np.linalg.norm(design, axis=0)
    normal, pull = design.T @ design / np.outer(scale, scale), target @ design / scale
    free = allowed.copy()
    while True:
        amounts = np.linalg.solve(normal * np.outer(free, free) + 1e-9 * np.eye(len(free)), pull * free)
        if amounts.min() >= 0:
            return np.asarray(amounts / scale)
        free[amounts.argmin()] = False


def _differences(a: Sighting, b: Sighting, rng: np.random.Generator) -> Array:
    """Rows of (squared difference, the five effects), for whole pixels of `a` read bilinearly in `b`."""
    sensor = a.sensor
    here = rng.integers(2, np.maximum((a.lens.width - 2, a.lens.height - 2), 3), (_POINTS, 2))
    there = b.lens.project(a.lens.unproject(here) @ np.linalg.solve(b.scene_from_ray, a.scene_from_ray).T)
    inside = b.lens.contains(there, margin=2)
    here, there = here[inside], there[inside]
    channel, corner = np.arange(len(here)) % sensor.channels, there.astype(int)
    (x, y), (fx, fy), white = here.T, (there - corner).T, 2**sensor.bits - 1
    shares = np.array([(1 - fx) * (1 - fy), fx * (1 - fy), (1 - fx) * fy, fx * fy])
    theirs = np.array([b.pixels[corner[:, 1] + j, corner[:, 0] + i, channel] for j in (0, 1) for i in (0, 1)])
    ring = np.array([a.pixels[y + j, x + i, channel] for j, i in ((0, -2), (0, 2), (-2, 0), (2, 0))])
    ours, theirs, ring = (np.minimum(values, white) for values in (a.pixels[y, x, channel], theirs, ring))

    ratio = np.exp(_log_gain(a, here, channel) - _log_gain(b, there, channel))
    light = sensor.response.table(sensor.channels, sensor.bits).astype(float)
    step = np.gradient(light, axis=1)
    ring_light = light[channel, ring]
    level, carried = ring_light.mean(0), ratio**2 * (shares**2).sum(0)  # the ring's noise is not the pixel's
    difference = light[channel, ours] - ratio * (shares * light[channel, theirs]).sum(0)
    steps = step[channel, ring.mean(0).astype(int)] ** 2 + carried * step[channel, theirs[0]] ** 2
    contrast = ring_light.var(0) + 1e-12
    rows = np.column_stack(
        [difference**2, level * (1 + carried / ratio), 1 + carried, steps, level**2, contrast]
    )
    means = np.array([ring.mean(0), theirs.mean(0)]) / white
    usable = (means.min(0) > 0.008) & (means.max(0) < 0.9 * sensor.response.clip_level) & (level > 0)
    roughness = contrast[usable] / level[usable]
    return rows[usable][roughness <= np.median(roughness)] if usable.any() else rows[:0]


def _log_gain(sighting: Sighting, points: Array, channel: Array) -> Array:
    mask = sighting.sensor.mask.log_at(points / (sighting.lens.width - 1, sighting.lens.height - 1))
    gain: Array = mask[np.arange(len(mask)), channel % mask.shape[1]] + sighting.log_gain[channel]
    return gain

"""Pixel differences between keyframes that show the same calm place, from which the noise is fitted."""

from collections.abc import Iterable

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.noise import fit_noise
from lightsweep.processing.compositing.fusion import Sighting
from lightsweep.processing.radiometry.noise import Noise

_POINTS = 3000  # from each pair


def estimate_noise(pairs: Iterable[tuple[Sighting, Sighting]]) -> Noise | None:
    rng = np.random.default_rng(0)
    return fit_noise(np.concatenate([np.empty((0, 6)), *(_differences(a, b, rng) for a, b in pairs)]))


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

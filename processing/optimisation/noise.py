"""Pixel differences between keyframes that show the same calm place, from which the noise is fitted."""

import logging
from dataclasses import asdict

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind.noise import fit_noise, noise_growth
from lightsweep.processing.model.camera import PosedImage
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.inverse import Inverse
from lightsweep.processing.model.profile import Finding
from lightsweep.processing.model.report import Estimate
from lightsweep.processing.numerics.robust import robust_sigma
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.radiometry.noise import Noise
from lightsweep.processing.radiometry.response import Response

_log = logging.getLogger(__name__)
_FAINT = 15.0  # sigmas of noise: a frame whose whole range is less would seem to have no texture
_ROWS = 32  # of a frame, which give thousands of values for a median
_CALM_SHARES = 0.08, 1 / 3  # of the points: those that surely show only noise, and the most that are used
_ROUGHER = 4.0  # than the first of those: noise alone seldom varies more from place to place
_SQUARE = np.array([(0, 0), (1, 0), (0, 1), (1, 1)])
_RING = 2 * np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y])


def first_noise(image: Image, response: Response, usual: Noise) -> Noise:
    """The noise to assume until it is measured.

    It is the `usual`, unless that would drown the contrast of a frame of over 8 bits, as a thermal camera's.
    It is then scaled down to the frame's own grain: the robust sigma of second differences along its rows.
    """
    if image.bits <= 8:
        return usual
    light = response.linearise(image.pixels[:: len(image.pixels) // _ROWS + 1], image.bits)
    low, middle, high = np.quantile(light, [0.02, 0.5, 0.98]).tolist()
    variance = usual.shot * middle + usual.read**2
    if high - low > _FAINT * variance**0.5:
        return usual
    share = min(robust_sigma(np.diff(light, 2, axis=1)) ** 2 / 6 / variance, 1)
    return Noise(usual.shot * share, usual.read * share**0.5)


def optimise_noise(start: Estimate, *, steady: bool = True) -> Estimate:
    """With the camera's noise from `fit_noise`; unchanged if the keyframes have too little in common."""
    reconstruction, rng = start.reconstruction, np.random.default_rng(0)
    keyframes, camera = reconstruction.keyframes, reconstruction.camera
    links = list({link.first: link for link in reconstruction.links[::-1]}.values())  # each one's nearest
    rows = [
        _differences(keyframes[link.first].posed(), keyframes[link.second].posed(), rng, steady=steady)
        for link in links[:: -(-len(links) // tuning.NOISE_PAIRS)]
    ]
    if (noise := fit_noise(np.concatenate([_calm(own) for own in rows]))) is None:
        return start
    _log.info("%s", noise)
    finding = Finding("measured", "From the differences between keyframes.", asdict(noise))
    camera = camera.with_photometry(
        noise=noise, noise_growth=noise_growth(np.concatenate(rows), camera.photometry.response)
    )
    return Estimate(reconstruction.updated(camera=camera), start.report.extended(camera={"noise": finding}))


def _differences(a: PosedImage, b: PosedImage, rng: np.random.Generator, *, steady: bool) -> Array:
    """(n, 7) rows for `fit_noise`, from whole pixels of `a` read bilinearly in `b`.

    The last column is low where the surroundings are calm, and alike in both: parallax is no noise. Unless
    the filter is `steady`, the surroundings also give the ratio of the two lights, which adds a little noise.
    """
    photometry = a.view.camera.photometry
    here = rng.integers(2, np.maximum(np.subtract(a.view.camera.lens.size, 2), 3), (tuning.NOISE_POINTS, 2))
    there = b.view.warp.pixels_from_scene(a.view.warp.scene_from_pixels(here))
    inside = b.view.camera.lens.contains(there, margin=4)
    here, there = here[inside], there[inside]
    channel, corner = np.arange(len(here)) % photometry.channels, there.astype(int)
    (fx, fy), white = (there - corner).T, 2**photometry.bits - 1
    shares = np.array([(1 - fx) * (1 - fy), fx * (1 - fy), (1 - fx) * fy, fx * fy])

    def values(image: PosedImage, at: Array, steps: Array) -> Array:
        strides = np.array([1, image.pixels.shape[1]]) * photometry.channels
        return np.asarray(image.pixels.take(at @ strides + channel + (steps @ strides)[:, None])).clip(
            max=white
        )

    ours, theirs = values(a, here, _SQUARE[:1])[0], values(b, corner, _SQUARE)
    ring, their_ring = values(a, here, _RING), values(b, there.round().astype(int), _RING)

    inverse, their_inverse = Inverse(a.view), Inverse(b.view)
    (gain, stray), (their_gain, their_stray) = inverse.at(here, channel), their_inverse.at(there, channel)
    ratio, light = gain / their_gain, inverse.light.astype(float)
    if not steady:
        near, far = light[channel, ring].mean(0), their_inverse.light[channel, their_ring].mean(0)
        ratio = near.clip(1e-6) / far.clip(1e-6)

    def carried_over(values: Array) -> Array:
        return np.asarray(stray + ratio * (their_inverse.light[channel, values] - their_stray))

    step = np.gradient(light, axis=1)
    ring_light = light[channel, ring]
    level, carried = ring_light.mean(0), ratio**2 * (shares**2).sum(0)  # the ring's noise is not the pixel's
    difference = light[channel, ours] - (shares * carried_over(theirs)).sum(0)
    steps = step[channel, ring.mean(0).astype(int)] ** 2 + carried * step[channel, theirs[0]] ** 2
    contrast = ring_light.var(0) + 1e-12
    rows = np.column_stack(
        [difference**2, level * (1 + carried / ratio), 1 + carried, steps, level**2, contrast]
    )
    means = np.array([ring.mean(0), theirs.mean(0)]) / white
    usable = (means.min(0) > 0.008) & (means.max(0) < 0.9 * photometry.response.clip_level) & (level > 0)
    unlike = ((ring_light - carried_over(their_ring)) ** 2).mean(0)
    return np.compress(usable, np.column_stack([rows, contrast + unlike]), 0)


def _calm(rows: Array) -> Array:
    roughness = rows[:, 6] / np.sqrt(rows[:, 4])
    calmest, calm = np.quantile(roughness, _CALM_SHARES) if len(rows) else (0, 0)
    return np.compress(roughness <= min(calm, _ROUGHER * calmest), rows[:, :6], 0)

"""Readings of a planted camera, and its calibration from them."""

from dataclasses import dataclass, field, replace

import numpy as np

from lightsweep.processing.calibration.blind.calibrate import calibrate
from lightsweep.processing.calibration.formation.known import Known
from lightsweep.processing.calibration.formation.observations import Observations
from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.model.camera import Camera
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.noise import Noise
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.radiometry.response import Response

FRAMES, SIZE = 14, (640, 400)
VALUES = np.linspace(0, 1, 2001)
GRID = np.stack(np.meshgrid(np.linspace(0.05, 0.95, 12), np.linspace(0.1, 0.9, 9)), -1).reshape(-1, 2)
STILL, AGC = np.zeros(FRAMES), np.sin(np.arange(FRAMES) / 2)
CAMERA = Camera(Lens.centred(*SIZE, 600.0), Photometry(Response.named("srgb"), Mask.clear(), Noise(), 3, 8))


def film(channel):
    return VALUES**1.8 * (1 + 1.5 * VALUES**6) / 2.5


def vignetting(share, channel=1):
    return -0.5 * (((2 * share - 1) * SIZE) ** 2).sum(1) / np.square(SIZE).sum()


def graded(share, channel=1):
    return vignetting(share) - np.logaddexp(0, 20 * (share[:, 0] - 0.2)) / 5


@dataclass(frozen=True, eq=False)
class Pan:
    mask: object = vignetting
    log_exposure: np.ndarray = field(default_factory=STILL.copy)
    response: object = film
    balance: np.ndarray = field(default_factory=STILL.copy)
    contrast: np.ndarray = field(default_factory=STILL.copy)
    cloud: np.ndarray = field(default_factory=STILL.copy)  # the log by which it dims what is brightest
    lamps: np.ndarray = field(default_factory=STILL.copy)  # and by which they light their pools
    veil: np.ndarray = field(default_factory=STILL.copy)  # of white, from a lamp outside the frame
    shake: float = 0.0
    haze: float = 0.0  # of log light: a smooth fault in each frame, for which the model has no term
    wander: float = 0.05
    pace: float = 1.0
    noise: float = 0.001
    seed: int = 0

    def places(self):
        rng = np.random.default_rng(self.seed)
        return np.column_stack(
            [self.pace * np.cumsum(rng.uniform(0.09, 0.16, FRAMES)), rng.normal(0, self.wander, FRAMES)]
        )

    def observed(self):
        """The readings, and each point's true log radiance."""
        rng, places = np.random.default_rng([self.seed, 1]), self.places()
        share = rng.uniform(0, (1 + places[-1, 0], 1), (3000, 1, 2)) - places
        point, keyframe = np.nonzero(((share > 0) & (share < 1)).all(-1))
        share, channel, radiance = share[point, keyframe], point % 3, rng.uniform(-5, 1, 3000)
        log = radiance[point] + self.mask(share + rng.normal(0, self.shake, (FRAMES, 2))[keyframe], channel)
        log += self.log_exposure[keyframe] + self.balance[keyframe] * (channel - 1)
        log -= self.cloud[keyframe] / (1 + np.exp(-3 * (radiance[point] + 2)))
        log += self.lamps[keyframe] * np.sin(5 * (share + places[keyframe])[:, 0]) ** 2
        log += self.haze * np.sin(share @ (4, 3) + rng.uniform(0, 7, FRAMES)[keyframe])
        log = np.log(np.exp(log) + self.veil[keyframe])
        value = np.choose(channel, [np.interp(np.exp(log), self.response(c), VALUES) for c in range(3)])
        value += self.contrast[keyframe] * value * (1 - value) * (2 * value - 0.7)
        kept = (value > 0.03) & (value < 0.96)
        kept &= np.bincount(point, kept)[point] > 1
        seen, numbers = np.unique(point[kept], return_inverse=True)
        value = value[kept] + rng.normal(0, self.noise, kept.sum())
        columns = keyframe[kept], channel[kept], share[kept], value, np.full(len(value), 0.001)
        return Observations(numbers, *columns), radiance[seen]

    def calibrated(self, *, reported=False, settings=None, **told):
        known = Known(self.log_exposure, STILL) if reported else Known.nothing(FRAMES)
        ramp = abs(np.diff(self.mask(np.array([[0, 0.5], [1, 0.5]]), 1))[0])
        known = replace(known, travel=np.ptp(self.places()[:, 0]), seen_ramp=ramp, **told)
        return calibrate(self.observed()[0], known, CAMERA, settings or Settings())

    def errors(self, found):
        """Of the response and the mask, given the exponent; and that exponent, over the true one."""
        photometry = found.camera.photometry
        ours = np.log(np.broadcast_to(photometry.response.inverse, (3, 256))[:, 20:240])
        true = np.log([np.interp(np.arange(20, 240) / 255, VALUES, self.response(c)) for c in range(3)])
        power = np.polyfit(true[1], ours[1], 1)[0]
        mask = np.broadcast_to(photometry.mask.log_at(GRID), (len(GRID), 3)) / power
        planted = np.column_stack([self.mask(GRID, c) for c in range(3)])
        return (ours / power - true).std(1).max(), (mask - planted).std(0).max(), power

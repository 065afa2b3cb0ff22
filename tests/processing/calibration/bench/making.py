"""A camera and a scene whose every number is planted."""

from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.calibration.bench.lamp_set import LampSet

SHAPE = 120, 180
LIGHT = np.linspace(0, 1, 20_001) ** 2


def s_curve(light):
    value = np.where(light < 0.003, 12.92 * light, 1.0536 * np.abs(light) ** (1 / 2.4) - 0.0549)
    return 0.6 * value + 0.4 * value**2 * (3 - 2 * value)


@dataclass(frozen=True)
class Camera:
    respond: object = s_curve
    bits: int = 8
    electrons: float = 10_000
    read: float = 4e-4
    late: float = 0.0

    @property
    def white(self):
        return 2**self.bits - 1

    def inverse(self):
        return np.interp(np.arange(self.white + 1), self.white * self.respond(LIGHT), LIGHT)

    def shoot(self, light, rng):
        sigma = np.sqrt(light / self.electrons + self.read**2)
        value = self.white * self.respond(np.minimum(light + sigma * rng.standard_normal(light.shape), 1))
        value = np.rint(value + self.late * rng.standard_normal(light.shape))
        return np.clip(value, 0, self.white).astype(np.uint8 if self.bits == 8 else np.uint16)

    def errors(self, response):
        """The log error of each channel after one scale, and the levels at which it is taken."""
        truth = self.inverse()
        levels = np.flatnonzero((truth > 0.004) & (truth < 0.9))
        error = np.log(response.inverse[:, levels] / truth[levels])
        return error - np.median(error), levels

    def error(self, response):
        return np.sqrt(np.mean(self.errors(response)[0] ** 2))


def albedo(rng, channels=1):
    blocks = rng.uniform(0.05, 1, (10, 15, channels)) ** 2
    image = cv2.resize(blocks, SHAPE[::-1], interpolation=cv2.INTER_NEAREST).reshape(*SHAPE, channels)
    return image * rng.uniform(0.9, 1.1, (*SHAPE, 1))


def lamp_set(camera, seed, *, channels=1, room=0.0, dark=False, slip=1.0):
    rng = np.random.default_rng(seed)
    scene, beam = albedo(rng, channels), np.linspace(0.03, 1.2, SHAPE[1])[:, None] ** 2
    a, b, ambient = scene * beam, scene * beam[::-1], scene * room
    lights = [a + ambient, b + ambient, (a + b + ambient) * slip, *[ambient] * dark]
    return LampSet(f"set{seed}", camera.bits, *(camera.shoot(light, rng) for light in lights))

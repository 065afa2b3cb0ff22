"""The exposure loop on a rig's camera.

Their pictures cannot be tracked, so a still histogram is the mosaic.
"""

from types import SimpleNamespace

import numpy as np

from lightsweep.images import image_from
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.noise import Noise
from lightsweep.processing.radiometry.photometry import Photometry
from lightsweep.processing.radiometry.response import Response
from lightsweep.processing.steering.outlook import Outlook
from lightsweep.session.steerer import Steerer
from lightsweep.stream.control import CameraControl
from lightsweep.stream.subscriber import Subscriber
from tests.stream.support import next_frame

PHOTOMETRY = Photometry(Response.named("linear"), Mask.clear(), Noise(), 1, 8)


class Histogram:
    """Each quantile of a linear camera's picture is a point of the scene."""

    def __init__(self):
        self.weights, self.sums, self.bounds = np.zeros((3, 50))
        self.exposures = set()

    @property
    def radiance(self):
        return np.where(self.weights > 0, self.sums / np.maximum(self.weights, 1e-30), self.bounds)

    def plan_exposure(self, planner, image):
        if not image.exposure:
            return planner.plan(image, None, self._outlook)
        light, gain = np.quantile(image.pixels, np.linspace(0.02, 0.98, 50)) / 255, image.exposure / 1e4
        weight = (light < 0.97) * gain**2 / (1e-4 * light + 2e-6)
        self.weights, self.sums = self.weights + weight, self.sums + weight * light / gain
        self.bounds = np.maximum(self.bounds, light / gain)
        self.exposures.add(round(image.exposure))
        return planner.plan(image, np.log(gain), self._outlook)

    def _outlook(self, frames):
        ones, variance = np.ones(50), 1 / np.maximum(self.weights, 1e-9)
        return Outlook(
            PHOTOMETRY, 0.0, self.radiance, self.radiance, variance, self.weights == 0, ones, ones, 1e4 * ones
        )


def steer(endpoint, frames):
    """Runs the loop for so many frames, and lets go."""
    mosaic, steerer = (
        Histogram(),
        Steerer(SimpleNamespace(name=endpoint, control=CameraControl(endpoint, timeout_s=60))),
    )
    with Subscriber(endpoint) as subscriber:
        steerer.start()
        for _ in range(frames):
            steerer.follow(mosaic, image_from(next_frame(subscriber)))
        assert not steerer.error
        steerer.stop()
    return mosaic

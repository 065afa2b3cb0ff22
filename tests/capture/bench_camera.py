"""A camera that does as a test says, with no pacing and no noise."""

import time
from collections import deque
from dataclasses import replace

import numpy as np

from lightsweep.capture.camera import Abilities, Mode, Settings, Span
from lightsweep.stream.frame import Frame

ABLE = Abilities(exposure_us=Span(10, 100_000), gain=Span(1, 16), has_agc=True, lag_frames=2)


class BenchCamera:
    """Its AGC hides its exposure. A level of 1 is white."""

    name, address, mode = "Bench", "bench", Mode("GREY", 4, 3, 100.0)

    def __init__(self, light=1e-4, gamma=1.0, automatic=True, stuck=(), **abilities):
        self.abilities = replace(ABLE, **abilities)
        self.light, self.gamma, self.automatic, self.stuck = light, gamma, automatic, stuck
        self.now = Settings(1000.0, 1.0)
        self.script = deque()  # what the next reads return or raise, in place of frames
        self.closed = False
        self._pipeline = deque([Settings(777.0, 1.0)] * self.abilities.lag_frames)
        self._sequence = -1

    def level_for(self, relative):
        return min(self.light * relative, 1) ** (1 / self.gamma)

    def read(self, timeout_s):
        self._sequence += 1
        if self.script:
            if isinstance(item := self.script.popleft(), Exception):
                raise item
            return item
        self._pipeline.append(Settings(777.0, 1.0) if self.automatic else self.now)
        used = self._pipeline.popleft()
        pixels = np.full((3, 4, 1), round(65535 * self.level_for(used.exposure_us * used.gain)), np.uint16)
        return Frame(pixels, 16, self._sequence, time.time_ns())

    def is_automatic(self):
        return self.automatic

    def settings(self):
        return self.now

    def automate(self):
        self.automatic = True

    def hold(self):
        self.automatic &= "exposure" in self.stuck
        return self.stuck

    def adjust(self, settings):
        self.now = Settings(
            round(settings.exposure_us or self.now.exposure_us), settings.gain or self.now.gain
        )

    def close(self):
        self.closed = True


class PacedCamera(BenchCamera):
    """For a daemon, which would otherwise spin."""

    def read(self, timeout_s):
        time.sleep(0.005)
        return super().read(timeout_s)

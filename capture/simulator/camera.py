"""A simulation behind the camera interface: paced, with controls that take a few frames to act."""

import time
from collections import deque
from dataclasses import replace

from lightsweep.capture.camera import Abilities, CameraLostError, Mode, OutOfFramesError, Settings, Span, Wish
from lightsweep.capture.simulator.setup import Setup
from lightsweep.capture.simulator.simulation import DAYLIGHT_K, EXPOSURE_RANGE_US, Simulation
from lightsweep.stream.frame import Frame

_MOST_BEHIND = 3  # frames; after a longer hold-up the camera carries on from now, and skips none


def open_simulator(source: str, wish: Wish) -> "SimulatedCamera":
    return SimulatedCamera(Simulation(Setup.parse(source, wish)))


class SimulatedCamera:
    name = "Simulated camera"

    def __init__(self, simulation: Simulation) -> None:
        setup, plan = simulation.setup, simulation.plan
        self.simulation = simulation
        self.address = str(setup)
        self.mode = Mode(simulation.format, *setup.size, setup.rate)
        self.abilities = Abilities(
            exposure_us=Span(*EXPOSURE_RANGE_US),
            gain=Span(1.0, 16.0),
            white_balance_k=Span(2500.0, 10_000.0) if plan.channels == 3 else None,
            has_agc=plan.agc != "off",
            agc_reports_exposure=plan.agc == "reported",
            lag_frames=setup.lag,
        )
        fixed_us = simulation.exposure_us(0) if plan.agc == "off" else None
        self._asked = Settings(fixed_us, 1.0, DAYLIGHT_K)  # no exposure: the AGC chooses
        self._pipeline = deque([self._asked] * setup.lag)
        self._index, self._closed = 0, False
        self._due_s: float | None = None
        simulation.frame(0)  # any compiling happens now, and not in the pan

    def read(self, timeout_s: float) -> Frame | None:
        if self._closed:
            raise CameraLostError("the simulated camera is closed; open it again")
        if self._index == self.simulation.count:
            raise OutOfFramesError
        now_s, period_s = time.monotonic(), 1 / self.simulation.setup.rate
        if self._due_s is None or now_s - self._due_s > _MOST_BEHIND * period_s:
            self._due_s = now_s
        wait_s = self._due_s - now_s
        time.sleep(max(min(wait_s, timeout_s), 0))
        if wait_s > timeout_s:
            return None
        self._pipeline.append(self._asked)
        used, taken_ns = self._pipeline.popleft(), time.time_ns()
        frame = self.simulation.frame(
            self._index,
            exposure_us=used.exposure_us,
            gain=used.gain or 1.0,
            white_balance_k=used.white_balance_k or DAYLIGHT_K,
        )
        self._index += 1
        self._due_s += period_s
        return replace(frame, time_ns=taken_ns, exposure=replace(frame.exposure, state="unknown"))

    def is_automatic(self) -> bool:
        return self._asked.exposure_us is None

    def settings(self) -> Settings:
        known = self._asked if self.abilities.white_balance_k else replace(self._asked, white_balance_k=None)
        return (
            replace(known, exposure_us=self._present_us()) if self.abilities.agc_reports_exposure else known
        )

    def automate(self) -> None:
        self._asked = Settings(None, 1.0, DAYLIGHT_K)

    def hold(self) -> tuple[str, ...]:
        self._asked = replace(self._asked, exposure_us=self._present_us())
        return ()

    def adjust(self, settings: Settings) -> None:
        self._asked = Settings(
            settings.exposure_us or self._present_us(),
            settings.gain or self._asked.gain,
            settings.white_balance_k or self._asked.white_balance_k,
        )

    def close(self) -> None:
        self._closed = True

    def _present_us(self) -> float:
        return self._asked.exposure_us or self.simulation.exposure_us(max(self._index - 1, 0))

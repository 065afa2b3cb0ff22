"""A still camera at a bench: a chart lit by two lamps, an even light, a small lamp, or a lens cap."""

from dataclasses import dataclass, replace
from typing import Literal, cast

import cv2
import numpy as np

from lightsweep.capture.simulator.arrays import LUMA, Array, fractal
from lightsweep.capture.simulator.setup import Plan, Setup

Showing = Literal["lamps", "even", "dark", "spot"]

_LAMP_RADIANCE = 90.0  # of white paper under the middle of one beam
_EVEN_RADIANCE = 60.0
_SPOT_RADIANCE, _SPOT_RADIUS = 20_000.0, 0.012  # a frosted bulb, and its share of the frame's width
_WARM_UP = (0.55, 0.25, 0.13, 0.07)  # how much of a switch shows in its own frame and in each later one
_TINTS = ((1.08, 1.0, 0.86), (0.92, 1.0, 1.1))  # lamp A is warm and lamp B cool
_SCRIPT = ((True, True), (False, False), (True, False), (False, True), (True, True))  # lamps A and B
_PATCHES = (12, 9)  # of the chart, across and down


@dataclass
class Bench:
    """What a person at the bench can change. Any thread may set a field; the next frame shows it."""

    showing: Showing = "lamps"
    lamp_a: bool = True
    lamp_b: bool = True
    arrangement: int = 0  # each number is another placing of the lamps
    room_light: float = 0.0  # as a share of one lamp
    flicker: float = 0.0  # the lamps' swing about their mean, as a share
    shift_px: float = 0.0  # how far the camera was knocked
    exposure_factor: float = 1.0  # a lock that slipped: frames do not report it


def scripted(setup: Setup, index: int) -> Bench:
    """An obedient operator: both lamps, none, A, B, both; then the lamps are placed anew.

    A mistake is made at lamp B of the first set. A knocked camera and a slipped lock stay that way.
    """
    arrangement, step = divmod(index // setup.dwell, len(_SCRIPT))
    lamp_a, lamp_b = _SCRIPT[step]
    mistake = setup.mistake if (arrangement, step) >= (0, 3) else None
    if mistake == "wrong-lamp" and (arrangement, step) == (0, 3):
        lamp_a, lamp_b = lamp_b, lamp_a
    return Bench(
        cast(Showing, setup.scene),
        lamp_a,
        lamp_b,
        0 if setup.scene == "spot" else arrangement,
        setup.room_light,
        setup.flicker,
        shift_px=setup.size[0] / 50 if mistake == "moved" else 0.0,
        exposure_factor=1.3 if mistake == "slip" else 1.0,
    )


class BenchView:
    """The light from a bench that follows the script, or that someone works by hand."""

    def __init__(self, setup: Setup, plan: Plan, by_hand: Bench | None) -> None:
        self._setup, self._channels, self._by_hand = setup, plan.channels, by_hand
        self._history: dict[int, Bench] = {}
        self._chart = _chart(setup)
        self._lit: tuple[int, list[Array]] | None = None

    def state(self, index: int) -> Bench:
        if self._by_hand is None:
            return scripted(self._setup, max(index, 0))
        return self._history.get(index) or replace(self._by_hand)

    def light(self, index: int) -> Array:
        """(height, width, channels) float32, newly made."""
        recent = [self.state(index - age) for age in range(len(_WARM_UP))]
        self._history = {index - age: state for age, state in enumerate(recent)}
        now = recent[0]
        if now.showing == "spot":
            return self._seen(self._spot(now.arrangement), now)
        if now.showing != "lamps":
            level = _EVEN_RADIANCE * (now.showing == "even") * now.exposure_factor
            return np.full((*self._chart.shape[:2], self._channels), level, np.float32)
        a, b = np.dot(_WARM_UP, [(state.lamp_a, state.lamp_b) for state in recent])
        under_a, under_b = self._under_lamps(now.arrangement)
        return self._seen(cv2.addWeighted(under_a, a, under_b, b, 0), now)

    def _seen(self, light: Array, now: Bench) -> Array:
        light = cv2.scaleAdd(self._chart, 0.5 * now.room_light * _LAMP_RADIANCE, light) * now.exposure_factor
        if now.shift_px:
            shift = np.array([[1, 0, 0.8 * now.shift_px], [0, 1, 0.6 * now.shift_px]])
            light = cv2.warpAffine(light, shift, self._setup.size, borderMode=cv2.BORDER_REFLECT)
        return light if self._channels == 3 else (light @ LUMA)[..., None]

    def _spot(self, arrangement: int) -> Array:
        """A disc: in the middle at first, and elsewhere in each later arrangement."""
        width, height = self._setup.size
        rng = np.random.default_rng([self._setup.seed, 6, arrangement])
        x, y = (0.5 + rng.uniform(-0.25, 0.25, 2) * bool(arrangement)) * (width - 1, height - 1)
        inside = _SPOT_RADIUS * width - np.hypot(np.arange(width) - x, np.arange(height)[:, None] - y)
        return np.repeat(_SPOT_RADIANCE * np.clip(inside + 0.5, 0, 1, dtype=np.float32)[..., None], 3, 2)

    def _under_lamps(self, arrangement: int) -> list[Array]:
        if self._lit is None or self._lit[0] != arrangement:
            rng = np.random.default_rng([self._setup.seed, 4, arrangement])
            y, x = np.ogrid[-1 : 1 : self._setup.size[1] * 1j, -1 : 1 : self._setup.size[0] * 1j]
            pictures = []
            for side, tint in zip((-1, 1), _TINTS, strict=True):
                aim_x, aim_y, spread = (
                    side * rng.uniform(0.15, 0.7),
                    rng.uniform(-0.6, 0.6),
                    rng.uniform(0.8, 1.3),
                )
                beam = (1 + ((x - aim_x) ** 2 + (y - aim_y) ** 2) / spread**2) ** -2.0
                power = _LAMP_RADIANCE * (1, 0.45, 1.3, 0.2)[arrangement % 4]
                pictures.append((self._chart * (power * beam)[..., None] * tint).astype(np.float32))
            self._lit = arrangement, pictures
        return self._lit[1]


def _chart(setup: Setup) -> Array:
    """(height, width, 3) reflectances: mottled patches from near black to white."""
    rng = np.random.default_rng([setup.seed, 5])
    greys = rng.permutation(np.linspace(0.13, 0.97, _PATCHES[0] * _PATCHES[1]) ** 2).reshape(
        _PATCHES[1], -1, 1
    )
    patches = (greys * rng.uniform(0.7, 1, (*greys.shape[:2], 3))).astype(np.float32)
    chart = cv2.GaussianBlur(cv2.resize(patches, setup.size, interpolation=cv2.INTER_NEAREST), (0, 0), 0.8)
    mottled: Array = chart * np.exp(0.12 * fractal(setup.seed, chart.shape, _PATCHES, 0.5))[..., None]
    return mottled

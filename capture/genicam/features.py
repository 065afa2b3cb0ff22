"""A camera's features, under their standard names and the older ones that many cameras still use."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

from lightsweep.capture.camera import Abilities, Settings, Span
from lightsweep.capture.descriptions import ControlInfo
from lightsweep.capture.genicam.aravis import library
from lightsweep.capture.pixels import Layout

_DEPTHS: dict[str, tuple[int, Literal["little", "lsb", "gige"]]] = {
    **{f"{bits}": (bits, "little") for bits in (8, 10, 12, 14, 16)},
    **{f"{bits}p": (bits, "lsb") for bits in (10, 12)},
    **{f"{bits}Packed": (bits, "gige") for bits in (10, 12)},
}
LAYOUTS = {
    "RGB8": Layout("rgb"),
    "RGB8Packed": Layout("rgb"),
    "BGR8": Layout("bgr"),
    "BGR8Packed": Layout("bgr"),
    **{f"Mono{depth}": Layout("mono", bits, "", packing) for depth, (bits, packing) in _DEPTHS.items()},
    **{
        f"Bayer{pattern[:2]}{depth}": Layout("bayer", bits, pattern, packing)
        for pattern in ("RGGB", "BGGR", "GRBG", "GBRG")
        for depth, (bits, packing) in _DEPTHS.items()
    },
}
_SWITCHES = {
    "ExposureAuto": "exposure",
    "GainAuto": "gain",
    "BalanceWhiteAuto": "white balance",
    "BlackLevelAuto": "black level",
    "FocusAuto": "focus",
}
BLACK_LEVELS = ("BlackLevel", "BlackLevelAbs", "BlackLevelRaw")
_LAG_FRAMES = 3  # one being exposed, one being read out, one on the wire
_WARM_UP_S = 0.5  # for the camera's automatics to settle, if any is on


class Features:
    """Reads and writes features, and keeps each old value for `restore`. Aravis raises `GLib.Error`."""

    def __init__(self, camera: Any) -> None:
        self._camera, self._device = camera, camera.get_device()
        self._aravis, glib = library()
        self._error = glib.Error
        # The values to restore, by the feature's name and by the selector and choice that it was read under.
        self._found: dict[tuple[str, tuple[str, str] | None], str] = {}
        self._selected: tuple[str, str] | None = None
        self._time = self.first_of("ExposureTime", "ExposureTimeAbs")
        self._gain = self.first_of("Gain", "GainAbs", "GainRaw")
        # The standard leaves the unit to the camera, so one that is not stated is not known.
        unit = self._node(self._gain).get_unit() if self._gain in ("Gain", "GainAbs") else None
        self._gain_in_db = (unit or "").strip().lower() == "db"

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if self._camera.is_feature_available(name)), None)

    def get(self, name: str) -> str | None:
        return str(self._node(name).get_value_as_string()) if self.first_of(name) else None

    def span(self, name: str) -> Span:
        return Span(float(self._node(name).get_min()), float(self._node(name).get_max()))

    def remember(self, *names: str) -> None:
        for name in names:
            if (name, self._selected) not in self._found and (value := self.get(name)) is not None:
                self._found[name, self._selected] = value

    def set(self, name: str, value: str | float) -> None:
        """Does nothing if the camera lacks the feature. A number is brought to one that the camera takes."""
        if not self.first_of(name):
            return
        self.remember(name)
        node = self._node(name)
        if isinstance(value, str):
            node.set_value_from_string(value)
        elif isinstance(
            node, self._aravis.GcFloatNode | self._aravis.GcConverterNode | self._aravis.GcFloatRegNode
        ):
            node.set_value(self.span(name).clip(value))
        else:
            low, step = node.get_min(), max(node.get_inc(), 1)
            node.set_value(low + int((self.span(name).clip(round(value)) - low) // step) * step)

    def attempt(self, name: str, value: str | float) -> None:
        """For features whose value is read back anyway."""
        with suppress(self._error):
            self.set(name, value)

    def attempt_each(self, selector: str, name: str, value: str) -> None:
        """For a feature that the camera has once for each value of a selector."""
        if not self.first_of(selector):
            self.attempt(name, value)
            return
        for choice in self._camera.dup_available_enumerations_as_strings(selector):
            self.attempt(selector, choice)
            self._selected = selector, choice
            self.attempt(name, value)
            self._selected = None

    @contextmanager
    def shortest_exposure(self) -> Iterator[None]:
        """Sets the shortest exposure time, if it can be set, for the length of the block."""
        before = self.get(self._time) if self._time else None
        if self._time:
            self.attempt(self._time, 0.0)
        yield
        if self._time and before:
            self.attempt(self._time, before)

    def restore(self) -> None:
        """Last changed, first restored: later features are writable only while earlier ones stay changed."""
        for (name, selected), value in reversed(self._found.items()):
            try:
                if selected:
                    self._node(selected[0]).set_value_from_string(selected[1])
                self._node(name).set_value_from_string(value)
            except self._error as error:
                if error.matches(self._aravis.device_error_quark(), self._aravis.DeviceError.TIMEOUT):
                    break  # it is gone, and each further try would wait as long
        self._found.clear()

    def abilities(self) -> Abilities:
        gain = self.span(self._gain) if self._gain else None
        return Abilities(
            exposure_us=Span(max(self.span(self._time).low, 1), self.span(self._time).high)
            if self._time
            else None,
            gain=Span(self._factor(gain.low), self._factor(gain.high)) if gain else None,
            gain_is_linear=self._gain_in_db,
            has_agc=self.first_of("ExposureAuto") is not None,
            lag_frames=_LAG_FRAMES,
            warm_up_s=_WARM_UP_S if any(self.get(name) not in (None, "Off") for name in _SWITCHES) else 0.0,
            needs_trial=True,
        )

    def settings(self) -> Settings:
        time, gain = (
            float(self._node(name).get_value()) if name else None for name in (self._time, self._gain)
        )
        return Settings(time or None, None if gain is None else self._factor(gain))

    def hold(self) -> tuple[str, ...]:
        for switch in _SWITCHES:
            self.attempt(switch, "Off")
        return tuple(name for switch, name in _SWITCHES.items() if self.get(switch) not in (None, "Off"))

    def adjust(self, settings: Settings) -> None:
        if self._time and settings.exposure_us is not None:
            self.attempt(self._time, settings.exposure_us)
        if self._gain and settings.gain is not None:
            self.attempt(self._gain, 20 * math.log10(settings.gain) if self._gain_in_db else settings.gain)

    def listing(self) -> list[ControlInfo]:
        numbers = [
            name
            for name in (self._time, self._gain, self.first_of(*BLACK_LEVELS), self.first_of("Gamma"))
            if name
        ]
        return [
            *(
                ControlInfo(name, self._node(name).get_value(), self.span(name).low, self.span(name).high)
                for name in numbers
            ),
            *(ControlInfo(switch, self.get(switch)) for switch in _SWITCHES if self.first_of(switch)),
        ]

    def _factor(self, gain: float) -> float:
        return 10 ** (gain / 20) if self._gain_in_db else gain

    def _node(self, name: str) -> Any:
        return self._device.get_feature(name)


def best_first(formats: list[str]) -> list[str]:
    return sorted(formats, key=lambda name: LAYOUTS[name].merit if name in LAYOUTS else (0, 0), reverse=True)

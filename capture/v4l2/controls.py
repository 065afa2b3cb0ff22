"""A camera's controls, by id, because their names differ between kernels. No value is cached."""

import errno
from contextlib import suppress

from linuxpy.video import device as v4l2
from linuxpy.video.device import ControlID as Id

from lightsweep.capture.camera import Abilities, Settings, Span
from lightsweep.capture.descriptions import ControlInfo
from lightsweep.stream.errors import BadSourceError

_MANUAL = 1
_AUTOMATIC_MODES = (3, 0)  # webcams offer "aperture priority", and refuse plain "auto"
_EXPOSURE_UNIT_US = 100
_LAG_FRAMES = 4  # the frame in transit, and up to three in the camera
_SWITCHES = {
    Id.EXPOSURE_AUTO: ("exposure", _MANUAL),
    Id.AUTOGAIN: ("gain", 0),
    Id.ISO_SENSITIVITY_AUTO: ("gain", 0),
    Id.AUTO_WHITE_BALANCE: ("white balance", 0),
    Id.AUTO_N_PRESET_WHITE_BALANCE: ("white balance", 0),
    Id.FOCUS_AUTO: ("focus", 0),
    Id.EXPOSURE_AUTO_PRIORITY: ("frame rate", 0),
    Id.BACKLIGHT_COMPENSATION: ("backlight compensation", 0),
    Id.AUTOBRIGHTNESS: ("brightness", 0),
    Id.HUE_AUTO: ("hue", 0),
    Id.CHROMA_AGC: ("saturation", 0),
}
"""Each automatic adjustment, and the value that stops it."""
_VALUES = (Id.EXPOSURE_ABSOLUTE, Id.GAIN, Id.WHITE_BALANCE_TEMPERATURE)
_LISTED = (v4l2.ControlType.INTEGER, v4l2.ControlType.BOOLEAN, v4l2.ControlType.MENU)


class Controls:
    """Raises `OSError` only if the camera is gone."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._known = {
            control.id: control
            for control in v4l2.iter_read_controls(descriptor)
            if control.type in _LISTED and not control.flags & v4l2.ControlFlag.DISABLED
        }
        self._found = {id_: value for id_ in (*_SWITCHES, *_VALUES) if (value := self._get(id_)) is not None}
        self._written: set[int] = set()
        self.abilities = Abilities(
            exposure_us=self._span(Id.EXPOSURE_ABSOLUTE, _EXPOSURE_UNIT_US, least=1),
            gain=self._span(Id.GAIN),
            white_balance_k=self._span(Id.WHITE_BALANCE_TEMPERATURE, least=1),
            gain_is_linear=False,
            has_agc=Id.EXPOSURE_AUTO in self._found,
            lag_frames=_LAG_FRAMES,
        )

    @property
    def can_lock(self) -> bool:
        switch = self._known.get(Id.EXPOSURE_AUTO)
        if switch is None:
            return self.abilities.exposure_us is not None
        menu = v4l2.iter_read(
            self._descriptor, v4l2.IOC.QUERYMENU, v4l2.raw.v4l2_querymenu(id=switch.id), _MANUAL, _MANUAL + 1
        )
        return any(True for _ in menu) and not switch.flags & v4l2.ControlFlag.READ_ONLY

    def listing(self) -> list[ControlInfo]:
        return [
            ControlInfo(
                control.name.decode(errors="replace"), self._get(id_), control.minimum, control.maximum
            )
            for id_, control in self._known.items()
        ]

    def is_automatic(self) -> bool:
        return self._get(Id.EXPOSURE_AUTO) not in (None, _MANUAL)

    def settings(self) -> Settings:
        time, gain, balance = (self._get(id_) for id_ in _VALUES)
        return Settings(
            float(time * _EXPOSURE_UNIT_US) if time and time > 0 else None,
            None if gain is None else float(gain),
            float(balance) if balance and balance > 0 else None,
        )

    def automate(self) -> None:
        if not any(self._set(Id.EXPOSURE_AUTO, mode) for mode in _AUTOMATIC_MODES):
            raise BadSourceError("the camera refused to turn its AGC on; set the exposure by hand")

    def hold(self) -> tuple[str, ...]:
        for id_, (_, off) in _SWITCHES.items():
            if self._get(id_) not in (None, off):
                self._set(id_, off)
        running = [
            name for id_, (name, off) in _SWITCHES.items() if id_ in self._found and self._get(id_) != off
        ]
        return tuple(dict.fromkeys(running))

    def adjust(self, settings: Settings) -> None:
        """A value that the camera refuses stays as it was, which reading it back shows."""
        time = None if settings.exposure_us is None else settings.exposure_us / _EXPOSURE_UNIT_US
        for id_, value in zip(_VALUES, (time, settings.gain, settings.white_balance_k), strict=True):
            if value is not None:
                self._set(id_, round(value))

    def restore(self) -> None:
        """Values go first, as a camera refuses them once its automatic modes are back on."""
        with suppress(OSError):
            for id_ in (*_VALUES, *_SWITCHES):
                if id_ in self._written and id_ in self._found:
                    self._set(id_, self._found[id_])

    def _span(self, id_: int, unit: int = 1, least: int = 0) -> Span | None:
        control = self._known.get(id_)
        if control is None or control.flags & v4l2.ControlFlag.READ_ONLY:
            return None
        return Span(float(max(control.minimum, least) * unit), float(control.maximum * unit))

    def _get(self, id_: int) -> int | None:
        try:
            return int(v4l2.get_control(self._descriptor, id_)) if id_ in self._known else None
        except OSError as error:
            if error.errno == errno.ENODEV:
                raise
            return None

    def _set(self, id_: int, value: int) -> bool:
        self._written.add(id_)
        try:
            v4l2.set_control(self._descriptor, id_, value)
        except OSError as error:
            if error.errno == errno.ENODEV:
                raise
            return False
        return True

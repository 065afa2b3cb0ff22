"""A GenICam camera, running free, with its response made linear."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from lightsweep.capture.camera import STALE_S, CameraLostError, Mode, Settings, Spoiled, Wish
from lightsweep.capture.genicam.aravis import connect, library
from lightsweep.capture.genicam.features import LAYOUTS, Features, best_first
from lightsweep.capture.pixels import named_format, to_pixels
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame

_BUFFERS = 8
_LAST_FRAME_ID = 2**16 - 1  # GigE Vision goes on from here to 1, never to 0


class GenicamCamera:
    def __init__(self, identity: str, wish: Wish) -> None:
        self._aravis, glib = library()
        self._error = glib.Error
        self._camera = connect(identity)
        self._stream: Any = None
        self._lost = lost = threading.Event()
        self._camera.get_device().connect("control-lost", lambda _: lost.set())
        self._read_at, self._frame_id, self._sequence = 0.0, -1, -1
        self.name = self.address = f"genicam:{identity}"
        self._features = Features(self._camera)
        try:
            self._configure(identity, wish)
        except BaseException as error:
            self.close()
            if isinstance(error, self._error):
                raise self._refusal(error) from None
            raise

    def read(self, timeout_s: float) -> Frame | Spoiled | None:
        with self._watching():
            if self._stream is None:
                self._start()
            elif time.monotonic() - self._read_at > STALE_S:
                self._discard_queued()
            buffer = self._stream.timeout_pop_buffer(max(round(timeout_s * 1e6), 1))
            try:
                return None if buffer is None else self._convert(buffer)
            finally:
                self._read_at = time.monotonic()
                if buffer is not None:
                    self._stream.push_buffer(buffer)

    def is_automatic(self) -> bool:
        with self._watching():
            return self._features.get("ExposureAuto") not in (None, "Off")

    def settings(self) -> Settings:
        with self._watching():
            return self._features.settings()

    def automate(self) -> None:
        with self._watching():
            self._features.attempt("ExposureAuto", "Continuous")

    def hold(self) -> tuple[str, ...]:
        with self._watching():
            return self._features.hold()

    def adjust(self, settings: Settings) -> None:
        with self._watching():
            self._features.adjust(settings)
            if self._stream is not None:
                self._discard_queued()  # so that the lag counts from now

    def close(self) -> None:
        """Aravis gives up control of the camera when the last reference to it goes."""
        if self._camera is None:
            return
        if self._stream is not None and not self._lost.is_set():
            with suppress(self._error):
                self._camera.stop_acquisition()
        self._stream = None
        if not self._lost.is_set():
            self._features.restore()
        self._camera = None
        del self._features

    def _configure(self, identity: str, wish: Wish) -> None:
        camera, features = self._camera, self._features
        vendor, model = camera.get_vendor_name(), camera.get_model_name()
        self.name = f"{vendor} {model}"
        self.address = f"genicam:{identity or f'{vendor}-{model}-{camera.get_device_serial_number()}'}"
        if camera.is_gv_device() and not camera.get_device().is_controller():
            raise self._busy()
        offered = camera.dup_available_pixel_formats_as_strings()
        if not (usable := [name for name in best_first(offered) if name in LAYOUTS]):
            raise BadSourceError(f"{self.name} has no unpacked mono, Bayer or RGB format; use another camera")
        features.remember("AcquisitionFrameRate")  # before the format and size, which limit it
        features.set(
            "PixelFormat", named_format(wish.format, usable, self.name) if wish.format else usable[0]
        )
        if wish.size:
            self._crop(*wish.size)
        features.attempt("TriggerMode", "Off")
        features.attempt("AcquisitionMode", "Continuous")
        rate = features.first_of("AcquisitionFrameRate", "AcquisitionFrameRateAbs")
        if wish.rate_hz:
            features.attempt("AcquisitionFrameRateEnable", "true")
            rate = features.first_of("AcquisitionFrameRate", "AcquisitionFrameRateAbs")
            features.attempt(rate or "AcquisitionFrameRate", wish.rate_hz)
        self._linear = features.make_linear()
        region = camera.get_region()
        rate_hz = float(features.get(rate) or 0) if rate else 0
        self.mode = Mode(camera.get_pixel_format_as_string(), region.width, region.height, rate_hz or None)
        self.abilities = features.abilities()

    def _crop(self, width: int, height: int) -> None:
        """About the middle of the sensor, where the lens's axis is. Even offsets keep the Bayer pattern."""
        for side, offset, wanted in (("Width", "OffsetX", width), ("Height", "OffsetY", height)):
            self._features.remember(side)  # so that it is restored after the offset, which may crowd it
            self._features.attempt(offset, 0)
            whole = self._features.span(side).high
            self._features.set(side, wanted)
            self._features.attempt(offset, (whole - float(self._features.get(side) or whole)) // 4 * 2)

    def _start(self) -> None:
        try:
            self._stream = self._camera.create_stream(None, None)
            for _ in range(_BUFFERS):
                self._stream.push_buffer(self._aravis.Buffer.new_allocate(self._camera.get_payload()))
            self._camera.start_acquisition()
        except self._error as error:
            raise self._refusal(error) from None

    def _discard_queued(self) -> None:
        for _ in range(_BUFFERS):
            if (buffer := self._stream.try_pop_buffer()) is None:
                return
            self._stream.push_buffer(buffer)

    def _convert(self, buffer: Any) -> Frame | Spoiled:
        if (status := buffer.get_status()) != self._aravis.BufferStatus.SUCCESS:
            return Spoiled(status.value_nick.replace("-", " "))
        self._count(buffer.get_frame_id())
        mode, layout = self.mode, LAYOUTS[self.mode.format]
        stride = layout.row_bytes(mode.width) + buffer.get_image_padding()[0]
        pixels = to_pixels(buffer.get_image_data(), layout, (mode.width, mode.height), stride)
        if isinstance(pixels, Spoiled):
            return pixels
        return Frame(
            pixels,
            layout.bits,
            self._sequence,
            buffer.get_system_timestamp() or time.time_ns(),
            transfer="linear" if self._linear else None,
            camera=f"{self.name} {mode.format} {mode.width}x{mode.height}",
        )

    def _count(self, frame_id: int) -> None:
        step = frame_id - self._frame_id
        if step < -_LAST_FRAME_ID // 2 and self._frame_id <= _LAST_FRAME_ID:
            step += _LAST_FRAME_ID
        self._sequence += max(step, 1) if self._frame_id >= 0 else 1
        self._frame_id = frame_id

    def _busy(self) -> BadSourceError:
        return BadSourceError(f"{self.address} is busy; close the program that controls it, and wait 5 s")

    def _refusal(self, error: Any) -> BadSourceError:
        codes = self._aravis.DeviceError
        if error.code in (
            codes.NOT_CONTROLLER,
            codes.PROTOCOL_ERROR_ACCESS_DENIED,
            codes.PROTOCOL_ERROR_BUSY,
        ):
            return self._busy()
        return BadSourceError(
            f"{self.address} refused a setting: {error.message}; try another --format or --size"
        )

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            if not self._lost.is_set():
                yield
                return
        except self._error:
            pass
        raise CameraLostError(f"{self.name} does not answer; check its cable and power")

"""A GenICam camera, running free, with its response made linear."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from lightsweep.capture.camera import STALE_S, Abilities, CameraLostError, Mode, Settings, Spoiled, Wish
from lightsweep.capture.genicam.aravis import connect, first_identity, library
from lightsweep.capture.genicam.byte_order import ByteOrder
from lightsweep.capture.genicam.features import LAYOUTS, Features, best_first
from lightsweep.capture.genicam.preparation import RATE_FEATURES, make_linear, run_free, set_rate
from lightsweep.capture.pixels import named_format, to_pixels
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame

_BUFFERS = 8  # a quarter of a second at 30 frames a second, to ride out a pause in reading
_SOCKET_FRAMES = 4  # how many the kernel may hold for us; by default it has room for a few packets only
_LAST_FRAME_ID = 2**16 - 1  # GigE Vision goes on from here to 1, never to 0


class GenicamCamera:
    def __init__(self, identity: str, wish: Wish) -> None:
        self._aravis, glib = library()
        self._error = glib.Error
        identity = identity or first_identity()
        self._camera = connect(identity)
        self._stream: Any = None
        self._lost = lost = threading.Event()
        self._camera.get_device().connect("control-lost", lambda _: lost.set())
        self._read_at, self._frame_id, self._sequence = 0.0, -1, -1
        self.name = self.address = f"genicam:{identity}"
        self._features = Features(self._camera)
        try:
            self._configure(wish)
        except BaseException as error:
            self.close()
            if isinstance(error, self._error):
                raise self._refusal(error) from None
            raise

    def read(self, timeout_s: float) -> Frame | Spoiled | None:
        with self._errors_as_lost():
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
        with self._errors_as_lost():
            return self._features.get("ExposureAuto") not in (None, "Off")

    def settings(self) -> Settings:
        with self._errors_as_lost():
            return self._features.settings()

    def automate(self) -> None:
        with self._errors_as_lost():
            self._features.attempt("ExposureAuto", "Continuous")

    def hold(self) -> tuple[str, ...]:
        with self._errors_as_lost():
            return self._features.hold()

    def adjust(self, settings: Settings) -> None:
        with self._errors_as_lost():
            self._features.adjust(settings)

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

    def _configure(self, wish: Wish) -> None:
        camera, features = self._camera, self._features
        self.name = f"{camera.get_vendor_name()} {camera.get_model_name()}"
        if wish.video_range:
            raise BadSourceError(f"{self.name} always has its full range; leave out --range")
        if camera.is_gv_device() and not camera.get_device().is_controller():
            raise self._busy()
        offered = camera.dup_available_pixel_formats_as_strings()
        if not (usable := [name for name in best_first(offered) if name in LAYOUTS]):
            raise BadSourceError(f"{self.name} has no mono, Bayer or RGB format; use another camera")
        features.remember(*RATE_FEATURES)  # before the format and size, which limit them
        features.set(
            "PixelFormat", named_format(wish.format, usable, self.name) if wish.format else usable[0]
        )
        if wish.size:
            self._crop(*wish.size)
        run_free(features)
        if camera.is_gv_device():
            features.remember("GevSCPSPacketSize")
            with suppress(self._error):  # it then keeps its own
                camera.gv_auto_packet_size()
        rate_hz = set_rate(camera, features, wish.rate_hz)
        region = camera.get_region()
        self.mode = Mode(camera.get_pixel_format_as_string(), region.width, region.height, rate_hz)
        self.abilities: Abilities = features.abilities()
        self._socket_bytes = min(_SOCKET_FRAMES * camera.get_payload(), 2**30)
        self._byte_order = ByteOrder(self.name, self.mode.format)
        stuck = make_linear(features)
        self._linear = not stuck
        if stuck:
            self._note(
                f"the camera's {', '.join(stuck)} would not turn off, so its frames are not marked linear"
            )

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
            if self._camera.is_gv_device():
                self._stream.set_property("socket-buffer", self._aravis.GvStreamSocketBuffer.FIXED)
                self._stream.set_property("socket-buffer-size", self._socket_bytes)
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
            if status in (self._aravis.BufferStatus.MISSING_PACKETS, self._aravis.BufferStatus.TIMEOUT):
                self._note(
                    "the network lost packets; raise its MTU to 9000, lower --rate, or on Linux run "
                    f"`sudo sysctl net.core.rmem_max={self._socket_bytes}`"
                )
            return Spoiled(status.value_nick.replace("-", " "))
        self._count(buffer.get_frame_id())
        mode, layout, data = self.mode, LAYOUTS[self.mode.format], buffer.get_image_data()
        if layout.bits > 8 and not layout.is_packed:
            self._byte_order.see(data)
            if self._byte_order.is_big:
                layout = replace(layout, packing="big")
                self._note("the camera sends its bytes big-endian, against the standard; they are read so")
        stride = layout.row_bytes(mode.width) + buffer.get_image_padding()[0]
        pixels = to_pixels(data, layout, (mode.width, mode.height), stride)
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

    def _note(self, text: str) -> None:
        if text not in self.abilities.notes:
            self.abilities = replace(self.abilities, notes=(*self.abilities.notes, text))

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
    def _errors_as_lost(self) -> Iterator[None]:
        try:
            if not self._lost.is_set():
                yield
                return
        except self._error:
            pass
        raise CameraLostError(f"{self.name} does not answer; check its cable and power")

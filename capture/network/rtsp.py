"""RTSP, through FFmpeg. It travels by TCP, so that no packet is lost and nothing listens here."""

import math
import time
from collections.abc import Generator
from contextlib import suppress

import av
from av.container import InputContainer

from lightsweep.capture.camera import Spoiled
from lightsweep.capture.files.colour import Colour
from lightsweep.capture.files.yuv import to_pixels
from lightsweep.capture.network.address import TIMEOUT_S, Address
from lightsweep.capture.network.mjpeg import checked_jpeg
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import Frame, JpegFrame

_OPTIONS = {
    "rtsp_transport": "tcp",
    "allowed_media_types": "video",
    "protocol_whitelist": "rtsp,rtp,tcp",
    "analyzeduration": "100000",  # microseconds; FFmpeg would study the stream for five seconds
    "fpsprobesize": "0",
}
_STATUSES: dict[type, int] = {
    av.HTTPUnauthorizedError: 401,
    av.HTTPForbiddenError: 403,
    av.HTTPNotFoundError: 404,
}
_LATE_S = 0.5  # well past the jitter of a Wi-Fi link
_RECONNECT_S = 3.0  # late for so long, the delay lies in the camera's own queue; a new connection empties it
_DRIFT = 1e-3  # ten times what two quartz clocks differ by


class Delay:
    """How much later than its timestamp a packet comes, compared with the promptest so far."""

    def __init__(self) -> None:
        self._least_s, self._now_s, self._prompt_s = math.inf, 0.0, 0.0

    def late_for_s(self, stamp_s: float, now_s: float) -> float:
        """For how long packets have been late; 0 if this one is not."""
        self._least_s = min(self._least_s + _DRIFT * (now_s - self._now_s), now_s - stamp_s)
        self._now_s = now_s
        if now_s - stamp_s - self._least_s < _LATE_S:
            self._prompt_s = now_s
        return now_s - self._prompt_s


def rtsp_frames(address: Address) -> Generator[Frame | JpegFrame | Spoiled]:
    """Ends when the connection does. After damage, or to catch up, it skips to the next key frame."""
    with _open(address) as container, suppress(av.FFmpegError):
        stream = container.streams.best("video")
        if not isinstance(stream, av.VideoStream) or stream.codec_context is None:
            raise BadSourceError(f"{address.shown} has no video that can be decoded; set the camera to H.264")
        stream.thread_type = "SLICE"  # each further thread of whole frames would delay them by one
        delay, skipping = Delay(), "no key frame has come yet"
        for packet in filter(lambda packet: packet.size, container.demux(stream)):
            if packet.pts is not None and (
                late_s := delay.late_for_s(float(packet.pts * packet.time_base), time.monotonic())
            ):
                if late_s > _RECONNECT_S:
                    return
                yield Spoiled(skipping := "it came late")
            elif stream.codec_context.name == "mjpeg":
                yield checked_jpeg(bytes(packet))
            elif skipping and not packet.is_keyframe:
                yield Spoiled(skipping)
            elif (frames := _decoded(packet)) is None:
                yield Spoiled(skipping := "corrupt")
            else:
                skipping = ""
                yield from frames


def _decoded(packet: "av.Packet[av.VideoStream]") -> list[Frame] | None:
    try:
        frames = packet.decode()
    except av.FFmpegError:
        return None
    if packet.is_corrupt or any(frame.is_corrupt for frame in frames):
        return None
    codec = packet.stream.codec_context
    colour = Colour.of_codes(codec.color_primaries, codec.color_trc)
    return [
        Frame(*to_pixels(frame, full_range=False), transfer=colour.transfer, primaries=colour.primaries)
        for frame in frames
    ]


def _open(address: Address) -> InputContainer:
    """FFmpeg's own messages quote the address, with its password."""
    try:
        return av.open(
            address.url(with_login=True), format="rtsp", container_options=_OPTIONS, timeout=TIMEOUT_S
        )
    except av.FFmpegError as error:
        if status := _STATUSES.get(type(error)):
            raise address.refused(status) from None
        raise address.unreachable(
            "timed out" if isinstance(error, av.ExitError) else error.strerror
        ) from None

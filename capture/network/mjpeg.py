"""MJPEG by HTTP: an endless multipart reply (RFC 2046), each part a JPEG."""

import urllib.error
import urllib.request
from collections.abc import Generator
from http.client import HTTPException, HTTPResponse
from typing import IO
from urllib.parse import urlsplit

from lightsweep.capture.camera import OutOfFramesError, Spoiled
from lightsweep.capture.network.address import TIMEOUT_S, Address
from lightsweep.capture.pixels import whole_jpeg
from lightsweep.stream.errors import BadSourceError
from lightsweep.stream.frame import MAX_SIDE, JpegFrame
from lightsweep.stream.packing import jpeg_shape
from lightsweep.stream.wire import MAX_FRAME_BYTES, MalformedError

_LONGEST_JPEG = 64 * 2**20  # bytes; bounds the memory that a broken stream can take
_MOST_LINES = 64  # from one part's end to the next one's body
_LONGEST_LINE = 4096  # bytes of a header line; real ones have a few dozen


def mjpeg_frames(address: Address) -> Generator[JpegFrame | Spoiled]:
    """Ends when the connection does. Raises `OutOfFramesError` if the server says that there is no more."""
    with _request(address) as reply:
        if reply.headers.get_content_maintype() != "multipart":
            raise BadSourceError(
                f"{address.shown} gives {reply.headers.get_content_type()[:40]}, not an MJPEG stream; "
                "give the stream's own address, which often ends in /video or /stream"
            )
        try:
            yield from map(
                checked_jpeg, parts(reply, reply.headers.get_boundary("").encode(errors="replace"))
            )
        except (OSError, HTTPException, ValueError):  # the last is a chunk's length that is no number
            return


def checked_jpeg(data: bytes) -> JpegFrame | Spoiled:
    try:
        height, width, channels = jpeg_shape(data)
    except MalformedError:
        return Spoiled("not a JPEG")
    if height * width * channels > MAX_FRAME_BYTES or max(height, width) > MAX_SIDE:
        return Spoiled("too large")
    whole = whole_jpeg(data, (width, height))
    return whole if isinstance(whole, Spoiled) else JpegFrame(*whole)


def parts(stream: IO[bytes], boundary: bytes) -> Generator[bytes]:
    """Each part's body. Cameras disagree on how many dashes go before a boundary, and on stating lengths."""
    boundary = boundary.strip(b"-")

    def is_delimiter(line: bytes) -> bool:
        return line.startswith((b"--", boundary or b"--")) and line.strip().strip(b"-") == boundary

    opening = b""  # the first delimiter, which the closing one repeats with two more dashes
    length, in_headers, lines = None, False, 0
    line = stream.readline(_LONGEST_LINE)
    while line and (lines := lines + 1) < _MOST_LINES:
        name, _, value = line.partition(b":")
        if opening and line.strip() == opening + b"--":
            raise OutOfFramesError
        if is_delimiter(line):
            opening = opening or line.strip()
        elif value:
            in_headers = True
            if name.lower() == b"content-length" and value.strip().isdigit():
                length = int(value) or None
        elif in_headers and not line.strip():
            body = bytearray(stream.read(min(length or 0, _LONGEST_JPEG)))
            while not length and (line := stream.readline(_LONGEST_JPEG)) and not is_delimiter(line):
                body += line
                if len(body) > _LONGEST_JPEG:
                    return
            yield bytes(body)
            stated, length, in_headers, lines = length, None, False, 0
            if not stated:
                continue  # with the delimiter that ended the body
        line = stream.readline(_LONGEST_LINE)


def _request(address: Address) -> HTTPResponse:
    """Straight to the camera, by no proxy. The password is sent only if that same host asks for it."""
    url, passwords = address.url(with_login=False), urllib.request.HTTPPasswordMgrWithDefaultRealm()
    passwords.add_password(None, f"{address.parts.scheme}://{urlsplit(url).netloc}/", *address.login)
    digest = urllib.request.HTTPDigestAuthHandler(passwords)
    digest.retried = 5  # type: ignore[attr-defined]  # one try of urllib's six, as cameras lock an account
    logins = [urllib.request.HTTPBasicAuthHandler(passwords), digest] if any(address.login) else []
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), *logins)
    try:
        reply: HTTPResponse = opener.open(url, timeout=TIMEOUT_S)
    except urllib.error.HTTPError as error:
        raise address.refused(error.code) from None
    except OSError as error:
        reason = getattr(error, "reason", error)
        raise address.unreachable(getattr(reason, "strerror", None) or reason) from None
    except (HTTPException, ValueError):
        raise address.unreachable("its answer is not HTTP with Basic or Digest authentication") from None
    return reply

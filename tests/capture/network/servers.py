"""Network cameras on loopback: MJPEG by HTTP, and H.264 by RTSP."""

import base64
import hashlib
import itertools
import re
import socketserver
import struct
import threading
import time
from contextlib import suppress
from fractions import Fraction

import av
import simplejpeg

USER, PASSWORD = "ada", "s3cr@t/pw"
LOGIN = "ada:s3cr%40t%2Fpw@"


class Camera(socketserver.ThreadingTCPServer):
    """Serves `pictures` at /video, from the first for each client. `auth` is None, "Basic" or "Digest"."""

    daemon_threads = True

    def __init__(self, scheme, pictures, *, rate_hz=30, auth=None, loop=True):
        super().__init__(("127.0.0.1", 0), _Http if scheme == "http" else _Rtsp)
        self.pictures, self.rate_hz, self.auth, self.loop = pictures, rate_hz, auth, loop
        self.url = f"{scheme}://127.0.0.1:{self.server_address[1]}/video"
        self.url_with_login = self.url.replace("://", f"://{LOGIN}")
        self.sent = self.logins = 0
        self.colour_codes = 2, 2  # H.273's primaries and transfer, for RTSP; 2 is unspecified
        self.on_air = True  # when it is not, connections are dropped
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.on_air = False
        self.shutdown()
        self.server_close()


class _Handler(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        with suppress(OSError):
            while self.server.on_air and (request := self.rfile.readline().decode().split()):
                lines = iter(lambda: self.rfile.readline().decode().strip(), "")
                self.headers = {name.lower(): value for name, value in (s.split(": ", 1) for s in lines)}
                if not self.admitted(request[0]):
                    challenge = f'{self.server.auth} realm="camera", nonce="n"'
                    self.reply("401 Unauthorized", {"WWW-Authenticate": challenge})
                elif "/video" not in request[1] and not request[1].endswith("/"):
                    self.reply("404 Not Found")
                elif self.answer(*request[:2]):
                    return

    def admitted(self, method):
        def md5(text):
            return hashlib.md5(text.encode()).hexdigest()

        given = self.headers.get("authorization", "")
        self.server.logins += bool(given)
        if self.server.auth == "Digest":
            fields = dict(re.findall(r'(\w+)="([^"]*)"', given))
            secret, action = md5(f"{USER}:camera:{PASSWORD}"), md5(f"{method}:{fields.get('uri')}")
            return fields.get("response") == md5(f"{secret}:n:{action}")
        return (
            not self.server.auth
            or given == f"Basic {base64.b64encode(f'{USER}:{PASSWORD}'.encode()).decode()}"
        )

    def reply(self, status, headers=(), body=""):
        headers = {"CSeq": self.headers.get("cseq", 0), **dict(headers)}
        lines = [f"{self.protocol} {status}", *(f"{name}: {value}" for name, value in headers.items())]
        self.wfile.write(("\r\n".join(lines) + "\r\n\r\n" + body).encode())

    def paced(self):
        server, began = self.server, time.monotonic()
        for index, picture in enumerate(itertools.cycle(server.pictures) if server.loop else server.pictures):
            time.sleep(max(began + index / server.rate_hz - time.monotonic(), 0))
            if not server.on_air:
                raise OSError
            server.sent = index
            yield index, picture


class _Http(_Handler):
    protocol = "HTTP/1.0"

    def answer(self, method, path):
        if path == "/":
            self.reply("200 OK", {"Content-Type": "text/html"}, "<img src=video>")
            return True
        self.reply("200 OK", {"Content-Type": "multipart/x-mixed-replace; boundary=frame"})
        for _, picture in self.paced():
            jpeg = simplejpeg.encode_jpeg(picture, 95)
            head = f"--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {len(jpeg)}\r\n\r\n"
            self.wfile.write(head.encode() + jpeg + b"\r\n")
        self.wfile.write(b"--frame--\r\n")
        return True


class _Rtsp(_Handler):
    protocol = "RTSP/1.0"
    description = (
        "v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=camera\r\nt=0 0\r\nm=video 0 RTP/AVP 96\r\n"
        "a=rtpmap:96 H264/90000\r\na=fmtp:96 packetization-mode=1\r\na=control:track\r\n"
    )

    def answer(self, method, path):
        body = self.description * (method == "DESCRIBE")
        transport = "RTP/AVP/TCP;unicast;interleaved=0-1"
        self.reply("200 OK", {"Session": 1, "Transport": transport, "Content-Length": len(body)}, body)
        if method == "PLAY":
            self.play()
        return method == "PLAY"

    def play(self):
        encoder, numbers = av.CodecContext.create("libx264", "w"), itertools.count()
        encoder.height, encoder.width, _ = self.server.pictures[0].shape
        encoder.pix_fmt, encoder.time_base, encoder.gop_size = "yuv420p", Fraction(1, 30), 10
        encoder.color_primaries, encoder.color_trc = self.server.colour_codes
        encoder.options = {"preset": "ultrafast", "tune": "zerolatency", "qp": "10"}
        for index, picture in self.paced():
            frame = av.VideoFrame.from_ndarray(picture, format="rgb24").reformat(format="yuv420p")
            frame.pts = index
            units = re.split(b"\0?\0\0\1", b"".join(map(bytes, encoder.encode(frame))))[1:]
            payloads = [payload for unit in units for payload in _fragments(unit)]
            for count, payload in enumerate(payloads, 1):
                last, stamp = count == len(payloads), 90_000 * index // self.server.rate_hz
                packet = (
                    struct.pack(">BBHII", 0x80, 96 | last << 7, next(numbers) % 2**16, stamp, 1) + payload
                )
                self.wfile.write(struct.pack(">cBH", b"$", 0, len(packet)) + packet)


def _fragments(unit, size=1400):
    """RFC 6184: a small unit travels whole, and a large one as FU-A fragments."""
    if len(unit) <= size:
        yield unit
        return
    for start in range(1, len(unit), size):
        flags = (start == 1) << 7 | (start + size >= len(unit)) << 6
        yield bytes([unit[0] & 0xE0 | 28, flags | unit[0] & 0x1F]) + unit[start : start + size]

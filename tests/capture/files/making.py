"""Clean pictures, and the files that cameras and editors would make of them."""

import struct
import zlib
from fractions import Fraction

import av
import cv2
import numpy as np
from PIL import Image

from lightsweep.capture.files import open_pictures


def picture(index=0, size=(96, 64), bits=8):
    """A smooth colour pattern that slides with `index`, from black to clipped white."""
    y, x = np.mgrid[: size[1], : size[0]]
    x = x + 2 * index
    shade = 0.5 + 0.4 * np.sin(x / 7) * np.cos(y / 9) + 0.3 * np.sin((x + 2 * y) / 23)
    tint = np.dstack([1 + 0.2 * np.sin(x / 31 + phase) for phase in (0, 2, 4)])
    values = np.rint((shade[..., None] * tint).clip(0, 1) * (2**bits - 1))
    return values.astype(np.uint8 if bits == 8 else np.uint16)


def write_png(path, pixels):
    path.write_bytes(cv2.imencode(".png", pixels[..., ::-1])[1].tobytes())
    return path


def write_folder(folder, pictures, name="frame{}.png"):
    folder.mkdir(exist_ok=True)
    return [write_png(folder / name.format(index), pixels) for index, pixels in enumerate(pictures)]


def png_chunk(kind, body):
    return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))


def exif(fields=None, photo=None):
    tags = Image.Exif()
    tags.update(fields or {})
    if photo:
        tags[0x8769] = photo
    return tags


def write_video(
    path, frames, codec="ffv1", *, options=None, container=None, times_ms=None, prepare=None, **tags
):
    """`frames` are `av.VideoFrame`s. `tags` are set on the encoder."""
    with av.open(str(path), "w", options=container or {}) as file:
        stream = file.add_stream(codec, 25, options or {})
        stream.width, stream.height, stream.pix_fmt = frames[0].width, frames[0].height, frames[0].format.name
        for name, value in tags.items():
            setattr(stream.codec_context, name, value)
        if times_ms:
            stream.codec_context.time_base = Fraction(1, 1000)
        if prepare:
            prepare(stream)
        for index, frame in enumerate(frames):
            frame.pts = times_ms[index] if times_ms else index
            frame.time_base = Fraction(1, 1000 if times_ms else 25)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())
    return path


def video_frame(planes, layout):
    frame = av.VideoFrame(planes[0].shape[1], planes[0].shape[0], layout)
    for plane, values in zip(frame.planes, planes, strict=True):
        np.frombuffer(plane, values.dtype).reshape(plane.height, -1)[:, : plane.width] = values
    return frame


def yuv_frame(rgb, layout="yuv420p", *, bits=8, red_blue=(0.299, 0.114), full=False):
    """Encoded by the standards' formulae, with no help from FFmpeg."""
    kr, kb = red_blue
    r, g, b = np.moveaxis(rgb / (2**bits - 1), -1, 0)
    luma = kr * r + (1 - kr - kb) * g + kb * b
    chroma = [(b - luma) / (2 - 2 * kb), (r - luma) / (2 - 2 * kr)]
    shape = av.VideoFormat(layout, *rgb.shape[1::-1])
    across, down = 4 // shape.chroma_width(4), 4 // shape.chroma_height(4)
    chroma = [np.pad(c, ((0, -len(c) % down), (0, -c.shape[1] % across)), "edge") for c in chroma]
    chroma = [c.reshape(len(c) // down, down, -1, across).mean((1, 3)) for c in chroma]
    step, white = 2 ** (bits - 8), 2**bits - 1
    planes = [luma * white if full else (16 + 219 * luma) * step]
    planes += [128 * step + c * (white if full else 224 * step) for c in chroma]
    return video_frame([np.rint(plane).clip(0, white).astype(rgb.dtype) for plane in planes], layout)


def pixels_of(source, **options):
    return [frame.pixels for frame in open_pictures(source, **options)]


def assert_same(found, clean):
    assert len(found) == len(clean)
    for ours, theirs in zip(found, clean, strict=True):
        assert ours.flags.c_contiguous
        np.testing.assert_array_equal(ours, theirs, strict=True)

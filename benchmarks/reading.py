"""The cost and accuracy of reading 1080p frames as RGB, beside OpenCV and PyAV; and the simulator's cost.

python benchmarks/reading.py
"""

import statistics
import tempfile
import time
from pathlib import Path

import av
import cv2
import numpy as np

from lightsweep.capture.files import open_pictures
from lightsweep.capture.simulator import Setup, Simulation

FRAMES, STILLS, ROUNDS = 90, 12, 3


def write_inputs(folder):
    simulation = Simulation(Setup(size=(1920, 1080), stops=2))
    with av.open(str(folder / "pan.mp4"), "w") as file:
        stream = file.add_stream("libx264", 30, {"crf": "20", "preset": "veryfast"})
        stream.width, stream.height = simulation.setup.size
        for index in range(FRAMES):
            pixels = simulation.frame(100 + index).pixels
            file.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
            for suffix in ("png", "jpg") if index < STILLS else ():
                cv2.imwrite(folder / f"{index}.{suffix}", pixels[..., ::-1])
        file.mux(stream.encode())


def ours(source):
    return (frame.pixels for frame in open_pictures(source))


def opencv_video(path):
    video = cv2.VideoCapture(str(path))
    while (pixels := video.read()[1]) is not None:
        yield cv2.cvtColor(pixels, cv2.COLOR_BGR2RGB)


def pyav_video(path):
    with av.open(str(path)) as file:
        yield from (frame.to_ndarray(format="rgb24") for frame in file.decode(video=0))


def opencv_stills(pattern):
    return (cv2.imread(path, cv2.IMREAD_COLOR_RGB) for path in pattern.parent.glob(pattern.name))


def exact_first_frame(path):
    """BT.601 at limited range, in floating point."""
    with av.open(str(path)) as file:
        planes = next(file.decode(video=0)).to_ndarray()
    y = (planes[:1080] - 16.0) / 219
    u, v = (planes[1080:].reshape(2, 540, 960).repeat(2, 1).repeat(2, 2) - 128.0) / 224
    r, b = y + 1.402 * v, y + 1.772 * u
    return 255 * np.dstack([r, (y - 0.299 * r - 0.114 * b) / 0.587, b]).clip(0, 1)


def processor_ms(frames):
    began = time.process_time()
    count = sum(1 for _ in frames)
    return 1000 * (time.process_time() - began) / count


def compare(title, source, readers):
    rounds = [[processor_ms(read(source)) for read in readers.values()] for _ in range(ROUNDS)]
    medians = [statistics.median(column) for column in zip(*rounds, strict=True)]
    for name, ms in zip(readers, medians, strict=True):
        print(f"{title:6} {name:10} {ms:5.1f} ms a frame, {ms / medians[0]:.2f} of Lightsweep's")


def main():
    cv2.setNumThreads(1)  # idle workers spin, which would count as work
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_inputs(folder)
        video, exact = folder / "pan.mp4", exact_first_frame(folder / "pan.mp4")
        readers = {"Lightsweep": ours, "OpenCV": opencv_video, "PyAV": pyav_video}
        for reader, read in readers.items():
            print(f"H.264  {reader:10} bias {np.mean(next(read(video)) - exact):+.2f} levels")
        compare("H.264", video, readers)
        for suffix in ("png", "jpg"):
            compare(suffix.upper(), folder / f"*.{suffix}", {"Lightsweep": ours, "OpenCV": opencv_stills})
    for kind in ("graded", "focus", "spectral", "polariser"):
        simulation = Simulation(Setup(filter=kind))
        simulation.frame(0)
        print(
            f"simulator, 640x480, {kind}: {processor_ms(map(simulation.frame, range(FRAMES))):.1f} ms a frame"
        )


if __name__ == "__main__":
    main()

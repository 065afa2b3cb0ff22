"""Frames between two processes: beside imagezmq, at a camera's pace, and to a subscriber that is too slow.

python benchmarks/transport.py
"""

import multiprocessing
import resource
import socket
import statistics
import tempfile
import time
from contextlib import contextmanager

import imagezmq
import numpy as np

from lightsweep.stream.frame import Frame
from lightsweep.stream.messages import State
from lightsweep.stream.publisher import Publisher
from lightsweep.stream.subscriber import Subscriber

FULL_HD, VGA = (1080, 1920, 3), (480, 640, 3)
FLAT_OUT_FRAMES, ROUNDS = 400, 5


def picture(shape):
    return np.random.default_rng(0).integers(0, 256, shape, np.uint8)


def publish(endpoint, shape, count, rate_hz, results):
    """With no rate, as fast as the subscriber takes them."""
    pixels = picture(shape)
    with Publisher(endpoint) as publisher:
        publisher.set_state(State(lossless=rate_hz is None))
        publisher.wait_for_demand(60)
        start, cpu = time.monotonic(), time.process_time()
        for sequence in range(count):
            if rate_hz:  # a camera fills a new buffer each time, which is what a backlog could hoard
                time.sleep(max(start + sequence / rate_hz - time.monotonic(), 0))
                began = time.thread_time()
                pixels = pixels.copy()
                cpu += time.thread_time() - began
                if sequence in (count // 4, count - 1):
                    results.put(peak_mb())
            else:
                publisher.wait_for_demand(60)
            publisher.publish(Frame(pixels, 8, sequence, time.time_ns()))
    results.put(time.process_time() - cpu)


def send_with_imagezmq(endpoint, shape, count, _):
    """Its request-and-reply mode, which also loses nothing."""
    pixels = picture(shape)
    with imagezmq.ImageSender(endpoint) as sender:
        for _ in range(count):
            sender.send_image("camera", pixels)


@contextmanager
def other_process(target, *arguments):
    context = multiprocessing.get_context("spawn")
    results = context.Queue()
    process = context.Process(target=target, args=(*arguments, results), daemon=True)
    process.start()
    yield results
    process.join()


def peak_mb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"tcp://127.0.0.1:{server.getsockname()[1]}"


def rate_of(times):
    assert len(times) == FLAT_OUT_FRAMES
    return (len(times) - 1) / (times[-1] - times[0])


def our_rate(endpoint):
    with other_process(publish, endpoint, FULL_HD, FLAT_OUT_FRAMES, None), Subscriber(endpoint) as frames:
        return rate_of([time.perf_counter() for _ in frames])


def their_rate(endpoint):
    times = []
    with (
        imagezmq.ImageHub(endpoint) as hub,
        other_process(send_with_imagezmq, endpoint, FULL_HD, FLAT_OUT_FRAMES),
    ):
        for _ in range(FLAT_OUT_FRAMES):
            hub.recv_image()
            hub.send_reply(b"OK")
            times.append(time.perf_counter())
    return rate_of(times)


def beside_imagezmq(name, new_endpoint):
    pairs = [(our_rate(new_endpoint()), their_rate(new_endpoint())) for _ in range(ROUNDS)]
    ours, theirs = (statistics.median(rates) for rates in zip(*pairs, strict=True))
    ratios = sorted(a / b for a, b in pairs)
    print(
        f"1080p colour over {name}: {ours:.0f} frames/s, imagezmq {theirs:.0f}; "
        f"ratio {statistics.median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"
    )


def at_a_cameras_pace(endpoint, shape, rate_hz, seconds=5):
    with (
        other_process(publish, endpoint, shape, seconds * rate_hz, rate_hz) as results,
        Subscriber(endpoint) as frames,
    ):
        cpu = time.process_time()
        latencies = [frames.latency_s for _ in frames]
        cpu = time.process_time() - cpu
        daemon_cpu = [results.get() for _ in range(3)][-1]
    print(
        f"{shape[1]}x{shape[0]} colour at {rate_hz}/s: {frames.missed} missed, median latency "
        f"{1000 * statistics.median(latencies):.1f} ms; of one core, the publisher takes "
        f"{daemon_cpu / seconds:.1%} and the subscriber {cpu / seconds:.1%}"
    )


def ten_times_too_slow(endpoint, rate_hz=30, seconds=20):
    ages, peaks = [], []
    with (
        other_process(publish, endpoint, FULL_HD, seconds * rate_hz, rate_hz) as results,
        Subscriber(endpoint) as frames,
    ):
        for frame in frames:
            if frame.sequence < seconds * rate_hz - 1:  # the last is kept however old it gets
                ages.append(frames.latency_s)
            peaks.append(peak_mb())
            time.sleep(10 / rate_hz)
        early_mb, late_mb = results.get(), results.get()
    print(
        f"Ten times too slow: {len(peaks)} frames seen, {frames.missed} missed; median age "
        f"{1000 * statistics.median(ages):.0f} ms, oldest {1000 * max(ages):.0f} ms. Peak memory early "
        f"and late: subscriber {peaks[len(peaks) // 4]:.0f} and {peaks[-1]:.0f} MB, "
        f"publisher {early_mb:.0f} and {late_mb:.0f} MB"
    )


def main():
    with tempfile.TemporaryDirectory() as folder:
        ipc = f"ipc://{folder}/socket"
        ten_times_too_slow(free_port())  # first, as peak memory never goes down
        at_a_cameras_pace(ipc, FULL_HD, 30)
        at_a_cameras_pace(ipc, VGA, 200)
        beside_imagezmq("TCP", free_port)
        beside_imagezmq("IPC", lambda: f"{ipc}{time.monotonic_ns()}")


if __name__ == "__main__":
    main()

"""The table of speed and memory in docs/measurements.md, beside whichever peers are installed.

python benchmarks/table.py            every row but `slide`, in about 25 minutes
python benchmarks/table.py ROW...     some rows; `slide` takes 10 minutes and 60 GB of temporary disk
python benchmarks/table.py PATH...    a row for each of your own videos, or folders of photographs
"""

import fcntl
import json
import os
import pty
import struct
import subprocess
import sys
import tempfile
import termios
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import cv2
import footage
import peers

LIGHTSWEEP = [sys.executable, "-m", "lightsweep"]
FULL_HD = {"size": (1920, 1080), "fov": 59}
ROUNDS = int(os.environ.get("ROUNDS", 3))


@dataclass
class Run:
    wall_s: float
    cpu_s: float
    peak_mb: float
    output: bytes
    written_mb: float

    @property
    def json(self):
        return json.loads(self.output)


def run(command, *, terminal=None):
    """Runs in a scratch folder. Its children count towards the CPU time."""
    with tempfile.TemporaryDirectory() as folder:
        began, tty = time.perf_counter(), terminal or subprocess.DEVNULL
        child = subprocess.Popen(
            list(map(str, command)),
            cwd=folder,
            stdin=tty,
            stdout=subprocess.PIPE,
            stderr=tty,
            env=os.environ | {"TERM": "xterm-256color"},
        )
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            sys.exit(f"{command} failed")
        wall_s, written = (
            time.perf_counter() - began,
            sum(path.stat().st_size for path in Path(folder).rglob("*")),
        )
        return Run(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, output, written / 1e6)


def mosaic(source, *options):
    return run([*LIGHTSWEEP, "mosaic", source, "-o", "out", "--json", *options])


def live_on_a_terminal(source, *options):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("HHHH", 40, 120, 0, 0))
    drawn = []

    def watch():
        with suppress(OSError):
            while chunk := os.read(ours, 2**16):
                drawn.append(len(chunk))

    threading.Thread(target=watch, daemon=True).start()
    summary = run(
        [*LIGHTSWEEP, "live", source, "-o", "out", "--json", "--no-refine", *options], terminal=theirs
    ).json
    os.close(theirs)
    assert sum(drawn) > 50_000, "the dashboard was not drawn"
    return summary


def there_and_back():
    return footage.video("1080p", passes=2, frames=300, sweep=140, **FULL_HD)


def _against_yardstick(title, clip):
    for name, options in (("live mosaic", ["--no-refine"]), ("with the final pass", [])):
        pairs = [
            (mosaic(clip, "--response", "srgb", *options), peers.yardstick_seconds(clip))
            for _ in range(ROUNDS)
        ]
        ratio, ours = median(ours.wall_s / theirs for ours, theirs in pairs), pairs[0][0]
        rate = ours.json["frames"] / median(ours.wall_s for ours, _ in pairs)
        yield (
            f"{title}, {name}",
            f"{ratio:.2f} yardsticks; {rate:.0f} frames a second; {ours.written_mb:.0f} MB saved",
        )


def files():
    yield from _against_yardstick("1080p file", there_and_back())


def hand_held():
    """As a phone's clip, with no options: parallax, blur, flare, and a return over old ground."""
    clip = footage.video("hand-held", passes=2, **footage.HAND_HELD)
    yield "Hand-held 720p, with the final pass", _with_no_options(clip)


def _with_no_options(source):
    """A video beside its yardstick, or a folder beside cv2.Stitcher."""
    if source.is_dir():
        stitcher = peers.stitcher_command(sorted(filter(cv2.haveImageReader, source.iterdir())))
        unit, peer_s = "times as long as cv2.Stitcher", lambda: run(stitcher).wall_s
    else:
        unit, peer_s = "yardsticks", lambda: peers.yardstick_seconds(source)
    pairs = [(mosaic(source), peer_s()) for _ in range(ROUNDS)]
    seconds = median(ours.wall_s for ours, _ in pairs)
    ratio = median(ours.wall_s / theirs for ours, theirs in pairs)
    return f"{seconds:.1f} s; {ratio:.1f} {unit}; {pairs[0][0].peak_mb:.0f} MB at the peak"


def large():
    for bits in (8, 10):
        yield from _against_yardstick(f"4 s of 4K at {bits} bits", footage.enlarged(there_and_back(), bits))


def cores():
    """Amdahl's law gives the serial share from one core and two, and from that a prediction for eight."""
    command = [*LIGHTSWEEP, "mosaic", there_and_back(), "-o", "out", "--response", "srgb"]
    first, second, *_ = sorted(os.sched_getaffinity(0))
    times = [
        [run(["taskset", "-c", cpus, *command]).wall_s for cpus in (first, f"{first},{second}")]
        for _ in range(ROUNDS)
    ]
    gain = median(one / two for one, two in times)
    serial = max(2 / gain - 1, 0)
    yield (
        "Two cores against one",
        f"x{gain:.2f}: {serial:.0%} is serial; predicted x{1 / (serial + (1 - serial) / 8):.1f} on eight",
    )


def live():
    small = footage.video("200fps", passes=2, rate=200, frames=1000, sweep=150)
    sources = {
        "1080p at 30": [there_and_back()],
        "640x480 at 200": [small],
        # The simulator shares the cores, and falls a little short of that rate.
        "1080p, simulated and steered, at 30": ["sim:size=1920x1080,filter=none", "--exposure", "hdr"],
    }
    for name, source in sources.items():
        for summary in (live_on_a_terminal(*source) for _ in range(ROUNDS)):
            stream, fused = summary["stream"], f"{summary['frames_used']} of {summary['frames']} fused"
            latency = "latency {p50} ms, p99 {p99} ms".format(**stream["latency_ms"])
            yield (
                f"Live {name} a second",
                f"{stream['rate_hz']:.0f} a second; {stream['dropped']} dropped; {fused}; {latency}",
            )


def wait():
    """From a stream's last frame to the saved result. Its frames are spooled, as a camera's are."""
    tripod = {"frames": 300, "sweep": 140, "size": (1280, 720), "fov": 59}
    clips = {
        "10 s one way": footage.video("720p-one-way", **tripod),
        "20 s there and back": footage.video("720p", passes=2, **tripod),
        "20 s to and fro, hand-held": footage.video("hand-held-5", passes=5, **footage.HAND_HELD),
    }
    for name, clip in clips.items():
        seconds, latency = map(median, zip(*(_after_the_stream(clip) for _ in range(ROUNDS)), strict=True))
        yield f"The wait after live 720p: {name}", f"{seconds:.1f} s; p99 of latency {latency:.0f} ms"


def _after_the_stream(clip):
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(1) as beside:
        pan = beside.submit(mosaic, endpoint := f"ipc://{folder}/frames")
        run([*LIGHTSWEEP, "capture", clip, "--bind", endpoint])
        ended = time.perf_counter()
        latency = pan.result().json["stream"]["latency_ms"]["p99"]
        return time.perf_counter() - ended, latency


def rivals():
    folder = footage.stills("agc", frames=150, sweep=170, fov=56, response="film")
    eighths = sorted(folder.iterdir())[::8]
    commands = {"cv2.Stitcher": peers.stitcher_command(eighths), "Hugin": peers.hugin_command(eighths, 56)}
    for name, command in commands.items():
        if command:
            pairs = [(mosaic(folder).cpu_s, run(command).cpu_s) for _ in range(ROUNDS)]
            ours, theirs = map(median, zip(*pairs, strict=True))
            yield (
                f"150 frames refined; {name} on 19",
                f"{ours / theirs:.2f} of its CPU time: {ours:.1f} s against {theirs:.1f} s",
            )


def photographs():
    folder = footage.stills("ring", path="circle", frames=14, size=(1200, 800), response="film")
    yield "A circle of 14 stills", _with_no_options(folder)


def start():
    for command in ("mosaic", "live"):
        seconds = median(_until_first_keyframe(command) for _ in range(ROUNDS))
        yield f"Start to first fused frame, `{command}`", f"{seconds:.2f} s"
        with tempfile.TemporaryDirectory() as empty:
            yield (
                "The same on the very first run",
                f"{_until_first_keyframe(command, NUMBA_CACHE_DIR=empty):.0f} s",
            )


def _until_first_keyframe(command, **variables):
    with tempfile.TemporaryDirectory() as folder:
        arguments = [*LIGHTSWEEP, command, there_and_back(), "-o", "out", "--no-refine"]
        began, quiet = time.perf_counter(), subprocess.DEVNULL
        with subprocess.Popen(
            arguments, cwd=folder, stdout=quiet, stderr=quiet, env=os.environ | variables
        ) as child:
            while not any(Path(folder).rglob("frame-*")) and child.poll() is None:
                time.sleep(0.02)
            seconds = time.perf_counter() - began
            child.terminate()
    return seconds


def length():
    clips = [footage.video(f"{passes}-passes", passes=passes, frames=300, sweep=140) for passes in (2, 20)]
    short, long = (mosaic(clip, "--no-refine") for clip in clips)
    frame, memory = long.wall_s / short.wall_s / 10, long.peak_mb / short.peak_mb
    yield "Ten times the frames", f"time a frame x{frame:.2f}; peak memory x{memory:.2f}"


def _scan(*arguments):
    return run([sys.executable, Path(__file__).resolve().with_name("scan.py"), *arguments])


def area():
    small, large = (_scan(640, 480, 0.05, across, rows).json for across, rows in ((60, 3), (225, 10)))
    area, frames, frame, final = (
        large[k] / small[k] for k in ("megapixels", "frames", "frame_ms", "final_s")
    )
    yield (
        f"{area:.1f} times the area, {frames:.1f} times the frames",
        f"time a frame x{frame:.2f}; final pass x{final:.1f}",
    )


def circle():
    clip = footage.video("circle", path="circle", frames=400, **FULL_HD)
    yield "A full circle at 1080p, refined", f"{mosaic(clip).peak_mb:.0f} MB at the peak"


def slide():
    done = _scan(1920, 1080, 0.25, 50, 25)
    yield (
        f"A planar scan of {done.json['megapixels']:.0f} megapixels",
        f"{done.peak_mb:.0f} MB at the peak; {done.wall_s:.0f} s",
    )


ROWS = {
    row.__name__: row
    for row in (
        files,
        hand_held,
        large,
        cores,
        live,
        wait,
        rivals,
        photographs,
        start,
        length,
        area,
        circle,
        slide,
    )
}

if __name__ == "__main__":
    mosaic(footage.stills("warm-up", frames=8, sweep=10))
    for wanted in sys.argv[1:] or list(ROWS)[:-1]:
        if wanted not in ROWS and not Path(wanted).exists():
            sys.exit(f"{wanted} is no file, folder or row; the rows are {', '.join(ROWS)}")
        rows = ROWS[wanted]() if wanted in ROWS else [(wanted, _with_no_options(Path(wanted).resolve()))]
        for measure, result in rows:
            print(f"| {measure} | {result} |", flush=True)

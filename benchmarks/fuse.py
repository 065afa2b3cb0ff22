"""`lightsweep fuse` beside align_image_stack and enfuse (Debian's hugin-tools and enfuse), on one bracket.

python benchmarks/fuse.py FOLDER
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from lightsweep.capture.files import open_stills

TARGET = 2  # times as fast as the peer


def measure(*command):
    """Wall seconds, CPU seconds and peak megabytes of one process."""
    start = time.monotonic()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command[0]} failed with status {process.returncode}")
    return time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def show(name, wall, cpu, peak):
    print(f"{name:36} {wall:6.1f} s wall {cpu:6.1f} s CPU {peak:6.0f} MB")


def main(folder, scratch):
    shots = open_stills(folder).paths
    fuse = sys.executable, "-m", "lightsweep", "fuse"
    ours = measure(*fuse, *shots, "-o", scratch / "ours.jpg")
    show(f"lightsweep fuse, {len(shots)} shots", *ours)
    show("lightsweep fuse, the first 3", *measure(*fuse, *shots[:3], "-o", scratch / "three.jpg"))
    if not (shutil.which("align_image_stack") and shutil.which("enfuse")):
        sys.exit("install hugin-tools and enfuse to compare")
    aligning = measure("align_image_stack", "-a", scratch / "aligned", *shots)
    fusing = measure("enfuse", "-o", scratch / "peer.jpg", *sorted(scratch.glob("aligned*.tif")))
    peer = aligning[0] + fusing[0], aligning[1] + fusing[1], max(aligning[2], fusing[2])
    show("align_image_stack and enfuse", *peer)
    print(f"{peer[0] / ours[0]:.1f} times as fast; {peer[1] / ours[1]:.1f} times less CPU")
    return peer[0] / ours[0] >= TARGET


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(sys.argv[1], Path(scratch)))

"""What Lightsweep is measured against."""

import shutil
import sys
import time

import cv2
import numpy as np

_HUGIN = """
pto_gen -f {fov} -o p.pto {files}
cpfind --multirow -o p.pto p.pto
cpclean -o p.pto p.pto
autooptimiser -a -m -l -s -o p.pto p.pto
pano_modify --canvas=AUTO --crop=AUTO -o p.pto p.pto
nona -m TIFF_m -o layer p.pto
{blend} -o panorama.tif layer*.tif
"""


def yardstick_seconds(clip):
    """The time that OpenCV needs merely to decode each frame and warp it once, in floating point."""
    began, video = time.perf_counter(), cv2.VideoCapture(str(clip))
    nudge, light, warped = np.array([[1, 0.01, 2.5], [-0.01, 1, 1.5], [1e-5, 0, 1]]), None, None
    while (frame := video.read()[1]) is not None:
        light = np.empty(frame.shape, np.float32) if light is None else light
        np.copyto(light, frame)
        warped = cv2.warpPerspective(light, nudge, frame.shape[1::-1], warped)
    return time.perf_counter() - began


def stitcher_command(files):
    script = (
        "import cv2, sys; sys.exit(cv2.Stitcher.create().stitch([cv2.imread(f) for f in sys.argv[1:]])[0])"
    )
    return [sys.executable, "-c", script, *files]


def hugin_command(files, fov):
    """Hugin's chain, given the true field of view; None where it is not installed."""
    blend = shutil.which("enblend") or shutil.which("verdandi")
    if not (blend and shutil.which("cpfind")):
        return None
    return ["sh", "-ec", _HUGIN.format(fov=fov, files=" ".join(map(str, files)), blend=blend)]

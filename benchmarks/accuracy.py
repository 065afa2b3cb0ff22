"""The table of accuracy in docs/measurements.md: simulated pans against their truth.

python benchmarks/accuracy.py [SCENE.hdr]   the built-in room, or an equirectangular panorama
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import cv2

from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.capture.simulator.setup import PRESETS
from lightsweep.demo.accuracy import measure_accuracy
from lightsweep.results import open_result

AGC = {"filter": "none", "agc": "hidden", "response": "film"}
PANS = {
    "A typical webcam behind an 8-stop filter": {"preset": "webcam", "agc": "off"},
    "The same with no filter, and hidden AGC": {"preset": "webcam", "filter": "none"},
    "An ideal camera: 8-stop filter, locked exposure": {"agc": "off", "response": "film"},
    "No filter, hidden AGC": AGC,
    "The same, with a passer-by": AGC | {"passer_by": True},
    "A full circle, hidden AGC": AGC | {"path": "circle", "frames": 280},
    "Eight stills, hidden AGC": AGC | {"frames": 8},
}


def measure(setup, folder):
    """The mosaicker is given only the pictures."""
    truth = Simulation(setup)
    for frame in truth.frames():
        cv2.imwrite(str(folder / f"{frame.sequence}.png"), frame.pixels[..., ::-1])
    command = [sys.executable, "-m", "lightsweep", "mosaic", folder, "-o", folder / "out", "--json"]
    summary = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return summary["stops"], measure_accuracy(open_result(folder / "out"), truth, free_exponent=True)


scene = {"scene": sys.argv[1]} if len(sys.argv) > 1 else {}
print("| Pan | Median error | 95% within | Within one sigma | Alignment | Stops |")
for name, options in PANS.items():
    with tempfile.TemporaryDirectory() as scratch:
        stops, found = measure(
            Setup(**{"frames": 150} | PRESETS.get(options.pop("preset", ""), {}) | scene | options),
            Path(scratch),
        )
    errors = f"{found.error_median:.1%} | {found.error_p95:.1%} | {found.within_sigma:.0%}"
    print(f"| {name} | {errors} | {found.misalignment_px:.3f} px | {stops} |", flush=True)

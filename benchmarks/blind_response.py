"""How well a pan finds measured response curves, with nothing given.

python benchmarks/blind_response.py DORF.mat   Grossberg and Nayar's curves, as arrays `I` and `B`
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import lightsweep
from lightsweep.capture.simulator import Setup, Simulation

CURVES = 24
LEVELS = np.arange(16, 240)


def error_of(light, values):
    """Root mean square of log light over `LEVELS`, after one scale and one exponent."""
    table = np.maximum.accumulate(np.interp(np.linspace(0, 1, 256), values, light)) + np.linspace(
        0, 1e-6, 256
    )
    setup = Setup(
        size=(320, 240), frames=50, sweep=120, stops=6, agc="off", response=tuple(table / table[-1])
    )
    with lightsweep.Mosaic() as mosaic, tempfile.TemporaryDirectory() as folder:
        for frame in Simulation(setup).frames():
            mosaic.add(frame.pixels)
        mosaic.refine()
        mosaic.save(folder)
        found = json.loads(Path(folder, "calibration.json").read_text())["response"]["inverse"]
    ours, true = np.log(np.array(found)[:, LEVELS].mean(0)), np.log(table[LEVELS])
    return np.std(true - np.polyval(np.polyfit(ours, true, 1), ours))


curves = loadmat(sys.argv[1])
errors = []
for number in np.linspace(0, len(curves["I"]) - 1, CURVES).astype(int):
    errors.append(error_of(curves["I"][number], curves["B"][number]))
    print(f"curve {number}: {errors[-1]:.2%}", flush=True)
print("least {:.2%}, median {:.2%}, 90% {:.2%}, most {:.2%}".format(*np.quantile(errors, [0, 0.5, 0.9, 1])))

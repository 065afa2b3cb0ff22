"""A stage that scans an endless flat slide in rows, through the Python interface. It prints JSON.

python benchmarks/scan.py WIDTH HEIGHT STEP ACROSS ROWS   frame size; step in frames; frames in a row; rows
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np

import lightsweep

ROW_SPACING = 0.75  # of a frame's height
PERIODS = (1009, 1327, 1601)  # primes, so that the slide never repeats


class Scan:
    def __init__(self, width, height, step, across, rows):
        self.size, rng = (width, height), np.random.default_rng(0)
        noises = (
            cv2.GaussianBlur(rng.standard_normal((n, n), "f4"), (0, 0), s)
            for n, s in zip(PERIODS, (1.5, 4, 12), strict=True)
        )
        self.layers = [
            np.pad(22 * n / n.std(), ((0, height), (0, width)), "wrap").astype(np.int16) for n in noises
        ]
        turn = np.linspace(0, 1, round(ROW_SPACING / step) + 1)[1:-1]
        path = []
        for row in range(rows):
            xs = np.arange(across)[:: -1 if row % 2 else 1] * step
            path += [(x, row) for x in xs] + [(xs[-1], row + t) for t in turn if row < rows - 1]
        self.corners = (
            np.array(path) * (width, ROW_SPACING * height) + rng.uniform(0, 4, (len(path), 2))
        ).astype(int)

    def __iter__(self):
        width, height = self.size
        for x, y in self.corners:
            fine, middle, broad = (
                layer[y % n :, x % n :][:height, :width]
                for layer, n in zip(self.layers, PERIODS, strict=True)
            )
            yield cv2.merge(
                [cv2.convertScaleAbs(fine + middle + tint, beta=120) for tint in (broad, 0, -broad)]
            )


def main():
    scan = Scan(*map(json.loads, sys.argv[1:]))
    with lightsweep.Mosaic(motion="planar", response="srgb") as mosaic, tempfile.TemporaryDirectory() as out:
        adding = []
        for frame in scan:
            began = time.perf_counter()
            assert mosaic.add(frame).status == "fused"
            adding.append(time.perf_counter() - began)
        began = time.perf_counter()
        mosaic.refine(scan)
        final_s = time.perf_counter() - began
        mosaic.save(Path(out) / "scan")
        summary = json.loads((Path(out) / "scan" / "mosaic.json").read_text())["summary"]
    megapixels = summary["width"] * summary["height"] / 1e6
    frame_ms = 1000 * np.mean(adding[8:])  # the first few load the kernels
    print(
        json.dumps(
            {"frames": len(adding), "megapixels": megapixels, "frame_ms": frame_ms, "final_s": final_s}
        )
    )


if __name__ == "__main__":
    main()

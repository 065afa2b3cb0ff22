"""Time and memory against the count of tiles and of large photographs, for docs/measurements.md.

python benchmarks/sets.py [tiles] [photographs]     about 12 minutes, and 10 GB of temporary disk
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import cv2
import numpy as np
from footage import FOLDER
from table import mosaic

FOCAL_PX = 14_000  # 24 degrees across, so that 60 photographs make four rows of a wide view


def _tiles(folder, columns, rows):
    """512x384, with a seventh in common, under names that say nothing of their places."""
    rng = np.random.default_rng(0)
    shape = round(rows * 330 + 80), round(columns * 440 + 100)
    layers = (
        cv2.resize(
            rng.standard_normal((shape[0] // n, shape[1] // n), "f4"),
            shape[::-1],
            interpolation=cv2.INTER_CUBIC,
        )
        for n in (3, 8, 25)
    )
    slide = cv2.convertScaleAbs(20 * sum(layers), beta=120)
    for name, (row, column) in zip(rng.permutation(columns * rows), np.ndindex(rows, columns), strict=True):
        x, y = np.add((column * 440, row * 330), rng.integers(0, 8, 2))
        cv2.imwrite(str(folder / f"{name}.png"), slide[y : y + 384, x : x + 512])


def _photographs(folder, columns, rows):
    """6000x4000, with a quarter in common, from a camera that turns inside a textured sphere."""
    rng, scale = np.random.default_rng(0), 1200  # pixels of the texture for each radian
    layers = (
        cv2.resize(
            rng.standard_normal((1600 // n, 6400 // n, 3), "f4"), (6400, 1600), interpolation=cv2.INTER_CUBIC
        )
        for n in (2, 6, 20)
    )
    sphere = cv2.convertScaleAbs(22 * sum(layers), beta=120)
    x, y = np.meshgrid((np.arange(600) - 299.5) * 10 / FOCAL_PX, (np.arange(400) - 199.5) * 10 / FOCAL_PX)
    for row, column in np.ndindex(rows, columns):
        turns = (0, 0.32 * (column - columns / 2 + 0.5), 0), (0.21 * (row - rows / 2 + 0.5), 0, 0)
        rotation = np.matmul(*(cv2.Rodrigues(np.array(turn))[0] for turn in turns))
        a, b, c = np.moveaxis(np.dstack([x, y, np.ones_like(x)]) @ rotation.T, -1, 0)
        places = np.dstack([3200 + scale * np.arctan2(a, c), 800 + scale * np.arctan2(b, np.hypot(a, c))])
        pixels = cv2.remap(sphere, cv2.resize(places.astype("f4"), (6000, 4000)), None, cv2.INTER_LINEAR)
        cv2.imwrite(str(folder / f"{row}-{column}.jpg"), pixels)


SETS = {"tiles": (_tiles, (10, 10), (40, 25)), "photographs": (_photographs, (3, 2), (15, 4))}

if __name__ == "__main__":
    for name in sys.argv[1:] or SETS:
        make, *shapes = SETS[name]
        seconds = []
        for columns, rows in shapes:
            if not (folder := FOLDER / f"{name}-{columns}x{rows}").exists():
                (partial := folder.with_suffix(".part")).mkdir(parents=True, exist_ok=True)
                with ProcessPoolExecutor(1) as apart:  # or its peak of memory would count as the mosaic's
                    apart.submit(make, partial, columns, rows).result()
                partial.rename(folder)
            done = mosaic(folder)
            seconds.append(done.wall_s)
            print(
                f"| {columns * rows} {name} | {done.json['frames_used']} used | {done.wall_s:.0f} s, "
                f"x{done.wall_s / seconds[0]:.1f} | {done.peak_mb:.0f} MB | {done.json['warnings']}",
                flush=True,
            )

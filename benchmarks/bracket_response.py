"""How well `calibrate bracket` predicts a left-out exposure, beside OpenCV's CalibrateDebevec.

    python benchmarks/bracket_response.py FOLDER [--times LIST|FILE]

Each inner picture is left out in turn. Every method gets the same aligned pictures without it, and its
curve then predicts that picture from the two beside it. Errors are in pixel values, over all pixels that
are neither black nor clipped in the picture and in at least one neighbour.
"""

import argparse

import cv2
import numpy as np

from lightsweep.bench.exposure_list import read_exposures
from lightsweep.capture.files import open_stills
from lightsweep.processing.calibration.bench.bracket import Exposed, measure_bracket, onto_first
from lightsweep.processing.calibration.bench.patches import cut_patches
from lightsweep.processing.model.image import Image
from lightsweep.processing.registration.dense import Chain

LEVELS = np.arange(256)
STRIDE = 3


def ours(images, exposures):
    pictures = [Exposed("", t, cut_patches(image)) for image, t in zip(images, exposures, strict=True)]
    return measure_bracket(pictures, 8).profile.response.inverse


def debevec(samples):
    def calibrate(images, exposures):
        curve = cv2.createCalibrateDebevec(samples).process(images, np.float32(exposures))
        return curve.reshape(256, -1).T.astype(float)

    return calibrate


METHODS = {"lightsweep": ours, "Debevec, 70 samples": debevec(70), "Debevec, 300 samples": debevec(300)}


def prediction_errors(curves, images, exposures, left_out):
    errors = []
    for channel, curve in enumerate(curves):
        before, actual, after = (
            image[::STRIDE, ::STRIDE, channel] for image in images[left_out - 1 : left_out + 2]
        )
        weights = [np.minimum(values, 255 - values) * 1.0 for values in (before, after)]
        light = weights[0] * curve[before] / exposures[left_out - 1]
        light += weights[1] * curve[after] / exposures[left_out + 1]
        total = sum(weights)
        judged = (total > 5) & (actual > 5) & (actual < 250)
        predicted = np.interp(
            light[judged] / total[judged] * exposures[left_out], np.maximum.accumulate(curve), LEVELS
        )
        errors.append(predicted - actual[judged])
    return np.concatenate(errors)


def load(folder, times):
    stills = open_stills(folder)
    frames = list(stills)
    exposures = read_exposures(times, stills.paths) if times else [f.exposure.relative for f in frames]
    if None in exposures or frames[0].bits != 8:
        raise SystemExit("give 8-bit pictures, with EXIF exposures or --times")
    chain = Chain(Image(frames[0].pixels), colour=True)
    images = [onto_first(Image(frame.pixels), chain) for frame in frames]
    order = np.argsort(exposures)
    return [images[i] for i in order], [exposures[i] for i in order]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--times")
    arguments = parser.parse_args()
    images, exposures = load(arguments.folder, arguments.times)
    print(f"{'method':22}{'mean error':>12}{'rms error':>12}{'rising':>9}   mean error of each picture")
    for name, method in METHODS.items():
        errors, rising = [], []
        for left_out in range(1, len(images) - 1):
            curves = method(*([*items[:left_out], *items[left_out + 1 :]] for items in (images, exposures)))
            errors.append(prediction_errors(curves, images, exposures, left_out))
            rising.append((np.diff(curves) > 0).all())
        means = [np.abs(error).mean() for error in errors]
        rms = np.sqrt(np.mean([(error**2).mean() for error in errors]))
        each = " ".join(f"{mean:.1f}" for mean in means)
        print(
            f"{name:22}{np.mean(means):12.2f}{rms:12.2f}{f'{sum(rising)}/{len(rising)}':>9}   {each}",
            flush=True,
        )


if __name__ == "__main__":
    main()

from dataclasses import replace

import cv2
import numpy as np
import pytest

from lightsweep.capture.simulator import Setup, Simulation
from lightsweep.demo.accuracy import measure_accuracy
from lightsweep.images import image_from
from lightsweep.processing.model.settings import Settings
from lightsweep.processing.pipeline.stills import is_set
from tests.processing.building import rays
from tests.processing.matching.slides import corners, stitched, tiles
from tests.processing.pipeline.panning import PLAIN, filmed


def shuffled(images):
    return [images[k] for k in np.random.default_rng(0).permutation(len(images))]


def test_frames_of_a_video_are_told_from_stills():
    def verdict(images):
        return is_set(Settings(), len(images), images.__getitem__)

    video = filmed(**PLAIN)[1]
    assert not verdict(video)
    assert not verdict(filmed(agc="off")[1])
    assert verdict(shuffled(video))
    assert verdict(tiles(corners(4, 3)))


@pytest.mark.parametrize("optics", [{"frames": 14}, {"frames": 8, "lens": "fisheye", "fov": 125}])
def test_a_shuffled_circle_closes(optics):
    truth, shots = filmed(path="circle", size=(480, 360), **PLAIN | optics)
    product, _ = stitched(shuffled(shots))
    assert {frame.status for frame in product.frames} == {"fused"}
    assert product.lens.fisheye == ("lens" in optics)
    assert product.lens.focal_px == pytest.approx(truth.lens.focal_px, rel=0.01)
    assert product.raster.size[0] == round(product.projection.turn_px)


def test_brackets_three_stops_apart_merge_with_their_full_range():
    truth = Simulation(Setup(size=(320, 240), frames=4, sweep=110, filter="none", agc="off"))
    shots = [
        replace(image_from(truth.frame(k, exposure_us=truth.exposure_us(0) * 8.0**step)), exposure=None)
        for k in range(4)
        for step in (0, -1, 1)
    ]
    product, layers = stitched(shots, response="srgb")
    stops = np.log2([frame.exposure for frame in product.frames]).reshape(4, 3)
    assert stops - stops[0, 0] == pytest.approx(np.tile([0, -3, 3], (4, 1)), abs=0.15)
    assert layers["clipped"].mean() < stitched(shots[::3], response="srgb")[1]["clipped"].mean() / 2


@pytest.mark.parametrize("change", ["halved", "zoomed", "turned"])
def test_a_picture_from_another_camera_joins(change):
    _, shots = filmed(frames=5, sweep=90, distortion=0, size=(480, 360), **PLAIN)
    pixels, pixel = shots[2].pixels, np.array([300.0, 140])
    other, place = {
        "halved": (cv2.resize(pixels, (240, 180), interpolation=cv2.INTER_AREA), (pixel + 0.5) / 2 - 0.5),
        "zoomed": (cv2.resize(pixels[60:300, 80:400], (480, 360)), (pixel - (80, 60) + 0.5) * 1.5 - 0.5),
        "turned": (np.rot90(pixels).copy(), (pixel[1], 479 - pixel[0])),
    }[change]
    mixed = stitched([*shots[:2], replace(shots[2], pixels=other), *shots[3:]])[0]
    ours, true = (
        np.linalg.solve(p.frames[1].scene_from_ray, p.frames[2].scene_from_ray) @ rays(p.lens, at)
        for p, at in ((mixed, place), (stitched(shots)[0], pixel))
    )
    assert np.allclose(ours / ours[2], true / true[2], atol=0.01)


def test_another_aperture_gets_its_own_vignetting():
    options = {"frames": 7, "sweep": 130, "filter": "none", "agc": "off"}
    truth, stopped = filmed(vignetting=0.1, **options)
    shots = [
        replace(shot, settings={"f_number": 2.0}) if k in (2, 4) else stopped[k]
        for k, shot in enumerate(filmed(vignetting=1.5, **options)[1])
    ]
    product, _ = stitched(shots, response="srgb", refine=False)
    assert product.profile.mask.stops < 0.3
    untagged, _ = stitched([replace(shot, settings={}) for shot in shots], response="srgb", refine=False)
    assert (
        measure_accuracy(product, truth).error_median < 0.7 * measure_accuracy(untagged, truth).error_median
    )

"""Each of a real camera's faults, against its physics worked out another way."""

import cv2
import numpy as np
import pytest

from lightsweep.capture.simulator import Bench, Setup, Simulation
from lightsweep.stream.errors import BadSourceError

EXACT = {"electrons": 0, "response": "linear", "bits": 16, "filter": "none", "vignetting": 0}


def small(bench=None, **options):
    return Simulation(Setup(**{"size": (160, 120)} | EXACT | options), bench)


def light(simulation, index=0, exposure_us=1000):
    return (
        simulation.inverse_response[simulation.frame(index, exposure_us=exposure_us).pixels]
        / exposure_us
        * 1e6
    )


def error(found, true):
    return np.mean(np.minimum(np.abs(found / np.maximum(true, 1e-9) - 1), 1)[(true > 5) & (true < 900)])


def test_a_clipped_lamp_scatters_its_true_light():
    lamp, hazy = light(small(scene="spot"), exposure_us=40)[..., 1], small(scene="spot", flare=0.03)
    frame = hazy.frame(0, exposure_us=20_000).pixels[..., 1]
    assert frame[60, 80] == 65535
    distance = np.hypot(*(hazy.lens.grid() - hazy.lens.centre).transpose(2, 0, 1))
    far = distance > 15
    assert not lamp[far].any()
    assert frame[far] / 65535 / 0.02 == pytest.approx(lamp.sum() * hazy.flare.spread(distance[far]), rel=0.05)
    assert frame[60, 96] > 2.5 * frame[0, 0] > 0


def test_flare_moves_light_and_makes_none():
    clear, hazy = (light(small(scene="spot", flare=share), exposure_us=40) for share in (0, 0.4))
    assert 0.97 < hazy.sum() / clear.sum() < 1


def test_the_small_lamp_can_be_moved():
    moved = light(small(Bench("spot", arrangement=1), scene="spot"), exposure_us=40)
    assert moved[60, 80].max() == 0 < moved.max()


def test_a_black_level_lifts_darkness():
    assert small(scene="dark", black=0.02).frame(0).pixels / 65535 == pytest.approx(0.02, abs=1e-4)


@pytest.mark.parametrize("fault", [{"readout_ms": 30}, {"lever": 0.2}, {"readout_ms": 30, "lever": 0.2}])
def test_the_truth_says_where_each_pixel_looked(fault):
    simulation = small(frames=40, **fault)
    pixels, found = simulation.lens.grid().reshape(-1, 2), light(simulation, 12).reshape(-1, 3)
    assert error(found, simulation.radiance(simulation.scene_points(12, pixels))) < 0.002
    rigid = simulation.lens.rays(pixels) @ simulation.scene_from_ray(12).T
    assert error(found, simulation.radiance(rigid)) > 0.05


def test_a_rolling_shutter_takes_the_top_row_first():
    simulation = small(frames=101, sweep=100, shake=0, readout_ms=20)
    x, _, z = simulation.scene_points(50, np.array([(79.5, -0.5), (79.5, 119.5)])).T
    assert np.degrees(np.arctan2(x, z)) == pytest.approx([-0.3, 0.3], abs=1e-3)  # at 30 degrees a second


def test_a_lever_moves_a_point_by_its_nearness():
    simulation, edge = small(path="still", shake=0, lever=0.05), np.array([(150.0, 20.0)])
    point, ray = simulation.scene_points(0, edge), simulation.lens.rays(edge)
    metres = point / np.linalg.norm(point) * simulation.depth(point)
    assert simulation.lens.pixels(metres - (0, 0, 0.05)) == pytest.approx(edge, abs=0.1)
    assert np.abs(simulation.lens.pixels(point) - simulation.lens.pixels(ray)).max() > 0.5


@pytest.mark.parametrize(("mains", "exposure_us"), [(50, 2000), (60, 2000), (50, 14_000)])
def test_each_row_integrates_the_flicker(mains, exposure_us):
    simulation = small(scene="even", flicker=0.3, mains=mains, readout_ms=25)
    middles = 1 / 30 + (np.arange(120) - 59.5) / 120 * 0.025
    times = middles[:, None] + np.linspace(-0.5, 0.5, 999) * exposure_us / 1e6
    expected = 60 * (1 + 0.3 * np.sin(4 * np.pi * mains * times)).mean(1)
    assert light(simulation, 1, exposure_us)[:, 7, 1] == pytest.approx(expected, rel=0.01)


def test_whole_periods_of_flicker_leave_no_bands():
    assert np.ptp(light(small(scene="even", flicker=0.3, readout_ms=25), 1, 10_000)) < 0.05


def test_blur_is_the_mean_over_the_exposure():
    simulation = small(frames=60, blur=True, contrast=0.3)
    sharp, rays = small(frames=60, contrast=0.3), simulation.lens.rays(simulation.lens.grid())
    times = 20 + np.linspace(-0.5, 0.5, 31) * 0.45
    expected = np.mean([sharp.radiance(rays @ sharp.scene_from_ray(time).T) for time in times], 0)
    dim = expected < 50
    found, frozen = light(simulation, 20, 15_000), light(sharp, 20, 15_000)
    assert error(found[dim], expected[dim]) < 0.4 * error(frozen[dim], expected[dim])
    assert np.array_equal(light(simulation, 20, 100), light(sharp, 20, 100))


def test_a_fisheye_is_opencvs_and_spans_its_field():
    simulation = small(lens="fisheye", fov=180)
    lens, pixels = simulation.lens, np.random.default_rng(0).uniform((30, 20), (130, 100), (50, 2))
    matrix = np.array([[lens.focal_px, 0, 79.5], [0, lens.focal_px, 59.5], [0, 0, 1]])
    terms = np.zeros(3), np.zeros(3), matrix, np.array(lens.distortion[:4])
    assert cv2.fisheye.projectPoints(lens.rays(pixels)[None], *terms)[0][0] == pytest.approx(pixels, abs=1e-3)
    assert lens.rays(np.array([159.5, 59.5])) == pytest.approx([1, 0, 0], abs=1e-6)
    assert lens.pixels(lens.rays(lens.grid())) == pytest.approx(lens.grid(), abs=1e-3)
    true = simulation.radiance(simulation.scene_points(9, lens.grid().reshape(-1, 2)))
    assert error(light(simulation, 9).reshape(-1, 3), true) < 0.002


def test_a_rim_is_dark_but_for_flare():
    clear, hazy = (light(small(lens="fisheye", fov=170, rim=True, flare=share)) for share in (0, 0.03))
    assert clear[:10, :10].max() == 0 < min(clear[60, 3].max(), hazy[:10, :10].min())


def test_other_options_override_a_preset_wherever_they_stand():
    setup = Setup.parse("sim:flicker=0,preset=webcam,lag=3")
    assert (setup.flicker, setup.lag, setup.blur) == (0, 3, True)
    assert Setup.parse(str(setup)) == setup
    assert Setup.parse("sim:preset=ideal") == Setup()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("preset=phone", "one of webcam"),
        ("fov=150", "add lens=fisheye"),
        ("lens=fisheye,path=flat", "on a pivot"),
        ("lens=fisheye,fov=180,distortion=-0.3", "folds the picture"),
    ],
)
def test_a_fault_that_cannot_be_had_is_named(options, cause):
    with pytest.raises(BadSourceError, match=cause):
        Setup.parse(f"sim:{options}")

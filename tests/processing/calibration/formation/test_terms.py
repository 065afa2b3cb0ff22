"""Every term of the model against finite differences, and against the inverse that fusion uses."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lightsweep.processing.calibration.blind.normal import Normal
from lightsweep.processing.calibration.formation import curve
from lightsweep.processing.calibration.formation.formation import TERMS, Formation
from lightsweep.processing.calibration.formation.known import Known
from lightsweep.processing.calibration.formation.term import Context
from lightsweep.processing.geometry.pose import IDENTITY
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.image import Image
from lightsweep.processing.model.inverse import Inverse
from lightsweep.processing.model.thumbnail import Thumbnail
from lightsweep.processing.numerics.blocks import Block
from lightsweep.processing.radiometry.flicker import Flicker
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.response import Response
from tests.processing.calibration.blind.planted import AGC, CAMERA, FRAMES, SIZE, Pan, graded

RAMP = Mask(np.linspace(0, -3, 9)[None, :, None].repeat(5, 0), np.zeros((5, 9)))
SHOWN = {"veil": np.zeros(1), "flicker": np.zeros(1)}  # so that the blocks that wait for these are offered
TOLD = {
    "blind": {"exposure_sigma": np.full(FRAMES, 0.05)},
    "tiles": {"tiles": True, "cameras": [0] * (FRAMES - 3) + [1] * 3},
    "profile": {"response": Response.named("srgb"), "response_stands": True, "mask": RAMP},
    "mask": {"mask": RAMP},
}


def planted(name):
    """A formation with every block that it offers present, at a tenth of its prior or less."""
    rng = np.random.default_rng(0)
    pictures = (cv2.resize(rng.uniform(0, 330, (4, 6, 3)), SIZE).clip(0, 255).astype(np.uint8) for _ in AGC)
    known = replace(
        Known.nothing(FRAMES), log_exposure=AGC, thumbnails=[Thumbnail.of(Image(p)) for p in pictures]
    )
    at, radiance = Pan(graded, AGC).observed()
    camera = CAMERA.with_photometry(mask=RAMP, flicker=Flicker(1, 2.5))
    context = Context(at, replace(known, **TOLD[name]), camera, SHOWN, exponent=0.9, reviewed=True)
    formation = Formation(replace(context, log_radiance=radiance) if name == "mask" else context)
    values = {}
    for key, block in formation.blocks({"ramp": np.array([-3.0])}).items():
        departures = block.root @ rng.normal(0, 1, len(block.root))
        departures *= min(0.1, 0.1 / np.abs(departures).max())
        values[key] = block.shaped(np.abs(departures) if block.positive else departures)
    return formation, values, (radiance / 4 - 1.5)[at.point]


@pytest.mark.parametrize("name", TOLD)
def test_every_jacobian_agrees_with_finite_differences(name):
    (formation, values, radiance), rng = planted(name), np.random.default_rng(1)
    at, prediction = formation.context.at, formation.predict(radiance, values)

    def check(expected, moved, block):
        ahead, behind = (moved(sign * 1e-7).value for sign in (1, -1))
        errors = np.abs((ahead - behind) / 2e-7 - expected)
        assert np.quantile(errors, 0.99) < 1e-3 * np.abs(expected).max() > 0, block

    check(prediction.slope, lambda step: formation.predict(radiance + step, values), "radiance")
    for block, x in values.items():
        way = rng.normal(size=x.shape)
        check(
            at.times(prediction.jacobian(block), way),
            lambda step, block=block, x=x, way=way: formation.predict(
                radiance, values | {block: x + step * way}
            ),
            block,
        )


def test_those_cases_leave_out_no_term():
    checked = set()
    for name in TOLD:
        formation, values, _ = planted(name)
        terms = ((kind, kind(formation.context)) for kind in TERMS)
        checked |= {kind for kind, term in terms if term.frame_blocks(values) | term.camera_blocks(values)}
    assert checked == set(TERMS)


@pytest.mark.parametrize("name", ["blind", "profile"])
def test_the_inverse_undoes_all_that_the_terms_do(name):
    formation, values, radiance = planted(name)
    if name == "profile":  # a departure from a known mask is only a test of it
        values = {
            key: x for key, x in values.items() if key not in ("heavy vignetting", "ramp", "shape", "field")
        }
    values |= {
        key: values[key] / 20 for key in ("veil", "masked veil", "side light", "glare")
    }  # or they drown all
    values.pop("power", None)
    values.pop("steps", None)  # drawn at random, they are rougher than a mask's grid
    formation = Formation(replace(formation.context, camera=formation.camera(values), values=values))
    at, predicted, errors = (
        formation.context.at,
        formation.predict(radiance, values).value,
        np.full(len(radiance), np.nan),
    )
    for number in range(FRAMES):
        rows = (at.keyframe == number) & (predicted > 0.2) & (predicted < 0.9)
        inverse = Inverse(
            formation.view(View(0, 0, formation.camera(values), IDENTITY, np.zeros(3)), number, values)
        )
        gain, stray = inverse.at(at.share[rows] * np.subtract(SIZE, 1), at.channel[rows])
        light = np.choose(
            at.channel[rows], [np.interp(255 * predicted[rows], range(256), row) for row in inverse.light]
        )
        errors[rows] = np.log((light - stray) / gain) - radiance[rows]
    white = np.array([np.nanmedian(errors[at.channel == channel]) for channel in range(3)])
    assert np.nanquantile(np.abs(errors - white[at.channel]), 0.95) < 0.003


@given(arrays(float, curve.SIZE, elements=st.floats(-3, 3)))
def test_every_curve_rises(parameters):
    assert (np.diff(curve.tabulated(parameters)[0]) > 0).all()


@pytest.mark.parametrize("part_entries", [10**6, 100])
def test_eliminating_the_radiances_gives_the_whole_systems_step(monkeypatch, part_entries):
    monkeypatch.setattr("lightsweep.processing.calibration.blind.normal._PART_ENTRIES", part_entries)
    rng, whole = np.random.default_rng(0), Pan().observed()[0]
    count = whole.starts[60]
    at = replace(
        whole,
        **{name: value[:count] for name, value in vars(whole).items() if name not in ("starts", "roll")},
    )
    jacobians = {"shared": rng.normal(size=(count, 2)), "own": rng.normal(size=(count, 3))}
    blocks = {"shared": Block(np.eye(2)), "own": Block(np.eye(3 * FRAMES), frames=FRAMES)}
    slope, residuals, weights = rng.uniform(0.5, 2, (3, count))
    normal = Normal(at, blocks, jacobians, {}, slope, residuals, weights)
    own = (np.eye(FRAMES)[at.keyframe, :, None] * jacobians["own"][:, None]).reshape(count, -1)
    design = np.hstack([jacobians["shared"], own, np.eye(60)[at.point] * slope[:, None]])
    prior = np.diag(np.arange(design.shape[1]) < 2 + 3 * FRAMES)
    expected = np.linalg.solve(design.T * weights @ design + prior, design.T * weights @ residuals)
    step = normal.quadratic.solve({"shared": 1.0, "own": 1.0})
    assert np.append(step, normal.point_steps(step)[0]) == pytest.approx(expected, abs=1e-6)

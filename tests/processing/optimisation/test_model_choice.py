"""Bundle adjustment, on ties made from a planted geometry."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lightsweep.processing.geometry.lens import Lens
from lightsweep.processing.geometry.motion import Planar, Rotating
from lightsweep.processing.geometry.pose import Pose
from lightsweep.processing.geometry.ties import Link, link_normals
from lightsweep.processing.geometry.warp import Warp
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.optimisation.bundle_adjustment import Graph, LensPrior, adjust
from lightsweep.processing.optimisation.chaining import likely_focals
from lightsweep.processing.optimisation.model_choice import initial_geometry, solve_geometry
from tests.processing.building import pixels_of, rays

TRUE = replace(Lens.centred(640, 400, 520.0), distortion=(-0.08, 0, 0, 0, 0))
PRIOR = LensPrior(Lens.centred(640, 400, 640.0), 1.0, (0.05, 0.01))
NOISE_PX = 0.05


def turns(count, step_deg):
    shake = np.random.default_rng(0).normal(0, 1, (count, 3))
    return Rotation.from_euler(
        "YXZ", shake + np.outer(range(count), (step_deg, 0, 0)), degrees=True
    ).as_matrix()


def linked(matrices, outliers=0.0, lens=TRUE):
    rng, links = np.random.default_rng(1), []
    for first in range(len(matrices)):
        for second in reversed(range(first)):
            here = rng.uniform(0, (639, 399), (150, 2))
            there = pixels_of(lens, rays(lens, here) @ np.linalg.solve(matrices[second], matrices[first]).T)
            here, there = here[lens.contains(there)], there[lens.contains(there)]
            if len(here) > 30:
                here += rng.normal(0, NOISE_PX, here.shape) + 4 * (rng.random((len(here), 1)) < outliers)
                information = np.tile([NOISE_PX**-2, 0, NOISE_PX**-2], (len(here), 1))
                links.append(Link(first, second, np.hstack([here, there, information])))
    return Graph([(640, 400)] * len(matrices), links)


def solved(graph):
    return solve_geometry(graph, initial_geometry(graph, PRIOR, None), PRIOR)


@pytest.mark.parametrize(("count", "step_deg"), [(8, 12), (18, 20)])
def test_lens_and_rotations_are_recovered_despite_outliers(count, step_deg):
    true = turns(count, step_deg)
    found = solved(linked(true, outliers=0.2))
    assert found.motion == Rotating()
    assert found.lens.focal_px == pytest.approx(TRUE.focal_px, rel=1e-3)
    assert found.lens.distortion[0] == pytest.approx(-0.08, abs=0.003)
    ours = found.poses.matrix
    assert np.abs(ours[0].T @ ours - true[0].T @ true).max() < 1e-3


def test_zoom_calls_for_the_projective_model():
    zooms = np.array([np.diag([z, z, 1]) for z in np.linspace(0.92, 1.08, 8)])
    found = solved(linked(turns(8, 10) @ zooms))
    assert found.motion.zooms
    assert found.scatter_px < 2 * NOISE_PX


def test_a_sliding_camera_is_found_to_see_a_plane():
    slides = np.array([[[1, 0, 0.25 * k], [0, 1, 0.02 * (k % 2)], [0, 0, 1.0]] for k in range(8)])
    assert solved(linked(slides)).motion == Planar()


@pytest.mark.parametrize("k1", [1.0, 2.0])
def test_a_focal_length_that_trades_against_distortion_settles(k1):
    """A long lens with pincushion distortion stretches a frame's sides as a wider one does by turning."""
    lens = replace(Lens.centred(640, 400, 3000.0), distortion=(k1, 0, 0, 0, 0))
    graph = linked(Rotation.from_euler("Y", 3.0 * np.arange(8)[:, None], degrees=True).as_matrix(), lens=lens)
    prior = replace(PRIOR, distortion_sigma=tuning.PHOTO_DISTORTION_SIGMA)
    assert adjust(initial_geometry(graph, prior, Rotating()), graph, prior).scatter_px < 2 * NOISE_PX


def test_a_motion_that_was_given_is_kept():
    assert initial_geometry(linked(turns(5, 10)), PRIOR, Planar()).motion.name == "planar"


def test_noise_alone_does_not_call_for_a_freer_model():
    found = solved(linked(turns(8, 12)))
    assert np.abs(found.poses.deformation).max() < 1e-6
    assert found.scatter_px == pytest.approx(1.18 * NOISE_PX, rel=0.3)


def test_one_false_link_is_dropped():
    graph = linked(turns(10, 12))
    wrong = replace(graph.links[0], first=9, second=5)
    assert solved(Graph(graph.sizes, [*graph.links, wrong])).lens.focal_px == pytest.approx(520, rel=2e-3)


def test_pairs_alone_give_the_focal_length():
    assert likely_focals(linked(turns(6, 20)), PRIOR.lens) == [pytest.approx(520, rel=0.35)]


def test_the_focal_length_that_closes_a_circle_is_offered():
    focals = likely_focals(linked(turns(9, 40)), PRIOR.lens)
    assert any(focal == pytest.approx(510, rel=0.04) for focal in focals)


@pytest.mark.parametrize("fisheye", [False, True])
def test_the_ties_jacobian_matches_central_differences(fisheye):
    between, tie = turns(2, 15)[1], np.array([[500.0, 90, 330, 100, 1e-6, 0, 1e-6]])

    def warps(change):
        lens = replace(
            TRUE,
            focal_px=520 * np.exp(change[8]),
            distortion=(change[9] - 0.08, change[10], 0, 0, 0),
            centre=tuple(TRUE.centre + change[11:13]),
            readout_s=tuple(change[13:]),
            fisheye=fisheye,
        )
        first = Pose.of(np.eye(3) + np.append(change[:8], 0).reshape(3, 3), flat=False)
        second = Pose.of(between, flat=False)
        return Warp(lens, first, np.array([0.5, 0.1, 0.2])), Warp(lens, second, np.array([-0.3, 0.2, 0]))

    def residual(change):
        first, second = warps(change)
        return tie[0, :2] - first.pixels_from_scene(second.scene_from_pixels(tie[0, 2:4]))

    tie[0, :2] -= residual(np.zeros(15)) - 0.5
    slopes = [(residual(step) - residual(-step)) / 2e-4 for step in 1e-4 * np.eye(15)]
    columns = np.array([*slopes, residual(np.zeros(15))])
    packed = np.array([warp.packed for warp in warps(np.zeros(15))])
    normals, _ = link_normals(tie, np.array([0, 1]), np.array([[0, 1]]), packed, 1e-9)
    lengths = np.linalg.norm(columns, axis=1)
    assert np.abs((normals[0] * 1e6 - columns @ columns.T) / np.outer(lengths, lengths)).max() < 0.01

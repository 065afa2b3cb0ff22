"""A gentle warp for each still, which takes up the parallax that its pose leaves.

Each frame has a mesh whose nodes shift its scene points. It minimises the Cauchy loss of the ties' gaps, plus
the mesh's bending, so straight lines stay nearly straight, and a small pull towards the pose.
"""

from dataclasses import replace

import cv2
import numpy as np
from scipy.sparse import coo_array, diags_array, eye_array, kron
from scipy.sparse.linalg import splu

from lightsweep.processing.arrays import Array
from lightsweep.processing.model.camera import View
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.numerics.robust import cauchy_weight
from lightsweep.processing.numerics.spline import roughness

_NODES = 9  # along each side: parallax changes faster only at the edges of things, which is the seams' job
_BENDING, _PULL = 1.5, 0.15  # against a tie's weight of 1
_TIES = 60  # the most that a link counts for
_WIDTHS = 4.0, 2.0, 1.0  # of the loss, in typical gaps
_CELLS = 48  # of the flow, which is interpolated linearly
_MOST_SHIFT = 0.03  # frames: more would show as a bend


def with_flows(reconstruction: Reconstruction) -> list[View]:
    """The keyframes' views, each with its flow."""
    views, links = reconstruction.views, (*reconstruction.links, *reconstruction.matches)
    gaps, columns, values, weights = [], [], [], []
    for link in links:
        ends = (link.first, link.ties[:, :2]), (link.second, link.ties[:, 2:4])
        (ours, here), (theirs, there) = (_interpolation(views[number], number, at) for number, at in ends)
        gaps.append(np.subtract(*(_points(views[number], at) for number, at in ends[::-1])))
        columns.append(np.hstack([ours, theirs]))
        values.append(np.hstack([here, -there]))
        weights.append(np.full(len(link.ties), min(_TIES / len(link.ties), 1)))
    gap, weight, size = np.concatenate(gaps), np.concatenate(weights), len(views) * _NODES**2
    rows = np.repeat(np.arange(len(gap)), 8)
    design = coo_array(
        (np.concatenate(values).ravel(), (rows, np.concatenate(columns).ravel())), (len(gap), size)
    ).tocsr()
    line, bend, slope = np.eye(_NODES), roughness(_NODES), roughness(_NODES, 1)
    stiffness = _BENDING * (np.kron(bend, line) + np.kron(line, bend) + 2 * np.kron(slope, slope))
    prior = kron(eye_array(len(views)), coo_array(stiffness + _PULL * np.eye(_NODES**2)))

    shifts, typical = np.zeros((size, 3)), float(np.median(np.linalg.norm(gap, axis=1))) + 1e-9
    for width in _WIDTHS:
        robust = weight * cauchy_weight(((gap - design @ shifts) ** 2).sum(1), width * typical)
        weighted = design.T @ diags_array(robust)
        system = (weighted @ design + prior).tocsc()
        factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        shifts = factors.solve(weighted @ gap)
    return [_bent(view, own) for view, own in zip(views, shifts.reshape(-1, _NODES, _NODES, 3), strict=True)]


def _points(view: View, pixels: Array) -> Array:
    points = view.warp.scene_from_pixels(pixels)
    scaled: Array = points / (
        points[..., 2:] if view.pose.flat else np.linalg.norm(points, axis=-1, keepdims=True)
    )
    return scaled


def _interpolation(view: View, number: int, pixels: Array) -> tuple[Array, Array]:
    """The (n, 4) nodes round each pixel, counted through all meshes, and their weights."""
    at = ((pixels + 0.5) / view.camera.lens.size * _NODES - 0.5).clip(0, _NODES - 1.001)
    (x, y), (across, down) = at.astype(int).T, (at % 1).T
    nodes = (number * _NODES**2 + y * _NODES + x)[:, None] + np.array([0, 1, _NODES, _NODES + 1])
    return nodes, np.column_stack([a * b for b in (1 - down, down) for a in (1 - across, across)])


def _bent(view: View, shifts: Array) -> View:
    lens, smooth = view.camera.lens, cv2.resize(shifts, (_CELLS, _CELLS), interpolation=cv2.INTER_CUBIC)
    pixels = (np.indices((_CELLS, _CELLS)).T + 0.5) * lens.size / _CELLS - 0.5
    flow = (view.warp.pixels_from_scene(_points(view, pixels) - smooth) - pixels) / lens.width
    return replace(
        view, flow=np.nan_to_num(flow).clip(-_MOST_SHIFT, _MOST_SHIFT).astype(np.float32, order="C")
    )

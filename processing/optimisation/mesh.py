"""A gentle warp for each still, which takes up the parallax that its pose leaves.

Each frame has a mesh whose nodes shift its scene points. It minimises the Cauchy loss of the ties' gaps, plus
the mesh's bending, so straight lines stay nearly straight, and a small pull towards the pose.
"""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy.sparse import coo_array, diags_array, eye_array, kron

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.ties import Link
from lightsweep.processing.model.camera import View
from lightsweep.processing.numerics.robust import cauchy_weight
from lightsweep.processing.numerics.sparse import solve_positive_definite
from lightsweep.processing.numerics.spline import roughness

_NODES = 9  # along each side: parallax changes faster only at the edges of things, which is the seams' job
_SEAM_NODES = 15  # so that the two sides of a door may move apart
_BENDING, _PULL = 1.5, 0.15  # against a tie's weight of 1
_TIES = 60  # the most that a link counts for, so that a wide overlap does not outvote a narrow one
_WIDTHS = 4.0, 2.0, 1.0  # of the loss, in typical gaps
_CELLS = 48  # of the flow, which is interpolated linearly
_MOST_SHIFT = 0.04  # frames: more would show as a bend


def with_flows(views: Sequence[View], links: Sequence[Link], *, seams: bool = False) -> list[View]:
    """The views, each with a flow added to any that it has.

    Ties along `seams` are few and all matter, so the mesh is finer, and each counts by its own information.
    """
    nodes = _SEAM_NODES if seams else _NODES
    used = {
        number: at
        for at, number in enumerate(sorted({k for link in links for k in (link.first, link.second)}))
    }
    gaps, columns, values, weights = [], [], [], []
    for link in links:
        ends = (link.first, link.ties[:, :2]), (link.second, link.ties[:, 2:4])
        (ours, here), (theirs, there) = (
            _interpolation(views[number], used[number], at, nodes) for number, at in ends
        )
        gaps.append(np.subtract(*(_points(views[number], at) for number, at in ends[::-1])))
        columns.append(np.hstack([ours, theirs]))
        values.append(np.hstack([here, -there]))
        weights.append(link.ties[:, 4] if seams else np.full(len(link.ties), min(_TIES / len(link.ties), 1)))
    gap, weight, size = np.concatenate(gaps), np.concatenate(weights), len(used) * nodes**2
    rows = np.repeat(np.arange(len(gap)), 8)
    design = coo_array(
        (np.concatenate(values).ravel(), (rows, np.concatenate(columns).ravel())), (len(gap), size)
    ).tocsr()
    line, bend, slope = np.eye(nodes), roughness(nodes), roughness(nodes, 1)
    stiffness = _BENDING * (np.kron(bend, line) + np.kron(line, bend) + 2 * np.kron(slope, slope))
    prior = kron(eye_array(len(used)), coo_array(stiffness + _PULL * np.eye(nodes**2)))

    shifts, typical = np.zeros((size, 3)), float(np.median(np.linalg.norm(gap, axis=1))) + 1e-9
    for width in (np.inf,) if seams else _WIDTHS:
        robust = weight * cauchy_weight(((gap - design @ shifts) ** 2).sum(1), width * typical)
        weighted = design.T @ diags_array(robust)
        shifts = solve_positive_definite(weighted @ design + prior, weighted @ gap)
    meshes = shifts.reshape(-1, nodes, nodes, 3)
    return [
        _bent(view, meshes[used[number]]) if number in used else view for number, view in enumerate(views)
    ]


def _points(view: View, pixels: Array) -> Array:
    points = view.warp.scene_from_pixels(pixels)
    scaled: Array = points / (
        points[..., 2:] if view.pose.flat else np.linalg.norm(points, axis=-1, keepdims=True)
    )
    return scaled


def _interpolation(view: View, number: int, pixels: Array, count: int) -> tuple[Array, Array]:
    """The (n, 4) nodes round each pixel, counted through all meshes, and their weights."""
    at = ((pixels + 0.5) / view.camera.lens.size * count - 0.5).clip(0, count - 1.001)
    (x, y), (across, down) = at.astype(int).T, (at % 1).T
    nodes = (number * count**2 + y * count + x)[:, None] + np.array([0, 1, count, count + 1])
    return nodes, np.column_stack([a * b for b in (1 - down, down) for a in (1 - across, across)])


def _bent(view: View, shifts: Array) -> View:
    lens, smooth = view.camera.lens, cv2.resize(shifts, (_CELLS, _CELLS), interpolation=cv2.INTER_CUBIC)
    pixels = (np.indices((_CELLS, _CELLS)).T + 0.5) * lens.size / _CELLS - 0.5
    flow = (view.warp.pixels_from_scene(_points(view, pixels) - smooth) - pixels) / lens.width
    flow = np.nan_to_num(flow) + (0 if view.flow is None else view.flow)
    return replace(view, flow=flow.clip(-_MOST_SHIFT, _MOST_SHIFT).astype(np.float32, order="C"))

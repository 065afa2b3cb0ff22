"""Tie points, which two frames both see, and their reprojection error."""

from dataclasses import dataclass

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry import optics
from lightsweep.processing.geometry.optics import Point, Vector, dot, transform
from lightsweep.processing.geometry.residuals import fill_motion, residual_px, whitener
from lightsweep.processing.runtime.compiled import Doubles2, Ints1, Ints2, inlined, kernel

LENS_UNKNOWNS = 7
COLUMNS = 8 + LENS_UNKNOWNS + 1
"""Of a link's normal equations: 8 matrix entries; log focal length, k1, k2, the centre's x and y, and the
readout across and down; and the residual."""


@dataclass(frozen=True, eq=False)
class Link:
    """An edge of the match graph: two keyframes, by number, and their ties. `first` is the later."""

    first: int
    second: int
    ties: Array  # (n, 7): (x, y) in the first, (x, y) in the second, information (xx, xy, yy) in the first
    repeats: bool = False  # the two also match at another place
    seen: bool = True  # False if nothing could be measured, and the ties only say what was believed

    @property
    def ends(self) -> list[int]:
        return [self.first, self.second]


@kernel
def link_normals(
    ties: Doubles2, starts: Ints1, pairs: Ints2, warps: Doubles2, scatter: float
) -> tuple[Array, Array]:
    """Each link's weighted normal equations, and (2, ties): each tie's `residual_px`, infinite if unseen.

    Link n joins the `warps` that `pairs[n]` names, and has `ties[starts[n] : starts[n + 1]]`. The matrix
    entries are those of a change to the first pose. With a `scatter` of 0 only the residuals are found.
    """
    normals, residuals = np.zeros((len(pairs), COLUMNS, COLUMNS)), np.full((2, len(ties)), np.inf)
    jacobian, upper, lower = np.empty((2, COLUMNS)), np.empty(COLUMNS), np.empty(COLUMNS)
    for n in range(len(pairs)):
        first, second = warps[pairs[n, 0]], warps[pairs[n, 1]]
        for t in range(starts[n], starts[n + 1]):
            _differentiate(ties, t, first, second, jacobian, scatter == 0)
            x, y = jacobian[0, COLUMNS - 1], jacobian[1, COLUMNS - 1]
            if np.isnan(x):
                continue
            residuals[0, t], residuals[1, t] = residual_px(ties[t, 4], ties[t, 5], ties[t, 6], x, y)
            if scatter == 0:
                continue
            a, b, c = whitener(ties[t, 4], ties[t, 5], ties[t, 6], x, y, scatter)
            for i in range(COLUMNS):
                upper[i], lower[i] = a * jacobian[0, i] + b * jacobian[1, i], c * jacobian[1, i]
            for i in range(COLUMNS):
                for j in range(COLUMNS):
                    normals[n, i, j] += upper[i] * upper[j] + lower[i] * lower[j]
    return normals, residuals


@inlined
def _differentiate(ties: Array, t: int, first: Array, second: Array, jacobian: Array, bare: bool) -> None:
    """The residual is the first frame's point less the second's, carried over. If `bare`, that is all."""
    there = optics.ray_from_pixel(second, ties[t, 2], ties[t, 3])
    late_there, late_here = (
        optics.delay_s(second, ties[t, 2], ties[t, 3]),
        optics.delay_s(first, ties[t, 0], ties[t, 1]),
    )
    here = optics.advanced(
        first, _carried(first, second, optics.advanced(second, there, late_there)), -late_here
    )
    u, v = optics.pixel_from_ray(first, here)
    jacobian[0, COLUMNS - 1], jacobian[1, COLUMNS - 1] = ties[t, 0] - u, ties[t, 1] - v
    if bare:
        return
    ours, theirs = optics.pixel_jacobian(first, here), optics.pixel_jacobian(second, there)
    fill_motion(ours, here, jacobian)
    # A change of lens moves the point in the first frame, and turns the ray of the second frame's pixel.
    across, down = _pseudoinverse(theirs)
    across, down = _carried(first, second, across), _carried(first, second, down)
    our_moves, their_moves = _lens_jacobian(first, here), _lens_jacobian(second, there)
    our_rate, their_rate = (
        optics.ray_rate(first, here),
        _carried(first, second, optics.ray_rate(second, there)),
    )
    our_share = optics.from_middle(first, ties[t, 0], ties[t, 1])
    their_share = optics.from_middle(second, ties[t, 2], ties[t, 3])
    for row in range(2):
        by_x, by_y = dot(ours[row], across), dot(ours[row], down)
        for k in range(len(our_moves)):
            jacobian[row, 8 + k] = by_x * their_moves[k][0] + by_y * their_moves[k][1] - our_moves[k][row]
        our_speed, their_speed = dot(ours[row], our_rate), dot(ours[row], their_rate)
        for axis in range(2):
            jacobian[row, COLUMNS - 3 + axis] = our_speed * our_share[axis] - their_speed * their_share[axis]


@inlined
def _carried(first: Array, second: Array, ray: Vector) -> Vector:
    return transform(first, optics.RAY_FROM_SCENE, transform(second, optics.SCENE_FROM_RAY, ray))


@inlined
def _pseudoinverse(gradients: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
    """The least changes of a ray that move its pixel by one column, and by one row."""
    a, b = gradients
    aa, ab, bb = dot(a, a), dot(a, b), dot(b, b)
    share = 1 / (aa * bb - ab * ab)
    aa, ab, bb = aa * share, ab * share, bb * share
    return (
        (bb * a[0] - ab * b[0], bb * a[1] - ab * b[1], bb * a[2] - ab * b[2]),
        (aa * b[0] - ab * a[0], aa * b[1] - ab * a[1], aa * b[2] - ab * a[2]),
    )


@inlined
def _lens_jacobian(lens: Array, ray: Vector) -> tuple[Point, Point, Point, Point, Point]:
    """How a ray's pixel moves with log focal length, k1, k2 and the centre."""
    x, y = optics.ideal_from_ray(lens, ray)
    focal, r2, (u, v) = lens[optics.FOCAL], min(x * x + y * y, lens[optics.REACH]), optics.distort(lens, x, y)
    x, y = focal * x * r2, focal * y * r2
    return (focal * u, focal * v), (x, y), (x * r2, y * r2), (1.0, 0.0), (0.0, 1.0)

"""How much a measured shift counts, given how far it is from the model. Steps for kernels.

An information matrix is (xx, xy, yy), in pixels to the power -2. Real lenses and scenes stray from any
model by some `scatter`, which adds to each measurement's uncertainty; past that, Cauchy's loss takes over.
"""

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.optics import Vector
from lightsweep.processing.numerics.robust import cauchy_weight
from lightsweep.processing.runtime.compiled import inlined

LEAST_SCATTER_PX = 0.02
"""What interpolation alone leaves between two perfect frames."""

_MEDIAN_COST = 1.39  # of noise alone: chi-squared with two degrees of freedom
_cauchy_weight = inlined(cauchy_weight)


@inlined
def residual_px(xx: float, xy: float, yy: float, x: float, y: float) -> tuple[float, float]:
    """A residual's length, less what lies along an edge; and the part of it that noise cannot explain."""
    largest = (xx + yy + ((xx - yy) ** 2 + 4 * xy * xy) ** 0.5) / 2
    cost = max(xx * x * x + 2 * xy * x * y + yy * y * y, 0.0)
    return (cost / largest) ** 0.5, (max(cost - _MEDIAN_COST, 0.0) / largest) ** 0.5


@inlined
def whitener(xx: float, xy: float, yy: float, x: float, y: float, scatter: float) -> Vector:
    """(a, b, c) such that (a x + b y)² + (c y)² is the residual's robustly weighted cost."""
    spread, determinant = scatter * scatter, max(xx * yy - xy * xy, 0.0)
    share = 1 / (1 + spread * (xx + yy + spread * determinant))
    xx, xy, yy = (xx + spread * determinant) * share, xy * share, (yy + spread * determinant) * share
    weight = _cauchy_weight(xx * x * x + 2 * xy * x * y + yy * y * y)
    a = (xx * weight + 1e-12) ** 0.5
    b = xy * weight / a
    return a, b, max(yy * weight - b * b, 0.0) ** 0.5


@inlined
def fill_motion(gradients: tuple[Vector, Vector], ray: Vector, jacobian: Array) -> None:
    """Columns 0 to 7: how a ray's pixel moves with the first 8 entries of a matrix near I that acts on it.

    `gradients` are `pixel_jacobian`'s.
    """
    for entry in range(8):
        jacobian[0, entry] = gradients[0][entry // 3] * ray[entry % 3]
        jacobian[1, entry] = gradients[1][entry // 3] * ray[entry % 3]


def as_entries(generators: Array) -> Array:
    """(..., K, 3, 3) small changes to a matrix, as (..., K, 8) for `fill_motion`. Scale does not count."""
    flat = generators.reshape(*generators.shape[:-2], 9)
    entries: Array = flat[..., :8] - flat[..., 8:] * (1, 0, 0, 0, 1, 0, 0, 0)
    return entries

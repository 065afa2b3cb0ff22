"""How much a measured shift counts, given how far it is from the model. Steps for kernels.

An information matrix is (xx, xy, yy), in pixels. Real lenses and scenes stray from any model by some
`scatter`, which adds to each measurement's own uncertainty; past that, Cauchy's loss takes over.
"""

from lightsweep.processing.arrays import Array
from lightsweep.processing.runtime.compiled import inlined

LEAST_SCATTER_PX = 0.02
_CAUCHY_SIGMAS = 2.4
_MEDIAN_COST = 1.39  # of noise alone: chi-squared with two degrees of freedom


@inlined
def miss_px(xx: float, xy: float, yy: float, x: float, y: float) -> tuple[float, float]:
    """A residual's length, less what lies along an edge; and the part of it that noise cannot explain."""
    largest = (xx + yy + ((xx - yy) ** 2 + 4 * xy * xy) ** 0.5) / 2
    cost = max(xx * x * x + 2 * xy * x * y + yy * y * y, 0.0)
    return (cost / largest) ** 0.5, (max(cost - _MEDIAN_COST, 0.0) / largest) ** 0.5


@inlined
def whitener(
    xx: float, xy: float, yy: float, x: float, y: float, scatter: float
) -> tuple[float, float, float]:
    """(a, b, c) such that (a x + b y)² + (c y)² is the residual's weighted cost."""
    spread, determinant = scatter * scatter, max(xx * yy - xy * xy, 0.0)
    share = 1 / (1 + spread * (xx + yy + spread * determinant))
    xx, xy, yy = (xx + spread * determinant) * share, xy * share, (yy + spread * determinant) * share
    weight = 1 / (1 + (xx * x * x + 2 * xy * x * y + yy * y * y) / _CAUCHY_SIGMAS**2)
    a = (xx * weight + 1e-12) ** 0.5
    b = xy * weight / a
    return a, b, max(yy * weight - b * b, 0.0) ** 0.5


@inlined
def fill_motion(x: float, y: float, scale: float, jacobian: Array) -> None:
    """Columns 0 to 7: how ray (x, y) moves, times `scale`, with the first 8 entries of a matrix near I."""
    for column, value in enumerate((x * scale, y * scale, scale)):
        jacobian[0, column], jacobian[1, column] = value, 0
        jacobian[0, 3 + column], jacobian[1, 3 + column] = 0, value
    jacobian[0, 6], jacobian[0, 7] = -x * x * scale, -x * y * scale
    jacobian[1, 6], jacobian[1, 7] = -x * y * scale, -y * y * scale


def as_entries(generators: Array) -> Array:
    """(..., K, 3, 3) small changes to a matrix, as (..., K, 8) for `fill_motion`. Scale does not count."""
    flat = generators.reshape(*generators.shape[:-2], 9)
    entries: Array = flat[..., :8] - flat[..., 8:] * (1, 0, 0, 0, 1, 0, 0, 0)
    return entries

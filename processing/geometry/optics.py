"""`Lens.project` and `Lens.unproject` for one point inside a kernel, on `Lens.packed`."""

from lightsweep.processing.arrays import Array
from lightsweep.processing.runtime.compiled import inlined

FOCAL, CX, CY, K1, K2, P1, P2, K3, REACH, WIDTH, HEIGHT = range(11)

_UNDISTORT_STEPS = 12
_CLOSE_ENOUGH = 1e-8


@inlined
def distort(lens: Array, x: float, y: float) -> tuple[float, float]:
    r2 = min(x * x + y * y, lens[REACH])
    bulge = r2 * (lens[K1] + r2 * (lens[K2] + r2 * lens[K3]))
    twice = x * y + x * y  # no literal, so that float32 stays float32
    return (
        x + x * bulge + lens[P1] * twice + lens[P2] * (r2 + x * x + x * x),
        y + y * bulge + lens[P2] * twice + lens[P1] * (r2 + y * y + y * y),
    )


@inlined
def to_pixel(lens: Array, x: float, y: float) -> tuple[float, float]:
    x, y = distort(lens, x, y)
    return x * lens[FOCAL] + lens[CX], y * lens[FOCAL] + lens[CY]


@inlined
def to_ray(lens: Array, u: float, v: float) -> tuple[float, float]:
    x = wanted_x = (u - lens[CX]) / lens[FOCAL]
    y = wanted_y = (v - lens[CY]) / lens[FOCAL]
    for _ in range(_UNDISTORT_STEPS):
        got_x, got_y = distort(lens, x, y)
        x, y = x + wanted_x - got_x, y + wanted_y - got_y
        if abs(wanted_x - got_x) + abs(wanted_y - got_y) < _CLOSE_ENOUGH:
            break
    return x, y


@inlined
def transfer(matrix: Array, x: float, y: float) -> tuple[float, float]:
    """A ray through a 3x3 matrix. One that ends up behind the camera lands far outside the frame."""
    z = max(matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2], 1e-9)
    return (
        (matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2]) / z,
        (matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2]) / z,
    )

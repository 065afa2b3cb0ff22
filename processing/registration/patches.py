"""Patch Lucas-Kanade: finds small patches of one level in another, to a few hundredths of a pixel.

Each minimises the noise-weighted squares of log radiance (Schechner and Nayar, Eq. 22 to 28). It has its
own brightness plane and contrast, so a mask, exposure or response that is not yet known cannot pull
it. Passers-by spoil whole patches, which are then easy to leave out.
"""

from typing import TypeAlias

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.optics import pixel_from_scene, scene_from_pixel
from lightsweep.processing.runtime import simd
from lightsweep.processing.runtime.compiled import Doubles1, Floats2, Ints2, inlined, kernel

SIDE = 12  # pixels: enough for six unknowns, and small enough to lie at one depth
X, Y, DX, DY, IXX, IXY, IYY, OFFSET, NCC, SNR = range(10)
"""A match: the patch's centre; how far from the guess it was found; that shift's information matrix;
its log radiance less the other's; their normalised cross-correlation; and its slopes' signal-to-noise
ratio, in variance."""

_AREA = SIDE * SIDE
_MIDDLE = (SIDE - 1) / 2
_ONE, _U, _V, _SOURCE, _GX, _GY, _TARGET, _WEIGHT, _SOURCE_VARIANCE = range(9)
_TERMS = 7
_Work: TypeAlias = tuple[Array, Array, Array]  # each pixel's place, the four logs round it, and variances
_MOST_STEPS = 6  # each moves a pixel at most
_SETTLED_PX = 0.05  # the step after one this small is far smaller still
_FARTHEST_PX = 4.0  # a third of a patch: one that slides farther has lost its hold
_USABLE_VARIANCE = 0.5  # of log radiance: beyond it a pixel is noise, clipped or unseen
_LEAST_USABLE = 0.6  # of a patch's pixels: with fewer, the brightness plane takes up the shift
_EDGE_BLUR_PX = 0.25  # how far a steep edge is trusted: it keeps edges from outweighing texture
_PIXELS_PER_SAMPLE = 5.0  # blur makes neighbours' noise alike
_LEAST_TEXTURE = 1.5  # times the noise's variance: noise alone seldom reaches it over a patch


@kernel
def choose_patches(log: Floats2, variance: Floats2, wanted: int) -> Array:
    """(n, 2) top left corners: in each cell of a grid, the patch that best fixes a position."""
    height, width = log.shape[0] - SIDE - 1, log.shape[1] - SIDE - 1
    cell = max(np.sqrt(max(height * width, 0) / wanted), SIDE * 0.6)
    rows, columns = max(int(height / cell + 0.5), 0), max(int(width / cell + 0.5), 0)
    tries = min(max(int(cell / 8), 1), 3)
    corners, count = np.empty((rows * columns, 2), np.int64), 0
    for row, column in np.ndindex(rows, columns):
        best = 0.0
        for j, i in np.ndindex(tries, tries):
            left = 1 + int((column + (i + 0.5) / tries) * width / columns)
            top = 1 + int((row + (j + 0.5) / tries) * height / rows)
            score = _distinctness(log, variance, left, top)
            if score > best:
                best, corners[count, 0], corners[count, 1] = score, left, top
        count += best > 0
    return corners[:count].copy()


@inlined
def _distinctness(log: Array, variance: Array, left: int, top: int) -> float:
    """Mostly the smaller eigenvalue of the structure tensor, on a ninth of the pixels."""
    xx = xy = yy = np.float32(0)
    usable = 0
    for j, i in np.ndindex(SIDE // 3, SIDE // 3):
        x, y = np.uint64(left + 3 * i + 1), np.uint64(top + 3 * j + 1)
        if variance[y, x] < _USABLE_VARIANCE:
            one = np.uint64(1)
            gx, gy = log[y, x + one] - log[y, x - one], log[y + one, x] - log[y - one, x]
            weight = np.float32(1) / (variance[y, x] + np.float32(_EDGE_BLUR_PX**2 / 4) * (gx * gx + gy * gy))
            xx, xy, yy, usable = (
                xx + weight * gx * gx,
                xy + weight * gx * gy,
                yy + weight * gy * gy,
                usable + 1,
            )
    if usable < _LEAST_USABLE * (SIDE // 3) ** 2:
        return 0.0
    return float(xx + yy - 0.8 * np.sqrt((xx - yy) ** 2 + 4 * xy * xy))


@kernel
def count_textured(corners: Ints2, log: Floats2, variance: Floats2, enough: int) -> int:
    """The patches that vary by more than their noise, counted up to `enough`."""
    count = 0
    for left, top in corners:
        total = squares = noise = known = 0.0
        for y, x in np.ndindex(SIDE, SIDE):
            if variance[top + y, left + x] < _USABLE_VARIANCE:
                value = float(log[top + y, left + x])
                total, squares = total + value, squares + value * value
                noise, known = noise + variance[top + y, left + x], known + 1
        count += squares - total * total / max(known, 1) > _LEAST_TEXTURE * noise
        if count == enough:
            break
    return count


@kernel
def match_patches(
    corners: Ints2,
    log: Floats2,
    variance: Floats2,
    warp: Doubles1,
    other_log: Floats2,
    other_variance: Floats2,
    other_warp: Doubles1,
) -> Array:
    """(n, 10) matches, one for each textured patch that the other level shows. Failures have no NCC."""
    matches, count = np.zeros((len(corners), 10)), 0
    terms, sums = np.empty((9, _AREA), np.float32), np.empty((_TERMS, _TERMS))
    work = np.empty(_AREA, np.int32), np.empty(4 * _AREA, np.float32), np.empty(4 * _AREA, np.float32)
    for i in range(_AREA):
        terms[_ONE, i], terms[_U, i], terms[_V, i] = 1, i % SIDE - _MIDDLE, i // SIDE - _MIDDLE
    for n in range(len(corners)):
        x, y = corners[n, 0] + _MIDDLE, corners[n, 1] + _MIDDLE
        u, v = pixel_from_scene(other_warp, scene_from_pixel(warp, x, y))
        if not (0 < u < other_log.shape[1] and 0 < v < other_log.shape[0]):
            continue
        ux, vx = pixel_from_scene(other_warp, scene_from_pixel(warp, x + 0.1, y))
        uy, vy = pixel_from_scene(other_warp, scene_from_pixel(warp, x, y + 0.1))
        affine = (u, 10 * (ux - u), 10 * (uy - u), v, 10 * (vx - v), 10 * (vy - v))
        _read_source(log, variance, corners[n, 0], corners[n, 1], terms)
        matches[count, X], matches[count, Y] = x, y
        count += _follow(other_log, other_variance, affine, terms, work, sums, matches[count])
    return matches[:count].copy()


@inlined
def _follow(
    log: Array,
    variance: Array,
    affine: tuple[float, ...],
    terms: Array,
    work: _Work,
    sums: Array,
    match: Array,
) -> bool:
    """Gauss-Newton on one patch. False if it could not be tried."""
    dx = dy = 0.0
    for step in range(_MOST_STEPS):
        if not _read_target(log, variance, affine, dx, dy, terms, work):
            return step > 0
        _sum_products(terms, sums)
        offset = (sums[_SOURCE, _ONE] - sums[_TARGET, _ONE]) / sums[_ONE, _ONE]
        _eliminate(sums, _ONE, _SOURCE)
        source, target = sums[_SOURCE, _SOURCE], sums[_TARGET, _TARGET]
        if step == 0:
            if source < _LEAST_TEXTURE * _expected_noise(terms):
                return False
            match[SNR] = _plain_snr(terms)
        contrast = np.sqrt(target / source)
        _eliminate(sums, _SOURCE, _GX)
        xx, xy, yy = sums[_GX, _GX], sums[_GY, _GX], sums[_GY, _GY]
        damping, bx, by = 1e-3 * (xx + yy), sums[_TARGET, _GX], sums[_TARGET, _GY]
        determinant = (xx + damping) * (yy + damping) - xy * xy
        ax, ay = ((yy + damping) * bx - xy * by) / determinant, ((xx + damping) * by - xy * bx) / determinant
        length = np.hypot(ax, ay) / contrast
        dx, dy = dx - ax / contrast / max(length, 1.0), dy - ay / contrast / max(length, 1.0)
        if not np.hypot(dx, dy) < _FARTHEST_PX:
            break
        if length < _SETTLED_PX or (step == _MOST_STEPS - 1 and length < 0.3):
            misfit = max(sums[_TARGET, _TARGET] - ax * bx - ay * by, 1e-3 * target)
            information = contrast**2 * _AREA / (_PIXELS_PER_SAMPLE * misfit)
            match[DX], match[DY], match[OFFSET] = dx, dy, offset
            match[IXX], match[IXY], match[IYY] = xx * information, xy * information, yy * information
            if 0.25 < contrast < 4 and sums[_TARGET, _SOURCE] > 0:
                match[NCC] = np.sqrt(max(1 - misfit / target, 0))
            break
    return True


@inlined
def _read_source(log: Array, variance: Array, left: int, top: int, terms: Array) -> None:
    for j in range(SIDE):
        for i in range(SIDE):
            x, y, one = np.uint64(left + i), np.uint64(top + j), np.uint64(1)
            terms[_SOURCE, j * SIDE + i], terms[_SOURCE_VARIANCE, j * SIDE + i] = log[y, x], variance[y, x]
            terms[_GX, j * SIDE + i] = np.float32(0.5) * (log[y, x + one] - log[y, x - one])
            terms[_GY, j * SIDE + i] = np.float32(0.5) * (log[y + one, x] - log[y - one, x])


@inlined
def _read_target(
    log: Array, variance: Array, affine: tuple[float, ...], dx: float, dy: float, terms: Array, work: _Work
) -> bool:
    """Samples the other level, and weighs each pixel. False if too little of the patch is known there."""
    f32 = np.float32
    u, ux, uy, v, vx, vy = affine
    u, v = u + ux * dx + uy * dy, v + vx * dx + vy * dy
    reach_u, reach_v = (abs(ux) + abs(uy)) * _MIDDLE + 0.01, (abs(vx) + abs(vy)) * _MIDDLE + 0.01
    if not (reach_u < u < log.shape[1] - 1 - reach_u and reach_v < v < log.shape[0] - 1 - reach_v):
        return False
    stride, (offsets, logs, variances) = log.shape[1], work
    for i in range(_AREA):
        x = f32(u) + f32(ux) * terms[_U, i] + f32(uy) * terms[_V, i]
        y = f32(v) + f32(vx) * terms[_U, i] + f32(vy) * terms[_V, i]
        offsets[i] = np.int32(np.int32(y) * np.int32(stride)) + np.int32(x)
        terms[_TARGET, i], terms[_WEIGHT, i] = x - np.floor(x), y - np.floor(y)
    for i in range(_AREA):
        simd.store(logs, 4 * i, simd.square(log, offsets[i], stride))
        simd.store(variances, 4 * i, simd.square(variance, offsets[i], stride))
    usable = 0
    for i in range(_AREA):
        across, down = terms[_TARGET, i], terms[_WEIGHT, i]
        upper = logs[4 * i] + across * (logs[4 * i + 1] - logs[4 * i])
        lower = logs[4 * i + 2] + across * (logs[4 * i + 3] - logs[4 * i + 2])
        terms[_TARGET, i] = upper + down * (lower - upper)
        both = max(variances[4 * i], variances[4 * i + 3]) + terms[_SOURCE_VARIANCE, i]
        edge = f32(_EDGE_BLUR_PX**2) * (terms[_GX, i] * terms[_GX, i] + terms[_GY, i] * terms[_GY, i])
        terms[_WEIGHT, i] = f32(1) / (both + edge + f32(1e-5)) if both < f32(_USABLE_VARIANCE) else f32(0)
        usable += both < f32(_USABLE_VARIANCE)
    return usable > _LEAST_USABLE * _AREA


@inlined
def _sum_products(terms: Array, sums: Array) -> None:
    """The lower triangle of the weighted normal equations.

    Source and target are taken about their middle pixels, which float32 needs, and put back after.
    """
    source_middle, target_middle = terms[_SOURCE, _AREA // 2], terms[_TARGET, _AREA // 2]
    for a in range(_TERMS):
        one = u = v = source = gx = gy = target = np.float32(0)
        about = source_middle if a == _SOURCE else target_middle if a == _TARGET else np.float32(0)
        for i in range(_AREA):
            term = terms[_WEIGHT, i] * (terms[a, i] - about)
            one, u, v = one + term, u + term * terms[_U, i], v + term * terms[_V, i]
            gx, gy = gx + term * terms[_GX, i], gy + term * terms[_GY, i]
            source += term * (terms[_SOURCE, i] - source_middle)
            target += term * (terms[_TARGET, i] - target_middle)
        for b, total in enumerate((one, u, v, source, gx, gy, target)):
            sums[a, b] = total
    for a, middle in ((_SOURCE, source_middle), (_TARGET, target_middle)):
        for b in range(_TERMS):
            sums[a, b] += middle * sums[_ONE, b]
        for b in range(_TERMS):
            sums[b, a] += middle * sums[b, _ONE]


@inlined
def _eliminate(sums: Array, first: int, stop: int) -> None:
    """Fits terms `first` to `stop - 1` and takes them out of the later ones."""
    for pivot in range(first, stop):
        share = 1 / max(sums[pivot, pivot], 1e-12)
        for a in range(pivot + 1, _TERMS):
            for b in range(pivot + 1, a + 1):
                sums[a, b] -= sums[a, pivot] * sums[b, pivot] * share


@inlined
def _expected_noise(terms: Array) -> float:
    total = np.float32(0)
    for i in range(_AREA):
        total += terms[_WEIGHT, i] * terms[_SOURCE_VARIANCE, i]
    return float(total)


@inlined
def _plain_snr(terms: Array) -> float:
    """Without the weights, which hold back the strong edges that the eye goes to."""
    slopes = noise = np.float32(0)
    for i in range(_AREA):
        if terms[_WEIGHT, i] > 0:
            slopes += terms[_GX, i] * terms[_GX, i] + terms[_GY, i] * terms[_GY, i]
            noise += terms[_SOURCE_VARIANCE, i]
    return float(slopes / (noise + np.float32(1e-20)))

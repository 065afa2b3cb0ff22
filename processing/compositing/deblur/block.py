"""Deblurs one block of the mosaic, from the sums of each class of blur."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.accumulate import COUNT, SPREAD, SQUARES, WEIGHT
from lightsweep.processing.compositing.deblur.solve import TAPS_AT_ONCE, gauss_newton_step
from lightsweep.processing.compositing.deblur.spread import Spread
from lightsweep.processing.compositing.fusion import BILINEAR_NOISE

LONGEST_PX = 40.0
"""A longer motion blur is left in: the little detail that it passes is lost among the model's errors."""

_MOST_VARIANCE = 2.0  # square pixels of shared blur that are undone; `_SHARED_REACH` holds that
_SHARED_REACH = 4
_SPARE = 6  # pixels of margin in which a block's own edge fades from the answer
_MODEL_ERROR = 0.01  # of light: about what compression and aliasing leave
_TIMING_ERROR = 0.02  # of a motion's length. It moves the ends of a smear, which are steep beside a lamp
_STIFFNESS = 0.004  # times the data's weight at that error: a frequency is raised some eight times at most
_PLAIN = 4.0  # times the noise's own gradient energy: with less, there is no detail to restore
_UNSEEN = 0.002  # of light a pixel: a slope of less than half a grey level is left as it is
_GRAIN = 1 / 4  # noise over that grain: 1/16 for white noise, and more where the camera has smoothed it
_MOST_MISPLACED = 0.5  # square pixels: frames that differ by more show a ghost, and no blur
_EDGE = 0.05  # of log light a pixel: steeper slopes count no more, in the fit of that
_NOISY = 0.012  # of light in the mosaic: a frame's noise is then more than its misplacement gives
_GHOST = 0.2  # of light: a scatter between frames that their slope does not explain
_MOST_GAIN = 3.0  # by which a peak or a trough may grow
_FEW = 0.02  # of a block's pixels' weight: a class with less is not worth its time
_TINY = np.float32(1e-30)
_ITERATIONS = 9  # in a step: twice as many add 1% of detail
_SLIGHT = 0.75  # a kernel whose middle holds more, as that of resampling alone does, needs one short step
_COLOUR_ITERATIONS = 3  # so few reach only the coarser detail, which is all that most cameras have in colour
_FAINT = np.float32(0.02)  # of grey: a channel with less is measured no better than one with that


def margin_for(spreads: Sequence[Spread | None]) -> int:
    """The pixels that a block needs round it."""
    longest = max((own.length for own in spreads if own and own.length < LONGEST_PX), default=0)
    return math.ceil(longest) + _SHARED_REACH + _SPARE


@dataclass(frozen=True, eq=False)
class Pooled:
    """The classes' sums as one mosaic. Grey is the mean of the three channels."""

    sums: Array  # as a cell's
    measured: Array  # (rows, cols) bool
    shares: Array  # (classes, rows, cols): of each pixel's weight
    greys: Array  # likewise: each class's own mean
    grey: Array
    noise: Array  # of `grey`: its variance over its square
    scatter: Array  # likewise, of one frame about its class's mean

    @classmethod
    def of(cls, cells: Array) -> "Pooled":
        """From (classes, DEPTH, rows, cols). Lower bounds count only where no class has a measurement."""
        counted = cells[:, COUNT] > 0
        measured = np.asarray(counted.any(0))
        sums = cells[0] if len(cells) == 1 else (cells * (counted | ~measured)[:, None]).sum(0)
        weights, weight = cells[:, WEIGHT] * counted, sums[WEIGHT] + _TINY
        greys, shares = cells[:, :3].sum(1) * counted / (3 * weights + _TINY), weights / weight
        grey = sums[:3].sum(0) / (3 * weight)
        noise = sums[SPREAD] * measured / weight * np.float32(BILINEAR_NOISE) / weight
        # Such noise, as of a sample that was all but vetoed, would stand for more light than there is.
        measured &= noise < grey.max() ** 2
        noise *= measured
        grey = np.maximum(grey, np.sqrt(noise)) + np.float32(1e-15)
        within = sums[SQUARES] / (9 * weight) - (shares * greys * greys).sum(0)
        square = grey * grey
        return cls(sums, measured, shares, greys, grey, noise / square, (within / square).clip(0, 1))


def deblurred(cells: Array, spreads: Sequence[Spread | None]) -> Array:
    """One cell for each pixel, whose mean is the scene. The outer `margin_for(spreads)` are not valid.

    Grey is solved first, since cameras keep more of its detail. Under motion, each channel then follows.
    """
    pooled = Pooled.of(cells)
    amounts = pooled.shares.sum((1, 2))
    used = {j: own for j, own in enumerate(spreads) if own and own.length < LONGEST_PX}
    if not (used := {j: own for j, own in used.items() if amounts[j] > _FEW * amounts.sum()}):
        return pooled.sums
    problem, weight, numbers = _Problem.of(pooled, used), pooled.sums[WEIGHT] + _TINY, [*used]
    colour, change = (pooled.sums[:3] / weight).clip(0), np.zeros_like(pooled.grey)
    limits, moved = problem.envelope(pooled.grey), problem.reach > 2
    slight = not moved and problem.kernels[1][:2].max(1).min() > _SLIGHT
    for _ in range(1 if slight else 2):
        iterations = _ITERATIONS if moved else _ITERATIONS // 2
        change, misfit = problem.improved(change, pooled.grey, pooled.greys[numbers], iterations)
        change = change.clip(*limits)
    share, room = ((np.exp(own) - 1) * problem.trust for own in (change, limits[1]))
    if moved and not np.array_equal(colour[0], colour[2]):
        gained = np.empty_like(colour)
        for c, light in enumerate(colour):
            plain = np.maximum(light, _FAINT * pooled.grey)
            means = cells[numbers, c] / (cells[numbers, WEIGHT] + _TINY)
            own = problem.improved(change, plain, means, _COLOUR_ITERATIONS)[0].clip(*problem.envelope(plain))
            gained[c] = _conserved(light * (np.exp(own) - 1) * problem.trust, light * room, problem.reach)
    else:
        light = colour.mean(0) + _TINY
        gained = colour * (_conserved(light * share, light * room, problem.reach) / light)
    # What the frames differ by, and a blur that was taken out explains, is no longer a disagreement.
    within = (pooled.scatter - problem.trust * problem.explained).clip(0) * pooled.grey**2
    between = (pooled.shares * (pooled.greys - pooled.grey) ** 2).sum(0)
    left = (pooled.shares[numbers] * misfit**2).sum(0)
    scatter = within + between + problem.trust * (left - between)
    sums = pooled.sums.copy()
    sums[:3] += gained * weight
    sums[SQUARES] = ((sums[:3].sum(0) / weight) ** 2 + 9 * scatter) * weight * pooled.measured
    return sums


@dataclass(frozen=True, eq=False)
class _Problem:
    """What `gauss_newton_step` needs besides the light."""

    kernels: tuple[Array, Array]
    reach: int  # of the longest motion's kernel
    precisions: Array  # (classes, rows, cols), of log light
    stiffness: Array
    ripple: Array  # of log light: the height of the noise, from trough to peak
    explained: Array  # the part of `Pooled.scatter` that is due to misplacement
    trust: Array  # 0 where the answer is not to be taken: beside what is clipped, and where things moved

    @classmethod
    def of(cls, pooled: Pooled, spreads: dict[int, Spread]) -> "_Problem":
        log, shares, measured = np.log(pooled.grey), pooled.shares[[*spreads]], pooled.measured.view(np.uint8)
        longest = max(own.length for own in spreads.values())
        reach = math.ceil(longest / 2) + 1
        across, down = (cv2.Sobel(log, -1, *axis, ksize=1, scale=0.5) for axis in ((1, 0), (0, 1)))
        slope2, inside = (across**2 + down**2).clip(max=1), cv2.erode(measured, _window(reach))
        noise = _pixel_noise(log, pooled.noise)
        # Noise raises both the scatter and the slope, so it must not vote.
        clear = inside / (1 + (noise / np.float32(_NOISY**2)) ** 2)
        misplaced = _misplacement(pooled, slope2, clear)
        kernels = _kernels([*spreads.values()], shares.sum((1, 2)), misplaced, log.shape[1])
        mistimed = cv2.blur(slope2, (3, 3)) * np.float32((_TIMING_ERROR * longest / 2) ** 2)
        precisions = (
            shares * cv2.erode(measured, _window(0)) / (noise + np.float32(_MODEL_ERROR**2) + mistimed)
        )
        edge = reach + _SHARED_REACH
        precisions[:, :edge] = precisions[:, -edge:] = precisions[..., :edge] = precisions[..., -edge:] = 0
        ghost = (pooled.scatter - pooled.noise * pooled.sums[COUNT] - slope2).clip(0) / np.float32(_GHOST**2)
        trust = cv2.blur(inside / (1 + ghost**2), (3, 3)) * measured
        return cls(
            kernels,
            reach,
            precisions,
            _stiffness(slope2, noise),
            4 * np.sqrt(noise),
            misplaced * slope2,
            trust,
        )

    def improved(self, change: Array, plain: Array, means: Array, iterations: int) -> tuple[Array, Array]:
        """The log of the scene over the `plain` mosaic, a step on; and the misfit to the classes' `means`."""
        flat, scene = (len(means), -1), (plain * np.exp(change)).ravel()
        data = means.reshape(flat), (self.precisions / plain**2).reshape(flat), self.stiffness.ravel()
        step, misfit = gauss_newton_step(
            scene, change.ravel(), *data, *self.kernels, plain.shape[1], iterations
        )
        # A share to lose is taken as one to divide by, so that light stays above 0.
        change = change + np.copysign(np.log(1 + np.abs(step)), step).reshape(plain.shape)
        return change, misfit.reshape(means.shape)

    def envelope(self, plain: Array) -> tuple[Array, Array]:
        """The least and greatest change of log light that draws no halo.

        A pixel may pass its darkest neighbour only near a trough, and its brightest only near a peak: so an
        edge gets steeper but does not overshoot, and the shade round a lamp gets no darker than it was.
        """
        log, window = np.log(plain), _window(self.reach)
        troughs, peaks = (
            (cv2.morphologyEx(log, kind, window) - self.ripple).clip(0) * np.float32(_MOST_GAIN - 1)
            for kind in (cv2.MORPH_BLACKHAT, cv2.MORPH_TOPHAT)
        )
        lowest, highest = cv2.erode(log - troughs, window), cv2.dilate(log + peaks, window)
        return (lowest - log).clip(-10), (highest - log).clip(max=10)


def _window(reach: int) -> Array:
    return np.ones((2 * reach + 3,) * 2, np.uint8)


def _misplacement(pooled: Pooled, slope2: Array, inside: Array) -> float:
    """The variance of the frames' places, from how their scatter grows with the picture's slope."""
    x, y = slope2[::2, ::2].ravel(), pooled.scatter[::2, ::2].ravel()
    weights = inside[::2, ::2].ravel() / (x + np.float32(_EDGE**2)) ** 2 + np.float32(1e-9)
    x = x - weights @ x / weights.sum()
    return float(np.clip((weights * x) @ y / ((weights * x) @ x + 1e-3), 0, _MOST_MISPLACED))


def _kernels(spreads: list[Spread], amounts: Array, misplaced: float, columns: int) -> tuple[Array, Array]:
    """For `gauss_newton_step`. The shared blur is a Gaussian in frequency, which holds however narrow."""
    smears = [own.smear() for own in spreads]
    own_variances = [own.variance - smear[2] for own, smear in zip(spreads, smears, strict=True)]
    variances = (np.average(own_variances, 0, amounts) + misplaced).clip(0, _MOST_VARIANCE)
    steps, versine = np.arange(-_SHARED_REACH, _SHARED_REACH + 1), 1 - np.cos(np.arange(16) * np.pi / 8)
    half_square = versine + versine**2 / 6  # of the frequency, to fourth order; it keeps the kernel short
    kernels: list[tuple[Array, Array]] = []
    for variance, stride in zip(variances, (1, columns), strict=True):
        bell = np.fft.ifft(np.exp(-variance * half_square)).real[steps]
        kernels.append((steps[kept := np.abs(bell) > 1e-3] * stride, bell[kept]))
    kernels += [(offsets @ (1, columns), weights) for offsets, weights, _ in smears]
    shape = len(kernels), -(-max(len(weights) for _, weights in kernels) // TAPS_AT_ONCE) * TAPS_AT_ONCE
    offsets, taps = np.zeros(shape, np.int64), np.zeros(shape, np.float32)
    for row, (places, weights) in enumerate(kernels):
        offsets[row, : len(places)], taps[row, : len(places)] = places, weights / weights.sum()
    return offsets, taps


def _pixel_noise(log: Array, stated: Array) -> Array:
    """Fusion's variance also holds errors of stray light, which are smooth. Grain bounds the rest."""
    grain = cv2.Sobel(log, -1, 2, 2, ksize=3) ** 2
    return np.asarray(np.minimum(stated, cv2.blur(grain, (9, 9)).clip(0) * np.float32(_GRAIN)))


def _stiffness(slope2: Array, noise: Array) -> Array:
    """It rises steeply where the mosaic shows no more than its noise, so plain areas get no noisier."""
    energy, floor = (
        cv2.blur(own, (9, 9)) for own in (slope2, np.float32(_PLAIN) * noise + np.float32(_UNSEEN**2))
    )
    plain = (floor / (energy + np.float32(1e-9))).clip(0, 1.5)
    return np.asarray(np.float32(_STIFFNESS / _MODEL_ERROR**2) * (1 + np.square(16 * plain * plain)))


def _conserved(gained: Array, room: Array, reach: int) -> Array:
    """Of the light that pixels gain or lose: each loss is shared among the gains near it.

    A gain may double to take that up, as far as it has `room`. A loss that is still left over is not made.
    """

    def around(light: Array) -> Array:
        return cv2.sepFilter2D(light, -1, tent, tent)

    tent = np.bartlett(4 * reach + 7)[1:-1]
    tent /= tent.sum()
    gains, losses, moved = gained.clip(0), (-gained).clip(0), np.zeros_like(gained)
    for wanted in gains, np.clip(room - gains, 0, gains):
        supply = around(wanted)
        given = losses * (supply / (around(losses) + _TINY)).clip(max=1)
        moved += wanted * around(given / (supply + _TINY)) - given
        losses -= given
    return moved

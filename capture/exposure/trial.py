"""What happens before a camera is trusted: its automatics see the scene, and its lock is tried on the frames.

Each routine is a generator that is sent one `Sample` for each frame, so that it reads in order and yet
never holds the frames up.
"""

import math
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from lightsweep.capture.camera import Abilities
from lightsweep.capture.exposure.sample import Sample

_T = TypeVar("_T")
Routine: TypeAlias = Generator[None, Sample, _T]

MOST_LAG_FRAMES = 12  # the latest that a setting is expected; a webcam's takes up to seven

_SETTLED = 0.03  # of the level, over a third of a second
_LONGEST_WARM_UP = 3.0  # times the least; a camera that is being moved never settles
_STEP_STOPS = 2.0  # far above flicker and the changes in a moving picture
_AVERAGED = 6  # frames: whole beats of mains flicker at 30 a second
_WATCHED = MOST_LAG_FRAMES + 2 * _AVERAGED
_QUANTILES = np.linspace(0.02, 0.98, 49)
_DARKEST, _BRIGHTEST = 0.1, 0.85  # pixel values that follow the light, whatever the black and white levels
_LEAST_QUANTILES = 5  # a tenth of the picture
_LEAST_SLOPE = 0.12  # of log value against log exposure; sRGB has 0.45, and a film-like shoulder 0.25
_LINEAR_SLOPES = (0.85, 1.15)  # 1, with room for a black offset and a rounded time


@dataclass(frozen=True)
class StepResponse:
    """What the picture did when the exposure time was changed."""

    outcome: Literal["followed", "ignored", "undone", "unseen"]  # unseen: too dark or too bright to tell
    lag_frames: int = 0
    slope: float = 0.0  # of log pixel value against log exposure

    @property
    def is_linear(self) -> bool:
        return _LINEAR_SLOPES[0] < self.slope < _LINEAR_SLOPES[1]


def warm_up(least_s: float, rate_hz: float) -> Routine[None]:
    """Waits while the camera's own exposure, white balance and focus find the scene."""
    levels: deque[float] = deque(maxlen=max(2, round(rate_hz / 3)))
    for count in range(1, math.ceil(_LONGEST_WARM_UP * least_s * rate_hz) + 1):
        if (grey := (yield).grey) is not None:
            levels.append(float(grey.mean()))
        if count >= least_s * rate_hz and levels and abs(levels[-1] - levels[0]) <= _SETTLED * levels[-1]:
            return


def try_step(
    expose: Callable[[float], float | None], now_us: float, abilities: Abilities, rate_hz: float
) -> Routine[StepResponse]:
    """Changes a held camera's exposure time by two stops, and watches. The caller sets it back.

    `expose` sets a time and returns the time read back. Quantiles of the picture are compared, not pixels,
    so the camera need not be still.
    """
    assert abilities.exposure_us
    before: list[NDArray[np.float64]] = []
    while len(before) < _AVERAGED:
        if (sample := (yield)).steady and sample.grey is not None:
            before.append(np.quantile(sample.grey, _QUANTILES))
    base = np.mean(before, 0)
    longer, shorter = min(now_us * 2**_STEP_STOPS, 1e6 / rate_hz), now_us / 2**_STEP_STOPS
    choices = [abilities.exposure_us.clip(time_us) for time_us in (longer, shorter)]
    choices = [time_us for time_us in choices if abs(math.log2(time_us / now_us)) > _STEP_STOPS - 0.5]
    if not choices:
        return StepResponse("unseen")
    wanted_us = choices[-1] if np.median(base) > 0.3 else choices[0]
    if (got_us := expose(wanted_us)) is None:
        return StepResponse("unseen")
    after: dict[int, NDArray[np.float64]] = {}
    while len(after) < _WATCHED:
        if (sample := (yield)).age and sample.grey is not None:
            after[sample.age] = np.quantile(sample.grey, _QUANTILES)
    step = math.log(got_us / now_us)
    return _judge(base, after, step if abs(step) > 0.5 else math.log(wanted_us / now_us))


def _judge(base: NDArray[np.float64], after: dict[int, NDArray[np.float64]], step: float) -> StepResponse:
    """`after` holds the quantiles of each frame by its age, and `step` is the log ratio of the times."""
    usable = (base > _DARKEST) & (base < _BRIGHTEST)
    if usable.sum() < _LEAST_QUANTILES:
        return StepResponse("unseen")
    slopes = [
        float(np.median(np.log(np.maximum(one, 1e-4)[usable] / base[usable]))) / step
        for one in after.values()
    ]
    peak, final = max(_running_means(slopes, 3)), float(np.mean(slopes[-_AVERAGED:]))
    if peak < _LEAST_SLOPE:
        return StepResponse("ignored")
    # Part of a frame may have the new time, so the lag ends only where most of the step has come.
    arrived = next(age for age, slope in zip(after, slopes, strict=True) if slope > 0.6 * peak)
    if final < peak / 2:
        return StepResponse("undone", arrived - 1)
    last = np.mean(list(after.values())[-_AVERAGED:], 0)
    unclipped = usable & (last < _BRIGHTEST) & (last > 0)
    if unclipped.any():
        final = float(np.median(np.log(last[unclipped] / base[unclipped]))) / step
    return StepResponse("followed", arrived - 1, final if unclipped.any() else math.nan)


def _running_means(values: Sequence[float], count: int) -> list[float]:
    return [float(mean) for mean in np.convolve(values, np.ones(count) / count, "valid")]

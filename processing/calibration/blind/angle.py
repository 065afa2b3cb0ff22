"""The direction in which a filter varies, found a step at a time beside the rest of the calibration."""

from dataclasses import dataclass, replace

import numpy as np

LEAST_FILTER = 0.3
"""Log units: below this a filter has no direction to speak of."""

_LONGEST_TURN = 0.3  # radians, within which a turn is about linear
_SQUARE = np.radians(1.5)  # within this of an axis, it takes strong evidence to turn a filter
_SHORT_PAN, _LONG_PAN = 0.75, 2.0  # frames: a short pan misjudges the angle by far more than its sigma


@dataclass(frozen=True)
class FilterAngle:
    radians: float  # from the x axis; at first the pan's own direction
    travel: float  # the pan's length, in frames
    leaps: bool = True  # whether the first step takes the filter for an even ramp, and so may be of any size
    leap: float = 0.0  # how far that step went, in radians
    settled: bool = False  # the angle is no longer fitted

    def squared(self) -> "FilterAngle":
        """Held on the frame's nearest axis."""
        return replace(self, radians=round(self.radians / (np.pi / 2)) * np.pi / 2, settled=True)

    def turned(self, amount: float) -> "FilterAngle":
        return replace(self, radians=self.radians + float(np.clip(amount, -_LONGEST_TURN, _LONGEST_TURN)))

    def first_turned(self, ramp: float, across: float) -> tuple["FilterAngle", float]:
        """From the filter's `ramp` along this angle and one `across` it. Gives the new ramp too."""
        if not self.leaps or np.hypot(ramp, across) <= 2 * LEAST_FILTER:
            return self, ramp
        leap = float(np.arctan(across / ramp))
        whole = float(np.copysign(np.hypot(ramp, across), ramp))
        return replace(self, radians=self.radians + leap, leap=leap), whole

    def settle(self, sigma: float) -> "FilterAngle":
        """Filters are mounted square, so an angle that cannot be told from an axis is put on it."""
        axis = self.squared().radians
        shortness = _LONG_PAN / np.clip(self.travel, _SHORT_PAN, _LONG_PAN)
        square = abs(self.radians - axis) < max(3 * sigma, min(10 * sigma, _SQUARE) * shortness)
        return replace(self, radians=axis if square else self.radians, settled=True)

"""Unknowns in named blocks, each with a Gaussian prior, and a misfit that is quadratic in them.

Costs are in the units of chi-squared: minus twice a log probability.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.numerics.bounded import bounded_solve, inverted
from lightsweep.processing.runtime.lazy import lazy

Values: TypeAlias = Mapping[str, Array]
"""Of the blocks that are present."""

Scales: TypeAlias = Mapping[str, float]
"""For each block that is present, the share of its widest prior that it has. Others stay at their mean."""


@dataclass(frozen=True)
class Price:
    """What a block must gain to be wholly present. It begins to fade in at half of that."""

    odds: float  # twice the log of the odds against it
    ratio: float  # times the misfit that it leaves: what it might remove of faults that are not its own

    def at(self, misfit: float) -> float:
        return self.odds + self.ratio * misfit


@dataclass(frozen=True, eq=False)
class Block:
    precision: Array  # of the prior at its widest
    price: Price | None = None  # None: it is always present, under that prior
    frames: int = 0  # if each has its own, its values are (frames, width)
    mean: float = 0.0
    positive: bool = False
    logarithmic: bool = False  # it is a log of light, so it scales with the exponent
    rival: str = ""  # a block that can explain the same

    @classmethod
    def independent(cls, sigmas: Array | list[float], price: Price | None = None) -> "Block":
        """Of logs of light."""
        return cls(np.diag(np.asarray(sigmas, float) ** -2), price, logarithmic=True)

    def shaped(self, departures: Array) -> Array:
        """Its values, from their flat departures from the mean."""
        return self.mean + (departures.reshape(self.frames, -1) if self.frames else departures)

    @lazy
    def root(self) -> Array:
        """Takes independent unit normals to departures that follow the widest prior."""
        root: Array = np.linalg.inv(np.linalg.cholesky(self.precision)).T
        return root


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The misfit of departures x from the priors' means is `x @ matrix @ x - 2 x @ vector` and a constant."""

    matrix: Array
    vector: Array
    blocks: Mapping[str, Block]
    places: Mapping[str, Array]  # where each block lies in x

    def solve(self, scales: Scales) -> Array:
        """The x of least misfit and prior cost, within its bounds."""
        at, x = self.places_of(scales), np.zeros(len(self.vector))
        positive, least = np.zeros(len(x), bool), x.copy()
        for name in scales:
            if (block := self.blocks[name]).positive:
                positive[self.places[name]], least[self.places[name]] = True, -block.mean
        system = self._system(scales)
        x[at] = least[at] + bounded_solve(system, self.vector[at] - system @ least[at], positive[at])
        return x

    def covariance(self, scales: Scales, bound: Array) -> Array:
        """Of x, which is 0 where a block is absent, and for unknowns that lie at a `bound`."""
        at, system = self.places_of(scales), self._system(scales)
        system, at = system[np.ix_(~bound[at], ~bound[at])], at[~bound[at]]
        covariance = np.zeros(self.matrix.shape)
        covariance[np.ix_(at, at)] = inverted(system)[0]
        return covariance

    def places_of(self, scales: Scales) -> Array:
        return np.concatenate([np.empty(0, int), *(self.places[name] for name in scales)])

    def _system(self, scales: Scales) -> Array:
        at, first = self.places_of(scales), 0
        system: Array = self.matrix.take(at, 0).take(at, 1)
        for name, scale in scales.items():
            own = slice(first, first + len(self.places[name]))
            system[own, own] += self.blocks[name].precision / scale**2
            first = own.stop
        return system

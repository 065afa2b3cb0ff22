"""Tests what a calibration is told against its frames. Where they plainly disagree, the frames win."""

from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import tuning
from lightsweep.processing.calibration.blind.angle import FilterAngle
from lightsweep.processing.calibration.blind.known import Known
from lightsweep.processing.calibration.blind.samples import Samples
from lightsweep.processing.calibration.blind.solver import Solver, solve_camera


class Claim(Enum):
    LOCKED = auto()
    RESPONSE = auto()
    MASK = auto()
    NO_FILTER = auto()


def solve_sceptically(
    samples: Samples, known: Known, angle: FilterAngle
) -> tuple[Solver, dict[Claim, float]]:
    """Also gives each claim that was dropped, with the discord that it had left."""
    solver, refuted = solve_camera(samples, known, angle), {}
    while known.mask_error is None and discord(solver) > tuning.SUSPECT_DISCORD:
        trials = {claim: solve_camera(samples, freer, angle) for claim, freer in _without_each(solver.known)}
        claim = min(trials, key=lambda claim: discord(trials[claim]), default=None)
        if claim is None or discord(trials[claim]) > tuning.REFUTING * discord(solver):
            break
        solver, refuted[claim] = trials[claim], discord(solver)
    return solver, refuted


def discord(solver: Solver) -> float:
    """In log light: how far the frames are from each other, and from the exposures that were reported."""
    strays = report_errors(solver)
    return float(np.hypot(solver.residual, np.std(strays) if len(strays) else 0))


def report_errors(solver: Solver) -> Array:
    """Each exposure that was reported as exact: the log of what the frames show over that."""
    exact = solver.known.exposure_sigma < tuning.SURE_REPORT
    errors = solver.parameters.get("exposure", np.zeros(len(exact)))[exact]
    return errors - np.median(errors) if len(errors) else errors


def _without_each(known: Known) -> Iterator[tuple[Claim, Known]]:
    if known.constant_exposure:
        unknown = np.full(len(known.exposure_sigma), np.inf)
        yield Claim.LOCKED, replace(known, constant_exposure=False, exposure_sigma=unknown)
    if known.response:
        yield Claim.RESPONSE, replace(known, response=None)
    if known.mask:
        yield Claim.MASK, replace(known, mask=None)
    elif known.filter_stops == 0:
        yield Claim.NO_FILTER, replace(known, filter_stops=None)

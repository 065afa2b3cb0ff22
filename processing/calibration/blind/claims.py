"""Tests what a calibration is told against its frames. Where they plainly disagree, the frames win."""

import logging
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
from lightsweep.processing.calibration.blind.stray import KNOWN_SIGMA

_log = logging.getLogger(__name__)


class Claim(Enum):
    """What an option, a profile or the frames' tags may say of the camera."""

    LOCKED = auto()
    RESPONSE = auto()
    REPORTS = auto()
    MASK = auto()
    NO_FILTER = auto()
    HALO = auto()


def solve_sceptically(
    samples: Samples, known: Known, angle: FilterAngle
) -> tuple[Solver, dict[Claim, Solver]]:
    """Solves the camera, dropping each claim that the frames refute. Also gives those, with their answers.

    A response is replaced only if something settles the exponent of the new one.
    """
    solver, refuted = solve_camera(samples, known, angle), {}
    while known.mask_error is None and _misfit(solver) > tuning.SUSPECT_MISFIT:
        trials = {claim: solve_camera(samples, freer, angle) for claim, freer in _without_each(solver.known)}
        least = min(map(_misfit, trials.values()), default=0.0)
        good = max(tuning.NEAR_TIE * least, tuning.SUSPECT_MISFIT)
        claim = next((claim for claim, trial in trials.items() if _misfit(trial) < good), None)
        _log.info(
            "misfit %.4f; without each claim %s",
            _misfit(solver),
            {c.name: _misfit(t) for c, t in trials.items()},
        )
        if claim is None or _misfit(trials[claim]) > tuning.REFUTING * _misfit(solver):
            break
        refuted[claim] = trials[claim]
        if claim is Claim.RESPONSE and not trials[claim].known_power():
            break
        solver = trials[claim]
    if _refutes_halo(solver):
        solver = refuted[Claim.HALO] = solve_camera(samples, replace(solver.known, halo=None), angle)
    return solver, refuted


def _misfit(solver: Solver) -> float:
    """In log light: how far the frames are from each other, and from the exposures that were reported."""
    strays = report_errors(solver, solver.known)
    return float(np.hypot(solver.fit.bias, np.std(strays) if len(strays) else 0))


def report_errors(solver: Solver, told: Known) -> Array:
    """For each exposure that was `told` as exact: the log of the measured one over the reported one."""
    exact = told.exact
    errors = solver.parameters.get("exposure", np.zeros(len(exact)))[exact]
    return errors - np.median(errors) if len(errors) else errors


def _refutes_halo(solver: Solver) -> bool:
    """A known halo's strength is fitted, so a wrong one shows there and not as misfit.

    The fit lies between the frames' own answer and the prior's, in the ratio of their precisions.
    """
    if not (solver.known.halo and solver.stray):
        return False
    moved = float(solver.parameters["halo"][0]) - 1
    data_share = 1 - solver.normal.covariance(solver.active, ["halo"])[0, 0] / KNOWN_SIGMA**2
    strength = 1 + moved / max(data_share, 1e-9)
    _log.info("the frames give the known halo %.2f of its strength", strength)
    return abs(moved) > 3 * KNOWN_SIGMA and not 1 / tuning.WRONG_HALO < strength < tuning.WRONG_HALO


def _without_each(known: Known) -> Iterator[tuple[Claim, Known]]:
    """The simpler accounts come first: free exposures can also stand in for a gamma, or for a filter."""
    if known.response:
        yield Claim.RESPONSE, replace(known, response=None)
    if known.mask:
        yield Claim.MASK, replace(known, mask=None)
    elif known.filter_stops == 0:
        yield Claim.NO_FILTER, replace(known, filter_stops=None)
    if known.constant_exposure:
        unknown = np.full(len(known.exposure_sigma), np.inf)
        yield Claim.LOCKED, replace(known, constant_exposure=False, exposure_sigma=unknown)
    elif known.exact.any():
        loose = np.maximum(known.exposure_sigma, tuning.LOOSE_REPORT)
        yield Claim.REPORTS, replace(known, exposure_sigma=loose)

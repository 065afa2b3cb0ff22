"""Turns the solver's parameters into a response and a mask, each with its uncertainty."""

from dataclasses import replace

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import curve
from lightsweep.processing.calibration.blind.mask_terms import other_vignetting
from lightsweep.processing.calibration.blind.solver import Solver
from lightsweep.processing.model.camera import View
from lightsweep.processing.radiometry.flare import Flare
from lightsweep.processing.radiometry.mask import Mask
from lightsweep.processing.radiometry.response import Response

_MASK_GRID = (97, 65)  # columns and rows: two or three for each knot of a filter
_FRAME_PARTS = {"glare", "hue", "veil", "flicker"}
_CRUSHED = 0.25  # of the light at the toe: a line that ends lower is taken to end at zero
_SIGMA_GRID = (25, 17)  # uncertainty varies slowly, and costs a row of the covariance for each node


def read_response(solver: Solver, bits: int) -> Response:
    """With one row, unless the channels' curves differ. Its sigma is against the light of mid-scale."""
    values = np.linspace(0, 1, 2**bits)
    curves = solver.curves() if "colour" in solver.active else [solver.parameters["response"]]
    logs = np.array([np.interp(values, *curve.tabulated(parameters)) for parameters in curves])
    inverse = np.exp((logs - logs[:, -1:]) * solver.exponent)
    # The toe is too dark to have been read: light goes straight on, to zero unless blacks are crushed.
    toe = 2**bits // 128
    black = np.maximum(2 * inverse[:, toe] - inverse[:, 2 * toe], 0)
    black[black < _CRUSHED * inverse[:, toe]] = 0
    inverse[:, :toe] = np.linspace(black, inverse[:, toe], toe, endpoint=False).T
    coarse = np.linspace(0, 1, 65)
    weights = curve.dense_weights_at(coarse) - curve.dense_weights_at(np.array([0.5]))
    effects = weights @ curve.jacobian(curves[0])
    sigma = np.interp(values, coarse, _sigma(effects, solver.normal.covariance(solver.active, ["response"])))
    return Response(inverse, sigma=np.tile(sigma * solver.exponent, (len(inverse), 1)))


def less_black(response: Response, solver: Solver) -> Response:
    """Without the light that the camera shows in the dark."""
    black = solver.black / solver.white
    return replace(response, inverse=(response.inverse - black) / (1 - black)) if black else response


def read_flare(solver: Solver) -> Flare | None:
    if solver.stray is None:
        return None
    veil_sigma = float(np.sqrt(np.mean(solver.parameters["veil"] ** 2)))
    return Flare(solver.stray.halo(solver.parameters), veil_sigma, solver.flare_masked)


def read_view(solver: Solver, number: int, view: View) -> View:
    """With the stray light and bands of the solver's keyframe of that number."""
    count, flare, flicker = len(solver.known.log_exposure), view.camera.photometry.flare, solver.flicker
    own = {name: solver.parameters[name].reshape(count, -1)[number] for name in solver.active & _FRAME_PARTS}
    if flare and solver.stray:
        stray = solver.stray.sources[number].stray(flare.halo, own["glare"], own["hue"], own["veil"])
        view = replace(view, stray=stray / np.float32(solver.white - solver.black))
    return view.flickering(flicker, own["flicker"]) if flicker else view


def read_mask(solver: Solver) -> Mask:
    terms = solver.active_mask_terms(solver.grid(_SIGMA_GRID, 1))
    if not terms:
        return Mask.clear(0.0)
    effects = np.hstack([term.matrix() for term in terms.values()])
    covariance = solver.normal.covariance(solver.active, list(terms))
    sigma = _sigma(effects - effects.mean(0), covariance)
    surer = sigma <= np.median(sigma)  # an overall factor means nothing, so measure against the surer half
    sigma = _sigma(effects - effects[surer].mean(0), covariance).reshape(_SIGMA_GRID[::-1])
    return Mask(solver.log_mask(_MASK_GRID), cv2.resize(sigma, _MASK_GRID))


def read_other_masks(solver: Solver) -> tuple[Mask, ...]:
    """The vignetting of each camera but the first."""
    share, masks = solver.grid(_SIGMA_GRID, 1).share, []
    for number, parameters in enumerate(solver.parameters.get("others", np.empty(0)).reshape(-1, 3), 1):
        log = other_vignetting(solver.known, number, share)(parameters).reshape(*_SIGMA_GRID[::-1], 1)
        masks.append(Mask(log, np.zeros(log.shape[:2])))
    return tuple(masks)


def _sigma(effects: Array, covariance: Array) -> Array:
    sigma: Array = np.sqrt(np.maximum((effects @ covariance * effects).sum(1), 1e-12))
    return sigma

"""The response's terms: one curve that the channels share, and how red's and blue's differ from it."""

import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.calibration.blind import curve, tuning
from lightsweep.processing.calibration.blind.residuals import Residuals
from lightsweep.processing.calibration.blind.terms import PINNED, Term


def channel_curves(parameters: dict[str, Array], channels: int) -> list[Array]:
    """Each channel's (curve.SIZE,) parameters. The middle one is the shared curve."""
    shared = parameters.get("response", np.zeros(curve.SIZE))
    red, blue = parameters.get("colour", np.zeros(2 * curve.SIZE)).reshape(2, -1)
    return [shared + red, shared, shared + blue] if channels == 3 else [shared]


def curve_terms(
    curves: list[Array], exponent: float, channel: Array, fit: Residuals, stiffness: float, *, colour: bool
) -> dict[str, Term]:
    """Linearised at `curves` and at the predicted pixel values. `stiffness` multiplies the prior.

    The frames leave the exponent open, so the shared curve is pinned to sRGB's rise between two mid-tones.
    """
    slopes = curve.dense_weights_at(fit.predicted) * (-exponent / fit.share)[:, None]
    for number, parameters in enumerate(curves):
        slopes[channel == number, : curve.SIZE] = slopes[channel == number] @ curve.jacobian(parameters)
    prior = curve.prior() * stiffness
    columns = np.broadcast_to(np.arange(curve.SIZE), (len(channel), curve.SIZE))
    shared = curves[len(curves) // 2]
    rise = np.diff(curve.dense_weights_at(curve.MID_TONES), axis=0)[0]
    row = rise @ curve.jacobian(shared)
    wanted = row @ shared + rise @ (curve.coefficients(0 * shared) - curve.coefficients(shared))
    held = prior + PINNED * np.outer(row, row)
    terms = {"response": Term(columns, slopes[:, :-1], held, np.linalg.solve(held, PINNED * row * wanted))}
    if colour and len(curves) == 3:
        apart = np.kron(np.eye(2), prior) / tuning.COLOUR_SHARE**2
        values = slopes[:, :-1] * (channel != 1)[:, None]
        terms["colour"] = Term(columns + curve.SIZE * (channel // 2)[:, None], values, apart)
    return terms

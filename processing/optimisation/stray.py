"""Gives each keyframe its stray light and flicker bands, once the camera's are known."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lightsweep.processing.calibration.blind.frame_fit import fit_frame
from lightsweep.processing.calibration.blind.readout import read_view
from lightsweep.processing.calibration.blind.solver import Solver
from lightsweep.processing.model.reconstruction import Reconstruction
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.registration.photometric import Comparison, LogThumbnail


def with_stray_light(
    reconstruction: Reconstruction, solver: Solver | None, solved: Sequence[int]
) -> Reconstruction:
    """The keyframes numbered in `solved` take the solver's answer. The rest are fitted to earlier ones."""
    keyframes, places = list(reconstruction.keyframes), {number: n for n, number in enumerate(solved)}
    for number, keyframe in enumerate(keyframes):
        view = replace(keyframe.view, stray=None, bands=None)
        if solver and view.camera.photometry.disturbed and number in places:
            view = read_view(solver, places[number], view)
        elif view.camera.photometry.disturbed:
            near = np.argsort(reconstruction.distances(view.pose)[:number])[: tuning.STRAY_NEIGHBOURS]
            theirs = [LogThumbnail.of(keyframes[k].thumbnail, keyframes[k].view) for k in near]
            comparison = Comparison.of(LogThumbnail.of(keyframe.thumbnail, view), theirs)
            view = fit_frame(
                keyframe.thumbnail, view, comparison, reconstruction.gain_covariance(known=False)
            )
        keyframes[number] = replace(keyframe, view=view)
    return replace(reconstruction, keyframes=tuple(keyframes))

"""Who may outvote a frame."""

import numpy as np
import pytest

from lightsweep.processing.compositing.ghosts import ghost_scale
from lightsweep.processing.registration.photometric import LOWER_BOUND, Comparison

SURE, FAINT = 1e-5, 0.05


@pytest.mark.parametrize(
    ("log_radiance", "variance", "outvoted"),
    [
        (0.01, SURE, False),
        (2, SURE, True),
        (-2, SURE, True),
        (2, LOWER_BOUND, True),
        (-2, LOWER_BOUND, False),  # only a lower bound
        (2, FAINT, False),  # noise, magnified by a dense filter: only an upper bound
        (-2, FAINT, True),
    ],
)
def test_neighbours_object_only_to_what_they_could_tell(log_radiance, variance, outvoted):
    ours = np.full((6, 8, 4), (0, 0, 0, SURE), np.float32)
    theirs = np.full((4, 6, 8, 4), (*[log_radiance] * 3, variance), np.float32)
    scale = ghost_scale(Comparison(ours, theirs, np.ones((4, 6, 8), np.float32)), np.zeros(3))
    assert (scale is not None and scale.min() > 100) == outvoted

"""Which pictures may overlap, by votes of their features' nearest neighbours (Brown and Lowe, 2007).

One approximate search serves all pictures, so the cost grows with their count and not with its square.
"""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.sparse import coo_array

from lightsweep.processing.arrays import Array
from lightsweep.processing.matching import tuning
from lightsweep.processing.runtime.cores import on_every_core

_KD_TREES = {"algorithm": 1, "trees": 2}
_SAMPLE = 5000  # descriptors, which fix their principal axes
_BATCH = 4096  # features in one search: a few pictures' worth, so that the cores share the work


def ranked_candidates(descriptors: Sequence[Array]) -> list[list[tuple[int, bool]]]:
    """For each picture, the likeliest others first; each with whether its vote stands out from chance."""
    count, owners = len(descriptors), np.repeat(np.arange(len(descriptors)), [len(d) for d in descriptors])
    if len(owners) <= tuning.NEIGHBOURS + 1:
        return [[] for _ in descriptors]
    nearest, distances = _neighbours(descriptors)
    weights = (1 - distances[:, :-1] / (distances[:, -1:] + 1e-6)) ** 2 + 1e-6
    ours, theirs = np.broadcast_arrays(owners[:, None], owners[nearest[:, :-1]])
    votes = coo_array(
        (weights[ours != theirs], (ours[ours != theirs], theirs[ours != theirs])), (count, count)
    )
    both, ranked = (votes + votes.T).tocsr(), []
    for start, stop in zip(both.indptr, both.indptr[1:], strict=False):
        others, scores = both.indices[start:stop], both.data[start:stop]
        best = np.argsort(-scores, kind="stable")[: 3 * tuning.MOST_CANDIDATES]
        chance = np.quantile(scores[best], 0.25) if len(best) > tuning.MOST_CANDIDATES // 2 else 0
        ranked.append([(int(others[k]), bool(scores[k] > tuning.STANDING_OUT * chance)) for k in best])
    return ranked


def _neighbours(descriptors: Sequence[Array]) -> tuple[Array, Array]:
    """Each feature's nearest among all, itself included, and their squared distances."""
    step = sum(map(len, descriptors)) // _SAMPLE + 1
    sample = np.concatenate([own[::step] for own in descriptors]).astype(np.float32)
    axes = np.linalg.eigh(np.cov(sample.T, dtype=np.float32))[1][:, -tuning.REDUCED_LENGTH :]
    reduced = np.concatenate([own.astype(np.float32) @ axes for own in descriptors])
    cv2.setRNGSeed(1)  # the trees are random
    index, shape = cv2.flann.Index(reduced, _KD_TREES), (len(reduced), tuning.NEIGHBOURS + 1)  # type: ignore[arg-type]
    nearest, distances = np.empty(shape, np.int32), np.empty(shape, np.float32)

    def search(first: int) -> None:
        rows = slice(first, first + _BATCH)
        nearest[rows], distances[rows] = index.knnSearch(
            reduced[rows], shape[1], params={"checks": tuning.CHECKS}
        )

    on_every_core(search, range(0, len(reduced), _BATCH))
    return nearest, distances

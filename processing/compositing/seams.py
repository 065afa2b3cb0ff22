"""Evens out the stills' brightness, and chooses which gives the detail of each place where they disagree.

The common level is the pieces' feathered mean, so it draws on every frame and has no edges. Seams are minimum
cuts through the differences that remain (Kwatra and others, 2003), so they go round what moved or is near.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.draft import AROUND, Draft, Part, Piece, grown
from lightsweep.processing.model.camera import View
from lightsweep.processing.numerics.robust import cauchy_weight
from lightsweep.processing.registration.photometric import MEASURED
from lightsweep.processing.runtime.serial_executor import map_ahead

_LEVEL_PX = 13  # of the draft, twice over: levels are evened out over about a tenth of a frame
_SAME_LEVEL = 0.2  # log radiance: frames that differ by more than this from their usual show different things
_TOLERANCE, _SIGMAS = 0.1, 4.0  # log radiance, and noises: frames that are farther apart disagree
_PARALLAX_PX = 5  # of the draft: over so short a step, a thing at arm's length moves no farther
_NEAR = 0.75  # of a frame in common: the next keyframe or two
_PLAINLY = 0.45  # log radiance: more than tone mapping and flare put between frames that are not levelled
_SAME_PLACE = 0.9  # of a frame: shots with more in common are one bracket, and share their seams
_MARGIN = 0.03  # frames: a seam keeps so far from an edge, where its frame fades out
_CONTRAST = 100.0  # a cut costs 1 for each pixel, plus the square of its difference in these units
_LOSING = 1e3  # a factor on variance: it hides a double edge
_SURE = 0.2**2  # of log radiance: where a winner is noisier, or clipped, the others are not held back


@dataclass(frozen=True, eq=False)
class Stitch:
    views: list[View]  # with their levels
    variance_scales: list[Array]
    moved: Array  # (n, 3) scene points
    # By number, for the pieces that were cut: uint8, not 0 where each gives the detail.
    kept: dict[int, Array]


def stitch(draft: Draft, *, everywhere: bool) -> Stitch:
    """Levels the draft's pieces in place, cuts seams, and raises each frame's variance where it lost the cut.

    Where frames agree they are still averaged, unless parallax calls for seams `everywhere`.
    """
    numbers = range(len(draft.pieces))
    votes = [_smoothed(piece.weight) * _fade(piece.inward) for piece in draft.pieces]
    pieces = draft.pieces = list(map_ahead(lambda number: _levelled(draft, number, votes), numbers))
    differs = list(map_ahead(lambda number: _differences(draft, number), numbers))
    leaders = _leaders(draft)
    disputed = [grown(cv2.morphologyEx(own, cv2.MORPH_OPEN, AROUND[:2, :2]), 3) for own in differs]
    kept = _cut(draft, [n for n in numbers if leaders[n] == n and (everywhere or disputed[n].any())])

    scales = []
    for number, piece in enumerate(pieces):
        losing, leader = np.zeros(piece.inward.shape, np.uint8), leaders[number]
        for other, here, there, _ in draft.overlapping(number):
            measures = pieces[other].variance[there] < _SURE
            if other == leader:
                losing[here] |= grown(_unlike(piece, here, pieces[other], there)) & measures
            elif other in kept:
                losing[here] |= (kept[other][there] > 0) & measures
        share = (losing if everywhere else losing & disputed[number]).astype(np.float32)
        scales.append(np.float32(_LOSING) ** piece.in_frame(cv2.GaussianBlur(share, (3, 3), 0)))
    moved = [
        draft.points(piece, cv2.erode(own, AROUND) > 0) for piece, own in zip(pieces, differs, strict=True)
    ]
    return Stitch([piece.view for piece in pieces], scales, np.concatenate(moved), kept)


def sole_witnesses(draft: Draft) -> list[Array]:
    """For each piece, a grid over its frame: 1 where something large moved, and it alone is to show it."""
    numbers, pieces = range(len(draft.pieces)), draft.pieces
    moved = [np.zeros(piece.inward.shape, np.uint8) for piece in pieces]
    for number, found in enumerate(map_ahead(lambda number: grown(_movement(draft, number), 6), numbers)):
        moved[number] |= found
        for other, here, there, _ in draft.overlapping(number):
            moved[other][there] |= found[here]
    kept = _cut(draft, [number for number in numbers if moved[number].any()])
    alone = ((kept.get(n, 0) & moved[n]) * (pieces[n].variance < _SURE) for n in numbers)
    return [piece.in_frame(own.astype(np.float32)) for piece, own in zip(pieces, alone, strict=True)]


def _movement(draft: Draft, number: int) -> Array:
    """1 on what moved: each connected area in which a piece differs from those taken at about its place.

    Parallax only shifts things, so an area counts only if part of it matches nothing within `_PARALLAX_PX`.
    """
    ours = draft.pieces[number]
    differs, certain = np.zeros((2, *ours.inward.shape), np.uint8)
    area = np.count_nonzero(ours.inward)
    for other, here, there, _ in draft.overlapping(number):
        theirs = draft.pieces[other]
        if np.count_nonzero(ours.inward[here] * theirs.inward[there]) > _NEAR * area:
            sure = np.maximum(ours.variance[here], theirs.variance[there]) < _SURE
            green, near = ours.log[here][..., 1], np.ascontiguousarray(theirs.log[there][..., 1])
            beyond = np.maximum(green - grown(near, _PARALLAX_PX), -grown(-near, _PARALLAX_PX) - green)
            sure &= np.minimum(ours.inward[here], theirs.inward[there]) > _MARGIN
            differs[here] |= (gap_between(ours, here, theirs, there) > _PLAINLY) & sure
            certain[here] |= (beyond > _PLAINLY) & sure
    count, things = cv2.connectedComponents(cv2.morphologyEx(differs, cv2.MORPH_OPEN, AROUND))
    moves = np.bincount(things[cv2.erode(certain, AROUND) > 0], minlength=count) > 0
    return np.asarray(moves[things.astype(int)] & (things > 0), np.uint8)


def _levelled(draft: Draft, number: int, votes: list[Array]) -> Piece:
    """The piece, less the mean of its smoothed log differences from the others, weighted by `votes`."""
    piece = draft.pieces[number]
    offset, total = np.zeros_like(piece.log), votes[number] + np.float32(1e-7)
    for other, here, there, _ in draft.overlapping(number):
        theirs = draft.pieces[other]
        shared = np.minimum(piece.weight[here], theirs.weight[there]) > 1e-4
        if shared.sum() < _LEVEL_PX:
            continue
        difference = piece.log[here] - theirs.log[there]
        usual = np.median(difference.reshape(-1, 3)[np.flatnonzero(shared)[::7]], 0)
        trust = shared * cauchy_weight((difference[..., 1] - usual[1]) ** 2, _SAME_LEVEL) ** 2
        evidence = _smoothed(trust)[..., None]
        smooth = (_smoothed(difference * trust[..., None]) + 1e-3 * usual) / (evidence + np.float32(1e-3))
        weight = votes[other][there]
        offset[here] += smooth * weight[..., None]
        total[here] += weight
    return piece.levelled(offset / total[..., None])


def _fade(inward: Array) -> Array:
    fade: Array = np.minimum(inward / np.float32(3 * _MARGIN), 1)
    return fade


def _smoothed(plane: Array) -> Array:
    return cv2.blur(cv2.blur(plane, (_LEVEL_PX, _LEVEL_PX)), (_LEVEL_PX, _LEVEL_PX))


def _differences(draft: Draft, number: int) -> Array:
    piece = draft.pieces[number]
    differs = np.zeros(piece.inward.shape, np.uint8)
    for other, here, there, _ in draft.overlapping(number):
        differs[here] |= _unlike(piece, here, draft.pieces[other], there)
    return differs


def gap_between(ours: Piece, here: Part, theirs: Piece, there: Part) -> Array:
    """The channels' mean absolute difference of log radiance; 0 outside either piece.

    A clipped pixel is a lower bound, so it differs only from a darker one.
    """
    gap = ours.log[here] - theirs.log[there]
    gap = np.where(ours.variance[here][..., None] < MEASURED, gap, np.maximum(gap, 0))
    gap = np.where(theirs.variance[there][..., None] < MEASURED, gap, np.minimum(gap, 0))
    size: Array = (
        np.abs(gap)
        @ np.full(3, 1 / 3, np.float32)
        * (np.minimum(ours.inward[here], theirs.inward[there]) > 0.01)
    )
    return size


def _unlike(ours: Piece, here: Part, theirs: Piece, there: Part) -> Array:
    noise = np.minimum(ours.variance[here], 0.02) + np.minimum(theirs.variance[there], 0.02)
    unlike: Array = gap_between(ours, here, theirs, there) ** 2 > _TOLERANCE**2 + _SIGMAS**2 * noise
    return unlike.astype(np.uint8)


def _leaders(draft: Draft) -> dict[int, int]:
    """For each piece, the best exposed of its bracket."""
    pieces, leaders = draft.pieces, dict[int, int]()
    for number in sorted(range(len(pieces)), key=lambda n: -pieces[n].weight.sum()):
        if leaders.setdefault(number, number) == number:
            seen = pieces[number].inward > 0
            for other, here, there, _ in draft.overlapping(number):
                inside = pieces[other].inward > 0
                if (seen[here] & inside[there]).sum() > _SAME_PLACE * max(seen.sum(), inside.sum()):
                    leaders.setdefault(other, number)
    return leaders


def _cut(draft: Draft, numbers: list[int]) -> dict[int, Array]:
    """What each of those pieces keeps, as uint8. They are cut in pairs, the largest overlaps first."""
    pieces = draft.pieces
    kept = {number: (pieces[number].inward > _MARGIN).astype(np.uint8) * 255 for number in numbers}
    pairs = [(a, *met) for a in numbers for met in draft.overlapping(a) if met[0] in kept and met[0] < a]
    pairs.sort(key=lambda pair: -np.count_nonzero(kept[pair[0]][pair[2]] & kept[pair[1]][pair[3]]))
    for a, b, here, there, corner in pairs:
        contested = cv2.boundingRect(kept[a][here] & kept[b][there])
        if not contested[2]:
            continue
        # OpenCV cuts where two pictures differ least, so it is given the cost and a blank.
        cost, gap = np.zeros_like(pieces[a].log), gap_between(pieces[a], here, pieces[b], there)
        cost[(*here, 0)] = _CONTRAST * cv2.dilate(np.minimum(gap, 1), AROUND)
        ours, theirs = _bordered(contested, here), _bordered(contested, there)
        masks = [kept[a][ours].copy(), kept[b][theirs].copy()]
        pictures = [cost[ours].copy(), np.zeros((*masks[1].shape, 3), np.float32)]
        corners = [(ours[1].start, ours[0].start), (theirs[1].start + corner[0], theirs[0].start + corner[1])]
        cut = cv2.detail.GraphCutSeamFinder("COST_COLOR", 1e9, 0).find(pictures, corners, masks)  # type: ignore[arg-type]
        kept[a][ours], kept[b][theirs] = (mask.get() for mask in cut)
    return kept


def _bordered(rectangle: Sequence[int], part: Part) -> Part:
    """A rectangle within a part of a box, and a border of two pixels that anchors the cut."""
    (x, y, width, height), (rows, columns) = rectangle, part
    top, left = rows.start + y, columns.start + x
    return slice(max(top - 2, 0), top + height + 2), slice(max(left - 2, 0), left + width + 2)

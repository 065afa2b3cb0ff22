"""What still differs across the seams: ties that would close each break, and the breaks that none can."""

from dataclasses import dataclass

import cv2
import numpy as np

from lightsweep.processing.arrays import Array
from lightsweep.processing.compositing.draft import AROUND, Draft, Part, Piece, grown
from lightsweep.processing.compositing.seams import gap_between
from lightsweep.processing.geometry.ties import Link
from lightsweep.processing.runtime.serial_executor import map_ahead

_SHOWS, _BROKEN = 0.25, 0.7  # log radiance across a seam: worth closing; and worth a warning, if it stays
_BROKEN_PX = 6  # of the draft: a shorter break is lost in the picture
_REACH = 16  # pixels of the draft round a seam, in which the flow is sought
_EDGE = 0.15  # log radiance for each pixel: a steeper edge shows plainly when it is out of line
_HOLD = 0.05  # the weight of a tie on a plain part of the seam, where nothing would show


@dataclass(frozen=True, eq=False)
class Joins:
    links: list[Link]  # along the seams that break; each tie's information is its weight
    broken: Array  # (n, 3) scene points, the worst first


def inspect_joins(draft: Draft, kept: dict[int, Array]) -> Joins:
    pairs = [
        (a, b, here, there) for a in kept for b, here, there, _ in draft.overlapping(a) if b in kept and b < a
    ]
    joins = [join for join in map_ahead(lambda pair: _join(draft, kept, *pair), pairs) if join]
    breaks = sorted((found for _, own in joins for found in own), key=lambda sized: -sized[0])
    return Joins([link for link, _ in joins], np.array([point for _, point in breaks]).reshape(-1, 3))


def _join(
    draft: Draft, kept: dict[int, Array], a: int, b: int, here: Part, there: Part
) -> tuple[Link, list[tuple[float, Array]]] | None:
    """Ties across the seam of pieces `a` and `b`, and each break that is left: its area and scene point.

    The ties follow optical flow (OpenCV's dense inverse search). None if no seam shows.
    """
    ours, theirs = draft.pieces[a], draft.pieces[b]
    seam = (grown(kept[a][here]) & grown(kept[b][there])) > 0
    if not seam.any() or (gap_between(ours, here, theirs, there)[seam] > _SHOWS).sum() < 2:
        return None
    greens = ours.log[here][..., 1], theirs.log[there][..., 1]
    low, high = np.quantile(greens[0][seam], [0, 1]) + np.array([-0.5, 0.5])
    first, second = (
        np.pad(((green - low) * (255 / (high - low))).clip(0, 255).astype(np.uint8), _REACH, "edge")
        for green in greens
    )
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    flow = search.calc(first, second, None)[_REACH:-_REACH, _REACH:-_REACH]  # type: ignore[call-overload]
    pixels = np.indices(seam.shape[::-1], np.float32).T
    moved = cv2.remap(
        np.ascontiguousarray(greens[1]),
        pixels + flow,
        None,
        cv2.INTER_LINEAR,
        borderMode=cv2.BORDER_REPLICATE,
    )
    left = np.minimum(np.abs(moved - greens[0]), gap_between(ours, here, theirs, there)) * seam

    slope = cv2.morphologyEx(np.ascontiguousarray(greens[0]), cv2.MORPH_GRADIENT, AROUND)[seam] / 2
    weights = (_HOLD + slope**2 / (slope**2 + _EDGE**2)) / (1 + (left[seam] / (_SHOWS + slope)) ** 2)
    ends = (
        _frame_pixels(draft, ours, here, pixels[seam]),
        _frame_pixels(draft, theirs, there, (pixels + flow)[seam]),
    )
    ties = np.column_stack([*ends, weights, 0 * weights, weights])

    count, _, figures, middles = cv2.connectedComponentsWithStats((left > _BROKEN).astype(np.uint8))
    points = _points(draft, ours, here, middles[1:])
    # Near a pole the draft is stretched, and a break is smaller than its count of pixels.
    sizes = figures[1:, cv2.CC_STAT_AREA] * (np.hypot(points[:, 0], points[:, 2]) if draft.turn else 1)
    breaks = [(float(sizes[n]), points[n]) for n in range(count - 1) if sizes[n] >= _BROKEN_PX]
    return Link(a, b, ties[np.isfinite(ties).all(1)]), breaks


def _points(draft: Draft, piece: Piece, part: Part, pixels: Array) -> Array:
    return draft.projection.to_points(
        pixels + np.array([piece.box.left + part[1].start, piece.box.top + part[0].start])
    )


def _frame_pixels(draft: Draft, piece: Piece, part: Part, pixels: Array) -> Array:
    """Where the pose alone puts those pixels of a part, as though the flow were in the frame already."""
    return piece.view.warp.pixels_from_scene(_points(draft, piece, part, pixels))

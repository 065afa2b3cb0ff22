"""The match graph of a set: its edges, its groups, and an order in which to place the pictures."""

import logging
from collections.abc import Callable, Iterable, Sequence
from typing import TypeAlias

import numpy as np
from scipy.sparse import coo_array, csgraph

from lightsweep.processing.arrays import Array
from lightsweep.processing.geometry.ties import Link
from lightsweep.processing.matching import tuning
from lightsweep.processing.matching.appearance import Appearance
from lightsweep.processing.matching.candidates import ranked_candidates
from lightsweep.processing.matching.verification import Match, verify
from lightsweep.processing.runtime.serial_executor import map_ahead

Matches: TypeAlias = dict[tuple[int, int], Match]
"""By the two pictures' numbers, the lower first; it is the match's `ours`."""

_log = logging.getLogger(__name__)


def find_matches(pictures: Sequence[Appearance], known: Matches, tick: Callable[[], None]) -> Matches:
    """Those that are `known`, and more. It ticks `MOST_CANDIDATES` times.

    Past its best few, a picture's candidate is tried only if it could join two groups or close a loop.
    """
    matches, tried = dict(known), set(known)
    waiting = [iter(others) for others in ranked_candidates([picture.descriptors for picture in pictures])]
    for turn in range(tuning.MOST_CANDIDATES):
        group, pairs = group_of(len(pictures), matches), []
        near = [{number} for number in range(len(pictures))]
        for a, b in matches:
            near[a].add(b)
            near[b].add(a)
        for a, others in enumerate(waiting):
            for b, stands_out in others:
                closes = stands_out and not near[a] & near[b]
                wanted = turn < tuning.SURE_CANDIDATES or group[a] != group[b] or closes
                if wanted and (pair := (min(a, b), max(a, b))) not in tried:
                    tried.add(pair)
                    pairs.append(pair)
                    break
                if turn < tuning.SURE_CANDIDATES:
                    break
        found = map_ahead(lambda pair: verify(pictures[pair[0]], pictures[pair[1]]), pairs)
        matches |= {pair: match for pair, match in zip(pairs, found, strict=True) if match}
        tick()
    _log.info("%d of %d pairs that were tried overlap", len(matches), len(tried))
    return matches


def group_of(count: int, pairs: Iterable[tuple[int, int]]) -> Array:
    """(count,): a label for each picture, which it shares with all that those pairs connect it to."""
    labels: Array = csgraph.connected_components(_adjacency(count, dict.fromkeys(pairs, 1.0)), False)[1]
    return labels


def walk(count: int, matches: Matches, member: int) -> tuple[list[int], list[Link]]:
    """`member`'s group, depth first along its strongest matches from one end; and its links.

    The links are between places in that order. Each picture's first is the one that it was reached by.
    """
    tree = csgraph.minimum_spanning_tree(
        _adjacency(count, {pair: 1 / m.strength for pair, m in matches.items()})
    )
    end = csgraph.breadth_first_order(tree, member, False, False)[-1]
    order, parents = csgraph.depth_first_order(tree, end, False)
    place, links = {number: at for at, number in enumerate(order.tolist())}, []
    for (a, b), match in matches.items():
        if a in place:
            later, earlier, match = (a, b, match) if place[a] > place[b] else (b, a, match.reversed())
            rank = place[later], parents[later] != earlier, -match.strength
            links.append((rank, _link(place[later], place[earlier], match)))
    return order.tolist(), [link for _, link in sorted(links, key=lambda ranked: ranked[0])]


def _link(first: int, second: int, match: Match) -> Link:
    step = -(-len(match.ours) // tuning.MOST_TIES)
    information = np.tile(np.array([1, 0, 1]) / match.sigma_px**2, (len(match.ours), 1))
    ties = np.hstack([match.ours, match.theirs, information])[::step]
    return Link(first, second, ties, repeats=match.repeats)


def _adjacency(count: int, weights: dict[tuple[int, int], float]) -> coo_array:
    ends = np.array(list(weights), np.int32).reshape(-1, 2)
    return coo_array((list(weights.values()), (ends[:, 0], ends[:, 1])), (count, count), dtype=float)

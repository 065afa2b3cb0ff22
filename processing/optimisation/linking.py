"""Measures the ties between pairs of keyframes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache as cache_of
from functools import partial
from itertools import pairwise

import numpy as np

from lightsweep.processing.geometry.motion import Planar
from lightsweep.processing.geometry.pose import IDENTITY
from lightsweep.processing.geometry.ties import Link
from lightsweep.processing.geometry.warp import Warp
from lightsweep.processing.model.reconstruction import Keyframe, Reconstruction, StillSet
from lightsweep.processing.optimisation import tuning
from lightsweep.processing.optimisation.pairs import Pair, PairSelection, revisits
from lightsweep.processing.registration.align import Aligner, Alignment, Reference
from lightsweep.processing.registration.features import match_features
from lightsweep.processing.registration.keyframe_cache import KeyframeCache
from lightsweep.processing.registration.patches import DX, DY, IXX, IYY, X, Y
from lightsweep.processing.registration.tuning import TRACKING_SIDE
from lightsweep.processing.runtime.serial_executor import map_ahead

_ANY_HOMOGRAPHY = Planar().freest()
_BATCH = 4  # keyframes: they may each search for a loop that the first of them has closed


@dataclass(frozen=True)
class Linker:
    """Aligns each pair in the earlier keyframe's own rays, so a link owes nothing to the present poses."""

    patches: int
    ranks: tuple[int, ...]  # which neighbours to tie to, counted by overlap
    checks_features: bool  # where few patches agree, features may find a surface with more detail

    def link(
        self, reconstruction: Reconstruction, select: PairSelection, tick: Callable[[], None], first: int
    ) -> tuple[Link, ...]:
        """The links so far, and new ones from keyframe `first` on. Each gets one at least, its best first."""
        links, cache = list(reconstruction.links), KeyframeCache()
        rough = KeyframeCache(feature_side=TRACKING_SIDE)  # enough to check a place, in a quarter of the time
        stills = reconstruction if isinstance(reconstruction, StillSet) else None
        matches = {(link.first, link.second): link for link in stills.matches} if stills else {}

        def link_back(number: int, before: tuple[Link, ...]) -> list[Link]:
            pairs, own = select(reconstruction, number, self.ranks, before), list[Link]()
            ours, theirs = (reconstruction.keyframes[k] for k in (number, pairs[0].other))
            faint = ours.thumbnail.is_faint_beside(theirs.thumbnail) and not stills
            aligner_of = cache_of(lambda patches: Aligner(cache.pyramid(ours), patches))
            for pair in [] if faint else pairs:
                match = matches.get((number, pair.other))
                aligner = aligner_of(self._patches(pair) if stills else self.patches)
                needed = (pair.closes_loop or not own) and not matches
                tried = self._align(reconstruction, cache, aligner, number, pair, rough, needed=needed)
                if held := [found for found in tried if found.holds]:
                    best = max(held, key=lambda found: found.texture)
                    measured = _measured(best, reconstruction, number, pair.other)
                    own.append(match if match and len(match.ties) > 2 * len(measured.ties) else measured)
                elif match:
                    own.append(match)
                elif pair is pairs[0] and pair.overlap and tried[0].resembles:
                    own.append(_measured(tried[0], reconstruction, number, pair.other))
            return own or [_as_tracked(reconstruction, number, pairs[0].other)]

        # Once a loop may be open, a keyframe's pairs depend on the links before it, so they go in batches.
        numbers = range(max(first, 1), len(reconstruction.keyframes))
        later = (n for n in numbers if n >= reconstruction.optimised and revisits(reconstruction, n).any())
        split = next(later, numbers.stop)
        for start, stop in pairwise([numbers.start, *range(split + 1, numbers.stop, _BATCH), numbers.stop]):
            for own in map_ahead(partial(link_back, before=tuple(links)), range(start, stop)):
                links += own
                tick()
        return tuple(links)

    def _patches(self, pair: Pair) -> int:
        """How many for the whole frame, so that about a third of `patches` fall in the overlap."""
        return int(self.patches * 2 ** np.round(-np.log2(3 * max(pair.overlap, tuning.LEAST_SET_OVERLAP))))

    def _align(
        self,
        reconstruction: Reconstruction,
        cache: KeyframeCache,
        aligner: Aligner,
        number: int,
        pair: Pair,
        rough: KeyframeCache,
        *,
        needed: bool,
    ) -> list[Alignment]:
        """From the predicted place, and then from where features put it."""
        ours, theirs = reconstruction.keyframes[number], reconstruction.keyframes[pair.other]
        references, tried = [Reference(cache.pyramid(theirs), theirs.view.warp.at(IDENTITY))], []
        if pair.overlap:
            guess, near = _predicted(reconstruction, ours, theirs), number < reconstruction.optimised
            tried.append(aligner.align(references, guess, _ANY_HOMOGRAPHY, near=near))
        unsure = (
            self.checks_features
            and pair.overlap > tuning.FEATURE_CHECK_OVERLAP
            and not (tried[0].sure or isinstance(reconstruction, StillSet))
        )
        lost = needed and not any(found.holds for found in tried)
        features = cache.features if lost else rough.features
        if (unsure or lost) and (between := match_features(features(ours), features(theirs))) is not None:
            guess = ours.view.warp.at(reconstruction.motion.pose(between))
            found = aligner.align(references, guess, _ANY_HOMOGRAPHY, near=True)
            tried.append(replace(found, by_features=True))
        return tried


def _predicted(reconstruction: Reconstruction, ours: Keyframe, theirs: Keyframe) -> Warp:
    """From our pixels to their rays."""
    return ours.view.warp.at(reconstruction.motion.pose(theirs.view.pose.inverse @ ours.view.pose.matrix))


def _measured(found: Alignment, reconstruction: Reconstruction, number: int, other: int) -> Link:
    """An alignment's patches as ties, in the two frames' full-size pixels."""
    ours, theirs = (reconstruction.views[k].warp for k in (number, other))
    matches = found.matches[
        found.residuals_px < (tuning.TIE_TOLERANCES * found.tolerance_px if found.holds else np.inf)
    ]
    at, scale = matches[:, [X, Y]], ours.lens.focal_px / found.guess.lens.focal_px
    there = theirs.at(IDENTITY).pixels_from_scene(found.guess.scene_from_pixels(at + matches[:, [DX, DY]]))
    ties = np.hstack([(at + 0.5) * scale - 0.5, there, matches[:, IXX : IYY + 1] / scale**2])
    return Link(number, other, ties)


def _as_tracked(reconstruction: Reconstruction, number: int, other: int) -> Link:
    """Where nothing could be measured: loose ties that say what the tracker believed."""
    ours, theirs = (reconstruction.views[k].warp for k in (number, other))
    lens, middle = ours.lens, ours.pixels_from_scene(theirs.pose.matrix[:, 2])
    here = (np.nan_to_num(middle).clip(0, lens.size) + lens.centre) / 2 + (lens.border[::8] - lens.centre) / 3
    information = np.tile(np.array([1, 0, 1]) / (tuning.GUESSED_TIE_SIGMA * lens.width) ** 2, (len(here), 1))
    ties = np.hstack([here, theirs.pixels_from_scene(ours.scene_from_pixels(here)), information])
    return Link(number, other, ties, seen=False)

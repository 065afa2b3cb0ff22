"""What became of each frame."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lightsweep.processing.model.product import FrameRecord
from lightsweep.processing.model.reconstruction import Anchored, Atlas


@dataclass(frozen=True, eq=False, slots=True)
class Entry:
    index: int
    status: Literal["fused", "lost", "skipped", "unreadable"]
    reason: str = ""
    anchored: Anchored | None = None
    size: tuple[int, int] = (0, 0)


class Journal:
    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}
        self.counts: Counter[str] = Counter()
        self.unsaved: dict[int, Entry] = {}  # since the last checkpoint

    def note(self, entry: Entry) -> None:
        """A later word on a frame replaces an earlier one."""
        if earlier := self.entries.get(entry.index):
            self.counts[earlier.status] -= 1
        self.counts[entry.status] += 1
        self.entries[entry.index] = self.unsaved[entry.index] = entry

    def records(self, atlas: Atlas) -> tuple[FrameRecord, ...]:
        return tuple(_record(self.entries[index], atlas) for index in sorted(self.entries))


def _record(entry: Entry, atlas: Atlas) -> FrameRecord:
    if entry.anchored is None:
        return FrameRecord(entry.index, entry.status, entry.reason)
    placement, lens = atlas.resolve(entry.anchored), atlas.lens
    recentre = np.eye(3)  # a result has one lens, so the pose takes up another frame size's centre
    recentre[:2, 2] = np.subtract(lens.centre, lens.for_size(entry.size).centre) / lens.focal_px
    exposure = float(np.exp(placement.log_gain[1]))
    return FrameRecord(entry.index, entry.status, entry.reason, placement.scene_from_ray @ recentre, exposure)

"""What became of each frame."""

from collections import Counter
from dataclasses import dataclass

from lightsweep.processing.model.failure import Failure
from lightsweep.processing.model.product import FrameStatus
from lightsweep.processing.model.reconstruction import RelativeView


@dataclass(frozen=True, eq=False, slots=True)
class Entry:
    index: int
    status: FrameStatus
    failure: Failure | None = None  # for any status but fused
    view: RelativeView | None = None  # if it was placed


class Journal:
    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}
        self.counts: Counter[str] = Counter()
        self.unsaved: dict[int, Entry] = {}  # since the last checkpoint

    def note(self, entry: Entry) -> Entry:
        """A later word on a frame replaces an earlier one."""
        if earlier := self.entries.get(entry.index):
            self.counts[earlier.status] -= 1
        self.counts[entry.status] += 1
        self.entries[entry.index] = self.unsaved[entry.index] = entry
        return entry

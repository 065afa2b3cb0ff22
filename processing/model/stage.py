"""Where a microscope's stage says that it took each tile."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Stage:
    """Only a prior: the axes' scales and directions are fitted to the tiles that match."""

    positions: dict[int, tuple[float, float]]  # by frame index
    unit: Literal["pixel", "tile", "unknown"]

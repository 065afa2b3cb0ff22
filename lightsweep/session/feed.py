"""What a pan asks of its frames, wherever they come from."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, TypeAlias

from lightsweep.capture.files import Unreadable
from lightsweep.stream.frame import Frame

if TYPE_CHECKING:
    from lightsweep.stream.control import CameraControl

Replay: TypeAlias = Callable[[], Iterator[tuple[int, Frame]]]
"""Reads the frames once more, each with its index."""


@dataclass(frozen=True, eq=False)
class Arrival:
    index: int
    frame: Frame
    age_s: float | None = None  # since it was captured; None for a file
    backlog: bool = False  # newer frames are already waiting


class Feed(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def live(self) -> bool:
        """Frames come at their own pace and will not wait."""

    @property
    def count(self) -> int | None:
        """About how many frames there are, if that is known."""

    @property
    def dropped(self) -> int: ...

    @property
    def trouble(self) -> str:
        """Why no frames are coming; empty while they are."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What was ignored, assumed or lost, as lines for the user."""

    @property
    def control(self) -> "CameraControl | None":
        """The way to the camera's exposure, where there is a camera."""

    def arrivals(self) -> Generator[Arrival | Unreadable | None]:
        """None stands for a moment with no frame. A source that dies raises StreamError."""

    def replay(self) -> Replay | None:
        """To be read once `arrivals` has ended; None where the frames will be gone."""

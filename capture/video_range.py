"""Whether a camera's 8-bit values run from 0 to 255 or from 16 to 235. Cameras often state the wrong one."""

from dataclasses import replace
from typing import Any

import cv2
import numpy as np
from numpy.typing import NDArray

from lightsweep.capture.camera import Range, Spoiled
from lightsweep.capture.exposure.sample import thumbnail
from lightsweep.stream.frame import Frame, JpegFrame
from lightsweep.stream.packing import pack, unpack
from lightsweep.stream.wire import MalformedError

_BLACK, _WHITE = 16, 235  # of limited range
_OVERSHOOT = 6  # levels past either end that sharpening and noise may reach
_EVIDENCE, _STRAYS = 0.005, 0.0005  # shares of the picture: enough to prove a range, and few enough to ignore
_EARLY_FRAMES = 30  # a second or so, in which a camera is still warming up and no frame has been used
_EARLY_EVERY, _LATER_EVERY = 5, 30  # frames between looks
_STRETCH = np.clip(np.round((np.arange(256) - _BLACK) * 255 / (_WHITE - _BLACK)), 0, 255).astype(np.uint8)


def range_shown(luma: NDArray[Any]) -> Range | None:
    """Blacks well under 16 prove full range. Limited range shows as highlights that pile up at 235."""
    shares = np.bincount(luma.ravel(), minlength=256) / luma.size
    under, over = shares[: _BLACK - _OVERSHOOT].sum(), shares[_WHITE + _OVERSHOOT :].sum()
    if under > _EVIDENCE:
        return "full"
    pile, below = shares[_WHITE - 1 : _WHITE + 2].sum(), shares[_WHITE - 6 : _WHITE - 3].sum()
    return "limited" if under + over < _STRAYS and pile > max(_EVIDENCE, 4 * below) else None


class RangeWatch:
    """Finds a camera's true range from its frames, unless the user has given it.

    If the first frames contradict the stated range, theirs is used. Later evidence gives only a note,
    since a change of range in the middle of a pan would put a step in the mosaic.
    """

    def __init__(self, stated: Range, wished: Range | None) -> None:
        self.range = wished or stated
        self.shown: Range | None = None  # where it contradicts the stated one
        self.notes: tuple[str, ...] = ()
        self._settled = wished is not None
        self._frames = -1

    def is_due(self) -> bool:
        """Whether this frame should be examined. Call it once for each frame."""
        self._frames += 1
        every = _EARLY_EVERY if self._frames < _EARLY_FRAMES else _LATER_EVERY
        return not self._settled and self._frames % every == 0

    def see(self, luma: NDArray[Any]) -> None:
        """A sample of the camera's own 8-bit brightness values."""
        if not luma.any() or (shown := range_shown(luma)) is None:  # some cameras start with empty frames
            return
        self._settled = shown == "full" or shown != self.range
        if shown == self.range:
            return
        self.shown = shown
        found = f"the camera's values are of {shown} range, though it states {self.range}"
        if self._frames < _EARLY_FRAMES:
            self.range, self.notes = (
                shown,
                (f"{found}; they are read as {shown}, unless --range says otherwise",),
            )
        else:
            self.notes = (f"{found}, so its shadows are wrong; start again with --range {shown}",)

    def corrected(self, frame: Frame | JpegFrame) -> Frame | JpegFrame | Spoiled:
        """For RGB and JPEG frames, which should have full range. A JPEG is decoded only if it has not."""
        if self.is_due() and (grey := thumbnail(frame)) is not None:
            self.see(np.round(grey * 255).astype(np.uint8))
        if self.range == "full":
            return frame
        try:
            decoded = frame if isinstance(frame, Frame) else unpack(pack(frame))
        except MalformedError:
            return Spoiled("corrupt")
        return replace(decoded, pixels=cv2.LUT(decoded.pixels, _STRETCH).reshape(decoded.pixels.shape))

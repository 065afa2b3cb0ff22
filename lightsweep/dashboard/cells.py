"""Turns a picture into lines of terminal text, two pixels to a character.

The escape codes are assembled in NumPy. A styled object for each character would hold the
interpreter for tens of milliseconds, and the mosaicker needs it.
"""

import numpy as np

from lightsweep.processing.arrays import Array

_DIGITS = np.array([list(f"{n:03}".encode()) for n in range(256)], np.uint8)
_CUBE_LEVELS = np.array([0, 95, 135, 175, 215, 255])  # of the 256-colour palette's 6x6x6 cube
_NEAREST_LEVEL = np.abs(np.arange(256)[:, None] - _CUBE_LEVELS).argmin(1)
_SHADES = np.array(list(" .:-=+*#%@"))


def true_colour_lines(picture: Array) -> list[str]:
    """(2 * lines, columns, 3) uint8, for terminals with 24-bit colour."""
    return _half_blocks(np.concatenate([picture[::2], picture[1::2]], -1), "38;2;#;#;#;48;2;#;#;#")


def palette_lines(picture: Array) -> list[str]:
    """The same for terminals with 256 colours."""
    levels = _NEAREST_LEVEL[picture]
    grey_step = np.clip(np.rint((picture.mean(-1) - 8) / 10), 0, 23).astype(int)
    cube_error = np.square(_CUBE_LEVELS[levels] - picture).sum(-1)
    grey_error = np.square(8 + 10 * grey_step[..., None] - picture).sum(-1)
    colours = np.where(cube_error < grey_error, 16 + levels @ (36, 6, 1), 232 + grey_step)
    return _half_blocks(np.stack([colours[::2], colours[1::2]], -1), "38;5;#;48;5;#")


def shaded_lines(picture: Array) -> list[str]:
    """The same in ASCII, with no colour."""
    brightness = np.maximum(picture[::2], picture[1::2]).mean(-1)
    return ["".join(row) for row in _SHADES[(brightness * len(_SHADES) / 256).astype(int)].tolist()]


def _half_blocks(numbers: Array, code: str) -> list[str]:
    """Fills each `#` of a colour code with one of a character's (lines, columns, N) numbers."""
    escape = f"\x1b[{code.replace('#', '###')}m".encode()
    template = np.frombuffer(escape + "▀".encode(), np.uint8)
    text = np.tile(template, (*numbers.shape[:2], 1))
    text[..., template == ord("#")] = _DIGITS[numbers].reshape(*numbers.shape[:2], -1)
    needed = np.ones(text.shape, bool)
    needed[:, 1:, : len(escape)] = (numbers[:, 1:] != numbers[:, :-1]).any(-1, keepdims=True)
    return [line[keep].tobytes().decode() + "\x1b[0m" for line, keep in zip(text, needed, strict=True)]

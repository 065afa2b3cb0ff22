"""Exposure times as users give them: `1/250,1/60,1/15`, or a table with a row for each picture."""

import os
import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from lightsweep.processing.errors import UnusableInputError
from lightsweep.tables import BRACKETED, Row, Table, is_number, read_table

_SECONDS = (
    dict.fromkeys(("", "s", "sec", "secs", "seconds", '"'), 1.0)
    | dict.fromkeys(("ms", "msec", "milliseconds"), 1e-3)
    | dict.fromkeys(("us", "µs", "μs", "usec", "microseconds"), 1e-6)
)
_MOST_DB = 100  # past any camera's gain: a larger number is in another unit
_TIME_NAMES = ["time", "exposure_time", "exposuretime", "shutter", "shutter_speed", "seconds"]
_COLUMNS = {
    "file": ["name", "filename", "file_name", "sourcefile", "image", "picture", "frame"],
    "exposure": [
        *_TIME_NAMES,
        *(f"{name}_{unit}" for name in ("exposure", "time") for unit in ("s", "ms", "us")),
    ],
    "gain": ["iso"],
    "f_number": ["fnumber", "aperture", "f/stop", "f_stop"],
}


def read_exposures(source: str, pictures: Sequence[Path]) -> list[float]:
    """The exposure of each picture: seconds, times gain and over the f-number squared where given."""
    words = [word for word in re.split(r"[,;\s]+", source) if word]
    if not os.path.exists(source) and all(map(is_number, words)):  # noqa: PTH110 (a long list is no path)
        return _in_order([_listed(word) for word in words], pictures, "--times")
    table = read_table(Path(source), least_columns=1)
    columns = table.columns(_COLUMNS) if table.header else _guess_columns(table)
    if "exposure" not in columns:
        raise UnusableInputError(f"{source} has no column of exposure times; head one `exposure`")
    exposures = [_exposure(table, row, columns) for row in table.rows]
    if "file" not in columns or not _names_files(table, columns["file"], pictures):
        return _in_order(exposures, pictures, source)
    by_name: dict[str, float] = {}
    for row, exposure in zip(table.rows, exposures, strict=True):
        name = row.cells[columns["file"]] if columns["file"] < len(row.cells) else ""
        if by_name.setdefault(_key(name), exposure) != exposure:
            raise table.error(row, f"{name} is listed twice; remove one")
    listed = [by_name.get(_key(path.name), by_name.get(_key(path.stem))) for path in pictures]
    if None in listed:
        raise UnusableInputError(f"{source} has no row for {pictures[listed.index(None)].name}; add one")
    return [exposure for exposure in listed if exposure is not None]


def _listed(word: str) -> float:
    try:
        if (seconds := float(Fraction(word))) > 0:
            return seconds
    except (ValueError, ZeroDivisionError, OverflowError):
        pass
    raise UnusableInputError(f"--times holds {word!r}; give seconds above 0, as in 1/250,1/60,0.1")


def _in_order(exposures: list[float], pictures: Sequence[Path], source: str) -> list[float]:
    if len(exposures) != len(pictures):
        raise UnusableInputError(
            f"{source} gives {len(exposures)} times for {len(pictures)} pictures; give one for each, in order"
        )
    return exposures


def _guess_columns(table: Table) -> dict[str, int]:
    """With no headings, the time follows the file's name. Other tools add columns after it."""
    first = table.rows[0].cells
    if len(first) == 1 or (len(first) == 2 and first[1].lower() in _SECONDS):
        return {"exposure": 0}
    return {"file": 0, "exposure": 1}


def _names_files(table: Table, column: int, pictures: Sequence[Path]) -> bool:
    """False for a column that only counts the rows: rising whole numbers that are not the pictures' names."""
    cells = [cell for row in table.rows for cell in row.cells[column : column + 1]]
    counts = all(cell.isdecimal() for cell in cells) and cells == sorted(cells, key=float)
    return not counts or set(cells) >= {path.stem for path in pictures}


def _exposure(table: Table, row: Row, columns: dict[str, int]) -> float:
    width = len(table.header)
    if len(row.cells) > width and width - 1 in columns.values():  # only remarks may hold the delimiter
        raise table.error(
            row, f"{len(row.cells)} values under {width} headings; write decimals with a point, as in 1.5"
        )
    seconds = _seconds(table, row, columns["exposure"])
    gain = _gain(table, row, columns["gain"]) if "gain" in columns else 1.0
    f_number = table.number(row, columns["f_number"]) if "f_number" in columns else 1.0
    if min(seconds, gain, f_number) <= 0:
        raise table.error(row, "every number must be above 0")
    return seconds * gain / f_number**2


def _seconds(table: Table, row: Row, column: int) -> float:
    """The unit is the cell's own; else the heading's, or without headings the next cell; else seconds."""
    if not table.header:
        unit = "".join(row.cells[column + 1 : column + 2]).lower()
    elif (unit := _unit_in(table.header[column])) not in _SECONDS:
        raise UnusableInputError(
            f"{table.path} gives exposures in {unit[:20]!r}; use s, ms or us, and write 1/250 in full"
        )
    return table.number(row, column, _SECONDS | {"": _SECONDS.get(unit, 1.0)})


def _gain(table: Table, row: Row, column: int) -> float:
    """As a factor on the signal. Decibels are of amplitude, so 6 dB doubles it."""
    gain, unit = table.number(row, column), _unit_in(table.header[column])
    if unit == "db" and abs(gain) <= _MOST_DB:
        return 10 ** (gain / 20)
    if unit not in ("", "x", "iso"):
        raise table.error(
            row,
            f"cannot use a gain of {gain:g} {unit[:20]}; give a factor, an ISO speed, or dB to {_MOST_DB}",
        )
    return gain


def _unit_in(heading: str) -> str:
    """In lower case, from `Time (ms)` or `time_ms`; empty if there is none."""
    match = re.search(rf"{BRACKETED}|[-_ ](ms|us)\b", heading.lower())
    return (match[1] or match[2] or "").strip("-") if match else ""


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", re.split(r"[\\/]", name)[-1]).casefold()

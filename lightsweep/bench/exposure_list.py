"""Exposure times as users give them: `1/250,1/60,1/15`, or a table with a row for each picture."""

import os
import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

from lightsweep.processing.errors import UnusableInputError
from lightsweep.tables import Row, Table, is_number, read_table

_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, '"': 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6}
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
    """False for a column that only counts the rows."""
    cells = [cell for row in table.rows for cell in row.cells[column : column + 1]]
    return not all(cell.isdigit() for cell in cells) or set(cells) >= {path.stem for path in pictures}


def _exposure(table: Table, row: Row, columns: dict[str, int]) -> float:
    column = columns["exposure"]
    heading = table.header[column].lower() if table.header else ""
    beside = "" if table.header else "".join(row.cells[column + 1 : column + 2]).lower()
    unit = re.search(r"[_(\[ ](ms|us|µs|μs)\b", heading)
    seconds = table.number(row, column, _SECONDS | {"": _SECONDS.get(unit[1] if unit else beside, 1.0)})
    gain, f_number = (
        table.number(row, columns[name]) if name in columns else 1.0 for name in ("gain", "f_number")
    )
    if min(seconds, gain, f_number) <= 0:
        raise table.error(row, "every number must be above 0")
    return seconds * gain / f_number**2


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", re.split(r"[\\/]", name)[-1]).casefold()

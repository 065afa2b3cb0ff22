"""Reads users' text files and tables as editors and spreadsheets save them."""

import codecs
import csv
import difflib
import math
import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from lightsweep.processing.errors import UnusableInputError

MAX_TEXT_BYTES = 64 << 20
"""Ten times a 16-bit colour profile."""

MAX_TABLE_ROWS = 100_000

BRACKETED = r"[(\[]\s*(.*?)\s*[)\]]"
"""A pattern for the unit in a heading such as `Time (ms)`."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2044": "/", "\u00a0": " ", "\u202f": " "})
_NUMERAL = r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"({_NUMERAL})(?:\s*/\s*({_NUMERAL}))?\s*([^\W\d_]{{1,3}}|[%°\"])?")
_DECIMAL_COMMA = re.compile(r"(?:\d+/)?[+-]?\d+,\d+(?:[eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*")
_COMMENT = re.compile(r'[ "]*(?:sep=|#(?!N/A|NV\b|[A-Z/0]+[!?]))')  # but not a spreadsheet's #DIV/0!
_FILE_NAME = re.compile(r".+\.[A-Za-z]\w{1,3}")
_UNIT = re.compile(r"-?|[^\W\d]{1,3}|[%°]|[(\[].*[)\]]")
_REMARKS = frozenset(("note", "notes", "comment", "comments", "remark", "remarks", "description"))
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def read_text(path: Path) -> str:
    """The file's text with `\\n` for every line end, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise UnusableInputError(f"cannot read {path}: {error.strerror}; check the name") from error
    if len(data) > MAX_TEXT_BYTES:
        raise UnusableInputError(f"{path} is over the {MAX_TEXT_BYTES >> 20} MB limit for a text file")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise UnusableInputError(f"{path} is not a text file; save it as plain text or CSV")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    start = data[:200]
    for name, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return name
    return "utf-8"


def unknown_name(name: str, known: Collection[str]) -> str:
    """The part of a message that names a misspelt field and what it might have been."""
    close = difflib.get_close_matches(name.lower(), known, 1)
    return f"{name!r}; " + (f"did you mean {close[0]!r}?" if close else f"use {', '.join(known)}")


@dataclass(frozen=True)
class Row:
    line: int  # counted from 1
    cells: tuple[str, ...]


@dataclass(frozen=True)
class Table:
    path: Path
    header: tuple[str, ...]  # as written; empty where the file has none
    rows: tuple[Row, ...]  # at least one
    decimal_mark: str | None  # None where no number in the file shows it

    def columns(self, known: Mapping[str, Sequence[str]]) -> dict[str, int]:
        """Where each field of the header is. `known` gives each field's other accepted names.

        Case, spacing and a unit in brackets do not matter. An unknown or repeated name is an error.
        """
        fields = {plain_name(name): field for field, names in known.items() for name in (field, *names)}
        found: dict[str, int] = {}
        for index, name in enumerate(self.header):
            if plain_name(name) in _REMARKS:
                continue
            field = fields.get(plain_name(name))
            if field is None:
                raise UnusableInputError(f"{self.path} has an unknown column {unknown_name(name, known)}")
            if found.setdefault(field, index) != index:
                raise UnusableInputError(f"{self.path} has two columns for {field!r}; remove one")
        return found

    def numbers(self) -> list[list[float]]:
        """Every cell, for a table that holds only numbers. A column of remarks gives NaN."""
        width = len(self.header) or max(len(row.cells) for row in self.rows)
        for row in self.rows:
            if len(row.cells) > width:
                raise self.error(row, f"{len(row.cells)} values under {width} headings; remove the extra")
        remarks = {column for column, name in enumerate(self.header) if plain_name(name) in _REMARKS}
        return [
            [math.nan if c in remarks else self.number(row, c) for c in range(width)] for row in self.rows
        ]

    def number(self, row: Row, column: int, units: Mapping[str, float] | None = None) -> float:
        """A cell such as `0,5`, `1/250` or `40%`, times the factor of its unit ("" for none)."""
        units = units or {"": 1.0, "%": 0.01, "nm": 1.0, "°": 1.0, "deg": 1.0, "px": 1.0}
        cell = row.cells[column] if column < len(row.cells) else ""
        if not cell:
            raise self.error(row, f"column {column + 1} is empty; fill it in")
        match = _QUANTITY.fullmatch(cell)
        value = math.nan
        if match and (unit := (match[3] or "").lower()) in units:
            divisor = self._numeral(row, match[2] or "1")
            value = self._numeral(row, match[1]) / divisor * units[unit] if divisor else math.nan
        if not math.isfinite(value):
            raise self.error(row, f"{cell[:40]!r} is not a number; write it as in 0.004 or 1/250")
        return value

    def error(self, row: Row, message: str) -> UnusableInputError:
        return UnusableInputError(f"{self.path}, line {row.line}: {message}")

    def _numeral(self, row: Row, text: str) -> float:
        if self.decimal_mark is None and "," in text:
            raise self.error(row, f"{text} could be a decimal or thousands; write it without the comma")
        mark = _decimal_mark(text) or self.decimal_mark or "."
        whole, _, fraction = text.partition(mark)
        if _GROUPED.fullmatch(whole):
            whole = re.sub("[.,]", "", whole)
        try:
            return float(f"{whole}.{fraction}" if fraction else whole)
        except ValueError:
            return math.nan


def plain_name(heading: str) -> str:
    """`Wavelength (nm)` gives `wavelength`; `File name` gives `file_name`."""
    return re.sub(r"[\s_-]+", "_", re.sub(r"[(\[].*", "", heading).strip().lower())


def is_number(cell: str) -> bool:
    return _QUANTITY.fullmatch(cell) is not None


def read_table(path: Path, *, least_columns: int = 2) -> Table:
    """Cells split by tabs, semicolons, commas or spaces; titles, `#` comments and empty rows dropped.

    `least_columns` settles whether `0,5` alone on a line is one number or two.
    """
    text = read_text(path).translate(_TYPOGRAPHY)
    if text.count("\n") > MAX_TABLE_ROWS:
        raise UnusableInputError(f"{path} is over the limit of {MAX_TABLE_ROWS:,} rows for a table")
    lines = {
        number: line
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not _COMMENT.match(line)
    }
    delimiter = _delimiter(list(lines.values()), least_columns)
    try:
        rows = [Row(number, _split(line, delimiter)) for number, line in lines.items()]
    except csv.Error as error:
        raise UnusableInputError(f"{path} is not a table ({error}); save it as CSV") from error
    header, rows = _take_header(_drop_empty_margin(rows))
    if not rows:
        raise UnusableInputError(f"{path} has no rows with numbers; give one row for each entry")
    marks = {_decimal_mark(cell) for row in rows for cell in row.cells if is_number(cell)} - {None}
    # Spreadsheets choose semicolons exactly where the comma is the decimal mark.
    mark = marks.pop() if len(marks) == 1 else None
    if mark is None and delimiter == ";" and not any("." in c for r in rows for c in r.cells if is_number(c)):
        mark = ","
    return Table(path, header, tuple(rows), "." if marks and mark is None else mark)


def _decimal_mark(number: str) -> str | None:
    """The decimal mark that this number proves: `1,250` proves none, `0,25` and `1.250,5` a comma."""
    match = re.search(_NUMERAL, number.rpartition("/")[2])
    if match is None or _GROUPED.fullmatch(match[0]):
        return None
    marks = re.findall("[.,]", match[0])
    return str(marks[-1]) if marks else None


def _delimiter(lines: list[str], least_columns: int) -> str:
    bare = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    data = [line for line in bare if re.search(r"\d", line)] or bare
    for delimiter in "\t;":
        if 2 * sum(delimiter in line for line in data) > len(data):
            return delimiter
    if 2 * sum("," in line for line in data) <= len(data):
        return " "
    spaced = [line.split() for line in bare if "," in line]
    decimal = all(_DECIMAL_COMMA.fullmatch(word) for words in spaced for word in words if "," in word)
    first_parts = [words[0].partition(",")[0] for words in spaced]
    numbered = len(spaced) > 2 and any(
        first_parts == [str(first + i) for i in range(len(spaced))] for first in (0, 1)
    )
    one_word = any(len(words) == 1 for words in spaced)
    return " " if decimal and not (one_word and (numbered or least_columns > 1)) else ","


def _split(line: str, delimiter: str) -> tuple[str, ...]:
    if delimiter == " ":
        line = re.sub(r"(?<=\d) */ *(?=\d)", "/", line)
        line = re.sub(r"(?<=[^\W\d]) +([(\[])", r"\1", line)  # a heading keeps its unit
        cells = [quoted or word for quoted, word in _WORD.findall(line)]
    else:
        cells = [
            cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        ]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def _drop_empty_margin(rows: list[Row]) -> list[Row]:
    """A table may start in column B."""
    rows = [row for row in rows if row.cells]
    data = [row for row in rows if any(map(is_number, row.cells))]
    margin = min((next(i for i, cell in enumerate(row.cells) if cell) for row in data), default=0)
    return [Row(row.line, row.cells[margin:]) for row in rows if row.cells[margin:]]


def _take_header(rows: list[Row]) -> tuple[tuple[str, ...], list[Row]]:
    """The data start at the first row that has a number where most rows have one."""
    places = Counter(i for row in rows for i, cell in enumerate(row.cells) if is_number(cell))
    numeric = {i for i, count in places.items() if 2 * count > max(places.values())}
    widths = Counter(len(row.cells) for row in rows if any(map(is_number, row.cells)))
    width = max(widths, key=lambda cells: (widths[cells], cells), default=0)
    for start, row in enumerate(rows):
        hits = sum(i < len(row.cells) and is_number(row.cells[i]) for i in numeric)
        names_a_file = len(row.cells) <= width and _FILE_NAME.fullmatch(row.cells[0])
        if names_a_file or (hits and (hits == len(numeric) or len(row.cells) == width)):
            return _header([row.cells for row in rows[:start] if row.cells][-2:], width), rows[start:]
    return (), []


def _header(above: list[tuple[str, ...]], width: int) -> tuple[str, ...]:
    """The last of the rows above the data, or the one before with the units that the last gives."""
    if len(above) == 2 and len(above[0]) >= max(width, len(above[1])) and all(map(_UNIT.fullmatch, above[1])):
        if not any(len(cell) > 3 for cell in above[1]) and not set(above[1]) & {"", "-"}:
            return above[1]  # short headings, such as x and nm, under a title
        return tuple(f"{name} ({unit.strip('()[]')})" for name, unit in zip_longest(*above, fillvalue=""))
    return above[-1] if above and (len(above[-1]) >= width or _is_no_title(above[-1], width)) else ()


def _is_no_title(cells: tuple[str, ...], width: int) -> bool:
    """Of a row with too few cells: it ends in a unit, or a decimal comma would explain the extra one."""
    has_unit = re.search(r"[(\[][^\W\d]{1,3}[)\]]$", cells[-1]) is not None
    return has_unit or (len(cells) == width - 1 > 1 and not any(re.search(r"\d", cell) for cell in cells))

"""Reads where each tile was taken: from a grid, a list of positions, or the tiles' own OME tags."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import Literal
from xml.etree import ElementTree

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.stage import Stage

GridOrder = Literal["raster", "snake", "column-raster", "column-snake"]

_MOST_BYTES = 2**24  # 200,000 tiles
_FIJI_LINE = re.compile(r"([^;]*);([^;]*);\s*\(([^)]*)\)\s*")


def stage_from(
    paths: Sequence[Path], grid: str | None, order: GridOrder | None, positions: Path | None
) -> Stage | None:
    """`paths` has each frame's file. With nothing given, OME tags serve, if every frame has a position."""
    if grid and positions:
        raise UnusableInputError("--grid and --positions say the same; give only one")
    if order and not grid:
        raise UnusableInputError("--grid-order needs the grid; give it too, as in --grid 5x4")
    if grid:
        return _grid(grid, order or "raster", len(paths))
    return _listed(positions, paths) if positions else _tagged(paths)


def _grid(text: str, order: GridOrder, count: int) -> Stage:
    if not (found := re.fullmatch(r"\s*(\d{1,6})\s*[xX\u00d7]\s*(\d{1,6})\s*", text)):
        raise UnusableInputError(f"cannot read the grid {text!r}; give columns and rows, as in 5x4")
    columns, rows = map(int, found.groups())
    if columns * rows != count:
        raise UnusableInputError(
            f"a grid of {columns}x{rows} has {columns * rows} tiles, but there are {count}; "
            "correct it, or list the tiles with --positions"
        )
    downwards, positions = order.startswith("column"), {}
    length = rows if downwards else columns
    for index in range(count):
        line, along = divmod(index, length)
        along = length - 1 - along if order.endswith("snake") and line % 2 else along
        positions[index] = (float(line), float(along)) if downwards else (float(along), float(line))
    return Stage(positions, "tile")


def _listed(path: Path, paths: Sequence[Path]) -> Stage:
    text = _text_of(path)
    lines = [(n, line) for n, line in enumerate(text.splitlines(), 1) if line.strip()[:1] not in ("", "#")]
    fiji = any(_FIJI_LINE.fullmatch(line) for _, line in lines)
    places: dict[str, list[tuple[float, float]]] = {}
    for number, name, x, y in _fiji_rows(lines) if fiji else _table_rows(lines):
        try:
            place = float(x), float(y)
        except ValueError:
            place = math.nan, math.nan
        if not all(abs(value) < 1e12 for value in place):
            raise UnusableInputError(f"line {number} of {path} has no position; give a file's name, x and y")
        places.setdefault(PureWindowsPath(name.strip()).name, []).append(place)

    positions = {}
    for index, tile in enumerate(paths):  # the pages of one file take its lines in turn
        if not (own := places.get(tile.name)):
            raise UnusableInputError(f"{path} gives no position for {tile.name}; add a line, or leave it out")
        positions[index] = own.pop(0)
    if twice := next((tile.name for tile in paths if places[tile.name]), None):
        raise UnusableInputError(f"{path} gives {twice} more than one position; keep one line for it")
    if len(paths) > 1 and len(set(positions.values())) == 1:
        raise UnusableInputError(f"{path} puts every tile at one place; correct it, or leave out --positions")
    return Stage(positions, "pixel" if fiji else "unknown")


def _text_of(path: Path) -> str:
    try:
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            raise UnusableInputError(
                f"{path} is not a list of positions; give a CSV or TileConfiguration.txt"
            )
        data = path.read_bytes()
    except OSError as error:
        raise UnusableInputError(f"cannot read {path}: {error.strerror}; check the file") from None
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        return data.decode("cp1252", "replace")


def _fiji_rows(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str, str, str]]:
    for number, line in lines:
        if found := _FIJI_LINE.fullmatch(line):
            x, y, *_ = f"{found[3]},".split(",")
            yield number, found[1], x, y
        elif not re.match(r"\s*(dim|multiseries)\s*=", line):
            yield number, line, "", ""


def _table_rows(lines: list[tuple[int, str]]) -> Iterator[tuple[int, str, str, str]]:
    """Name, x and y; in any order, if a heading names x and y. After a semicolon, a comma is a decimal's."""
    mark = next((mark for mark in "\t;" if lines and mark in lines[0][1]), ",")
    columns = 0, 1, 2
    for at, (number, line) in enumerate(lines):
        cells = [
            cell.strip() for cell in next(csv.reader([line[:4096]], delimiter=mark, skipinitialspace=True))
        ]
        heads = [re.split(r"[^a-z]", cell.lower())[0] if "." not in cell else "" for cell in cells]
        if at == 0 and {"x", "y"} <= set(heads):
            names = [n for n, head in enumerate(heads) if head.startswith(("file", "name", "image"))]
            others = [n for n, head in enumerate(heads) if head not in ("x", "y")]
            columns = (names or others or [0])[0], heads.index("x"), heads.index("y")
        elif any(cells):
            name, x, y = (cells[n] if n < len(cells) else "" for n in columns)
            x, y = (cell if mark == "," else cell.replace(",", ".") for cell in (x, y))
            yield number, name, x, y


def _tagged(paths: Sequence[Path]) -> Stage | None:
    if len(paths) < 2 or not all(path.suffix.lower() in (".tif", ".tiff") for path in paths):
        return None
    places: list[tuple[float, float]] = []
    for path in dict.fromkeys(paths):
        if not (own := _ome_places(path)):
            return None
        places += own
    whole = len(places) == len(paths) == len(set(places))  # or they are channels, depths or times
    return Stage(dict(enumerate(places)), "unknown") if whole else None


def _ome_places(path: Path) -> list[tuple[float, float]]:
    """Of the planes that lie in this file. Each file of a set may describe them all."""
    import tifffile  # slow to import

    places = []
    try:
        with tifffile.TiffFile(path) as file:
            root = ElementTree.fromstring(file.ome_metadata or "")
        for pixels in root.iterfind(".//{*}Pixels"):
            homes = {uuid.get("FileName") for uuid in pixels.iterfind("{*}TiffData/{*}UUID")} - {None}
            for plane in pixels.iterfind("{*}Plane") if not homes or path.name in homes else ():
                places.append((float(plane.attrib["PositionX"]), float(plane.attrib["PositionY"])))
    except (OSError, ValueError, KeyError, ElementTree.ParseError):  # a damaged tile is reported when read
        return []
    return places if all(map(math.isfinite, sum(places, ()))) else []

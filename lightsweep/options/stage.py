"""Reads where each tile was taken: from a grid, a list of positions, or the tiles' own OME tags."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import Literal
from xml.etree import ElementTree

from lightsweep.processing.errors import UnusableInputError
from lightsweep.processing.model.stage import Stage
from lightsweep.tables import Table, read_table, read_text

GridOrder = Literal["raster", "snake", "column-raster", "column-snake"]

_FARTHEST = 1e12  # in any unit: a kilometre in nanometres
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
    lines = [line.strip() for line in read_text(path).split("\n")]
    fiji = any(_FIJI_LINE.fullmatch(line) for line in lines)
    places: dict[str, list[tuple[float, float]]] = {}
    for number, name, x, y in _fiji_rows(lines) if fiji else _table_rows(read_table(path, least_columns=3)):
        if not (abs(x) < _FARTHEST and abs(y) < _FARTHEST):
            raise UnusableInputError(f"line {number} of {path} has no position; give a file's name, x and y")
        places.setdefault(PureWindowsPath(name.strip()).name, []).append((x, y))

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


def _fiji_rows(lines: list[str]) -> Iterator[tuple[int, str, float, float]]:
    """Each line's number, name, x and y; NaN where it has none."""
    for number, line in enumerate(lines, 1):
        if line and not re.match(r"#|(dim|multiseries)\s*=", line):
            found = _FIJI_LINE.fullmatch(line)
            try:
                x, y = map(float, (found[3] if found else "").split(",")[:2])
            except ValueError:
                x = y = math.nan
            yield number, found[1] if found else line, x, y


def _table_rows(table: Table) -> Iterator[tuple[int, str, float, float]]:
    """The same. The columns may come in any order, and among others, if headings name x and y."""
    heads, (name, x, y) = [re.split(r"[^a-z]", heading.lower())[0] for heading in table.header], range(3)
    if {"x", "y"} <= set(heads):
        names = [n for n, head in enumerate(heads) if head.startswith(("file", "name", "image"))]
        others = [n for n, head in enumerate(heads) if head not in ("x", "y")]
        name, x, y = (names or others or [0])[0], heads.index("x"), heads.index("y")
    for row in table.rows:
        yield row.line, "".join(row.cells[name : name + 1]), table.number(row, x), table.number(row, y)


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

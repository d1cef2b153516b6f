"""Where the table is in a grid: titles, the header, units and the rows of data."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np

from drmodels.readings.header import find_header, is_units_row
from drmodels.readings.numbers import is_number
from drmodels.readings.records import Grid, Notes, Table, rows_named, shown, texts_of
from drmodels.readings.words import TIME_NAME, UNIT_NAME, is_unit, squashed
from estimators.errors import InputError

_BRACKETED = re.compile(r"(.*?\S)(\s*)(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_APPENDED = re.compile(r"(.*?\S)(?:, ?| / | in |\n| (?=[^ ]*[/°%]))(.+)")


def without_blanks(grid: Grid) -> Grid:
    filled = grid.cells != ""
    rows, columns = filled.any(axis=1), filled.any(axis=0)
    if not rows.any():
        raise InputError("It is empty. Export the data again.")
    if rows.all() and columns.all():
        return grid
    lengths = grid.lengths
    if lengths is not None:
        inner = columns | (np.arange(len(columns)) > np.flatnonzero(columns)[-1])
        lengths = np.append(0, np.cumsum(inner))[lengths[rows]]
    cells = grid.cells if rows.all() else grid.cells[rows]
    cells = cells if columns.all() else cells[:, columns]
    return Grid(cells, grid.rows[rows], grid.separator, lengths)


def find_table(grid: Grid, header_row: int | None, notes: Notes) -> Table:
    """Cut the table of readings out of a grid."""
    grid = without_blanks(grid)
    header, start = find_header(grid, header_row)
    if header:
        notes.add(f"The header is row {grid.rows[header]}; what stands above it was passed over.")
    names = texts_of(grid.cells[header])
    units = [""] * len(names)
    for at in range(header + 1, start):
        if is_units_row(cells := texts_of(grid.cells[at])):
            units = [_bare_unit(cell) for cell in cells]
            notes.add(f"Row {grid.rows[at]} was read as units.")
        else:
            notes.add(f"Row {grid.rows[at]}, below the header, holds no readings.")
        names = [
            name or (cell if TIME_NAME.fullmatch(squashed(cell)) else "")
            for name, cell in zip(names, cells, strict=True)
        ]
    body = grid.cells[start:]
    keep = ~_repeats_header(body, grid.cells[header:start])
    if not keep.all():
        notes.add(f"The header is repeated in {rows_named(grid.rows[start:][~keep])}.")
    check_lengths(grid, header, start, notes)
    table = named_table(names, list(body.T), grid.rows[start:], units, grid.separator)
    return table.take(keep)


def _bare_unit(cell: str) -> str:
    unit = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()") else cell
    return "" if unit in ("-", "1") or UNIT_NAME.fullmatch(unit) else unit


def _repeats_header(body: np.ndarray, headers: np.ndarray) -> np.ndarray:
    repeats = np.zeros(len(body), dtype=bool)
    for header in headers:
        at = int(np.argmax(header != ""))
        alike = np.flatnonzero(body[:, at] == header[at])
        repeats[alike] |= (body[alike] == header).all(axis=1)
    return repeats


def check_lengths(grid: Grid, header: int, start: int, notes: Notes) -> None:
    """A row of text with a cell too many or too few has its readings under the wrong tags."""
    if grid.lengths is None:
        return
    named = np.flatnonzero(grid.cells[header] != "")[-1] + 1
    spills = (grid.cells[start:, named:] != "").any(axis=1)
    for at in start + np.flatnonzero(spills & (grid.lengths[start:] > grid.lengths[header])):
        if any(map(is_number, grid.cells[at].tolist())):
            raise InputError(
                f"Row {grid.rows[at]} has more cells than the header in row {grid.rows[header]}. "
                f"Look for a stray {grid.separator!r} or a decimal comma without quotes, or give "
                "header= or separator=."
            )
    short = start + np.flatnonzero((grid.lengths[start:] < named) & (grid.lengths[start:] > 1))
    if short.size:
        notes.warn(
            f"The header has more cells than {rows_named(grid.rows[short])}. The last columns "
            "were taken to be the missing ones: check that the file was not cut short."
        )


def _split_unit(name: str) -> tuple[str, str, str]:
    """The tag and unit in a heading, and the stem that it may share with its like."""
    if len(name) > 200:
        return name, "", name
    plain = name.translate({ord(c): unicodedata.normalize("NFKC", c) for c in "（）［］"})
    if found := _BRACKETED.fullmatch(plain):
        unit = (found[3] or found[4] or "").strip()
        # x[1] and flow[feed] are names.
        if is_unit(unit) or (found[2] and found[3] is not None and not unit.isdigit()):
            return found[1], _bare_unit(unit), found[1]
        return name, "", found[1]
    if (found := _APPENDED.fullmatch(plain)) and is_unit(found[2]):
        return found[1], found[2], found[1]
    return name, "", name


def named_table(
    names: list[str], columns: list[Any], rows: np.ndarray, units: list[str], separator: str | None
) -> Table:
    """Make a table whose names are bare tags."""
    parts = [_split_unit(name.strip()) for name in names]
    shared = Counter(stem for _, _, stem in dict.fromkeys(parts))
    tags, found = [], []
    for name, (tag, unit, stem), below in zip(names, parts, units, strict=True):
        if unit and below and squashed(unit) != squashed(below):
            raise InputError(f"{shown(name)} has {shown(below)} in the row of units. Remove one.")
        # Pump (A) and Pump (B) are two tags.
        tags.append(" ".join((tag if shared[stem] == 1 else name).split()))
        found.append(below or (unit if shared[stem] == 1 else ""))
    return Table(tags, columns, rows, found, separator)

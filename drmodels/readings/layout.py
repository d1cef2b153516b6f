"""Where the table is in a grid: titles, the header, units and the rows of data."""

import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np

from drmodels.readings.dates import is_clock, is_date
from drmodels.readings.numbers import is_number
from drmodels.readings.records import Grid, Notes, Table, rows_named, shown, text_of, texts_of
from drmodels.readings.words import (
    STATUS,
    SUMMARY,
    SWITCH,
    TAG_NAME,
    TIME_NAME,
    UNIT_NAME,
    is_unit,
    squashed,
)
from estimators.errors import InputError

_BLANK, _TEXT, _STATUS, _NUMBER, _DATE = range(5)
_HEAD_ROWS = 200
_HEAD_COLUMNS = 60
_BRACKETED = re.compile(r"(.*?\S)(\s*)(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_APPENDED = re.compile(r"(.*?\S)(?:, ?| / | in |\n| (?=[^ ]*[/°%]))(.+)")


def _kind(cell: Any) -> int:
    if cell == "":
        return _BLANK
    if is_number(cell) or text_of(cell).casefold() in SWITCH:
        return _NUMBER
    if is_date(cell) or is_clock(cell):
        return _DATE
    return _STATUS if STATUS.fullmatch(text_of(cell)) else _TEXT


def without_blanks(grid: Grid) -> Grid:
    filled = grid.cells != ""
    rows, columns = filled.any(axis=1), filled.any(axis=0)
    if not rows.any():
        raise InputError("It is empty. Export the data again.")
    if rows.all() and columns.all():
        return grid
    lengths = grid.lengths
    if lengths is not None:
        lengths = np.append(0, np.cumsum(columns))[lengths[rows]]
    cells = grid.cells if rows.all() else grid.cells[rows]
    cells = cells if columns.all() else cells[:, columns]
    return Grid(cells, grid.rows[rows], grid.separator, lengths)


def find_table(grid: Grid, header_row: int | None, notes: Notes) -> Table:
    """Cut the table of readings out of a grid."""
    grid = without_blanks(grid)
    header, start = _find_header(grid, header_row)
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


def _find_header(grid: Grid, header_row: int | None) -> tuple[int, int]:
    """Positions of the header and of the first row of data."""
    given = None
    if header_row is not None:
        if header_row not in grid.rows:
            raise InputError(f"header={header_row} names an empty row. Rows are counted from 1.")
        given = int(np.searchsorted(grid.rows, header_row))
    width = grid.cells.shape[1]
    looked_at = sorted({*range(min(width, _HEAD_COLUMNS)), width - 1})
    head = grid.cells[: (given or 0) + _HEAD_ROWS, looked_at].tolist()
    kinds = np.array([[_kind(cell) for cell in row] for row in head])
    valued = np.flatnonzero((kinds >= _NUMBER).any(axis=1))
    if not valued.size:
        raise InputError("It has no rows of numbers below a header. Export the data again.")
    late = kinds[valued[len(valued) // 2 :]]
    texts, numbers, stamps = ((late == kind).sum(axis=0) for kind in (_TEXT, _NUMBER, _DATE))
    dated = (stamps > 0) & (stamps >= np.maximum(numbers, texts))
    values = dated | (numbers > texts)
    values = values if values.any() else (numbers + stamps) > 0
    if dated.any():
        is_data = (kinds[:, dated] == _DATE).any(axis=1)
    else:
        is_data = (kinds[:, values] == _NUMBER).sum(axis=1) > (kinds[:, values] == _TEXT).sum(
            axis=1
        )

    first = [next((text_of(cell) for cell in row if cell != ""), "") for row in head]
    filled = (kinds != _BLANK).sum(axis=1)
    worded = np.isin(kinds[:, values], (_TEXT, _STATUS)).sum(axis=1)
    heading = ~is_data & (2 * (kinds[:, values] != _BLANK).sum(axis=1) >= values.sum())
    heading &= (kinds == _TEXT).any(axis=1) & (worded > 0)
    heading &= [
        not (SUMMARY.fullmatch(a) and b)
        for a, b in zip(first, (kinds == _NUMBER).any(axis=1), strict=True)
    ]
    # A title may be followed by a date or a figure, so data starts below a row as full as itself.
    usual = min(np.median((late != _BLANK).sum(axis=1)), 2 + 0.5 * values.sum())
    full = np.flatnonzero(heading & (filled >= usual))
    opening = given if given is not None else next(iter([*full, *np.flatnonzero(heading)]), None)
    if opening is None or (given is None and _data_above(is_data, filled, opening)):
        raise InputError(
            f"No header was found above the numbers in row {grid.rows[valued[0]]}. Add a row of "
            "tags or, if the tags are numbers, name their row with header=."
        )
    start = next((at for at in range(opening + 1, len(head)) if is_data[at]), len(head))

    def merit(at: int) -> tuple[Any, ...]:
        cells = [text_of(cell) for cell in head[at] if cell != ""]
        return (
            not (at > opening and is_units_row(cells)) and not first[at].startswith("# "),
            bool(TAG_NAME.fullmatch(squashed(cells[0]))) and filled[at] >= filled[:start].max(),
            len(
                {text_of(c) for c, value in zip(head[at], values, strict=True) if value} - {""}
                if not dated.any()
                else {
                    text_of(c) for c, value in zip(head[at], values & ~dated, strict=True) if value
                }
                - {""}
            ),
            any(TIME_NAME.fullmatch(squashed(cell)) for cell in cells),
            (kinds[at] == _TEXT).sum(),
            sum(" " not in cell for cell in cells),
            sum(any(map(str.isdigit, cell)) for cell in cells),
            at,
        )

    header = opening
    if given is None:
        header = max((at for at in range(opening, start) if heading[at]), key=merit)
    # Rows with numbers, or with status words alone, are data even if they come first.
    below = header + 1
    while below < start and not (kinds[below] >= _NUMBER).any():
        if not (kinds[below] == _TEXT).any() and not is_units_row(texts_of(grid.cells[below])):
            break
        if (
            not dated.any()
            and not (kinds[below, values] == _TEXT).any()
            and (kinds[below] == _TEXT).any()
        ):
            break
        below += 1
    return header, below


def _data_above(is_data: np.ndarray, filled: np.ndarray, opening: int) -> bool:
    """Whether the supposed header is only a row of words among data."""
    above = is_data[:opening] & (filled[:opening] >= filled[opening])
    return bool(opening and above.all() and (opening > 2 or not is_data[opening:].any()))


def is_units_row(cells: list[str]) -> bool:
    filled = [cell.strip("[]() ") for cell in cells if cell]
    if any(UNIT_NAME.fullmatch(squashed(cell)) for cell in filled[:1] + filled[-1:]):
        return len(filled) == 1 or any(map(is_unit, filled))
    return 2 * sum(map(is_unit, filled)) >= len(filled) > 0


def _bare_unit(cell: str) -> str:
    unit = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()") else cell
    return "" if unit == "-" or UNIT_NAME.fullmatch(unit) else unit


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
    width = grid.lengths[header]
    for at in start + np.flatnonzero((grid.cells[start:, width:] != "").any(axis=1)):
        if any(map(is_number, grid.cells[at].tolist())):
            raise InputError(
                f"Row {grid.rows[at]} has more cells than the header in row {grid.rows[header]}. "
                f"Look for a stray {grid.separator!r} or a decimal comma without quotes, or give "
                "header= or separator=."
            )
    named = np.flatnonzero(grid.cells[header] != "")[-1] + 1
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

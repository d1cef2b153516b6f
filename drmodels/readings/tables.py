"""Small tables of text, such as a list of instruments, with the same care as readings."""

import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from drmodels.readings import files
from drmodels.readings.header import is_units_row
from drmodels.readings.layout import check_lengths, without_blanks
from drmodels.readings.numbers import Column, is_number, read_columns
from drmodels.readings.records import Grid, Notes, Options, shown, text_of, texts_of
from drmodels.readings.words import SUMMARY, squashed
from estimators.errors import InputError

EMPTY = {"", "-", "--", "–", "—", "n/a", "na", "none", "null", "nan"}


def read_table(
    path: str | os.PathLike[str],
    *,
    expect: Iterable[str] = ("tag",),
    sheet: str | int | None = None,
    encoding: str | None = None,
    separator: str | None = None,
) -> pd.DataFrame:
    """Read a table as stripped strings ("" where empty), indexed by row number in the file.

    The header is the first row that holds one of the names in `expect`, or else the first
    full row. Titles, `#` comments, a row of units and a last row of totals are passed over.
    """
    options = Options(sheet=sheet, encoding=encoding, separator=separator)
    try:
        grid = files.read_bytes(files.load(Path(path)), options, notes := Notes())
        if doubts := [sentence for sentence, warn in notes.entries if warn]:
            raise InputError(doubts[0])
        if not isinstance(grid, Grid):
            raise InputError("It is Parquet. Save this table as CSV or .xlsx.")
        return _text_table(without_blanks(grid), {squashed(name) for name in expect})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _cell_text(cell: str | float) -> str:
    text = text_of(cell)
    # A stored 1.234 must not pass for thousands: 1.2340 cannot.
    return (
        text + "0" if isinstance(cell, float) and text[-4:-3] == "." and "e" not in text else text
    )


def _text_table(grid: Grid, expect: set[str]) -> pd.DataFrame:
    rows = [[_cell_text(cell) for cell in row] for row in grid.cells.tolist()]
    filled = [sum(map(bool, row)) for row in rows]
    named = [at for at, row in enumerate(rows[:200]) if expect & set(map(squashed, row))]
    widest = max(filled[:200])
    header = next(iter(named or [at for at, n in enumerate(filled) if n > 0.7 * widest]))
    check_lengths(grid, header, header + 1, Notes())
    names = [" ".join(name.split()) for name in rows[header]]
    key = next((at for at, name in enumerate(names) if squashed(name) in expect), 0)
    body = [at for at in range(header + 1, len(rows)) if not _is_comment(rows[at])]
    body = [at for at in body if rows[at] != rows[header]]
    first = rows[body[0]] if body else names
    if first[key] in ("", "-") and is_units_row(first) and not any(map(is_number, first)):
        names = [
            f"{name} [%]" if "%" in unit and name else name
            for name, unit in zip(names, first, strict=True)
        ]
        body = body[1:]
    if len(body) > 1 and _is_total(rows[body[-1]]) and _adds_up([rows[at] for at in body]):
        body.pop()
    kept = [at for at, name in enumerate(names) if name]
    if repeated := [names[at] for at in kept if names.index(names[at]) != at]:
        raise InputError(f"Two columns are named {shown(repeated[0])}. Rename one.")
    table = pd.DataFrame(
        [[rows[row][at] for at in kept] for row in body],
        index=pd.Index(grid.rows[body], name="row"),
        columns=[names[at] for at in kept],
        dtype=object,
    )
    table.attrs["separator"] = grid.separator
    return table


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#")


def _is_total(row: list[str]) -> bool:
    words = [cell for cell in row if cell and not is_number(cell)]
    return len(words) == 1 and bool(SUMMARY.fullmatch(words[0]))


def _adds_up(rows: list[list[str]]) -> bool:
    """A meter may well be tagged "total": only the sums show a row of totals."""
    cells = pd.DataFrame(rows, dtype=object).map(lambda cell: cell.replace(",", "."))
    values = cells.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    stated = np.isfinite(values[-1])
    return stated.any() and np.allclose(np.nansum(values[:-1], 0)[stated], values[-1, stated])


def parse_numbers(
    table: pd.DataFrame,
    columns: Iterable[str],
    *,
    decimal: str | None = None,
    percent: Iterable[str] = (),
) -> pd.DataFrame:
    """Columns of `read_table` as floats, NaN where empty; any other text is refused.

    The decimal mark is settled from all of `columns` together. In those named in `percent`,
    "1.5 %" reads as 0.015.
    """
    rows, percent = table.index.to_numpy(), set(percent)
    texts = {name: texts_of(table[name].to_numpy(object)) for name in columns}
    parts, scales = [], []
    for name, cells in texts.items():
        marked = np.array([name in percent and cell.endswith("%") for cell in cells], dtype=bool)
        bare = [
            cell[:-1].strip() if mark else cell for cell, mark in zip(cells, marked, strict=True)
        ]
        bare = ["" if cell.casefold() in EMPTY else cell for cell in bare]
        for row, cell in zip(rows, bare, strict=True):
            if cell and not is_number(cell):
                raise InputError(f"{name} is {shown(cell)} in row {row}. Give a plain number.")
        parts.append(Column(name, np.array(bare, dtype=object), rows))
        scales.append(np.where(marked, 100.0, 1.0))
    parsed = read_columns(parts, table.attrs.get("separator"), Options(decimal=decimal), Notes())
    values = {}
    for part, numbers, scale in zip(parts, parsed, scales, strict=True):
        if numbers is None or numbers.unit:
            raise InputError(f"{part.name} must hold plain numbers, with one decimal mark.")
        values[part.name] = numbers.values / scale
    return pd.DataFrame(values, index=table.index)

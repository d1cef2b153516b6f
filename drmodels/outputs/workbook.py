"""A result as an Excel workbook. Rows are streamed, so memory does not grow with their number."""

import contextlib
import datetime as dt
import itertools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from drmodels.outputs.findings import findings
from drmodels.plots.contents import beyond_limit, quantity_units, suspect_readings, unpack
from estimators.errors import InputError

MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1_048_576, 16_384, 32_767  # Excel's limits
MOST_CELLS = 30_000_000
_CHUNK = 2_000
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_HEAD = {"font": Font(bold=True, color="FFFFFF"), "fill": PatternFill("solid", fgColor="1F3A5F")}
_SUSPECT = {"font": Font(bold=True), "fill": PatternFill("solid", fgColor="FFD9A8")}
_WRAPPED = Alignment(wrap_text=True, vertical="top")
_KEY = (
    "Shaded cells are suspect readings, scores beyond the critical level, windows that do not "
    "pass, and significant biases. An empty cell could not be determined, or was not measured."
)


def write_workbook(outcome: Any, tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    if (cells := sum(table.size for table in tables.values())) > MOST_CELLS:
        raise InputError(
            f"This result has {cells:,} cells, and a workbook may have {MOST_CELLS:,}. "
            "Give a folder instead, for CSV files."
        )
    result, _ = unpack(outcome)
    of_tags, of_quantities = result.instruments["unit"].to_dict(), quantity_units(result)
    units = dict.fromkeys(("values", "sigmas"), of_quantities)
    units |= dict.fromkeys(("readings_used", "fitted"), of_tags)
    suspect = suspect_readings(result)
    marks = {
        "readings_used": suspect,
        "adjustments": suspect,
        "scores": beyond_limit(result),
        "windows": ~result.windows[["passed"]].to_numpy(dtype=bool),
        "biases": result.biases[["significant"]].to_numpy(dtype=bool),
    }
    book = Workbook(write_only=True)
    book.properties.creator = "drmodels"
    try:
        _add_summary(book, findings(outcome).lines())
        for name, table in tables.items():
            marked = np.broadcast_to(marks.get(name, False), table.shape)
            for k, part in enumerate(_parts(table), start=1):
                sheet = book.create_sheet(name if k == 1 else f"{name} ({k})")
                _fill(sheet, table.iloc[part], marked[part], units.get(name, {}))
        book.save(path)
    except BaseException:
        # A sheet left open complains when it is collected.
        for sheet in book.worksheets:
            with contextlib.suppress(Exception):
                sheet.close()
        raise


def _parts(table: pd.DataFrame) -> Iterator[tuple[slice, slice]]:
    """Blocks that each fit on a sheet, beside the index and below the header."""
    rooms = (MOST_ROWS - 1, MOST_COLUMNS - table.index.nlevels)
    rows, columns = (
        [slice(start, start + room) for start in range(0, max(size, 1), room)]
        for size, room in zip(table.shape, rooms, strict=True)
    )
    return itertools.product(rows, columns)


def _add_summary(book: Any, lines: list[tuple[str, str]]) -> None:
    sheet = book.create_sheet("summary")
    sheet.sheet_view.showGridLines = False
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 24, 110
    sheet.freeze_panes = "A2"
    sheet.page_setup.fitToHeight, sheet.sheet_properties.pageSetUpPr.fitToPage = 0, True
    sheet.append([_put(_cell(sheet, **_HEAD), text) for text in ("Data reconciliation", "Summary")])
    before = ""
    for row, (topic, text) in enumerate([*lines, ("Key", _KEY)], start=2):
        sheet.row_dimensions[row].height = min(15 * math.ceil(len(text) / 110) + 4, 409)
        left = _cell(sheet, font=Font(bold=True), alignment=_WRAPPED)
        right = _cell(sheet, font=Font(bold=row == 2), alignment=_WRAPPED)
        sheet.append([_put(left, topic if topic != before else ""), _put(right, text)])
        before = topic


def _fill(sheet: Any, table: pd.DataFrame, marked: np.ndarray, units: Mapping[Any, str]) -> None:
    levels = table.index.nlevels
    columns = [pd.Series(table.index.get_level_values(k)) for k in range(levels)]
    columns += [table.iloc[:, k] for k in range(table.shape[1])]
    header = [str(name or "") for name in table.index.names]
    header += [_title(name, units.get(name)) for name in table.columns]
    for k, (title, column) in enumerate(zip(header, columns, strict=True), start=1):
        sheet.column_dimensions[get_column_letter(k)].width = _width(title, column)
    sheet.freeze_panes = f"{get_column_letter(levels + 1)}2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(header))}{len(table) + 1}"
    sheet.append([_put(_cell(sheet, **_HEAD), title) for title in header])

    # Each row is written at once, so two cells for each column serve all rows.
    formats = [_number_format(column) for column in columns]
    cells = [[_cell(sheet, number_format=f, **look) for look in ({}, _SUSPECT)] for f in formats]
    for start in range(0, len(table), _CHUNK):
        rows = slice(start, start + _CHUNK)
        values = zip(*(column.iloc[rows].tolist() for column in columns), strict=True)
        flags = np.pad(marked[rows], ((0, 0), (levels, 0))).tolist()
        for row, shaded in zip(values, flags, strict=True):
            sheet.append([_put(c[s], v) for c, s, v in zip(cells, shaded, row, strict=True)])


def _title(name: Any, unit: str | None) -> str:
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return f"{text} [{unit}]" if unit else text


def _cell(sheet: Any, **style: Any) -> Any:
    cell = WriteOnlyCell(sheet)
    for name, value in style.items():
        setattr(cell, name, value)
    return cell


def _put(cell: Any, value: Any) -> Any:
    """The cell with this value in it, or None for an empty one."""
    if isinstance(value, float) and math.isfinite(value):
        cell.value = value
        return cell
    if isinstance(value, tuple):
        value = ", ".join(map(str, value))
    if value is None or value is pd.NA or value != value or value == "":
        return None
    if _is_native(value):
        cell.value = value
        return cell
    text = _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], str(value))
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"The text {text[:30]!r}... is too long for a cell of a workbook. "
            "Shorten it, or give a folder instead, for CSV files."
        )
    cell.value = text
    cell.data_type = "s"  # or "=1+1" would be a formula and "#N/A" an error
    return cell


def _is_native(value: Any) -> bool:
    """Excel has no time zones, no dates before 1900, and 15 digits. The rest goes in as text."""
    if isinstance(value, dt.date):
        exact = getattr(value, "nanosecond", 0) == getattr(value, "microsecond", 0) % 1000 == 0
        return getattr(value, "tzinfo", None) is None and value.year > 1900 and exact
    return isinstance(value, int) and abs(value) < 10**15


def _number_format(column: pd.Series) -> str:
    """About five digits of a typical number, with the same decimals down the column."""
    if pd.api.types.is_datetime64_dtype(column):
        return "yyyy-mm-dd hh:mm:ss" + ".000" * bool((column.dt.microsecond > 0).any())
    if column.dtype.kind != "f":
        return "General"
    sizes = np.abs(column.to_numpy(dtype=float, na_value=np.nan))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    if not len(sizes):
        return "General"
    small, typical = np.quantile(sizes, [0.1, 0.75])
    if not 1e-4 <= typical < 1e10:
        return "0.0000E+00"
    if small < typical / 300:
        return "General"
    decimals = max(4 - math.floor(math.log10(typical)), 0)
    return f"#,##0.{'0' * decimals}".rstrip(".")


def _width(title: str, column: pd.Series) -> float:
    longest = 11
    if column.dtype.kind not in "fib":
        longest = max((len(str(cell)) for cell in column.iloc[:50]), default=0)
    return min(max(len(title) + 5, longest + 3, 13), 70)

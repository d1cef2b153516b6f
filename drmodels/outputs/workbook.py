"""A result as an Excel workbook: a summary, then a sheet for each table."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from drmodels.outputs.findings import findings
from drmodels.outputs.sheet_rows import excel_times, row, save_with_rows, style
from drmodels.plots.contents import beyond_limit, quantity_units, suspect_readings, unpack
from estimators.errors import InputError

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384  # Excel's limits
MOST_CELLS = 30_000_000  # keeps each sheet below the 2 GB of a plain zip
_CHUNK = 2_000
_font = functools.partial(Font, name="Calibri", size=11)
_HEAD = {"font": _font(bold=True, color="FFFFFF"), "fill": PatternFill("solid", fgColor="1F3A5F")}
_SUSPECT = {"font": _font(bold=True), "fill": PatternFill("solid", fgColor="FFD9A8")}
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
    suspect = suspect_readings(outcome)
    marks = {
        "readings_used": suspect,
        "adjustments": suspect,
        "scores": beyond_limit(result),
        "windows": ~result.windows[["passed"]].to_numpy(dtype=bool),
        "biases": result.biases[["significant"]].to_numpy(dtype=bool),
    }
    book, bodies = Workbook(), []
    book.properties.creator = "drmodels"
    bodies.append(_summary(book.active, findings(outcome).lines()))
    for name, table in tables.items():
        marked = np.broadcast_to(marks.get(name, False), table.shape)
        for k, part in enumerate(_parts(table), start=1):
            sheet = book.create_sheet(name if k == 1 else f"{name} ({k})")
            bodies.append(_table(sheet, table.iloc[part], marked[part], units.get(name, {})))
    save_with_rows(book, bodies, path)


def _parts(table: pd.DataFrame) -> Iterator[tuple[slice, slice]]:
    """Blocks that each fit on a sheet, beside the index and below the header."""
    rooms = (MOST_ROWS - 1, MOST_COLUMNS - table.index.nlevels)
    rows, columns = (
        [slice(start, start + room) for start in range(0, max(size, 1), room)]
        for size, room in zip(table.shape, rooms, strict=True)
    )
    return itertools.product(rows, columns)


def _summary(sheet: Any, lines: list[tuple[str, str]]) -> Iterator[str]:
    sheet.title, sheet.freeze_panes, sheet.sheet_view.showGridLines = "summary", "A2", False
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 24, 110
    sheet.page_setup.fitToHeight, sheet.sheet_properties.pageSetUpPr.fitToPage = 0, True
    bold, usual = (style(sheet, font=_font(bold=b), alignment=_WRAPPED) for b in (True, False))
    rows = [row(1, "AB", ["Data reconciliation", "Summary"], [style(sheet, **_HEAD)] * 2)]
    before = ""
    for number, (topic, text) in enumerate([*lines, ("Key", _KEY)], start=2):
        cells, styles = [topic * (topic != before), text], [bold, usual if before else bold]
        rows.append(row(number, "AB", cells, styles, min(15 * (len(text) // 110) + 19, 409)))
        before = topic
    return iter(rows)


def _table(
    sheet: Any, table: pd.DataFrame, marked: np.ndarray, units: Mapping[Any, str]
) -> Iterator[str]:
    """Set the sheet up, and return its rows, which are made as they are asked for."""
    levels = table.index.nlevels
    columns = [pd.Series(table.index.get_level_values(k)) for k in range(levels)]
    columns += [table.iloc[:, k] for k in range(table.shape[1])]
    header = [str(name or "") for name in table.index.names]
    header += [_title(name, units.get(name)) for name in table.columns]
    letters = [get_column_letter(k + 1) for k in range(len(header))]
    for letter, title, column in zip(letters, header, columns, strict=True):
        sheet.column_dimensions[letter].width = _width(title, column)
    sheet.freeze_panes = f"{letters[levels]}2"
    sheet.auto_filter.ref = f"A1:{letters[-1]}{len(table) + 1}"
    formats = [_number_format(column) for column in columns]
    columns = [excel_times(column) for column in columns]
    ids = {
        f: [style(sheet, number_format=f, **s) for s in ({}, _SUSPECT)] for f in sorted({*formats})
    }
    usual, shaded = ([ids[f][k] for f in formats] for k in (0, 1))
    head = style(sheet, alignment=Alignment(horizontal="center"), **_HEAD)

    def rows() -> Iterator[str]:
        yield row(1, letters, header, [head] * len(header))
        for start in range(0, len(table), _CHUNK):
            part = slice(start, start + _CHUNK)
            cells = zip(*(column.iloc[part].tolist() for column in columns), strict=True)
            styles = np.where(np.pad(marked[part], ((0, 0), (levels, 0))), shaded, usual).tolist()
            for number, (values, looks) in enumerate(zip(cells, styles, strict=True), start + 2):
                yield row(number, letters, values, looks)

    return rows()


def _title(name: Any, unit: str | None) -> str:
    text = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
    return f"{text} [{unit}]" if unit else text


def _number_format(column: pd.Series) -> str:
    """About five digits of a typical number, with the same decimals down the column."""
    if pd.api.types.is_datetime64_dtype(column):
        return "yyyy-mm-dd hh:mm:ss" + ".000" * bool((column.dt.microsecond > 0).any())
    if column.dtype.kind == "b":
        return '"TRUE";"TRUE";"FALSE"'  # or LibreOffice shows 1 and 0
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

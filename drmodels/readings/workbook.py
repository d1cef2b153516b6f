"""An Excel workbook to a grid of cells."""

import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from drmodels.readings import limits
from drmodels.readings.numbers import is_number
from drmodels.readings.records import Grid, Notes, Options
from drmodels.readings.typed import cell_of
from estimators.errors import InputError, listing, suggestion


def read_workbook(data: bytes, options: Options, notes: Notes) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            limits.check_bytes(sum(part.file_size for part in archive.infolist()), "It unpacks to")
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl skips
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose_sheet(book, options.sheet, notes)
            grid = _grid(sheet)
            _note_uncalculated(archive.read(sheet._worksheet_path), notes)
            return grid
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(
            f"It cannot be read as an Excel workbook ({error}). Save it as .xlsx or CSV."
        ) from None


def _note_uncalculated(source: bytes, notes: Notes) -> None:
    """openpyxl gives such a formula as an empty cell."""
    found = re.search(
        rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>', source
    )
    if found:
        notes.warn(
            f"The formula in cell {found[1].decode()} was never calculated, and has no value. "
            "Open the workbook in a spreadsheet program and save it."
        )


def _rows(sheet: Any, most: int | None = None) -> Any:
    sheet.reset_dimensions()  # some writers state a wrong size
    return sheet.iter_rows(max_row=most)


def _holds_table(sheet: Any) -> bool:
    rows = [[cell_of(cell.value) for cell in row] for row in _rows(sheet, 200)]
    rows = [filled for row in rows if (filled := [cell for cell in row if cell != ""])]
    return any(len(row) > 1 and any(map(is_number, row)) for row in rows[1:])


def _choose_sheet(book: Any, wanted: str | int | None, notes: Notes) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        for number, (title, sheet) in enumerate(sheets.items()):
            if wanted == number or str(wanted).strip().casefold() == title.strip().casefold():
                return sheet
        raise InputError(
            f"It has no sheet {wanted!r}, only {listing(map(repr, sheets))}."
            + suggestion(wanted, sheets)
        )
    visible = [sheet for sheet in sheets.values() if sheet.sheet_state == "visible"]
    tables = [sheet for sheet in visible if _holds_table(sheet)] if len(visible) > 1 else []
    if len(tables) > 1:
        raise InputError(
            f"The sheets {listing(repr(sheet.title) for sheet in tables)} all hold numbers. "
            "Name the one to read with sheet=."
        )
    chosen = (tables or visible or book.worksheets)[0]
    if len(sheets) > 1:
        notes.add(f"The sheet {chosen.title!r} was read.")
    return chosen


def shows_percent(style: str) -> bool:
    """Whether a number format multiplies by 100. A quoted or escaped % does not."""
    return "%" in style and "%" in re.sub(r'"[^"]*"|\\.', "", style)


def _shown_value(cell: Any) -> Any:
    value = cell_of(cell.value)
    # A cell that shows 45 % holds 0.45: keep what a CSV export of it would say.
    if isinstance(value, float) and shows_percent(cell.number_format or ""):
        return np.format_float_scientific(value * 100, 14) + " %"
    return value


def _grid(sheet: Any) -> Grid:
    records, width = {}, 0
    for number, row in enumerate(_rows(sheet), 1):
        cells = ["" if cell.value is None else _shown_value(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            records[number] = cells
            width = max(width, len(cells))
            limits.check_shape(len(records), width)
    grid = np.full((len(records), width), "", dtype=object)
    for at, cells in enumerate(records.values()):
        grid[at, : len(cells)] = cells
    return Grid(grid, np.array(list(records), dtype=int))

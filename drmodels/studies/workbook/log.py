"""The sheet Readings: a log with a column for each tag."""

import io
from collections.abc import Mapping
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles.numbers import is_date_format
from openpyxl.utils.datetime import from_excel

from drmodels.studies.readings import read_labelled
from drmodels.studies.workbook.book import Address
from drmodels.studies.workbook.calculator import Calculator
from drmodels.studies.workbook.sheets import constant, sheet_named
from drmodels.studies.workbook.values import ExcelError


def read_log(
    calculator: Calculator, options: Mapping[str, Any], labels: str | None
) -> pd.DataFrame | None:
    """Read the sheet as any other log, once its formulas are worked out.

    Number formats are left behind: a cell that shows 45 % must read 0.45, as it does in a balance.
    """
    if (title := sheet_named(calculator.book, "Readings")) is None:
        return None
    rows = {
        number: {address.column: _plain(calculator, address) for address in addresses}
        for number, addresses in calculator.book.rows(title).items()
    }
    if not rows:
        return None
    copy = openpyxl.Workbook(write_only=True)
    sheet = copy.create_sheet()
    for number in range(1, max(rows) + 1):
        row = rows.get(number, {})
        sheet.append([_cell(sheet, row.get(k)) for k in range(1, max(row, default=0) + 1)])
    copy.save(data := io.BytesIO())

    def source() -> io.BytesIO:
        file = io.BytesIO(data.getvalue())
        file.name = f"Sheet {title}"
        return file

    return read_labelled(source, options, labels)


def _plain(calculator: Calculator, address: Address) -> Any:
    cell = calculator.book.cells[address]
    if cell.kind == "value":
        return cell.content
    if isinstance(error := calculator.reading(address), ExcelError):
        return error.code
    value = constant(calculator, address)
    dated = isinstance(value, float) and 0 <= value < 2e6 and is_date_format(cell.style)
    return from_excel(value, calculator.book.epoch) if dated else value


def _cell(sheet: Any, value: Any) -> Any:
    if not (isinstance(value, str) and value.startswith("=")):
        return value
    cell = WriteOnlyCell(sheet, value)
    cell.data_type = "s"  # text, and no formula
    return cell

"""The example workbook: a plant with a recycle, in the manner of a worksheet for Solver."""

import io
from collections.abc import Sequence
from typing import Any

import openpyxl
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.datavalidation import DataValidation

from drmodels.studies.workbook.settings import VERSION

# Invented readings, in t/d. The recycle is really 1505.
READINGS = {
    "feed_a": 623.0,
    "feed_b": 377.5,
    "recycle": 1380.0,
    "reactor_in": 2512.0,
    "reactor_out": 2493.0,
    "gas": None,
    "liquid": 2391.0,
    "product": 826.5,
    "bottoms": 1549.0,
    "purge": 50.3,
}
OBJECTIVES = ("least_squares", "fair(c=15)", "lorentzian(c=1)", "contaminated_normal(b=10; p=0.05)")

_FIRST = 5  # the row below the headings
_BALANCES = (
    ("mixer", "=fresh_feed+recycle", "=reactor_in", None),
    ("reactor", "=reactor_in", "=reactor_out", "yes"),
    ("flash drum", "=reactor_out", "=gas+liquid", None),
    ("column", "=liquid", "=product+bottoms", "yes"),
    ("splitter", "=bottoms", "=recycle+purge", None),
    ("overall", "=SUM(feeds)", "=SUM(gas,product,purge)", None),
)
_CALCULATIONS = (("fresh_feed", "=SUM(feeds)"), ("yield_pct", "=100*product/fresh_feed"))
_OPTIONS = (
    ("version", VERSION, "Of this layout."),
    ("title", "Reactor with a recycle", "The heading of the report."),
    (
        "note",
        "The readings are invented. The recycle is really 1505 t/d.",
        "Shown with the results.",
    ),
    ("objective", OBJECTIVES[0], "Pick one. The last two discount a gross error."),
    ("confidence", 0.95, "The level of the tests and intervals."),
)


def template_bytes() -> bytes:
    book = openpyxl.Workbook()
    book.remove(book.active)
    _add_sheet(
        book,
        "Variables",
        "Formulas refer to the Value cells, which are the unknowns. Leave Reading empty where "
        "there is no meter. Tolerance is one standard deviation.",
        {
            "Name": 16,
            "Value": 11,
            "Reading": 11,
            "Tolerance": 11,
            "Lower": 9,
            "Upper": 9,
            "Unit": 9,
        },
        [
            (name, f"=C{row}", reading, reading and f"=1%*C{row}", 0, None, "t/d")
            for row, (name, reading) in enumerate(READINGS.items(), _FIRST)
        ],
    )
    _add_sheet(
        book,
        "Balances",
        "In equals Out. A balance that follows from the others, like the last, does no harm.",
        {"Name": 16, "In": 11, "Out": 11, "May leak": 11, "Difference": 12},
        [(*balance, f"=B{row}-C{row}") for row, balance in enumerate(_BALANCES, _FIRST)],
    )
    _add_sheet(
        book,
        "Calculations",
        "Any other sheet is yours. A named cell that depends on the unknowns is reported too.",
        {"Name": 16, "Formula": 11},
        _CALCULATIONS,
    )
    _add_sheet(
        book,
        "Options",
        "Save the workbook, then type: drmodels run, and its name. It is never changed.",
        {"Option": 16, "Value": 54, "Meaning": 48},
        _OPTIONS,
    )
    choices = DataValidation("list", f'"{",".join(OBJECTIVES)}"', showErrorMessage=False)
    choices.add(f"B{_FIRST + [name for name, *_ in _OPTIONS].index('objective')}")
    book["Options"].add_data_validation(choices)

    places = {"feeds": f"Variables!$B${_FIRST}:$B${_FIRST + 1}"}
    for sheet, names in ("Variables", list(READINGS)), ("Calculations", [*dict(_CALCULATIONS)]):
        places |= {name: f"{sheet}!$B${row}" for row, name in enumerate(names, _FIRST)}
    for name, place in places.items():
        book.defined_names[name] = DefinedName(name, attr_text=place)
    book.save(data := io.BytesIO())
    return data.getvalue()


def _add_sheet(
    book: Any, title: str, guide: str, widths: dict[str, int], rows: Sequence[Sequence[Any]]
) -> None:
    sheet = book.create_sheet(title)
    for row in ([title], [guide], [], list(widths), *rows):
        sheet.append(row)
    sheet["A1"].font = Font("Calibri", 14, bold=True)
    sheet["A2"].font = Font("Calibri", 11, italic=True, color="595959")
    for column, width in enumerate(widths.values(), 1):
        heading = sheet.cell(_FIRST - 1, column)
        heading.font = Font("Calibri", 11, bold=True)
        heading.fill = PatternFill("solid", fgColor="DDEBF7")
        sheet.column_dimensions[get_column_letter(column)].width = width
    for cell in (cell for row in sheet.iter_rows(min_row=_FIRST) for cell in row):
        cell.alignment = Alignment(horizontal="left")
    sheet.freeze_panes = f"A{_FIRST}"

"""A sheet as a table with headings, and its cells as numbers and text."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from drmodels.readings.words import squashed
from drmodels.studies.instrument_table import NOTHING, fields_by_heading, heading_parts
from drmodels.studies.keys import within
from drmodels.studies.workbook import values
from drmodels.studies.workbook.book import Address, Book
from drmodels.studies.workbook.calculator import Calculator
from drmodels.studies.workbook.values import ExcelError
from estimators.errors import InputError, listing, suggestion

Row = Mapping[str, Address]


@dataclass(frozen=True)
class Table:
    rows: list[Row]  # the cell of each known column, filled or not
    units: Mapping[str, str]  # by known column, what its heading has in brackets
    others: list[str]  # the headings of the user's own columns


def sheet_named(book: Book, name: str) -> str | None:
    return next(
        (title for title in book.sheets.values() if squashed(title) == squashed(name)), None
    )


def read_sheet(book: Book, name: str, known: Mapping[str, str], needed: tuple[str, ...]) -> Table:
    """The rows below the first that has two known headings, and all of `needed`."""
    if (sheet := sheet_named(book, name)) is None:
        raise InputError(
            f"It has no sheet {name!r}.{suggestion(name, book.sheets.values())} "
            "`drmodels new plant.xlsx` writes a workbook that shows the layout."
        )
    filled = book.rows(sheet)
    meanings = {squashed(word): meaning for word, meaning in known.items()}
    for top in filled:
        texts = [(book.cells[address].content, address.column) for address in filled[top]]
        columns = [(text.strip(), column) for text, column in texts if isinstance(text, str)]
        found = {meanings.get(squashed(heading_parts(text)[0])) for text, _ in columns} - {None}
        if len(found) >= 2 or (found and found == set(needed)):
            break
    else:
        raise InputError(f"Sheet {sheet}: No row has the headings {listing(needed)}. Add one.")
    with within(f"Sheet {sheet}, row {top}"):
        headings = fields_by_heading([text for text, _ in columns], known)
        if lacking := [meaning for meaning in needed if meaning not in headings.values()]:
            raise InputError(f"No column is headed {lacking[0]!r}. Add one.")
    places = {headings[text]: column for text, column in columns if text in headings}
    rows = [
        {meaning: Address(sheet, row, column) for meaning, column in places.items()}
        for row in filled
        if row > top
    ]
    return Table(
        [row for row in rows if any(address in book.cells for address in row.values())],
        {meaning: heading_parts(text)[1] for text, meaning in headings.items()},
        [text for text, _ in columns if text not in headings],
    )


def refuse_error(error: ExcelError, user: Address) -> NoReturn:
    place = error.place or user
    cause = f", as {error.cause}" if error.cause else ""
    needed = f" {user} needs it." if place != user else ""
    raise InputError(f"{place}: It has the error {error.code}{cause}.{needed} Correct the cell.")


def content(calculator: Calculator, address: Address | None) -> Any:
    """What a cell comes to; None if it is empty or has no column."""
    value = None if address is None else calculator.value(address)
    if address and isinstance(value, ExcelError):
        refuse_error(value, address)
    return (value.strip() or None) if isinstance(value, str) else value


def constant(calculator: Calculator, address: Address | None) -> Any:
    if values.is_symbolic(value := content(calculator, address)):
        raise InputError(
            f"{address}: It must be known before the solve, but depends on a variable's value. "
            "Refer to the reading instead, or state the noise as a relative sigma."
        )
    return value


def text_in(calculator: Calculator, address: Address | None) -> str:
    return values.text(constant(calculator, address))


def number_in(calculator: Calculator, address: Address | None) -> float | None:
    value = constant(calculator, address)
    if value is None or (isinstance(value, str) and value.casefold() in NOTHING):
        return None
    try:
        if not isinstance(value, bool):
            return values.number(value)
    except ExcelError:
        pass
    raise InputError(f"{address}: It holds {value!r}. Give a number, or leave it empty.")

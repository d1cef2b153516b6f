"""The sheet Variables: the unknowns, with their bounds, readings and instruments."""

from dataclasses import dataclass, field
from typing import Any

from openpyxl.styles.numbers import is_date_format
from openpyxl.utils.datetime import from_excel

from drmodels.studies.instrument_table import FRACTIONS, NAMES, NOISE, NOTHING, NUMERIC, field_from
from drmodels.studies.keys import within
from drmodels.studies.workbook.book import Address
from drmodels.studies.workbook.calculator import Calculator
from drmodels.studies.workbook.sheets import Row, Table, content, number_in, read_sheet, text_in
from estimators.errors import InputError, listing, suggestion
from estimators.problem.instruments import Instrument

_HEADINGS = {
    **NAMES,
    **dict.fromkeys(["name", "variable", "stream"], "name"),
    **dict.fromkeys(["value", "solution", "estimate"], "value"),
    **dict.fromkeys(["reading", "measurement", "measured"], "reading"),
    **dict.fromkeys(["lower", "lower bound", "min", "minimum"], "lower"),
    **dict.fromkeys(["upper", "upper bound", "max", "maximum"], "upper"),
    # Workbooks made for Solver call the standard deviation a tolerance.
    "tolerance": "sigma",
    "calibration tolerance": "tolerance",
}
_OWN = ("name", "value", "reading", "lower", "upper", "tag")


@dataclass
class Variables:
    readings: dict[str, float] = field(default_factory=dict)
    instruments: list[Instrument] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def declare_variables(calculator: Calculator) -> Table:
    """Make the cells of the column Value the unknowns."""
    table = read_sheet(calculator.book, "Variables", _HEADINGS, ("name", "value"))
    unknowns, rows = {}, []
    for row in table.rows:
        if name := text_in(calculator, row["name"]):
            unknowns[row["value"]] = name
            rows.append(row)
        elif any(text_in(calculator, row.get(column)) for column in ("reading", "tag", *NOISE)):
            raise InputError(f"{row['name']}: The row has no name. Give it one, or clear it.")
    calculator.declare(unknowns)
    calculator.readings = {row["reading"] for row in rows if "reading" in row}
    return Table(rows, table.units, table.others)


def read_variables(calculator: Calculator, table: Table, logged: list[str] | None) -> Variables:
    """`logged` holds the tags on the sheet Readings, if there is one."""
    found, tags, unread = Variables(), dict[str, Address](), []
    in_log = {tag.casefold() for tag in logged or ()}
    for address in sorted(calculator.readings):
        calculator.reading(address)
    for row in table.rows:
        name = text_in(calculator, row["name"])
        tag = text_in(calculator, row.get("tag")) or name
        if tags.setdefault(tag, row["name"]) != row["name"]:
            raise InputError(
                f"{row['name']}: {tag!r} is in {tags[tag]} too. Rename one, or for a second "
                "meter on one variable, give each row its own entry in a column Tag."
            )
        _bound(calculator, row, name)
        stated = _instrument_fields(calculator, table, row)
        if "unit" in stated:
            found.units.setdefault(name, stated["unit"])
        reading = number_in(calculator, row.get("reading"))
        has_noise = any(column in stated for column in NOISE)
        if logged is None and reading is not None:
            found.readings[tag] = reading
            if not has_noise:
                raise InputError(
                    f"{row['reading']}: The reading of {tag} has no tolerance. Give its standard "
                    "deviation in a column Tolerance or Sigma; 0 marks an exact value."
                )
        if tag.casefold() in in_log:
            _refuse_noise_of_no_reading(calculator, row, stated)
        if tag in found.readings or tag.casefold() in in_log:
            with within(row["name"]):
                found.instruments.append(Instrument(tag, name, **stated))
        elif has_noise or reading is not None:
            unread.append(tag)
    if unread:
        where = "reading" if logged is None else "column on the sheet Readings"
        taken = {tag.casefold() for tag in tags}
        unused = [tag for tag in logged or () if tag.casefold() not in taken]
        found.notes.append(
            f"These have no {where}, and count as not measured: {listing(unread)}."
            + suggestion(unread[0], unused)
        )
    if not found.instruments:
        raise InputError("No variable has a reading. Fill the column Reading, or a sheet Readings.")
    if logged is not None and any(cell in calculator.book.cells for cell in calculator.readings):
        found.notes.append("The readings are those of the sheet Readings, not the column Reading.")
    if table.others:
        found.notes.append(
            f"Sheet Variables: no use was made of {listing(map(repr, table.others))}."
        )
    return found


def _refuse_noise_of_no_reading(calculator: Calculator, row: Row, stated: dict[str, Any]) -> None:
    """Beside a log, =1%*C5 of an empty Reading cell comes to 0, which would mean exact."""
    for column in NOISE:
        if stated.get(column) == 0 and (reading := calculator.rests_on.get(row[column])):
            raise InputError(
                f"{row[column]}: It comes to 0, as it rests on {reading}, but the readings are on "
                "the sheet Readings. Type a number, or use a column 'Relative sigma'."
            )


def _bound(calculator: Calculator, row: Row, name: str) -> None:
    content(calculator, row["value"])
    variable = calculator.variables[name]
    lower, upper = (number_in(calculator, row.get(side)) for side in ("lower", "upper"))
    if lower is not None:
        variable.setlb(lower)
    if upper is not None:
        variable.setub(upper)
    if None not in variable.bounds and variable.lb > variable.ub:
        raise InputError(f"{row['name']}: The lower bound of {name} is above its upper bound.")


def _instrument_fields(calculator: Calculator, table: Table, row: Row) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    for column, address in row.items():
        text = "" if column in _OWN else text_in(calculator, address)
        if text.casefold() in NOTHING:
            continue
        if column in NUMERIC:
            stated[column] = _size(calculator, table.units[column], row, column)
        elif is_date_format(calculator.book.cells[address].style) and text[0].isdigit():
            value = content(calculator, address)
            dated = from_excel(value, calculator.book.epoch) if isinstance(value, float) else text
            stated[column] = field_from(column, str(dated))
        else:
            stated[column] = field_from(column, text)
    return stated


def _size(calculator: Calculator, unit: str, row: Row, column: str) -> float:
    """A cell that shows 2 % holds 0.02, which as a sigma would be far too small."""
    cells, size = calculator.book.cells, number_in(calculator, row[column]) or 0.0
    shown_so = cells[row[column]].is_percent
    if column in FRACTIONS:
        return size / 100 if "%" in unit and not shown_so else size
    of_percentage = any(
        cells[row[k]].is_percent for k in ("reading", "value") if row.get(k) in cells
    )
    if (shown_so and not of_percentage) or ("%" in unit and "95" not in unit):
        raise InputError(
            f"{row[column]}: It is a percentage, but this column is in the reading's unit. Use a "
            "column 'Relative sigma', or a formula that multiplies the reading by it."
        )
    return size

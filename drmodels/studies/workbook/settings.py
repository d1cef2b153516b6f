"""The sheets Options and Correlations, as the tables of a study file."""

import re
from typing import Any

from drmodels.readings import read_readings
from drmodels.studies.keys import choice, keywords_of, kinds_of, typed, within
from drmodels.studies.options import objective_from, option_keys
from drmodels.studies.workbook.calculator import Calculator
from drmodels.studies.workbook.sheets import constant, number_in, read_sheet, sheet_named, text_in
from drmodels.studies.workbook.values import text
from estimators.errors import InputError

VERSION = 1

_HEADINGS = {"option": "option", "setting": "option", "name": "option", "value": "value"}
_OWN = {"version": int, "title": str, "note": str, "window_column": str}
_NOT_IN_A_CELL = ("objectives", "correlations", "switches")
_NOT_FOR_A_SHEET = ("source", "table", "query", "sheet", "separator", "encoding")
_ANSWERS = {"yes": True, "true": True, "on": True, "no": False, "false": False, "off": False}


def read_settings(calculator: Calculator) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The title and notes, the options of `reconcile`, and those of `read_readings`."""
    solving = {key: kind for key, kind in option_keys().items() if key not in _NOT_IN_A_CELL}
    reading = keywords_of(read_readings, _NOT_FOR_A_SHEET)
    found = _entries(calculator, _OWN | solving | reading)
    options = {key: found[key] for key in solving if key in found}
    if "window_column" in found:
        if "window" in found:
            raise InputError("Sheet Options: Both window and window column are given. Keep one.")
        options["window"] = {"column": found["window_column"]}
    return found, options, {key: found[key] for key in reading if key in found}


def _entries(calculator: Calculator, known: dict[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {"notes": []}
    if sheet_named(calculator.book, "Options") is None:
        return found
    rows = read_sheet(calculator.book, "Options", _HEADINGS, ("option", "value")).rows
    # The version comes first: a newer workbook may well have options that we do not know.
    rows.sort(key=lambda row: text_in(calculator, row["option"]).casefold() != "version")
    for row in rows:
        name, value = text_in(calculator, row["option"]), constant(calculator, row["value"])
        if value is None:
            continue
        with within(row["option"]):
            key = choice("option", name, {key: key for key in known} | {"notes": "note"})
            if key in found:
                raise InputError(f"The option {key} is given twice. Keep one.")
        with within(row["value"]):
            value = typed(key, _as_kind(value, kinds_of(known[key])), known[key])
            if key == "version" and not 1 <= value <= VERSION:
                raise InputError(
                    f"version is {value}, and this drmodels reads version {VERSION}. "
                    "Upgrade drmodels."
                )
            if key == "objective":
                objective_from(value)
        if key == "note":
            found["notes"].append(value)
        else:
            found[key] = value
    return found


def _as_kind(value: Any, kinds: set[type]) -> Any:
    """A cell has no whole numbers or lists of its own."""
    if isinstance(value, float) and float not in kinds:
        value = int(value) if int in kinds and value.is_integer() else text(value)
    if not isinstance(value, str):
        return value
    if bool in kinds and value.casefold() in _ANSWERS:
        return _ANSWERS[value.casefold()]
    if list in kinds:
        return [word.strip() for word in re.split("[,;\n]", value) if word.strip()]
    return value


def read_correlations(calculator: Calculator) -> list[list[Any]]:
    if sheet_named(calculator.book, "Correlations") is None:
        return []
    columns = ("first", "second", "correlation")
    table = read_sheet(calculator.book, "Correlations", {name: name for name in columns}, columns)
    rows = []
    for row in table.rows:
        first, second = text_in(calculator, row["first"]), text_in(calculator, row["second"])
        coefficient = number_in(calculator, row["correlation"])
        if not (first and second) or coefficient is None:
            raise InputError(f"{row['first']}: The row needs two tags and their correlation.")
        rows.append([first, second, coefficient])
    return rows

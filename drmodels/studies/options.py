"""The [options] and [diagnosis] tables, as keyword arguments."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import pandas as pd

import drmodels
from drmodels.studies.keys import checked, choice, keywords_of, typed, undotted, within
from drmodels.studies.readings import column_from
from estimators.errors import InputError
from estimators.objectives import OBJECTIVES, Objective, PerTag
from estimators.problem.switches import Switch
from estimators.reconcile import reconcile

_GIVEN_ELSEWHERE = ("model", "readings", "instruments", "units", "executor")
_SPELT_OUT = {
    "objective": str | dict,
    "objectives": dict,
    "parameters": list,
    "window": str | int | dict,
    "correlations": list,
    "switches": list,
}
_OTHER_NAMES = {"gaussian": "least_squares", "contaminated_gaussian": "contaminated_normal"}


def option_keys() -> dict[str, Any]:
    return keywords_of(reconcile, _GIVEN_ELSEWHERE) | _SPELT_OUT


def window_column(table: Mapping[str, Any]) -> str | None:
    window = table.get("window")
    column = window.get("column") if isinstance(window, dict) else None
    return column if isinstance(column, str) else None


def options_from(
    table: Mapping[str, Any],
    readings: pd.DataFrame,
    of_plant: Mapping[str, Any],
    steady: pd.Series | None = None,
) -> dict[str, Any]:
    """`of_plant` holds what the model's source offers, and `steady` the windows that were found."""
    options = checked(table, option_keys())
    if "objective" in options:
        options["objective"] = objective_from(options["objective"])
    if by_tag := options.pop("objectives", None):
        by_tag = undotted(by_tag, lambda entry: "name" in entry)
        own = {tag: objective_from(given) for tag, given in by_tag.items()}
        options["objective"] = PerTag(own, default=options.get("objective"))
    if "parameters" in options:
        options["parameters"] = [typed("A parameter", name, str) for name in options["parameters"]]
    if "correlations" in options:
        options["correlations"] = _correlations(options["correlations"])
    if "switches" in options:
        options["switches"] = tuple(map(_switch, options["switches"]))
    if steady is not None:
        if "window" in options:
            raise InputError("window is given, but steady_windows makes the windows. Keep one.")
        options["window"] = steady
    elif isinstance(window := options.get("window"), dict):
        with within("window"):
            options["window"] = column_from(window, readings)
    return {**of_plant, **options}


def diagnosis_from(table: Mapping[str, Any]) -> dict[str, Any]:
    if not table:
        return {}
    known = keywords_of(drmodels.find_gross_errors, [*_GIVEN_ELSEWHERE, *_SPELT_OUT])
    return checked(table, known | {"leaks": list | str | bool})


def objective_from(given: Any) -> Objective:
    """From "hampel", "fair(c=15)", or a table with a name and constants or an efficiency."""
    with within("objective"):
        table = _spelt(given) if isinstance(given, str) else dict(typed("It", given, str | dict))
        names = dict(OBJECTIVES) | {other: OBJECTIVES[name] for other, name in _OTHER_NAMES.items()}
        if "name" not in table:
            raise InputError('The key name is missing. Write { name = "hampel", ... }.')
        kind = choice("objective", typed("name", table.pop("name"), str), names)
        known = [field.name for field in fields(kind)]
        known += ["efficiency"] * hasattr(kind, "from_efficiency")
        constants = checked(table, dict.fromkeys(known, float))
        return kind.from_efficiency(**constants) if "efficiency" in table else kind(**constants)


def _spelt(text: str) -> dict[str, Any]:
    name, _, inside = text.strip().removesuffix(")").partition("(")
    table: dict[str, Any] = {"name": name.strip()}
    for part in filter(str.strip, re.split("[,;]", inside)):
        key, _, number = part.partition("=")
        try:
            table[key.strip()] = float(number)
        except ValueError:
            raise InputError(f"{text!r} cannot be read. Write it like fair(c=1.4).") from None
    return table


def _correlations(rows: list[Any]) -> dict[tuple[str, str], float]:
    pairs = {}
    for row in rows:
        kinds = list(map(type, row)) if isinstance(row, list) else []
        if kinds not in ([str, str, float], [str, str, int]):
            raise InputError(f'correlations holds {row!r}. Write [["FT1", "FT2", 0.3], ...].')
        if (row[0], row[1]) in pairs:
            raise InputError(f"The correlation of {row[0]} and {row[1]} is given twice. Keep one.")
        pairs[row[0], row[1]] = row[2]
    return pairs


def _switch(table: Any) -> Switch:
    with within("switches"):
        table = checked(table, {"column": str, "on": list, "off": list}, required=("column",))
        for name in (*table.get("on", ()), *table.get("off", ())):
            typed("An equation's name", name, str)
        return Switch(**table)

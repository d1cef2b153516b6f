"""Instruments from a CSV or Excel table with a column for each field."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from drmodels.readings import parse_numbers, read_table
from drmodels.readings.tables import EMPTY
from drmodels.readings.words import squashed
from drmodels.studies.keys import kinds_of, within
from estimators.errors import InputError, listing
from estimators.problem.instruments import Instrument

FIELDS = {field.name: field.type for field in fields(Instrument) if field.init}
NUMERIC = {name for name, kind in FIELDS.items() if kinds_of(kind) & {float, str} == {float}}

_TAG = ("tag", "tags", "tag name", "tag no", "tag number", "instrument", "meter")
NAMES = {
    **{name: name for name in FIELDS},
    **dict.fromkeys(_TAG, "tag"),
    **dict.fromkeys(["sd", "std", "std dev", "stdev", "standard deviation", "σ"], "sigma"),
    **dict.fromkeys(["rel sigma", "sigma rel"], "relative_sigma"),
    "units": "unit",
}
FRACTIONS = ("relative_sigma", "gain_sigma")
NOISE = ("sigma", "relative_sigma", "half_width")
NOTHING = EMPTY | {"no", "false"}
_HEADING = re.compile(r"(?s)(.*?)\s*(?:[\[(](.*)[\])]|(?:in )?(%))?")


def read_instrument_table(
    path: Path, *, decimal: str | None = None, **reading: Any
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """The filled cells of each tag's row, and a note of the columns that were passed over."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal is {decimal!r}. Give '.' or ','.")
    table = read_table(path, expect=_TAG, **reading)
    with within(path):
        headings = fields_by_heading(table.columns, NAMES)
        others = [heading for heading in table.columns if heading not in headings]
        _check_headings(table, headings.values(), others)
        cells = table[list(headings)].set_axis(list(headings.values()), axis=1)
        cells.attrs = table.attrs
        numbers = _numbers(cells, {name: heading for heading, name in headings.items()}, decimal)
        rows: dict[str, dict[str, Any]] = {}
        for number, row in cells.iterrows():
            stated: dict[str, Any] = {
                name: float(numbers.at[number, name]) if name in numbers else field_from(name, text)
                for name, text in row.items()
                if name != "tag" and text.casefold() not in NOTHING
            }
            if not row["tag"] and not stated:
                continue
            with within(f"Row {number}"):
                if not row["tag"] or row["tag"] in rows:
                    problem = f"{row['tag']!r} is listed twice" if row["tag"] else "It has no tag"
                    raise InputError(f"{problem}. Give each row a tag of its own.")
                Instrument(row["tag"], **stated)
            rows[row["tag"]] = stated
    return rows, [f"{path.name}: no use was made of {listing(map(repr, others))}."] * bool(others)


def heading_parts(heading: str) -> tuple[str, str]:
    """The name and the unit in a heading such as Sigma (kg/h)."""
    parts = _HEADING.fullmatch(heading)
    return (parts[1], (parts[2] or parts[3] or "").strip()) if parts else (heading, "")


def fields_by_heading(headings: Iterable[str], known: Mapping[str, str]) -> dict[str, str]:
    """Match headings to fields, however they are spaced. Other columns are the user's own.

    One that is nearly a field is refused: passing it over would quietly change the answer.
    """
    names = {squashed(word): name for word, name in known.items()}
    spelt = {heading: squashed(heading_parts(heading)[0]) for heading in headings}
    found: dict[str, str] = {}
    for heading, letters in spelt.items():
        if letters in names:
            if twin := [other for other, name in found.items() if name == names[letters]]:
                raise InputError(
                    f"The columns {twin[0]!r} and {heading!r} mean the same. Keep one."
                )
            found[heading] = names[letters]
    absent = [letters for letters, name in names.items() if name not in found.values()]
    for heading, letters in spelt.items():
        close = difflib.get_close_matches(letters, [a for a in absent if len(a) > 3], 1, 0.8)
        close = close or ["sigma"] * ("sigma" in letters and "sigma" in names)
        if heading not in found and close:
            raise InputError(
                f"The column {heading!r} is not known. Did you mean {names[close[0]]!r}? "
                "If it is only for your own use, give it another heading."
            )
    return found


def _check_headings(table: pd.DataFrame, found: Iterable[str], others: list[str]) -> None:
    found = set(found)
    if "tag" not in found:
        raise InputError(
            f"No column is headed 'tag', only {listing(map(repr, table.columns))}. "
            f"The headings are {listing(FIELDS, most=None)}."
        )
    numeric = [name for name in others if table[name].str.fullmatch(r"[±\s]*[\d.,]+\s*%?").any()]
    if numeric and not found.intersection(NOISE):
        raise InputError(
            f"No column states the noise. If {listing(map(repr, numeric))} does, head it "
            "'sigma' or 'relative_sigma'. To have the noise estimated, add an empty 'sigma'."
        )


def _numbers(cells: pd.DataFrame, headings: dict[str, str], decimal: str | None) -> pd.DataFrame:
    names = [name for name in cells if name in NUMERIC]
    for name in (name for name in names if name not in FRACTIONS):
        for row, cell in cells[name][cells[name].str.endswith("%")].items():
            raise InputError(
                f"{name} is {cell!r} in row {row}. Give a plain number in the instrument's unit. "
                "A share of the reading goes in a column 'relative_sigma'."
            )
    numbers = parse_numbers(cells, names, decimal=decimal, percent=FRACTIONS)
    for name in names:
        unit = heading_parts(headings[name])[1]
        if name in FRACTIONS and unit == "%":
            numbers[name] /= [1 if cell.endswith("%") else 100 for cell in cells[name]]
        elif unit not in ("", "-") and not ("unit" in cells and (cells["unit"] == unit).all()):
            raise InputError(
                f"The column {headings[name]!r} has a unit in its heading. Each {name} is in its "
                "instrument's unit, which goes in a column 'unit'. For a share of the reading, "
                "head the column 'relative_sigma [%]'."
            )
    return numbers


def field_from(name: str, text: str) -> Any:
    """A field that is no number, from the text of its cell."""
    if name == "bias":
        both = {"offset", "gain"} <= set(re.findall(r"\w+", text.casefold()))
        return "both" if both else text.casefold()
    if name == "calibrations":
        return [
            part.strip() for part in re.split(r"[;\n]|,(?!\s*\d{4}(?![-/.]))", text) if part.strip()
        ]
    return float(text) if name == "drift" and text.isdecimal() else text

"""Columns of cells to floats: decimal marks, status words, switches and mistyped numbers."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from drmodels.readings.records import Notes, Options, shown
from drmodels.readings.words import STATUS, SWITCH, is_unit
from estimators.errors import InputError, listing


def _spelling(point: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:[{group} '][0-9]{{3}})+|(?:,[0-9]{{2}})+,[0-9]{{3}})"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?[0-9]+)?"
    )


_NUMBER = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_PLAIN = {".": re.compile(r"[-+0-9.eE;]*"), ",": re.compile(r"[-+0-9,eE;]*")}
_WITH_UNIT = re.compile(r"([-+0-9.,' ]*[0-9](?:[eE][-+]?[0-9]+)?)( ?)([^0-9\s.,].{0,29})")
_REMARKS = re.compile(r"(?i)remarks?|comments?|notes?|description|bemerkung(en)?|kommentar")
_LOOKALIKES = str.maketrans("−’", "-'")
_PLACEHOLDERS = (-999.0, -999.25, -999.9, -999.99, -9999.0, -99999.0, -999999.0, -32768.0)


@dataclass(frozen=True)
class Column:
    name: str
    cells: Any
    rows: np.ndarray


@dataclass(frozen=True)
class Numbers:
    values: np.ndarray
    unit: str = ""


def tidy(text: str) -> str:
    """Undo full-width digits, no-break spaces, typeset signs and a spreadsheet's text guards."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text.removeprefix("'")


def is_number(cell: Any) -> bool:
    """Whether a cell is a number under either decimal mark, with or without a unit."""
    if isinstance(cell, float):
        return cell == cell
    return bool(_marks(_split_unit(tidy(cell))[0]))


def _marks(text: str) -> str:
    """The decimal marks under which the text is a number."""
    return "".join(mark for mark, spelling in _NUMBER.items() if spelling.fullmatch(text))


def _split_unit(text: str) -> tuple[str, str]:
    found = _WITH_UNIT.fullmatch(text) if len(text) < 80 else None
    # 12A is a label; 12 A and 12kg are readings.
    if found and is_unit(found[3]) and (found[2] or len(found[3]) > 1 or not found[3].isalpha()):
        return found[1], found[3]
    return text, ""


def _own_mark(cells: Any) -> str:
    """The decimal mark that most of a column's telling cells show, if any does."""
    if cells.dtype.kind == "f":
        return ""
    votes: Counter[str] = Counter()
    blocks = (cells[start : start + 1000].tolist() for start in range(0, len(cells), 1000))
    for text in chain.from_iterable(blocks):
        if isinstance(text, str) and ("." in text or "," in text or not text.isascii()):
            marks = _marks(_split_unit(tidy(text))[0])
            votes[marks] += len(marks) == 1
            if votes[marks] == 25:
                break
    return max(+votes, key=votes.__getitem__, default="")


def read_columns(
    columns: list[Column], separator: str | None, options: Options, notes: Notes
) -> list[Numbers | None]:
    """The numbers in each column, or None for a column of text."""
    own = [options.decimal or _own_mark(column.cells) for column in columns]
    seen = set(own) - {""}
    shared = next(iter(seen)) if len(seen) == 1 else ""
    if "," in seen and not options.decimal:
        notes.add("The comma was read as a decimal mark.")
    parsed = []
    for column, mark in zip(columns, own, strict=True):
        mark = mark or _borrowed_mark(column, shared, separator, notes)
        numbers = _read_column(column, mark, options, notes)
        parsed.append(numbers and _without_placeholders(column, numbers, options, notes))
    return parsed


def _borrowed_mark(column: Column, shared: str, separator: str | None, notes: Notes) -> str:
    """The decimal mark for a column that holds only whole numbers and the likes of 1,234."""
    if column.cells.dtype.kind == "f":
        return "."
    texts = [tidy(c) for c in dict.fromkeys(column.cells.tolist()) if isinstance(c, str)]
    numbers = [number for text in texts if _marks(number := _split_unit(text)[0])]
    comma = next((text for text in numbers if "," in text), "")
    point = next((text for text in numbers if "." in text), "")
    # Between commas, a stray "1,5" elsewhere is too little to make thousands of 1.234.
    trusted = shared and not (shared == separator == "," and point)
    if trusted or not (comma or point):
        if grouped := {".": comma, ",": point}.get(shared):
            notes.warn(
                f"In {column.name}, {shown(grouped)} was read as thousands, because the other "
                f"columns have {shared!r} as their decimal mark."
            )
        return shared or "."
    # A point is in doubt where decimal commas are at home, or beside the likes of 987.
    beside_whole = any(text.isdigit() and int(text[:9]) > 0 for text in numbers)
    if not (comma or shared) and (separator == "," or (separator != ";" and not beside_whole)):
        return "."
    doubtful = comma or point
    raise InputError(
        f"In {column.name}, {shown(doubtful)} could have a decimal mark or a thousands mark, and "
        "no other cell settles it. Give decimal=',' or decimal='.'."
    )


def _plain_numbers(cells: Any, mark: str) -> np.ndarray | None:
    """The quick way, for a column of nothing but bare numbers and blanks."""
    if cells.dtype.kind == "f":
        return cells.astype(float)
    try:
        joined = ";".join(cells.tolist())
        if not _PLAIN[mark].fullmatch(joined):
            return None
        texts = joined.replace(",", ".").split(";")
        return np.array([text or "nan" for text in texts], dtype=float).reshape(len(cells))
    except (TypeError, ValueError):
        return None


def _read_column(column: Column, mark: str, options: Options, notes: Notes) -> Numbers | None:
    if (plain := _plain_numbers(column.cells, mark)) is not None:
        return Numbers(plain)
    codes, distinct = pd.factorize(column.cells, use_na_sentinel=False)
    counts = np.bincount(codes, minlength=len(distinct))
    values = np.full(len(distinct), np.nan)
    units: dict[str, int] = {}
    others: dict[int, str] = {}
    missing = {word.casefold() for word in options.missing}
    spelling, to_python = _NUMBER[mark].fullmatch, _TO_PYTHON[mark]
    for at, cell in enumerate(distinct):
        if isinstance(cell, float):
            values[at], unit = cell, ""
        elif spelling(cell):
            values[at], unit = float(cell.translate(to_python)), ""
        else:
            number, unit = _split_unit(tidy(cell))
            if cell.casefold() in missing or not spelling(number):
                others[at] = cell
                continue
            values[at] = float(number.translate(to_python))
        units.setdefault(unit, at)

    unknown = {
        at: text
        for at, text in others.items()
        if text and text.casefold() not in missing and not STATUS.fullmatch(text)
    }
    switches = [at for at, text in unknown.items() if text.casefold() in SWITCH]
    only_bits = np.isin(values[~np.isnan(values)], (0, 1)).all()
    if switches and only_bits and 2 * counts[switches].sum() > counts[list(unknown)].sum():
        for at in switches:
            values[at] = SWITCH[others.pop(at).casefold()]
            del unknown[at]
    mistyped = [at for at, text in unknown.items() if any(map(str.isdigit, text))]
    found = counts[~np.isnan(values)].sum()
    if unknown and (not found or counts[mistyped].sum() > found or _REMARKS.fullmatch(column.name)):
        return None

    def place(at: int) -> str:
        return f"{shown(distinct[at])} in row {column.rows[np.argmax(codes == at)]}"

    if mistyped and options.unreadable == "refuse":
        raise InputError(
            f"{column.name} has {place(mistyped[0])}, which looks like a mistyped number (the "
            f"decimal mark is {mark!r}). Correct it, list it in missing=, or give "
            "unreadable='missing' to drop all such cells."
        )
    if len(units) > 1:
        raise InputError(
            f"{column.name} mixes units: {listing(map(place, units.values()), 3)}. "
            "Write the whole column in one unit."
        )
    if words := [at for at, text in others.items() if text]:
        say = notes.warn if unknown else notes.add
        tally = listing((f"{shown(others[at])} ({counts[at]})" for at in words), 5)
        say(f"In {column.name}, these were read as missing: {tally}.")
    return Numbers(values[codes], next(iter(units), ""))


def _without_placeholders(
    column: Column, numbers: Numbers, options: Options, notes: Notes
) -> Numbers:
    listed = [
        float(word) for word in options.missing if re.fullmatch(r"-?\d+\.?\d*(e.?\d+)?", word)
    ]
    absent = np.isinf(numbers.values) | np.isin(numbers.values, listed)
    if absent.any():
        found = listing(f"{value:g}" for value in np.unique(numbers.values[absent]))
        notes.add(f"In {column.name}, {found} ({absent.sum()}) was read as missing.")
    values = np.where(absent, np.nan, numbers.values)
    odd = values[np.isin(values, _PLACEHOLDERS) | (np.abs(values) > 9e29)]
    if odd.size:
        notes.warn(
            f"{column.name} holds {odd[0]:g}, which was kept as a reading. "
            f"If it stands for no reading, give missing=[{float(odd[0])!r}]."
        )
    return Numbers(values, numbers.unit)

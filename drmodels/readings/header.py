"""Which row of a grid is the header, and where the data starts."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from drmodels.readings.dates import is_clock, is_date
from drmodels.readings.numbers import is_number
from drmodels.readings.records import Grid, texts_of
from drmodels.readings.words import (
    STATUS,
    SUMMARY,
    SWITCH,
    TAG_NAME,
    TIME_NAME,
    UNIT_NAME,
    is_unit,
    squashed,
)
from estimators.errors import InputError

_BLANK, _TEXT, _STATUS, _NUMBER, _DATE, _SWITCH = range(6)
_ROWS = 300
_COLUMNS = 60
_LOOP_NUMBER = re.compile(r"\d*[-_]?[A-Z]{1,5}[-_]?\d+\S*")


@dataclass(frozen=True)
class _Top:
    """The top of a grid, and what its lower rows show each column to hold."""

    texts: list[list[str]]
    kinds: np.ndarray
    dated: np.ndarray
    numeric: np.ndarray

    def count(self, *kinds: int) -> np.ndarray:
        """In each row, the cells of these kinds above or among the numbers."""
        return np.isin(self.kinds[:, self.numeric], kinds).sum(axis=1)

    def filled(self, row: int) -> list[str]:
        return [text for text in self.texts[row] if text]


def _kind(text: str) -> int:
    if not text:
        return _BLANK
    if is_number(text):
        return _NUMBER
    if text.casefold() in SWITCH:
        return _SWITCH
    if is_date(text) or is_clock(text):
        return _DATE
    return _STATUS if STATUS.fullmatch(text) else _TEXT


def _top(grid: Grid, rows: int) -> _Top:
    width = grid.cells.shape[1]
    columns = sorted({*range(min(width, _COLUMNS)), width - 1})
    texts = [texts_of(row) for row in grid.cells[:rows, columns]]
    kinds = np.array([[_kind(text) for text in row] for row in texts])
    # On and Off are values down a column; above numbers, Run and No are its name.
    switches = kinds == _SWITCH
    kinds = np.where(switches, np.where((kinds == _NUMBER).any(axis=0), _STATUS, _NUMBER), kinds)
    valued = np.flatnonzero((kinds >= _NUMBER).any(axis=1))
    if not valued.size:
        raise InputError("It has no rows of numbers below a header. Export the data again.")
    # Of the rows with values, those most like the later ones: not the title, nor a footer.
    late = kinds[valued[len(valued) // 2 :]]
    words, numbers, dates = ((late == kind).sum(axis=0) for kind in (_TEXT, _NUMBER, _DATE))
    dated = (dates > 0) & (dates >= np.maximum(numbers, words))
    for numeric in (numbers > words) & ~dated, (numbers > 0) & ~dated, ~dated, dated:
        if numeric.any():
            break
    return _Top(texts, kinds, dated, numeric)


def find_header(grid: Grid, header_row: int | None) -> tuple[int, int]:
    """Positions of the header and of the first row of data."""
    if header_row is None:
        top = _top(grid, _ROWS)
        header = _likeliest_header(top)
    elif header_row in grid.rows:
        header = int(np.searchsorted(grid.rows, header_row))
        top = _top(grid, header + _ROWS)
    else:
        raise InputError(f"header={header_row} names an empty row. Rows are counted from 1.")
    start = header + 1
    while start < len(top.texts) and _continues_header(top, start):
        start += 1
    return header, start


def _likeliest_header(top: _Top) -> int:
    if top.dated.any():
        is_data = (top.kinds[:, top.dated] == _DATE).any(axis=1)
    else:
        is_data = top.count(_NUMBER) > top.count(_TEXT)
    covered = top.numeric.sum() - top.count(_BLANK)
    named = np.isin(top.kinds[:, top.numeric | top.dated], (_TEXT, _STATUS)).any(axis=1)
    summary = top.count(_NUMBER) > 0
    summary &= [any(map(SUMMARY.fullmatch, row[:1])) for row in top.texts]
    worded = (top.kinds == _TEXT).any(axis=1)
    headings = np.flatnonzero(
        ~is_data & ~summary & named & worded & (2 * covered >= top.numeric.sum())
    )

    # A title may be followed by a date or a figure: data starts below a row as full as itself.
    filled = (top.kinds != _BLANK).sum(axis=1)
    usual = np.median(filled[is_data]) if is_data.any() else 0
    opening = next((at for at in headings if filled[at] >= min(usual, 2 + usual / 2)), None)
    data = np.flatnonzero(is_data & (filled >= usual))
    if opening is None or (data.size and data[0] < opening and headings[0] < data[0]):
        opening = next(iter(headings), None)
    if opening is None or (data < opening).sum() > min((data > opening).sum(), 10):
        raise InputError(
            "No header was found above the numbers. Add a row of tags or, if the tags are "
            "numbers or stand far down, name their row with header=."
        )
    start = next((at for at in np.flatnonzero(is_data) if at > opening), len(is_data))
    rivals = headings[headings < start].tolist()

    def merit(at: int) -> tuple[Any, ...]:
        row, cells = np.array(top.texts[at], dtype=object), top.filled(at)
        below_another = any(covered[other] >= covered[at] for other in rivals if other < at)
        tags = set(row[top.numeric]) - {""}
        return (
            not (below_another and is_units_row(cells)) and not cells[0].startswith("# "),
            len(tags) > covered[rivals].max() / 2,
            _lists_tags(cells) and filled[at] == filled[rivals].max(),
            filled[at] + (row[top.dated] == "").sum(),
            len(tags),
            all(not name or TIME_NAME.fullmatch(squashed(name)) for name in row[top.dated]),
            sum(bool(_LOOP_NUMBER.fullmatch(tag)) for tag in tags),
            sum(" " not in tag and not is_number(tag) for tag in tags),
            at,
        )

    return max(rivals, key=merit)


def _lists_tags(cells: list[str]) -> bool:
    """Whether a row is like "Tag, FT1, FT2", and not the head of a legend or a report's name."""
    label, *rest = map(squashed, cells)
    legend = any(UNIT_NAME.fullmatch(cell) or cell.startswith("desc") for cell in rest)
    return bool(TAG_NAME.fullmatch(label)) and label != "name" and not legend


def _continues_header(top: _Top, at: int) -> bool:
    """Whether a row gives units or descriptions. One of status words alone is data."""
    kinds, cells = top.kinds[at], top.filled(at)
    values = [text for text, kind in zip(top.texts[at], kinds, strict=True) if kind >= _NUMBER]
    if values:
        words = [text for text in cells if text != "1"]
        return (
            set(values) == {"1"}
            and len(words) > 1
            and all(map(is_unit, words))
            and top.count(_TEXT)[at] > 0
        )
    if top.dated.any():
        return True
    return top.count(_TEXT)[at] > 0 or (is_units_row(cells) and top.count(_STATUS)[at] > 0)


def is_units_row(cells: list[str]) -> bool:
    filled = [
        cell.strip("[]() ") for cell in cells if cell and not TIME_NAME.fullmatch(squashed(cell))
    ]
    if any(UNIT_NAME.fullmatch(squashed(cell)) for cell in filled[:1] + filled[-1:]):
        return len(filled) == 1 or any(map(is_unit, filled))
    return 2 * sum(map(is_unit, filled)) >= len(filled) > 0

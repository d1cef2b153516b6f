"""Rows that hold no readings: summaries, footers and comments."""

import numpy as np
import pandas as pd

from drmodels.readings.dates import split_stamp
from drmodels.readings.numbers import is_number
from drmodels.readings.records import Notes, Table, rows_named, shown, text_of, texts_of
from drmodels.readings.words import STATUS, SUMMARY, SWITCH, TIME_NAME, squashed
from estimators.errors import InputError


def _cells(table: Table, row: int) -> list[str]:
    return [text_of(cells[row]) for cells in table.columns]


def timed_rows(
    table: Table, where: tuple[int, ...], times: pd.DatetimeIndex, notes: Notes
) -> np.ndarray:
    """Which rows to keep. Readings beside a time that cannot be read are refused."""
    dropped: dict[str, list[int]] = {}
    last = np.flatnonzero(times.notna()).max(initial=-1)
    for row in np.flatnonzero(times.isna()).tolist():
        cells = _cells(table, row)
        stamp = " ".join(cells[at] for at in where).strip()
        if not any(cells):
            continue
        if row < last and (TIME_NAME.fullmatch(squashed(stamp)) or stamp == table.names[where[0]]):
            _refuse_second_header(table, row)
        if any(map(SUMMARY.fullmatch, cells)) and not split_stamp(stamp):
            reason = "as a summary"
        elif (
            stamp.startswith("#") and not STATUS.fullmatch(stamp) or not any(map(is_number, cells))
        ):
            reason = "for holding no readings"
        elif not any(map(str.isdigit, stamp)) and (times.notna().any() or not stamp):
            reason = "for having no time"
        else:
            raise InputError(
                f"The time {shown(stamp)} in row {table.rows[row]} cannot be read. Correct it, or "
                "give dayfirst= or time_format=, such as '%d.%m.%Y %H:%M'."
            )
        dropped.setdefault(reason, []).append(table.rows[row])
    for reason, rows in dropped.items():
        say = notes.warn if reason == "for having no time" else notes.add
        say(f"Left out {reason}: {rows_named(rows)}.")
    return times.notna()


def _refuse_second_header(table: Table, row: int) -> None:
    words = {cell for cell in _cells(table, row) if _is_word(cell)}
    if len(words) > 1:
        raise InputError(
            f"Row {table.rows[row]} looks like the header of another table, with other tags or "
            "another order. Save each table as its own file, and give the list of files."
        )


def _is_word(text: str) -> bool:
    return text[:1].isalpha() and not (STATUS.fullmatch(text) or text.casefold() in SWITCH)


def untimed_rows(table: Table, notes: Notes) -> np.ndarray:
    """Which rows to keep, where no time tells data from summaries and footers."""
    keep = np.ones(len(table.rows), dtype=bool)
    filled, worded = np.zeros((2, len(keep)), dtype=int)
    for cells in table.columns:
        if cells.dtype.kind != "O":
            filled += 1
            continue
        codes, distinct = pd.factorize(np.array(texts_of(cells), dtype=object))
        words = np.array([_is_word(text) for text in distinct], dtype=bool)
        filled += (distinct != "")[codes]
        worded += words[codes]
        words[words] = [bool(SUMMARY.fullmatch(text)) for text in distinct[words]]
        # Min and Max all down a column are its values.
        if 2 * words[codes].sum() < len(codes) or not words[codes[0]]:
            keep &= ~words[codes]
    headers = np.flatnonzero((worded == len(table.names))[:-1] & keep[:-1] & keep[1:])
    for row in headers[worded[headers + 1] < filled[headers + 1]].tolist():
        if len(set(_cells(table, row))) == len(table.names) > 1 + np.median(worded):
            _refuse_second_header(table, row)
    if not keep.all():
        notes.warn(f"Left out as a summary: {rows_named(table.rows[~keep])}.")
    remarks = []
    for row in np.flatnonzero(keep & (filled == 1) & (len(table.names) > 1)).tolist():
        text = text_of(table.columns[0][row])
        if not is_number(text) and (" " in text or (row == len(keep) - 1 and _is_word(text))):
            remarks.append(row)
    if remarks:
        keep[remarks] = False
        notes.add(f"Left out for holding no readings: {rows_named(table.rows[remarks])}.")
    return keep


def ends_in_totals(values: np.ndarray) -> bool:
    """Whether the last row, though unlabelled, is the sum of those above."""
    if len(values) < 4:
        return False
    last = values[-1]
    stated = np.isfinite(last) & (last != 0)
    with np.errstate(over="ignore", invalid="ignore"):
        sums = np.nansum(values[:-1], axis=0)
        return stated.sum() > 1 and np.allclose(last[stated], sums[stated], rtol=1e-4, atol=0)

"""Rows that hold no readings: summaries, footers and comments."""

import numpy as np
import pandas as pd

from drmodels.readings.dates import split_stamp
from drmodels.readings.numbers import is_number
from drmodels.readings.records import Notes, Table, rows_named, shown, text_of, texts_of
from drmodels.readings.words import STATUS, SUMMARY
from estimators.errors import InputError


def _cells(table: Table, row: int) -> list[str]:
    return [text_of(cells[row]) for cells in table.columns]


def timed_rows(
    table: Table, where: tuple[int, ...], times: pd.DatetimeIndex, notes: Notes
) -> np.ndarray:
    """Which rows to keep. Readings beside a time that cannot be read are refused."""
    dropped: dict[str, list[int]] = {}
    for row in np.flatnonzero(times.isna()).tolist():
        cells = _cells(table, row)
        stamp = " ".join(cells[at] for at in where).strip()
        if not any(cells):
            continue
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


def untimed_rows(table: Table, notes: Notes) -> np.ndarray:
    """Which rows to keep, where no time tells data from summaries and footers."""
    keep = np.ones(len(table.rows), dtype=bool)
    for cells in table.columns:
        if cells.dtype.kind in "TO":
            codes, distinct = pd.factorize(np.array(texts_of(cells), dtype=object))
            labels = [bool(text[:1].isalpha() and SUMMARY.fullmatch(text)) for text in distinct]
            summary = np.array(labels, dtype=bool)[codes]
            # Min and Max all down a column are its values.
            if 2 * summary.sum() < len(summary) or not summary[0]:
                keep &= ~summary
    if not keep.all():
        notes.warn(f"Left out as a summary: {rows_named(table.rows[~keep])}.")
    if len(table.names) > 1:
        first = texts_of(table.columns[0])
        alone = np.flatnonzero(np.all([cells == "" for cells in table.columns[1:]], axis=0) & keep)
        remarks = [row for row in alone if " " in first[row] and not is_number(first[row])]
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

"""What the steps share: choosing tags, measuring along the rows, and handing on a frame."""

import logging
import re
from collections.abc import Iterable
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, suggestion
from estimators.problem.filled import filled_cells, mark_filled

logger = logging.getLogger("drmodels.conditioning")

Span = int | str | timedelta
Tags = Iterable[str] | None


def chosen(readings: pd.DataFrame, tags: Tags) -> list[int]:
    """Positions of the tags, whatever their case; by default of all columns of numbers."""
    if not isinstance(readings, pd.DataFrame):
        raise InputError(
            f"The readings are a {type(readings).__name__}. "
            "Give a DataFrame (read_readings makes one from a file)."
        )
    numeric = [at for at, kind in enumerate(readings.dtypes) if kind.kind in "fiub"]
    if tags is None:
        return numeric
    exact = {readings.columns[at]: at for at in numeric}
    folded = [str(name).strip().casefold() for name in readings.columns]
    found = []
    for tag in tags if isinstance(tags, Iterable) and not isinstance(tags, str) else [tags]:
        key = str(tag).strip().casefold()
        matches = [at for at in numeric if folded[at] == key]
        matches = [at for at in matches if readings.columns[at] == tag] or matches
        if len(matches) != 1:
            raise InputError(
                f"{tag!r} does not name one column of numbers.{suggestion(tag, exact)}"
            )
        found += matches
    return found


def floats(readings: pd.DataFrame) -> np.ndarray:
    """A copy of the cells, with NaN for text and infinities."""
    values = np.full(readings.shape, np.nan, order="F")
    for at in chosen(readings, None):
        values[:, at] = readings.iloc[:, at].to_numpy(float, na_value=np.nan)
    values[np.isinf(values)] = np.nan
    return values


def measured(readings: pd.DataFrame) -> np.ndarray:
    """The cells without those that were filled in."""
    values = floats(readings)
    values[filled_cells(readings)] = np.nan
    return values


def is_switch(values: np.ndarray) -> bool:
    """Whether a column is an on/off status."""
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def seconds(readings: pd.DataFrame) -> np.ndarray:
    """The time of each row from the first."""
    index = readings.index
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError("The readings have no times, so lengths must be numbers of rows.")
    if index.hasnans or not index.is_monotonic_increasing:
        raise InputError("The times must be complete and in order. Use readings.sort_index().")
    micro = index.as_unit("us").asi8
    return (micro - micro[:1]) / 1e6


def duration(option: str, span: Any) -> pd.Timedelta:
    # A bare "10" would be nanoseconds, and "1M" one minute.
    spelled = isinstance(span, str) and re.search("[a-zA-Z]", span) and not span.endswith("M")
    try:
        length = pd.Timedelta(span) if spelled or isinstance(span, timedelta) else pd.NaT
    except (ValueError, OverflowError):
        length = pd.NaT
    if not length >= pd.Timedelta(1, "us"):
        raise InputError(f"{option} is {span!r}. Give a duration such as '30s', '10min' or '1h'.")
    return length


def along(readings: pd.DataFrame, option: str, span: Any) -> tuple[np.ndarray, float]:
    """Each row's place and the span's length: both in rows, or both in seconds."""
    if isinstance(span, Integral) and not isinstance(span, bool):
        if int(span) < 1:
            raise InputError(f"{option} is {span}. Give at least one row, or a duration.")
        if isinstance(readings.index, pd.DatetimeIndex):
            seconds(readings)  # rows must be in time order to be counted
        return np.arange(len(readings), dtype=float), float(span)
    return seconds(readings), duration(option, span).total_seconds()


def noted(frame: pd.DataFrame, note: str) -> pd.DataFrame:
    logger.info("%s", note)
    frame.attrs["notes"] = (*frame.attrs.get("notes", ()), note)
    return frame


def rebuilt(
    readings: pd.DataFrame, columns: dict[int, np.ndarray], filled: np.ndarray, note: str
) -> pd.DataFrame:
    """A copy with some columns replaced, the mark of filled cells renewed, and a note added."""
    frame = readings.copy()
    frame.attrs.pop("filled", None)
    for at, values in columns.items():
        frame.isetitem(at, values)
    return noted(mark_filled(frame, filled), note)

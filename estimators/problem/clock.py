"""Dates, lengths of time and the readings' index, all as numbers on one scale."""

import datetime as dt
import math
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError


def clock(index: pd.Index, who: str) -> np.ndarray:
    """The time of each row as a number: in seconds, unless the index holds numbers itself."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not index.hasnans and isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return index.as_unit("us").asi8 / 1e6
    if not index.hasnans and index.dtype.kind in "iuf":
        return index.to_numpy(dtype=float)
    raise InputError(
        f"{who} needs a time or a number in the index of every row. "
        "Set the time column as the index of the readings."
    )


def on_clock(moment: Any, index: pd.Index, who: str) -> float:
    """A date, or a number, on the `clock` of an index. A date without a zone is in the index's."""
    dated = isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    if isinstance(moment, Real) and index.dtype.kind in "iuf":
        return float(moment)
    if isinstance(moment, dt.timedelta) and isinstance(index, pd.TimedeltaIndex):
        return moment.total_seconds()
    if not (dated and isinstance(moment, pd.Timestamp)):
        raise InputError(
            f"{who} is {moment}, but the readings are indexed by {index.dtype}. "
            "Give dates for a log with times, and numbers for numbered rows."
        )
    zone = getattr(index, "tz", None)
    if moment.tz is not None and zone is None:
        raise InputError(f"{who} has a time zone, but the readings have none. Leave it out.")
    if moment.tz is None and zone is not None:
        moment = moment.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return float(clock(pd.DatetimeIndex([moment]), who)[0])


def duration(length: Any, index: pd.Index, who: str) -> float:
    """A length of time, such as "7D", on the `clock` of an index."""
    timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
    length = checked_duration(length, who)
    if timed == isinstance(length, Real):
        wanted = "a length of time, such as '7D'" if timed else "a number"
        raise InputError(
            f"{who} is {length}, but the readings are indexed by {index.dtype}. Give {wanted}."
        )
    return length.total_seconds() if timed else float(length)


def checked_duration(length: Any, who: str) -> Any:
    """A number or a Timedelta, above zero."""
    try:
        if isinstance(length, Real):
            if not isinstance(length, bool) and 0 < float(length) < math.inf:
                return length
        elif any(map(str.isalpha, str(length))) or isinstance(length, dt.timedelta):
            text = length.replace("d", "D") if str(length).endswith("d") else length
            if (time := pd.Timedelta(text)) > pd.Timedelta(0):
                return time
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"{who} is {length!r}. Give a length of time such as '12h' or '30D', or a number above "
        "zero if the rows are numbered."
    )


def checked_moments(given: Any, who: str) -> tuple[Any, ...]:
    """Numbers, Timedeltas or Timestamps, in order and without repeats."""
    moments = []
    for moment in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        try:
            if isinstance(moment, str):
                moment = dt.datetime.fromisoformat(moment.strip())
            if isinstance(moment, dt.date | np.datetime64):
                moment = pd.Timestamp(moment)
            known = isinstance(moment, Real | dt.timedelta | pd.Timestamp)
            if not known or isinstance(moment, bool) or pd.isna(moment):
                raise ValueError(moment)
        except (ValueError, OverflowError):
            raise InputError(
                f"{who} holds {moment!r}. Give dates with the year first, such as '2024-03-01' "
                "or '2024-03-01 14:00', or numbers if the rows are numbered."
            ) from None
        moments.append(moment)
    try:
        return tuple(sorted(set(moments)))
    except TypeError:
        raise InputError(
            f"{who} mixes numbers and dates, or dates with and without a time zone. Use one kind."
        ) from None

"""Checks that turn impossible and frozen readings into gaps."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from drmodels.conditioning import frames
from drmodels.conditioning.frames import Span, Tags
from estimators.errors import InputError, listing
from estimators.problem.filled import filled_cells


def _dropped(readings: pd.DataFrame, bad: dict[int, np.ndarray], why: str) -> pd.DataFrame:
    bad = {at: rows for at, rows in bad.items() if rows.any()}
    values = frames.floats(readings)
    columns = {at: np.where(rows, np.nan, values[:, at]) for at, rows in bad.items()}
    tally = listing(f"{rows.sum()} of {readings.columns[at]}" for at, rows in bad.items())
    note = f"Readings dropped as {why}: {tally or 'none'}."
    return frames.rebuilt(readings, columns, filled_cells(readings), note)


def drop_out_of_range(
    readings: pd.DataFrame, limits: Mapping[str, Sequence[float | None]]
) -> pd.DataFrame:
    """Replace readings outside their limits by NaN.

    Args:
        readings: A column for each tag.
        limits: For each tag to check, its lowest and highest believable reading. Either may
            be None or infinite.
    """
    if not isinstance(limits, Mapping):
        raise InputError("limits must map tags to pairs, such as {'FT1': (0, 200)}.")
    bad = {}
    for at, (tag, pair) in zip(frames.chosen(readings, limits), limits.items(), strict=True):
        ends = list(pair) if isinstance(pair, list | tuple | np.ndarray) else []
        if len(ends) != 2 or not all(end is None or frames.is_number(end) for end in ends):
            raise InputError(f"The limits of {tag} are {pair!r}. Give (lowest, highest).")
        low, high = -np.inf if ends[0] is None else ends[0], np.inf if ends[1] is None else ends[1]
        if low > high:
            raise InputError(f"The limits of {tag} are {pair!r}. Give the lowest first.")
        column = readings.iloc[:, at].to_numpy(float, na_value=np.nan)
        bad[at] = (column < low) | (column > high)
    return _dropped(readings, bad, "out of range")


def drop_stuck(
    readings: pd.DataFrame, length: Span = 10, *, tags: Tags = None, keep_zero: bool = True
) -> pd.DataFrame:
    """Where a tag repeats one value for `length` or more, replace the repeats by NaN.

    Args:
        readings: A column for each tag.
        length: A number of readings, or a duration such as "30min".
        tags: The tags to check. Default: all but on/off columns. Leave out set points.
        keep_zero: Take a steady zero for equipment that is off, not for a stuck meter.
    """
    columns = frames.chosen(readings, tags)
    places, span = frames.along(readings, "length", length)
    values, bad = frames.measured(readings), {}
    for at in columns:
        rows = np.flatnonzero(~np.isnan(values[:, at]))
        if not rows.size or (tags is None and frames.is_switch(values[:, at])):
            continue
        own = values[rows, at]
        fresh = np.append(True, own[1:] != own[:-1])
        first = np.flatnonzero(fresh)
        last = np.append(first[1:], len(own)) - 1
        counted = frames.is_number(length)
        lasted = last - first + 1 if counted else places[rows[last]] - places[rows[first]]
        stuck = (lasted >= span) & ~((own[first] == 0) & keep_zero)
        bad[at] = np.zeros(len(readings), dtype=bool)
        bad[at][rows] = stuck[np.cumsum(fresh) - 1] & ~fresh
    return _dropped(readings, bad, "stuck")

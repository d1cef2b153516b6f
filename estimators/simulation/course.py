"""The course of the independent quantities over time: slow trends and plant-wide jumps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError
from estimators.models.names import name_of
from estimators.simulation.checks import by_name, generator, over_rows, whole

MOST_ROWS = 10_000_000
_WAVES = 4
_CYCLES = (0.4, 4.0)  # of one wave, over the whole log


def named(given: Any, what: str) -> dict[str, Any]:
    """Entries by name, where the keys may be Pyomo components."""
    if not isinstance(given, Mapping | pd.DataFrame | pd.Series | None):
        raise InputError(f"{what} is a {type(given).__name__}. Give a dict from name to value.")
    pairs = [] if given is None else list(given.items())
    entries = {name_of(key) or str(key): value for key, value in pairs}
    if len(entries) < len(pairs):
        raise InputError(f"{what} holds a name twice. Keep one.")
    return entries


def row_index(given: Mapping[str, Any], rows: Any, start: Any, interval: Any) -> pd.Index:
    """The index of a Series among the given values, or else regular times."""
    listed = [value for value in given.values() if np.ndim(value)]
    if rows is None and not listed:
        raise InputError("Say how long the log is, with rows=.")
    count = whole(len(listed[0]) if rows is None else rows, "rows", 1, MOST_ROWS)
    for value in listed:
        if isinstance(value, pd.Series):
            if len(value) != count:
                raise InputError(f"A Series has {len(value)} entries for {count} rows.")
            return value.index
    try:
        times = pd.date_range(start, periods=count, freq=interval, name="time")
        if interval is None or times.freq is None or times.freq.n < 1:
            raise ValueError(interval)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"start={start!r} and interval={interval!r} give no times. "
            "Write them like '2025-01-01 06:00' and '2min'."
        ) from None
    return times


def jump_rows(jumps: Any, rows: int, seed: int) -> np.ndarray:
    """The first row after each jump."""
    if np.ndim(jumps):
        return np.unique([whole(row, "A row in jumps", 1, rows - 1) for row in jumps]).astype(int)
    count = whole(jumps, "jumps", 0, rows - 1)
    # One in each equal part of the log, so that the stretches between them are of some use.
    places = np.arange(count) + generator(seed, 0).uniform(0.2, 0.8, count)
    edges = np.arange(count + 1) * (rows - 1) // max(count, 1)
    return 1 + edges[:-1] + (places % 1 * np.diff(edges)).astype(int)


def course(
    point: Mapping[str, Any],
    index: pd.Index,
    trend: Any,
    jumps: np.ndarray,
    jump_size: Any,
    seed: int,
) -> pd.DataFrame:
    """Move each single number about its value. What is given by row stays as it is."""
    names, rows = list(point), len(index)
    trends = by_name(trend, "trend", names)
    steps = trends if jump_size is None else by_name(jump_size, "jump_size", names)
    if len(jumps) and not steps.any():
        raise InputError("The jumps have no size. Give jump_size, such as 0.03.")
    stretch = np.searchsorted(jumps, np.arange(rows), side="right")
    random, columns = generator(seed, 1), {}
    for k, (name, value) in enumerate(point.items()):
        levels = random.uniform(-np.sqrt(3), np.sqrt(3), len(jumps) + 1) * bool(len(jumps))
        move = trends[k] * _waves(rows, random) + steps[k] * levels[stretch]
        columns[name] = over_rows(value, index, f"The value of {name!r}")
        if not np.ndim(value):
            columns[name] = columns[name] * (1 + move)
    return pd.DataFrame(columns, index)


def _waves(rows: int, random: np.random.Generator) -> np.ndarray:
    """A smooth curve with mean 0 and standard deviation 1."""
    cycles, phases = random.uniform(*_CYCLES, _WAVES), random.uniform(size=_WAVES)
    curve = np.sin(2 * np.pi * (np.outer(np.arange(rows) / rows, cycles) + phases)).sum(axis=1)
    return (curve - curve.mean()) / (curve.std() or 1.0)

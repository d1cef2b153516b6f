"""The user's readings as a checked array of floats."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, suggestion
from estimators.problem.filled import without_filled


def as_frame(readings: Any) -> pd.DataFrame:
    """A table of readings from a DataFrame, or from a dict or Series for one snapshot."""
    if isinstance(readings, pd.Series):
        readings = pd.DataFrame([readings.to_numpy()], columns=readings.index)
    elif isinstance(readings, Mapping):
        snapshot = not any(np.ndim(value) for value in readings.values())
        try:
            readings = pd.DataFrame([dict(readings)] if snapshot else dict(readings))
        except ValueError as error:
            raise InputError(f"The readings do not form a table: {error}") from error
    if not isinstance(readings, pd.DataFrame):
        raise InputError(
            f"The readings are a {type(readings).__name__}. Give a DataFrame (read_readings "
            "makes one from a file), or a dict or Series for one snapshot."
        )
    if len(readings) == 0:
        raise InputError("The readings have no rows. Check the file, or the filter applied to it.")
    return without_filled(readings)


def numeric_columns(readings: pd.DataFrame, tags: Sequence[Hashable]) -> np.ndarray:
    """The tags' columns, with NaN where there is no reading."""
    chosen = readings.iloc[:, column_positions(readings.columns, tags)]
    if all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in set(chosen.dtypes)):
        numbers = chosen.to_numpy(dtype=float)
    else:
        numbers = np.column_stack([_numbers(chosen.iloc[:, k], t) for k, t in enumerate(tags)])
    if np.isinf(numbers).any():
        row, column = np.argwhere(np.isinf(numbers))[0]
        raise InputError(
            f"Tag {tags[column]!r} is infinite in row {readings.index[row]}. "
            "Use NaN for a reading that is missing."
        )
    return numbers


def column_positions(columns: pd.Index, tags: Sequence[Hashable]) -> list[int]:
    """Find each tag, letting letter case and surrounding spaces differ if nothing is exact."""
    exact: dict[Hashable, list[int]] = {}
    loose: dict[str, list[int]] = {}
    claimed = set(tags)
    for position, column in enumerate(columns.tolist()):
        exact.setdefault(column, []).append(position)
        if column not in claimed:
            loose.setdefault(_folded(column), []).append(position)
    taken: dict[int, Hashable] = {}
    for tag in tags:
        found = exact.get(tag) or loose.get(_folded(tag))
        if not found:
            raise InputError(
                f"Tag {tag!r} is not a column of the readings.{suggestion(tag, columns)} "
                "Add the column, or remove its instrument."
            )
        if len(found) > 1:
            raise InputError(
                f"Tag {tag!r} matches the columns {[columns[k] for k in found]}. Keep only one."
            )
        if found[0] in taken:
            raise InputError(
                f"Tags {taken[found[0]]!r} and {tag!r} both match the column "
                f"{columns[found[0]]!r}. Spell each tag as its column is spelt."
            )
        taken[found[0]] = tag
    return list(taken)


def _folded(name: Hashable) -> str:
    return str(name).strip().casefold()


def _numbers(column: pd.Series, tag: Hashable) -> np.ndarray:
    numbers = pd.to_numeric(column, errors="coerce")
    wrong = column.notna().to_numpy() & (numbers.isna().to_numpy() | (column.dtype.kind in "mMc"))
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"Tag {tag!r} holds {column.iloc[row]!r} in row {column.index[row]}, which is not a "
            "number. Use NaN for a missing reading; read_readings does that for status words."
        )
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def by_row(values: Any, index: pd.Index, what: str) -> pd.Series:
    """Line up one value for each row: a Series by its labels, anything else by position."""
    if not isinstance(values, pd.Series):
        if len(values) != len(index):
            raise InputError(
                f"{what} has {len(values)} entries for {len(index)} rows. Give one for each row."
            )
        flat = values.to_flat_index() if isinstance(values, pd.Index) else list(values)
        return pd.Series(flat).set_axis(index)
    if values.index.equals(index):
        return values
    if not values.index.is_unique:
        raise InputError(f"{what} repeats labels of its index. Give it the readings' index.")
    absent = ~index.isin(values.index)
    if absent.any():
        raise InputError(
            f"{what} has no entry for row {index[absent][0]}. Give it the readings' index."
        )
    return values.reindex(index)

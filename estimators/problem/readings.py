"""Readings and their noise as arrays, grouped by window."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from estimators.errors import InputError
from estimators.problem.instruments import Instrument
from estimators.problem.table import by_row
from estimators.problem.views import read_only, repeated, stored_rows, take_rows
from estimators.problem.windows import Windows


@dataclass(frozen=True, eq=False)
class Readings:
    """A column for each instrument. The rows of a window lie together. Never write to them."""

    values: np.ndarray  # by row; NaN where missing or exact
    sigma: np.ndarray  # by row: the part of the noise that does not grow with the value
    owner: np.ndarray  # by row: its window
    exact: np.ndarray  # by window: the exact inputs, and NaN elsewhere
    # `values` may be a view of this. While it lives, pandas copies a result's table before a write.
    table: pd.DataFrame | None = None

    @property
    def one_row_each(self) -> bool:
        return len(self.owner) == len(self.exact)

    @cached_property
    def present(self) -> np.ndarray:
        return read_only(~np.isnan(self.values))

    @cached_property
    def any_exact(self) -> bool:
        return not np.isnan(stored_rows(self.exact)).all()

    @cached_property
    def first_rows(self) -> np.ndarray:
        return np.searchsorted(self.owner, np.arange(len(self.exact) + 1))

    def total(self, by_row: np.ndarray) -> np.ndarray:
        """Sum over the rows of each window. With one row each, flags stay flags."""
        if self.one_row_each:
            return by_row
        return np.add.reduceat(by_row.astype(float, copy=False), self.first_rows[:-1], axis=0)

    def by_row(self, by_window: np.ndarray) -> np.ndarray:
        """Repeat for each row of a window."""
        return by_window if self.one_row_each else by_window[self.owner]

    def median(self, by_row: np.ndarray) -> np.ndarray:
        """The median over the rows of each window, leaving out NaN."""
        if self.one_row_each:
            return by_row
        return pd.DataFrame(by_row).groupby(self.owner).median().to_numpy()

    def levels(self) -> np.ndarray:
        """What each instrument reads in each window, with no regard to the model."""
        read = self.median(self.values)
        return np.where(np.isnan(self.exact), read, self.exact) if self.any_exact else read

    def rows_of(self, windows: np.ndarray) -> np.ndarray:
        if self.one_row_each:
            return windows
        first, counts = self.first_rows[windows], np.diff(self.first_rows)[windows]
        return np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())

    def take(self, windows: np.ndarray) -> "Readings":
        rows, owner = self.rows_of(windows), np.arange(len(windows))
        if not self.one_row_each:
            owner = np.repeat(owner, self.first_rows[windows + 1] - self.first_rows[windows])
        values, sigma = take_rows(self.values, rows), take_rows(self.sigma, rows)
        return Readings(values, sigma, owner, take_rows(self.exact, windows))


def gather_readings(
    table: pd.DataFrame, instruments: Sequence[Instrument], windows: Windows
) -> Readings:
    """Arrange a table of floats, with a column for each instrument, whose noise is stated."""
    values = table.to_numpy()
    sigmas = [_sigma_by_row(i, table.index, values[:, k]) for k, i in enumerate(instruments)]
    if any(isinstance(sigma, np.ndarray) for sigma in sigmas):
        sigma = np.column_stack(np.broadcast_arrays(*sigmas))
    else:
        sigma = repeated(np.array(sigmas), len(values))
    values = np.ascontiguousarray(take_rows(values, windows.rows))
    sigma = take_rows(sigma, windows.rows)

    absolute = np.array([not instrument.relative_sigma for instrument in instruments])
    is_exact = (stored_rows(sigma) == 0) & absolute
    exact = repeated(np.full(len(instruments), np.nan), len(windows.index))
    if not is_exact.any():
        return Readings(values, sigma, windows.owner, exact, table)
    exact = exact.copy()
    for k in np.flatnonzero(is_exact.any(axis=0)).tolist():
        inputs = np.where(is_exact[:, k], values[:, k], np.nan)
        exact[:, k] = _one_value_a_window(inputs, windows, instruments[k].tag)
    return Readings(np.where(is_exact, np.nan, values), sigma, windows.owner, exact)


def _sigma_by_row(
    instrument: Instrument, index: pd.Index, values: np.ndarray
) -> np.ndarray | float:
    if instrument.sigma is None or np.ndim(instrument.sigma) == 0:
        return float(instrument.sigma or 0.0)
    what = f"The sigma of instrument {instrument.tag!r}"
    sigma = by_row(instrument.sigma, index, what).to_numpy(dtype=float, na_value=np.nan)
    lacking = np.isnan(sigma) & ~np.isnan(values)
    if lacking.any():
        raise InputError(
            f"{what} is missing in row {index[lacking][0]}, which has a reading. "
            "Give a sigma there, or set the reading to NaN."
        )
    return np.nan_to_num(sigma, nan=1.0)


def _one_value_a_window(inputs: np.ndarray, windows: Windows, tag: str) -> np.ndarray:
    first = np.searchsorted(windows.owner, np.arange(len(windows.index)))
    low, high = np.fmin.reduceat(inputs, first), np.fmax.reduceat(inputs, first)
    varies = high - low > 1e-12 * np.abs(high)
    if varies.any():
        k = int(varies.argmax())
        raise InputError(
            f"Tag {tag!r} is exact (sigma 0) but ranges from {low[k]:g} to {high[k]:g} within "
            f"window {windows.index[k]}. Give it a sigma, or use windows in which it is constant."
        )
    return low

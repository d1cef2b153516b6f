"""Which rows of the readings share one true state."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError
from estimators.problem.table import by_row


@dataclass(frozen=True, eq=False)
class Windows:
    index: pd.Index  # a label for each window; none is without a row
    rows: np.ndarray  # positions of the rows in use, window by window
    owner: np.ndarray  # the window of each of those


def group_rows(index: pd.Index, window: Any) -> Windows:
    """Group rows as `reconcile`'s argument `window` says."""
    positions = np.arange(len(index))
    if window is None:
        return Windows(index, positions, positions)
    if isinstance(window, str) and window == "all":
        return Windows(pd.Index(["all"], name="window"), positions, np.zeros_like(positions))
    if isinstance(window, Integral) and not isinstance(window, bool) and int(window) >= 1:
        return Windows(index[:: int(window)], positions, positions // int(window))
    if pd.api.types.is_list_like(window) and hasattr(window, "__len__"):
        return _by_label(by_row(window, index, "window"))
    return _by_frequency(index, window)


def _by_label(labels: pd.Series) -> Windows:
    """Rows without a label are left out."""
    owner, names = pd.factorize(labels)
    if len(names) == 0:
        raise InputError("window gives no row a label, so there is nothing to reconcile.")
    rows = np.argsort(owner, kind="stable")[np.count_nonzero(owner < 0) :]
    return Windows(pd.Index(names).to_flat_index().rename("window"), rows, owner[rows])


def _by_frequency(index: pd.Index, frequency: Any) -> Windows:
    try:
        step = pd.tseries.frequencies.to_offset(frequency)
        if step.n < 1:
            raise ValueError(frequency)
    except (TypeError, ValueError):
        raise InputError(
            f"window is {frequency!r}. Give None, 'all', a number of rows, "
            "a frequency such as '1h' or '15min', or a label for each row."
        ) from None
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or index.hasnans:
        raise InputError(
            f"window={frequency!r} needs readings with a time in the index of every row. "
            "Set the time column as the index, or give a number of rows."
        )
    rows = np.argsort(index.to_numpy(), kind="stable")
    counts = pd.Series(0, index=index[rows]).resample(step).size()
    counts = counts[counts > 0]
    return Windows(counts.index, rows, np.repeat(np.arange(len(counts)), counts.to_numpy()))

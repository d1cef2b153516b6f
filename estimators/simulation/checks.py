"""Checks of the numbers that describe a simulation."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, suggestion
from estimators.models.names import name_of
from estimators.problem.table import by_row


def whole(value: Any, what: str, low: int, high: float = np.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of {low} or more" if high == np.inf else f"from {low} to {high:,}"
        raise InputError(f"{what} is {value!r}. Give a whole number {span}.")
    return int(value)


def generator(seed: Any, purpose: int) -> np.random.Generator:
    """A stream for each purpose, so that adding gaps, say, leaves the noise as it was."""
    return np.random.default_rng([whole(seed, "seed", 0), purpose])


def by_name(given: Any, what: str, names: Sequence[str], high: float = np.inf) -> np.ndarray:
    """A size for each name, from one number or from a mapping that leaves the rest at zero."""
    sizes = np.zeros(len(names))
    pairs = given.items() if isinstance(given, Mapping | pd.Series) else [(None, given)]
    for key, size in pairs:
        name = name_of(key) or key
        if key is not None and name not in names:
            raise InputError(f"{what} names {name!r}, which is unknown.{suggestion(name, names)}")
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= float(size) < high:
            span = "of 0 or more" if high == np.inf else f"from 0 to below {high:g}"
            raise InputError(f"{what} holds {size!r}. Give a number {span}.")
        sizes[slice(None) if key is None else names.index(name)] = size
    return sizes


def over_rows(value: Any, index: pd.Index, what: str) -> np.ndarray:
    """A number for each row, from one number or from one for each."""
    listed = by_row(value, index, what) if np.ndim(value) else pd.Series(value, index)
    try:
        numbers = listed.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{what} holds something other than numbers.") from None
    if np.isinf(numbers).any() or np.isnan(numbers).all():
        raise InputError(f"{what} is not finite. Give a number, or one for each row.")
    return numbers

"""Each instrument's noise, estimated from a table of its readings."""

import logging
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, listing, suggestion
from estimators.noise.events import find_stretches
from estimators.noise.plateau import find_plateau
from estimators.noise.relative import evened, find_crossover
from estimators.noise.signal import FEWEST_READINGS, Signal, make_signal
from estimators.noise.white import adaptive_sigma, moving_average_sigma
from estimators.problem.filled import without_filled

logger = logging.getLogger(__name__)

_METHODS = {"robust": adaptive_sigma, "moving-average": moving_average_sigma}
_TIME_INDEXES = (pd.DatetimeIndex, pd.TimedeltaIndex, pd.PeriodIndex)


def estimate_noise(
    readings: pd.DataFrame,
    *,
    method: str = "robust",
    relative: bool = False,
    autocorrelated: bool | None = None,
) -> pd.Series:
    """Estimate the standard deviation of each tag's noise from its readings.

    Trends, jumps, spikes, gaps and held values are found and left out.

    Args:
        readings: A row for each time and a column for each tag. NaN means not measured.
        method: "robust" removes the stiffest trend that fits. "moving-average" removes a weighted
            moving average of 18 readings, and corrects for the noise that goes with it.
        relative: Give each sigma as a fraction of the value.
        autocorrelated: Look for noise that lasts over several rows, as in a fast or filtered log,
            and give its full size. Default: yes for the robust method on a time index.

    Returns:
        Sigmas by tag, each above zero.
    """
    if not isinstance(relative, bool | np.bool_):
        raise InputError(
            f"relative is {relative!r}. Give True or False, or use estimate_noise_parts for both."
        )
    table = _table(readings)
    autocorrelated = _settle_options(table, method, autocorrelated)
    sigmas = [
        _relative_sigma(tag, signal, method, autocorrelated)
        if relative
        else _sigma(tag, signal, method, autocorrelated)
        for tag, signal in _signals(table)
    ]
    name = "relative_sigma" if relative else "sigma"
    return pd.Series(sigmas, index=table.columns, name=name, dtype=float)


def estimate_noise_parts(
    readings: pd.DataFrame, *, method: str = "robust", autocorrelated: bool | None = None
) -> pd.DataFrame:
    """Fit each tag's noise as a variance of `sigma**2 + (relative_sigma * value)**2`.

    The parts separate only where the value covers a wide range. A part that the readings do not
    call for is 0, and on a flat signal all noise counts as absolute. The arguments are those of
    `estimate_noise`.

    Returns:
        A row for each tag, with the columns `sigma` and `relative_sigma`.
    """
    table = _table(readings)
    autocorrelated = _settle_options(table, method, autocorrelated)
    parts = []
    for tag, signal in _signals(table):
        crossover = find_crossover(signal)
        if np.isinf(crossover):
            parts.append((_sigma(tag, signal, method, autocorrelated), 0.0))
        else:
            share = _sigma(tag, evened(signal, crossover), method, autocorrelated)
            parts.append((share * crossover, share))
    return pd.DataFrame(parts, table.columns, ["sigma", "relative_sigma"], dtype=float)


def _sigma(tag: Hashable, signal: Signal, method: str, autocorrelated: bool) -> float:
    rounding = signal.resolution / np.sqrt(12)
    if signal.stuck:
        logger.warning(
            "%r hardly ever changes, so its sigma only reflects its last digit. "
            "Check the instrument, or state its sigma.",
            tag,
        )
        return rounding
    stretches = find_stretches(signal)
    sigma = _METHODS[method](stretches)
    if autocorrelated:
        plateau = find_plateau(stretches.joined())
        sigma = max(sigma, plateau.sigma or 0.0)
        if plateau.doubtful:
            logger.warning(
                "%r wanders too slowly to tell its noise from the plant's movement, so its sigma "
                "may be much too small. Use a longer or unfiltered log, or state its sigma.",
                tag,
            )
    # A computed signal has no noise at all, but still must not get an infinite weight.
    return max(sigma, rounding, 1e-9 * float(np.median(np.abs(signal.values))))


def _relative_sigma(tag: Hashable, signal: Signal, method: str, autocorrelated: bool) -> float:
    if np.count_nonzero(signal.values) >= FEWEST_READINGS:
        sigma = _sigma(tag, evened(signal, 0.0), method, autocorrelated)
        if sigma < 0.5:
            return sigma
    raise InputError(
        f"{tag!r} stays at or around zero, so its noise is no fraction of its value. "
        "Use relative=False for it."
    )


def _settle_options(table: pd.DataFrame, method: str, autocorrelated: bool | None) -> bool:
    """Check the method, and say whether to look for autocorrelated noise."""
    if not isinstance(method, str) or method not in _METHODS:
        raise InputError(
            f"The noise method {method!r} is unknown.{suggestion(method, _METHODS)} "
            f"The methods are {listing(map(repr, _METHODS))}."
        )
    if autocorrelated is None:
        return method == "robust" and isinstance(table.index, _TIME_INDEXES)
    return autocorrelated


def _table(readings: Any) -> pd.DataFrame:
    try:
        table = pd.DataFrame(readings)
    except (TypeError, ValueError) as error:
        raise InputError(
            "Noise is estimated from a table with a row for each time and a column for each tag. "
            "Pass a DataFrame, or state each sigma."
        ) from error
    if table.columns.has_duplicates:
        repeated = listing(map(repr, table.columns[table.columns.duplicated()].unique()))
        raise InputError(f"The readings have several columns named {repeated}. Rename or drop one.")
    table.attrs = readings.attrs if isinstance(readings, pd.DataFrame | pd.Series) else {}
    table = without_filled(table)
    if isinstance(table.index, _TIME_INDEXES):
        return table[table.index.notna()].sort_index(kind="stable")
    return table


def _signals(table: pd.DataFrame) -> Iterator[tuple[Hashable, Signal]]:
    times = np.arange(len(table), dtype=float)
    if isinstance(table.index, _TIME_INDEXES):
        times = (table.index.asi8 - table.index.asi8[:1]).astype(float)
    for tag, column in table.items():
        values = _numbers(tag, column)
        measured = np.isfinite(values)
        if measured.sum() < FEWEST_READINGS:
            raise InputError(
                f"The noise of {tag!r} cannot be estimated from {measured.sum()} reading(s). "
                f"Give at least {FEWEST_READINGS}, or state its sigma."
            )
        yield tag, make_signal(times[measured], values[measured])


def _numbers(tag: Hashable, column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "mMc":
        raise InputError(
            f"The column {tag!r} holds {column.dtype}, not readings. "
            f"Drop it, or if it is the time, use readings.set_index({tag!r})."
        )
    numbers = pd.to_numeric(column, errors="coerce")
    if len(wrong := column[numbers.isna().to_numpy() & column.notna().to_numpy()]):
        raise InputError(
            f"The column {tag!r} holds {wrong.iloc[0]!r} in row {wrong.index[0]}, which is not a "
            "number. Drop the column, or make such cells NaN as read_readings does."
        )
    return numbers.to_numpy(dtype=float, na_value=np.nan)

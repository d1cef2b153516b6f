"""Biases that change with time, as several terms with a profile over the windows.

The first term of each bias is always its latest value.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.errors import InputError, listing
from estimators.problem.biases import BiasTerm
from estimators.problem.clock import clock, duration, on_clock
from estimators.problem.windows import Windows

MOST_TERMS = 400
_DEGREE = 2


def in_time(
    terms: Sequence[BiasTerm], table: pd.DataFrame, windows: Windows
) -> tuple[list[BiasTerm], pd.DataFrame, list[str]]:
    """Spread the terms that change over the windows.

    Also returns the readings, less those that a window cannot use, and notes.
    """
    spread: list[BiasTerm] = []
    notes, read = [], table.notna().to_numpy(copy=True)
    for term in terms:
        if not term.changes:
            spread.append(term)
            continue
        who, members = f"Device {term.device!r}", list(term.instruments)
        times = clock(table.index, f"{who} has a bias that changes, which")[windows.rows]
        dates = [on_clock(date, table.index, f"{who}: a calibration") for date in term.calibrations]
        periods = np.searchsorted(dates, times, side="right")
        counts = read[windows.rows][:, members].sum(axis=1)
        period_of = _main_periods(periods, counts, windows)
        astray = (periods != period_of[windows.owner]) & (counts > 0)
        if astray.any():
            read[np.ix_(windows.rows[astray], members)] = False
            labels = windows.index[np.unique(windows.owner[astray])]
            notes.append(
                f"{term.device} was calibrated within the window {listing(labels, 3)}. Only its "
                f"readings on the longer side were used there; {counts[astray].sum():,} were not."
            )
        if counts.any() and not counts[(periods == periods.max()) & ~astray].any():
            notes.append(
                f"There is no usable reading of {term.device} since its last calibration, so "
                "only its earlier bias could be estimated: see `window_biases`."
            )
        spacing = None if term.drift is None else duration(term.drift, table.index, f"{who}: drift")
        # The last period counts even if it has no window: an older bias must not pass for it.
        for period in np.unique(np.append(period_of, periods.max()))[::-1]:
            weights = np.where(periods == period, counts * ~astray, 0)
            shapes = _shapes(times, weights, windows, period_of == period, spacing, who)
            spread += _terms(term, int(period), int(periods.max()), shapes)
        if len(spread) > len(terms) + MOST_TERMS:
            raise _too_many(who)
    return spread, table.where(read), list(dict.fromkeys(notes))


def _too_many(who: str) -> InputError:
    return InputError(
        f"{who}: calibrations and drifts call for more than {MOST_TERMS} unknowns. "
        "Give a longer `drift`, or reconcile a shorter log."
    )


def _main_periods(periods: np.ndarray, counts: np.ndarray, windows: Windows) -> np.ndarray:
    """By window, the period that holds most of its readings; the later one in a tie."""
    cells = pd.Series(counts).groupby([windows.owner, periods]).sum()
    best = cells.iloc[::-1].groupby(level=0).idxmax()
    return np.array([period for _, period in best])


def _shapes(
    times: np.ndarray,
    weights: np.ndarray,
    windows: Windows,
    inside: np.ndarray,
    spacing: float | None,
    who: str,
) -> np.ndarray:
    """Profiles for one period, as rows: 1 throughout, then B-splines that end at 0."""
    level = inside[None].astype(float)
    if spacing is None or not weights.any():
        return level
    from scipy.interpolate import BSpline
    from scipy.sparse import csr_array

    first, last = times[weights > 0].min(), times[weights > 0].max()
    if first == last:
        return level
    if (last - first) / spacing > MOST_TERMS:
        raise _too_many(who)
    knots = np.linspace(first, last, math.ceil((last - first) / spacing) + 1)
    by_row = BSpline.design_matrix(
        np.clip(times, first, last), np.pad(knots, _DEGREE, "edge"), _DEGREE
    )
    # A window feels the mean over its readings, or over its rows if it has none.
    unread = np.bincount(windows.owner, weights) == 0
    share = np.where(unread[windows.owner], 1.0, weights)
    share = share / np.bincount(windows.owner, share)[windows.owner]
    mean = csr_array((share, (windows.owner, np.arange(len(times)))))
    shapes = (mean @ by_row).toarray().T * inside
    # The latest value is that of the last window read, not of the last row in it.
    latest = windows.owner[np.argmax(np.where(weights > 0, times, -np.inf))]
    shapes = np.delete(shapes - shapes[:, [latest]] * level, shapes[:, latest].argmax(), axis=0)
    return np.vstack([level, shapes[::-1]])


def _terms(term: BiasTerm, period: int, latest: int, shapes: np.ndarray) -> list[BiasTerm]:
    """The prior is on each period's level. How far a bias drifts from that is left open."""
    dates = term.calibrations
    before = f"before {dates[period]}".removesuffix(" 00:00:00") if period < latest else ""
    level = replace(term, profile=shapes[0], part=before, calibrations=(), drift=None, varies=True)
    return [level] + [
        replace(level, profile=shape, part=f"{before} (drift {k})".strip(), prior=np.inf)
        for k, shape in enumerate(shapes[1:], 1)
    ]

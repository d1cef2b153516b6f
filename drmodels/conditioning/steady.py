"""Steady-state detection, as labels for `reconcile(window=)`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from drmodels.conditioning import frames
from drmodels.conditioning.frames import Span, Tags
from estimators.errors import InputError

# Wide, because every tag must pass and their noise is itself estimated.
_DRIFT = 6.5  # standard errors between the means of a window's thirds
_SCATTER = 3.0  # times the usual scatter
_MAD_TO_SIGMA = 1.4826


def steady_windows(
    readings: pd.DataFrame,
    length: Span = 30,
    *,
    tags: Tags = None,
    tolerance: float | Mapping[str, float] | None = None,
) -> pd.Series:
    """Cut the log into windows of one length, and label the rows of those that are steady.

    A window is steady if, for every tag, the means of its three thirds agree, its readings
    scatter no more than three times as much as usual, and no on/off column changes.

    Args:
        readings: In time order. Filled values are ignored.
        length: A number of rows, or a duration such as "10min".
        tags: The tags that must be steady. Default: those in `tolerance` if it maps tags to
            numbers, else all.
        tolerance: How far the means may differ, in the tag's unit. Default: as far as the
            tag's noise explains, which is estimated from the log with its autocorrelation.

    Returns:
        For each row the start of its window (its number, without times), or a missing value
        where the plant is not steady. `reconcile` leaves such rows out.
    """
    tolerances = _tolerances(readings, tags, tolerance)
    places, span = frames.along(readings, "length", length)
    third = np.floor(3 * places / span + 1e-9).astype(np.int64)
    window, distinct = pd.factorize(third // 3)
    count = len(distinct)
    if not count or np.bincount(window).max() < 6:
        raise InputError(f"No window of length {length!r} has 6 rows, the fewest to judge by.")
    values = frames.measured(readings)
    steady, judged = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    for at, allowed in tolerances.items():
        rows = ~np.isnan(values[:, at])
        if rows.any():
            part = 3 * window[rows] + third[rows] % 3
            moves, seen = _moves(values[rows, at], part, count, allowed)
            steady &= ~moves
            judged |= seen
    steady &= judged
    if steady.mean() < 0.2:
        frames.logger.warning(
            "Only %d of %d windows are steady. If the plant was, name fewer tags, give a "
            "tolerance, or make the windows at least twice as long as a filter's cutoff.",
            steady.sum(),
            count,
        )
    labels = window.astype(float)
    if isinstance(readings.index, pd.DatetimeIndex):
        labels = readings.index[np.searchsorted(window, window)]
    return pd.Series(labels, index=readings.index, name="window").where(steady[window])


def _tolerances(
    readings: pd.DataFrame, tags: Tags, tolerance: float | Mapping[str, float] | None
) -> dict[int, float | None]:
    found: dict[int, float | None]
    if isinstance(tolerance, Mapping):
        found = dict.fromkeys(frames.chosen(readings, () if tags is None else tags))
        found |= dict(zip(frames.chosen(readings, tolerance), tolerance.values(), strict=True))
    else:
        found = dict.fromkeys(frames.chosen(readings, tags), tolerance)
    for at, size in found.items():
        if size is not None and not (frames.is_number(size) and size >= 0):
            raise InputError(
                f"The tolerance of {readings.columns[at]} is {size!r}. Give 0 or more."
            )
    return found


def _moves(
    values: np.ndarray, part: np.ndarray, count: int, tolerance: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each window, whether one tag moves, and whether it was read all through."""
    series, window = pd.Series(values), part // 3
    means = series.groupby(part).mean().reindex(range(3 * count)).to_numpy().reshape(count, 3)
    whole = series.groupby(window).agg(["std", "min", "max", "size"]).reindex(range(count))
    seen = ~np.isnan(means).any(axis=1)
    extent = (whole["max"] - whole["min"]).to_numpy()
    if frames.is_switch(values):
        return extent > 0, seen

    steps = np.abs(np.diff(values, prepend=values[0]))
    # Noise is learnt where there is some: not from a pump that is off, or a set point.
    lively = np.bincount(window, steps > 0, count) > np.maximum(0.2 * whole["size"].to_numpy(), 2)
    scatter, error = _noise(values, part, means, lively)
    changes = steps[steps > 0]
    flickers = len(changes) > count and np.median(changes) < 1.5 * changes.min()
    # A last digit that flickers is no movement; one that only climbs is a ramp.
    flickers = flickers and abs(values[-1] - values[0]) < 0.5 * changes.sum()
    floor = max(1.01 * changes.min() if flickers else 0, 1e-12 * np.abs(values).max())
    allowed = max(_DRIFT * error, floor) if tolerance is None else tolerance
    drift = np.fmax.reduce(means, axis=1) - np.fmin.reduce(means, axis=1)
    jumps = whole["std"].to_numpy() > max(_SCATTER * scatter, tolerance or floor)
    return (drift > allowed) | jumps, seen


def _noise(
    values: np.ndarray, part: np.ndarray, means: np.ndarray, lively: np.ndarray
) -> tuple[float, float]:
    """The usual scatter in a window, and the standard error of the mean of a third.

    Both are medians of measures that a ramp does not enter. The error comes from the means
    themselves, so it holds for filtered and autocorrelated noise.
    """
    window = part // 3
    if not lively.any():
        return 0.0, 0.0
    sizes = np.bincount(window, minlength=len(means)).clip(min=1)

    def mean(of: np.ndarray) -> np.ndarray:
        return np.bincount(window, of, len(means)) / sizes

    place = np.arange(len(values), dtype=float)
    place, centred = place - mean(place)[window], values - mean(values)[window]
    slope = mean(place * centred) / mean(place**2).clip(min=1e-300)
    variance = mean((centred - slope[window] * place) ** 2) * sizes / (sizes - 2).clip(min=1)
    scatter = float(np.sqrt(np.median(variance[lively])))
    bends = np.diff(np.where(lively[:, None], means, np.nan).ravel(), 2)
    bends = np.abs(bends[~np.isnan(bends)])
    error = _MAD_TO_SIGMA * np.median(bends) / np.sqrt(6) if bends.size else 0.0
    white = scatter / np.sqrt(max(np.median(sizes[lively]) / 3, 1))
    return scatter, float(np.clip(error, white, 1.5 * max(scatter, white)))

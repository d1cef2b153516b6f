"""Gap filling, for plots and for methods that need a full table."""

import numpy as np
import pandas as pd

from drmodels._extras import require
from drmodels.conditioning import frames
from drmodels.conditioning.frames import Span, Tags
from estimators.errors import InputError, listing
from estimators.problem.filled import filled_cells

_TREES = 50
_TRAINING_ROWS = 3000


def fill_gaps(
    readings: pd.DataFrame,
    method: str = "interpolate",
    *,
    longest: Span | None = None,
    tags: Tags = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Fill gaps from measured values, and mark the cells so that `reconcile` ignores them.

    The mark is in `attrs`, which pandas drops when different logs are concatenated or merged,
    and CSV and Excel cannot hold. Apply `without_filled` before either.

    Args:
        readings: A column for each tag.
        method: "interpolate" draws a line in time between a gap's ends. "forest" predicts the
            tag from the others in its row by a random forest, and needs the `forest` extra.
        longest: Gaps longer than this number of rows, or this duration, stay whole.
        tags: The tags to fill. Default: all but on/off columns.
        seed: Of the forest.
    """
    columns = frames.chosen(readings, tags)
    if method not in ("interpolate", "forest"):
        raise InputError(f"method is {method!r}. Use 'interpolate' or 'forest'.")
    timed = isinstance(readings.index, pd.DatetimeIndex)
    places = frames.seconds(readings) if timed else np.arange(len(readings), dtype=float)
    filled, values, known = (
        filled_cells(readings),
        frames.floats(readings),
        frames.measured(readings),
    )
    complete, counts = {}, []
    for at in columns:
        have = ~np.isnan(known[:, at])
        gaps = np.isnan(values[:, at])
        if not (have.any() and gaps.any()) or (tags is None and frames.is_switch(known[:, at])):
            continue
        if longest is not None:
            gaps &= _short(readings, have, longest)
        if method == "forest":
            guesses = _forest(np.delete(known, at, axis=1), known[:, at], gaps, seed)
        else:
            guesses = np.interp(places[gaps], places[have], known[have, at], np.nan, np.nan)
        complete[at] = values[:, at]
        complete[at][gaps] = guesses
        filled[gaps, at] = ~np.isnan(guesses)
        if count := filled[gaps, at].sum():
            counts.append(f"{count} of {readings.columns[at]}")
    note = f"Filled ({method}), and not counted as measured: {listing(counts) or 'none'}."
    return frames.rebuilt(readings, complete, filled, note)


def _short(readings: pd.DataFrame, have: np.ndarray, longest: Span) -> np.ndarray:
    """The rows whose gap is short enough: in rows missing, or in time between its ends."""
    places, span = frames.along(readings, "longest", longest)
    ends = pd.Series(np.where(have, places, np.nan))
    counted = frames.is_number(longest)
    before = ends.ffill().fillna(places[0] - counted)
    after = ends.bfill().fillna(places[-1] + counted)
    return (after - before - counted <= span).to_numpy()


def _forest(others: np.ndarray, tag: np.ndarray, gaps: np.ndarray, seed: int) -> np.ndarray:
    ensemble = require("sklearn.ensemble", "forest", "Filling gaps with a random forest")
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**32:
        raise InputError(f"seed is {seed!r}. Give a whole number, zero or more.")
    others = np.where(np.abs(others) < 1e30, others, np.nan)
    # A row with no reading at all gives the forest nothing to go on.
    informed = ~np.isnan(others).all(axis=1)
    training = np.flatnonzero(informed & ~np.isnan(tag))
    guesses = np.full(len(tag), np.nan)
    if len(training) >= 5 and (gaps & informed).any():
        training = np.random.default_rng(seed).permutation(training)[:_TRAINING_ROWS]
        forest = ensemble.RandomForestRegressor(
            _TREES, min_samples_leaf=3, max_features=0.5, random_state=seed
        ).fit(others[training], tag[training])
        guesses[gaps & informed] = forest.predict(others[gaps & informed])
    return guesses[gaps]

"""Resampling and low-pass filtering. Both work from measured values alone."""

from datetime import timedelta

import numpy as np
import pandas as pd

from drmodels.conditioning import frames
from drmodels.conditioning.frames import Span, Tags
from estimators.errors import InputError, listing
from estimators.problem.filled import filled_cells, mark_filled

_SUMMARIES = ("mean", "median", "first", "last")
_MAX_CELLS = 100_000_000


def resample(readings: pd.DataFrame, every: str | timedelta, *, how: str = "mean") -> pd.DataFrame:
    """Give one row for each interval, labelled by its start; NaN where a tag has no reading.

    Filled values enter only an interval that has no measured one, which is then marked as
    filled. Nothing is interpolated or held.

    Args:
        readings: Indexed by time.
        every: The interval, such as "10min".
        how: "mean", "median", "first" or "last".
    """
    columns, step = frames.chosen(readings, None), frames.duration("every", every)
    if not isinstance(readings.index, pd.DatetimeIndex):
        raise InputError("Only readings indexed by time can be resampled.")
    if how not in _SUMMARIES:
        raise InputError(f"how is {how!r}. Use one of {listing(_SUMMARIES)}.")
    if (readings.index.max() - readings.index.min()) / step * len(columns) > _MAX_CELLS:
        raise InputError(
            f"Intervals of {every} from {readings.index.min()} to {readings.index.max()} pass "
            f"the limit of {_MAX_CELLS:,} cells. Give a longer interval."
        )
    # Whole days follow the calendar through a clock change.
    rule = f"{step.days}D" if step == pd.Timedelta(days=step.days) else step

    def summary(values: np.ndarray) -> pd.DataFrame:
        table = pd.DataFrame(values[:, columns], readings.index, readings.columns[columns])
        return table.resample(rule).agg(how)

    frame = summary(frames.measured(readings))
    if "filled" in readings.attrs:
        frame = mark_filled(
            frame.mask(frame.isna(), summary(frames.floats(readings))), frame.isna()
        )
    frame.attrs = {k: v for k, v in readings.attrs.items() if k != "filled"} | frame.attrs
    text = listing(name for at, name in enumerate(readings.columns) if at not in columns)
    left_out = f" Left out as text: {text}." if text else ""
    return frames.noted(frame, f"Resampled to the {how} of every {every}.{left_out}")


def low_pass(
    readings: pd.DataFrame,
    cutoff: Span = 10,
    *,
    order: int = 4,
    tags: Tags = None,
    causal: bool = False,
    restart_on: Tags = (),
) -> pd.DataFrame:
    """Smooth with a Butterworth IIR filter, by default forwards and backwards so nothing lags.

    Gaps stay gaps. The filter runs across those up to half the cutoff, and starts afresh after
    longer ones. Filled values are neither used nor changed.

    Args:
        readings: Evenly spaced for each tag, apart from gaps.
        cutoff: The period at which one pass halves the power, as a number of readings or a
            duration such as "5min". Slower changes pass.
        order: Of one pass.
        tags: The tags to filter. Default: all but on/off columns.
        causal: Filter forwards only, as a live system must. The result lags.
        restart_on: Status columns. The filter starts afresh where one changes, so that a
            changeover is not smeared.
    """
    columns = frames.chosen(readings, tags)
    places, span = frames.along(readings, "cutoff", cutoff)
    if order not in range(1, 11):
        raise InputError(f"order is {order!r}. Give a whole number from 1 to 10.")
    if isinstance(readings.index, pd.DatetimeIndex):
        places = frames.seconds(readings)
    filled, values = filled_cells(readings), frames.floats(readings)
    statuses = pd.DataFrame(values[:, frames.chosen(readings, restart_on or ())]).ffill()
    regime = (statuses.diff().abs() > 0).any(axis=1).cumsum().to_numpy()
    smooth = {}
    for at in columns:
        rows = np.flatnonzero(~np.isnan(values[:, at]) & ~filled[:, at])
        if len(rows) < 2 or (tags is None and frames.is_switch(values[rows, at])):
            continue
        tag = readings.columns[at]
        ticks, step = _ticks(tag, places[rows])
        period = span if frames.is_number(cutoff) else span / step
        if not 2 < period <= 1e5:
            raise InputError(
                f"The cutoff {cutoff!r} is {period:.3g} readings of {tag}. Give more than 2, and "
                "resample first for more than 100,000."
            )
        breaks = (np.diff(ticks) - 1 > period / 2) | (np.diff(regime[rows]) != 0)
        smooth[at] = values[:, at]
        smooth[at][rows] = _filtered(values[rows, at], ticks, breaks, period, int(order), causal)
    note = f"{len(smooth)} tags were low-pass filtered (order {order}, cutoff {cutoff})."
    return frames.rebuilt(readings, smooth, filled, note)


def _ticks(tag: str, places: np.ndarray) -> tuple[np.ndarray, float]:
    """Each reading's number on the tag's own even clock, and that clock's step."""
    gaps = np.diff(places)
    step = float(np.quantile(gaps, 0.2, method="lower"))
    if step > 0:
        step = float(np.median(gaps[gaps < 1.5 * step]))
        counts = np.rint(gaps / step)
        if counts.min() > 0 and np.mean(np.abs(gaps / step - counts) > 0.25) < 0.1:
            return np.append(0, np.cumsum(counts)).astype(int), step
    raise InputError(f"The times of {tag} repeat or are unevenly spaced. Resample first.")


def _filtered(
    values: np.ndarray,
    ticks: np.ndarray,
    breaks: np.ndarray,
    period: float,
    order: int,
    causal: bool,
) -> np.ndarray:
    from scipy import signal

    sections = signal.butter(order, 2 / period, output="sos")
    starts = np.flatnonzero(breaks) + 1
    pieces = []
    for own, at in zip(np.split(values, starts), np.split(ticks, starts), strict=True):
        if len(own) == 1:
            pieces.append(own)
            continue
        # Filtering the departure from the first value leaves a constant exactly as it is.
        even = np.interp(np.arange(at[0], at[-1] + 1), at, own - own[0])
        if causal:
            even = signal.sosfilt(sections, even)
        else:
            # A mirror image smooths the ends too; SciPy's default pins them to raw readings.
            margin = int(order * period)
            mirrored = np.pad(even, margin, mode="symmetric")
            even = signal.sosfiltfilt(sections, mirrored, padtype=None)[margin:-margin]
        pieces.append(own[0] + even[at - at[0]])
    return np.concatenate(pieces)

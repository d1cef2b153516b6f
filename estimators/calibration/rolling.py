"""Biases estimated afresh over a moving span of a log, to chart each instrument's health."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError
from estimators.problem.build import Setup, pose, set_up
from estimators.problem.clock import checked_duration, clock, duration
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch
from estimators.problem.table import as_frame, by_row
from estimators.reconcile import checked_options, solve

logger = logging.getLogger(__name__)

MOST_SPANS = 10_000
_FIELDS = ["value", "sigma", "low", "high"]


def rolling_biases(
    model: Any,
    readings: Any,
    instruments: Iterable[Instrument],
    *,
    span: Any,
    step: Any = None,
    objective: Any = None,
    parameters: Any = (),
    window: Any = None,
    correlations: Mapping[Any, float] | None = None,
    solver: str = "auto",
    confidence: float = 0.95,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Estimate the biases from each span of the log alone.

    The spans are laid out backwards from the last row, and a part left over at the start is not
    used. Noise that is not stated is estimated once, from the whole log. `drift` is ignored.
    The other arguments are those of `reconcile`.

    Args:
        span: A number of rows, or a length of time such as "7D".
        step: From one span to the next, in the same terms. Default: the span. Spans that overlap
            share readings, so their errors are alike.

    Returns:
        A row for each span, labelled as its last row. The columns are (device, kind, field), with
        the fields "value", "sigma", "low" and "high"; NaN where a span does not determine a bias.
    """
    options = checked_options("sequential", solver, confidence, False, True)
    setup = set_up(
        model,
        instruments,
        objective=objective,
        parameters=parameters,
        correlations=correlations,
        switches=switches,
        units=units,
    )
    if not setup.biases:
        raise InputError("No instrument has a bias to follow. Give one bias='offset' or 'gain'.")
    frame = as_frame(readings)
    spans = _spans(frame.index, span, span if step is None else step)
    setup = replace(setup, biases=tuple(replace(term, drift=None) for term in setup.biases))
    with np.errstate(all="ignore"):
        setup = replace(setup, instruments=pose(setup, frame, window).problem.instruments)
    labels = by_row(window, frame.index, "window") if pd.api.types.is_list_like(window) else None

    numbers, failures = np.full((len(spans), len(setup.biases), len(_FIELDS)), np.nan), []
    for k, rows in enumerate(spans):
        own = window if labels is None else labels.iloc[rows]
        try:
            found = solve(
                _for_rows(setup, frame.index, rows), frame.iloc[rows], own, options
            ).biases
        except InputError as error:
            failures.append(error)
            logger.warning(
                "The span that ends at %s has no result: %s", frame.index[rows[-1]], error
            )
        else:
            numbers[k] = found[_FIELDS].where(found["identifiable"], axis=0)
    if len(failures) == len(spans):
        raise failures[0]
    columns = [(term.device, term.kind, field) for term in setup.biases for field in _FIELDS]
    return pd.DataFrame(
        numbers.reshape(len(spans), -1),
        frame.index[[rows[-1] for rows in spans]],
        pd.MultiIndex.from_tuples(columns, names=["device", "kind", "field"]),
    )


def _spans(index: pd.Index, span: Any, step: Any) -> list[np.ndarray]:
    """The positions of each span's rows. A span that adds nothing to the one before is dropped."""
    if isinstance(span, Integral) != isinstance(step, Integral):
        raise InputError("Give span and step both as numbers of rows, or both as lengths of time.")
    if isinstance(span, Integral):
        dated = isinstance(index, pd.DatetimeIndex) and not index.hasnans
        order = np.argsort(clock(index, "span"), kind="stable") if dated else np.arange(len(index))
        times = np.arange(len(index), dtype=float)
        length, stride = checked_duration(span, "span"), checked_duration(step, "step")
    else:
        times = clock(index, "span")
        order = np.argsort(times, kind="stable")
        times = times[order]
        length, stride = duration(span, index, "span"), duration(step, index, "step")
    # Each row stands for the interval that it ends.
    gaps = np.diff(np.unique(times))
    covered = times[-1] - times[0] + (np.median(gaps) if len(gaps) else 1.0)
    count = int(np.floor((covered - length) / stride + 1e-9)) + 1
    if count < 1:
        raise InputError(f"span is {span!r}, which is longer than the log. Give a shorter one.")
    if count > MOST_SPANS:
        raise InputError(f"step is {step!r}, which gives over {MOST_SPANS:,} spans. Lengthen it.")
    ends = times[-1] - stride * np.arange(count)[::-1]
    firsts, lasts = (np.searchsorted(times, at, side="right") for at in (ends - length, ends))
    new = (lasts > firsts) & (np.diff(lasts, prepend=0) > 0)
    return [order[first:last] for first, last in zip(firsts[new], lasts[new], strict=True)]


def _for_rows(setup: Setup, index: pd.Index, rows: np.ndarray) -> Setup:
    instruments = (
        replace(i, sigma=by_row(i.sigma, index, "sigma").iloc[rows]) if i.sigma_by_row else i
        for i in setup.instruments
    )
    return replace(setup, instruments=tuple(instruments))

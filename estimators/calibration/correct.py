"""Later readings, corrected for the biases that an earlier log showed."""

import logging
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, listing
from estimators.problem.build import checked_instruments
from estimators.problem.clock import clock, on_clock
from estimators.problem.instruments import Instrument
from estimators.problem.table import as_frame, column_positions, numeric_columns
from estimators.problem.unit_text import differ
from estimators.results.result import Result

logger = logging.getLogger(__name__)

_NEUTRAL = {"offset": 0.0, "gain": 1.0}


def apply_biases(
    readings: Any,
    biases: Any,
    instruments: Iterable[Instrument] | None = None,
    *,
    skip_withheld: bool = False,
) -> pd.DataFrame:
    """Return a copy of the readings with `(reading - offset) / gain` for each biased tag.

    Of a bias that changes with time, later rows get the latest value. Given the whole result,
    the rows of its own log get their own, and become NaN where that is not known.

    Args:
        readings: As for `reconcile`, in the same units as when the biases were found.
        biases: A result, fresh or from `load_result`, or its table `biases`.
        instruments: Say which tags belong to which device, and when they were calibrated.
            Default: those of the result; with a table alone, each device is a tag.
        skip_withheld: Leave a device as it is if its bias was not identifiable, instead of
            refusing. `attrs["notes"]` says what was done.

    Raises:
        InputError: Also for a device that was calibrated after its bias was found.
    """
    frame = readings if isinstance(readings, pd.DataFrame) else as_frame(readings)
    result = getattr(biases, "result", biases)  # a diagnosis holds one
    result = result if isinstance(result, Result) else None
    table = _table(biases if result is None else result.biases)
    meters = _meters(table, result, instruments)
    corrected, done, notes = frame.copy(), [], []
    for device, own in table.groupby(level="device", sort=False):
        if own["withheld"].any():
            notes.append(_withheld(device, own, skip_withheld))
            continue
        members = [meter for meter in meters if meter.device == device]
        if not members:
            raise InputError(
                f"There is a bias for {device!r}, but no instrument has that device. "
                "Give the instruments that it was found with, or drop its rows."
            )
        _refuse_stale(members, frame.index, result)
        offset, gain = (_by_row(own, (device, kind), frame.index, result) for kind in _NEUTRAL)
        for meter in members:
            [column] = column_positions(frame.columns, [meter.tag])
            _refuse_other_unit(own, meter, frame.attrs.get("units", {}).get(frame.columns[column]))
            corrected.isetitem(column, (numeric_columns(frame, [meter.tag])[:, 0] - offset) / gain)
            done.append(meter.tag)
        if result is None and own["varies"].any():
            notes.append(f"The bias of {device} changes with time; every row got the latest value.")
    for note in notes:
        logger.warning("%s", note)
    notes += [f"Corrected for their biases: {listing(done)}."] * bool(done)
    corrected.attrs["notes"] = (*frame.attrs.get("notes", ()), *notes)
    return corrected


def _table(given: Any) -> pd.DataFrame:
    """By device and kind: `value`, `withheld`, `varies`, `unit` and `reason`."""
    if isinstance(given, pd.DataFrame) and {"device", "kind"} <= set(given.columns):
        given = given.set_index(["device", "kind"])
    if not (isinstance(given, pd.DataFrame) and given.index.nlevels == 2 and "value" in given):
        raise InputError(
            "biases must be a result (load_result reads a saved one), or a table with the "
            "columns device, kind and value."
        )
    table = given.rename_axis(["device", "kind"])
    value = pd.to_numeric(table["value"], errors="coerce")
    withheld = ~_flags(table, "identifiable", True)
    for (device, kind), number, unknown, repeated in zip(
        table.index, value, withheld, table.index.duplicated(), strict=True
    ):
        usable = unknown or (np.isfinite(number) and (kind, number) != ("gain", 0))
        if kind not in _NEUTRAL or repeated or not usable:
            raise InputError(
                f"The biases give {device!r} the {kind} {number}. Give each device at most one "
                "'offset' and one 'gain', as finite numbers, and no gain of zero."
            )
    if "identifiable" not in table and "sigma" in table:
        withheld = table["sigma"].isna()
    texts = table.reindex(columns=["unit", "reason"]).astype(object)
    flags = {"withheld": withheld, "varies": _flags(table, "varies", False)}
    return texts.where(texts.notna(), "").assign(value=value, **flags)


def _flags(table: pd.DataFrame, column: str, default: bool) -> pd.Series:
    """A table that has been through a spreadsheet may hold them as text."""
    words = table.get(column, pd.Series(default, table.index)).astype(str)
    return words.str.strip().str.casefold().isin(["true", "1", "1.0", "yes"])


def _meters(table: pd.DataFrame, result: Result | None, given: Any) -> Sequence[Instrument]:
    if given is not None:
        return checked_instruments(given)
    if result is not None:
        return [Instrument(tag, device=d) for tag, d in result.instruments["device"].items()]
    return [Instrument(device) for device in table.index.unique("device")]


def _withheld(device: Hashable, own: pd.DataFrame, skip: bool) -> str:
    if not skip:
        raise InputError(
            f"The bias of {device} was not identifiable, so its value is no correction. "
            f"{own['reason'][own['withheld']].iloc[0]} "
            "To correct only the others, pass skip_withheld=True."
        )
    return f"{device} was NOT corrected, because its bias was not identifiable."


def _refuse_other_unit(own: pd.DataFrame, meter: Instrument, of_column: str | None) -> None:
    unit, stated = max(own["unit"]), meter.unit or of_column
    if unit and stated and differ(unit, stated):
        raise InputError(
            f"The offset of {meter.device} is in {unit}, but {meter.tag} is now in {stated}. "
            "Convert the readings first."
        )


def _refuse_stale(members: Sequence[Instrument], index: pd.Index, result: Result | None) -> None:
    """A calibration ends a bias. Without the result, only one within the readings can be seen."""
    for meter in members:
        who = f"Instrument {meter.tag!r}: a calibration"
        for date in meter.calibrations or ():
            times, moment = clock(index, who), on_clock(date, index, who)
            found = times.min() if result is None else clock(result.readings.index, who).max()
            if found < moment <= times.max():
                raise InputError(
                    f"{meter.tag} was calibrated at {date}, so one bias cannot hold on both sides "
                    "of that. Correct only the rows before it, or find the new bias first."
                )


def _by_row(own: pd.DataFrame, key: tuple, index: pd.Index, result: Result | None) -> Any:
    if key not in own.index:
        return _NEUTRAL[key[1]]
    latest = own.loc[key, "value"]
    if result is None or not own.loc[key, "varies"]:
        return latest
    who, log = f"The bias of {key[0]} changes with time, and so", result.readings.index
    if isinstance(index, pd.DatetimeIndex) != isinstance(log, pd.DatetimeIndex):
        raise InputError(
            f"{who} the readings must be indexed as its log was. "
            "To give every row the latest value, pass result.biases."
        )
    history = result.window_biases[(*key, "value")].to_numpy()[result.row_windows.to_numpy()]
    known = pd.Series(history, clock(log, who)).groupby(level=0).last()
    times = clock(index, who)
    if (unknown := (times < known.index[-1]) & ~np.isin(times, known.index)).any():
        raise InputError(
            f"{who} is not known for row {index[unknown][0]}, which is neither in its log nor "
            "after it. Leave such rows out, or reconcile them too."
        )
    return np.where(times > known.index[-1], latest, known.reindex(times))

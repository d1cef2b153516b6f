"""Which columns hold the time, and the instants that they stand for."""

import re
from collections.abc import Callable
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

from drmodels.readings import dates
from drmodels.readings.records import Notes, Options, Table, shown, text_of, texts_of
from drmodels.readings.words import SUMMARY, TIME_NAME, squashed
from estimators.errors import InputError, listing

# Microseconds in a count, the count at 1970, and the counts of about 1990 to 2070.
_COUNTS = {
    "excel": (dates.DAY, 25_569, 32_874, 62_094),
    "unix": (dates.SECOND, 0, 6.3e8, 3.2e9),
    "unix_ms": (1000, 0, 6.3e11, 3.2e12),
}
_NO_TIME = np.iinfo(np.int64).min


def _sample(cells: Any) -> list[Any]:
    """Some filled cells from all along a column."""
    if cells.dtype.kind != "f":
        spread = [cell for cell in cells[:: len(cells) // 24 + 1].tolist() if cell != ""]
        return spread or cells[cells != ""][:24].tolist()
    filled = cells[~np.isnan(cells)]
    return filled[:: len(filled) // 24 + 1].tolist()


def _mostly(test: Callable[[Any], bool], cells: Any) -> bool:
    sample = [cell for cell in _sample(cells) if not SUMMARY.fullmatch(text_of(cell))]
    return bool(sample) and 2 * sum(map(test, sample)) >= len(sample)


def _floats(cells: list[Any]) -> np.ndarray:
    texts = pd.Series([text_of(cell).replace(",", ".") for cell in cells], dtype=object)
    return pd.to_numeric(texts, errors="coerce").to_numpy(float)


def _counts(cells: Any) -> np.ndarray:
    # An even sample alone could hit every midnight of an hourly log, and miss the fractions.
    counts = _floats([*cells[:100].tolist(), *_sample(cells)])
    return counts[np.isfinite(counts)]


def _numeric_format(name: str, unit: str, cells: Any) -> str | None:
    """How a column of numbers counts time, where its name and range leave no doubt."""
    if not TIME_NAME.fullmatch(squashed(name)) or not (counts := _counts(cells)).size:
        return None
    for pattern, scale in ("%Y%m%d", 1), ("%Y%m%d%H%M", 1e4), ("%Y%m%d%H%M%S", 1e6):
        if (counts >= 19900101 * scale).all() and (counts < 20700101 * scale).all():
            return pattern
    for kind, (_, _, low, high) in _COUNTS.items():
        if (counts >= low).all() and (counts <= high).all():
            # 45000, 45010 under "time" may as well be seconds since the start.
            dated = re.search("(?i)dat|stamp|fecha", name) or (counts % 1).any()
            return kind if kind != "excel" or (dated and not unit) else None
    return None


def find_time_columns(table: Table, options: Options, notes: Notes) -> list[tuple[int, ...]]:
    """Positions of the time stamp, or of date and time of day; several if tags have their own."""
    if options.time is not None:
        named = tuple(table.position(name, "time") for name in options.time)
        return [named] if named else []
    stamps, clocks = [], []
    for at, (name, cells) in enumerate(zip(table.names, table.columns, strict=True)):
        if isinstance(cells, pd.DatetimeIndex) or _mostly(dates.is_date, cells):
            stamps.append(at)
        elif _mostly(dates.is_clock, cells):
            clocks.append(at)
        elif _numeric_format(name, table.units[at], cells):
            stamps.append(at)
    timely = [at for at, name in enumerate(table.names) if TIME_NAME.fullmatch(squashed(name))]
    if not stamps and options.time_format:
        if not timely:
            raise InputError("time_format= is given, but no column is named as a time. Give time=.")
        return [tuple(timely[:2])]
    if not stamps and timely:
        remedy = "If it should, give time= and time_format=."
        if _numeric_format("date", "", table.columns[timely[0]]) == "excel":
            remedy = "If its numbers are a spreadsheet's dates, give time_format='excel'."
        notes.warn(
            f"{table.names[timely[0]]} holds no dates that could be recognised, so the rows have "
            f"no times and keep their order. {remedy}"
        )
    found = [_with_clock(table, at, clocks, timely) for at in stamps]
    if len(found) == 1 and stamps[0] not in timely and table.names[stamps[0]]:
        notes.add(f"The times were taken from {table.names[stamps[0]]}.")
    if len(found) < 2:
        return found
    starts = [*stamps, len(table.names)]
    spaced = all(b - a > len(own) for a, b, own in zip(starts, starts[1:], found, strict=False))
    alike = all(at in timely or re.search("(?i)time|zeit|^$", table.names[at]) for at in stamps)
    if spaced and alike and stamps[0] == 0:
        return found
    if len(named_time := [own for own in found if own[0] in timely]) == 1:
        notes.add(f"The times were taken from {table.names[named_time[0][0]]}.")
        return named_time
    raise InputError(
        f"Several columns hold times: {listing(shown(table.names[at]) for at in stamps)}. "
        "Name the one to use with time=."
    )


def _with_clock(table: Table, at: int, clocks: list[int], timely: list[int]) -> tuple[int, ...]:
    """Pair a column of bare dates with the time of day beside it."""
    cells = table.columns[at]
    sample = (
        cells[:: len(cells) // 24 + 1] if isinstance(cells, pd.DatetimeIndex) else _sample(cells)
    )
    if any(re.search(r"[ T](?!00:00(:00)?$)\d\d?:\d\d", text_of(cell)) for cell in sample):
        return (at,)
    near = sorted(clocks, key=lambda other: (other not in timely, abs(other - at - 0.1)))
    if near and (near[0] in timely or abs(near[0] - at) == 1):
        return at, near[0]
    return (at,)


def read_times(
    table: Table, where: tuple[int, ...], options: Options, notes: Notes
) -> pd.DatetimeIndex:
    """The time of each row, NaT where none can be read."""
    name, cells = table.names[where[0]], table.columns[where[0]]
    if isinstance(cells, pd.DatetimeIndex) and len(where) == 1:
        return cells.as_unit("us")
    texts = texts_of(cells)
    pattern = options.time_format
    if not pattern and not isinstance(cells, pd.DatetimeIndex):
        pattern = _numeric_format(name, table.units[where[0]], cells)
    clocks = texts_of(table.columns[where[1]]) if len(where) == 2 else None
    if clocks and options.time_format and pattern not in _COUNTS:
        texts, clocks = [f"{a} {b}".strip() for a, b in zip(texts, clocks, strict=True)], None
    if clocks:
        texts = _dates_carried_down(texts, clocks, notes)
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    if pattern:
        if not options.time_format:
            notes.add(
                f"The numbers in {name} were read as time_format={pattern!r}. "
                "If they are no dates, give time=False."
            )
        micro, offsets = _formatted(list(distinct), pattern)
    else:
        micro, offsets = _spelled(list(distinct), options, notes)
    micro, offsets = micro[codes], offsets[codes]
    if clocks:
        since_midnight, offsets = _clocks([dates.tidy(text) or "?" for text in clocks])
        unread = (micro == _NO_TIME) | (since_midnight == _NO_TIME)
        micro = np.where(unread, _NO_TIME, micro - micro % dates.DAY + since_midnight)
    return _with_offsets(micro, offsets, table.rows, notes)


def _dates_carried_down(texts: list[str], clocks: list[str], notes: Notes) -> list[str]:
    """Reports often print the date only where it changes."""
    filled, last = [], ""
    for text, clock in zip(texts, clocks, strict=True):
        last = text or last
        filled.append(text or (last if clock else ""))
    if filled != texts:
        notes.add("Rows with a time of day but no date were given the date above them.")
    return filled


def _clocks(texts: list[str]) -> tuple[np.ndarray, np.ndarray]:
    codes, distinct = pd.factorize(np.array(texts, dtype=object))
    read = [dates.read_clock(text) or (_NO_TIME, np.nan) for text in distinct]
    micro = np.array([pair[0] for pair in read], dtype=np.int64)
    return micro[codes], np.array([pair[1] for pair in read], dtype=float)[codes]


def _spelled(texts: list[str], options: Options, notes: Notes) -> tuple[np.ndarray, np.ndarray]:
    parts = [dates.split_stamp(text) or ("", "?") for text in texts]
    spellings = list(dict.fromkeys(day for day, _ in parts if day))
    day_of = dict(zip(spellings, dates.read_days(spellings, options.dayfirst, notes), strict=True))
    days = np.array([day_of.get(day) for day, _ in parts], dtype=float)
    clock, offsets = _clocks([clock for _, clock in parts])
    unread = np.isnan(days) | (clock == _NO_TIME)
    micro = np.nan_to_num(days).astype(np.int64) * dates.DAY + np.where(unread, 0, clock)
    return np.where(unread, _NO_TIME, micro), offsets


def _formatted(texts: list[str], pattern: str) -> tuple[np.ndarray, np.ndarray]:
    if pattern in _COUNTS:
        scale, origin, _, _ = _COUNTS[pattern]
        with np.errstate(over="ignore"):
            micro = (_floats(texts) - origin) * scale
        valid = np.abs(micro) < 7e15
        # A day count printed to five decimals is good to a second.
        step = dates.SECOND if pattern == "excel" else 1
        whole = np.round(np.where(valid, micro, 0) / step).astype(np.int64) * step
        return np.where(valid, whole, _NO_TIME), np.full(len(texts), np.nan if origin else 0.0)
    try:
        read = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format={pattern!r} cannot be used: {error}") from None
    offset = 0.0 if "%z" in pattern.lower() else np.nan
    return read.as_unit("us").asi8, np.full(len(texts), offset)


def _with_offsets(
    micro: np.ndarray, offsets: np.ndarray, rows: np.ndarray, notes: Notes
) -> pd.DatetimeIndex:
    valid = micro != _NO_TIME
    stated = valid & ~np.isnan(offsets)
    if not stated.any():
        return pd.DatetimeIndex(micro.view("M8[us]"))
    if (bare := valid & ~stated).any():
        raise InputError(
            f"The time in row {rows[stated][0]} has a time zone and that in row {rows[bare][0]} "
            "has none. Write all times in one way."
        )
    shift = np.where(stated, offsets, 0).astype(np.int64) * 60 * dates.SECOND
    times = pd.DatetimeIndex((micro - shift).view("M8[us]")).tz_localize("UTC")
    minutes = np.unique(offsets[stated])
    if len(minutes) > 1:
        notes.add("The offset from UTC changes, so times are given in UTC, or in timezone= if set.")
        return times
    return times.tz_convert(timezone(timedelta(minutes=minutes[0])))


def in_zone(times: pd.DatetimeIndex, zone: str, series: np.ndarray) -> pd.DatetimeIndex:
    """Put times into a zone. The order within each series tells a repeated hour's passes apart."""
    if times.tz is not None:
        return times.tz_convert(zone)
    summer = np.ones(len(times), dtype=bool)
    first = times.tz_localize(zone, ambiguous=summer, nonexistent="NaT")
    if first.hasnans:
        raise InputError(
            f"{times[first.isna()][0]} does not exist in {zone}: the clocks went forward. If the "
            "logger ignores summer time, give a fixed timezone= such as '+01:00'."
        )
    twice = np.flatnonzero(first != times.tz_localize(zone, ambiguous=~summer))
    steps = np.diff(times.asi8)
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    for _, group in pd.Series(twice).groupby([series[twice], times[twice].normalize()]):
        rows = group.to_numpy()[::direction]
        steps = np.diff(times.asi8[rows])
        turns = np.flatnonzero(steps < 0 if (steps < 0).any() or len(rows) > 2 else steps == 0)
        if len(turns) != 1:
            raise InputError(
                f"{times[rows[0]]} happens twice in {zone}, as the clocks go back, and the order "
                "of the rows does not say which is meant. Export the times in UTC or with their "
                "offsets, or leave out timezone=."
            )
        summer[rows[turns[0] + 1 :]] = False
    return times.tz_localize(zone, ambiguous=summer)

"""A table from any source to readings: a row for each time and a column for each tag."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drmodels.readings import limits, quality
from drmodels.readings.joining import LABELS, side_by_side
from drmodels.readings.numbers import Column, read_columns
from drmodels.readings.records import Notes, Options, Table, shown, texts_of
from drmodels.readings.rows import ends_in_totals, timed_rows, untimed_rows
from drmodels.readings.times import find_time_columns, in_zone, read_times
from drmodels.readings.words import TAG_NAME, UNIT_NAME, VALUE_NAME, squashed
from estimators.errors import InputError, listing

_VALUE_SUFFIX = re.compile(r"(?i)[ ._:]value$")


def interpret(table: Table, options: Options, notes: Notes) -> pd.DataFrame:
    """Readings in the order of the source, with their units in `attrs`."""
    if not len(table.rows):
        raise InputError("It has no rows of readings. Check the period that was exported.")
    clocks = [] if options.index else find_time_columns(table, options, notes)
    if len(clocks) < 2:
        return _readings(table, clocks[0] if clocks else (), options, notes)
    notes.add("Each column of times was applied to the tags on its right.")
    starts = [min(where) for where in clocks]
    parts = []
    for where, start, end in zip(clocks, starts, [*starts[1:], None], strict=True):
        own = slice(start, end)
        part = replace(
            table, names=table.names[own], columns=table.columns[own], units=table.units[own]
        )
        parts.append(_readings(part, tuple(at - start for at in where), options, notes))
    return side_by_side(parts)


def _readings(table: Table, where: tuple[int, ...], options: Options, notes: Notes) -> pd.DataFrame:
    index: Any = None
    if where:
        index = read_times(table, where, options, notes)
        keep = timed_rows(table, where, index, notes)
        index = index[keep].rename("time")
    else:
        keep = untimed_rows(table, notes)
    table = table.take(keep)
    if not len(table.rows):
        raise InputError("No row has readings and a time that can be read. Check time_format=.")
    used = set(where)
    if options.index:
        used.add(at := table.position(options.index, "index"))
        index = _labels(table, at)
    free = [at for at in range(len(table.names)) if at not in used]
    pair = _long_columns(table, free, options)
    if options.timezone and where:
        if index.tz is None and re.search(
            "(?i)utc|gmt", table.names[where[0]] + table.units[where[0]]
        ):
            index = index.tz_localize("UTC")
        series = texts_of(table.columns[pair[0]]) if pair else [""] * len(index)
        index = in_zone(index, options.timezone, np.array(series, dtype=object))
    if pair:
        return _from_long(table, index, pair, [at for at in free if at not in pair], options, notes)
    return _from_wide(table, index, free, options, notes)


def _labels(table: Table, at: int) -> pd.Index:
    if isinstance(table.columns[at], pd.DatetimeIndex):
        return table.columns[at].rename(table.names[at])
    texts = texts_of(table.columns[at])
    if all(re.fullmatch(r"(0|-?[1-9][0-9]{0,17})(\.0+)?", text) for text in texts):
        return pd.Index([int(text.partition(".")[0]) for text in texts], name=table.names[at])
    return pd.Index(texts, name=table.names[at])


def _named(table: Table, among: list[int], pattern: re.Pattern[str]) -> list[int]:
    return [at for at in among if pattern.fullmatch(squashed(table.names[at]))]


def _long_columns(table: Table, free: list[int], options: Options) -> tuple[int, ...]:
    """Positions of the tag and the value, if each row holds one reading."""
    if options.long is not None:
        return tuple(table.position(name, "long") for name in options.long)
    tags, values = _named(table, free, TAG_NAME), _named(table, free, VALUE_NAME)
    tags = [at for at in tags if squashed(table.names[at]) in ("tag", "tagname")] or tags
    if tags and values and len(tags) + len(values) > 2:
        raise InputError(
            f"Which of {listing(table.names[at] for at in tags + values)} hold the tag and the "
            "value is not clear. Give long=(tag column, value column)."
        )
    return (tags[0], values[0]) if tags and values else ()


def _blanked(cells: Any, bad: np.ndarray) -> Any:
    cells = cells.copy()
    cells[bad] = np.nan if cells.dtype.kind == "f" else ""
    return cells


def _wide_flags(table: Table, free: list[int], options: Options) -> dict[int, list[int]]:
    """For each column of flags, the columns that it speaks for."""
    if options.quality is False:
        return {}
    if isinstance(options.quality, str):
        flag = table.position(options.quality, "quality")
        owner = quality.flag_owner(table.names[flag])
        others = [at for at in free if at != flag]
        return {flag: [at for at in others if table.names[at] == owner] or others}
    position = {_VALUE_SUFFIX.sub("", table.names[at]).casefold(): at for at in free}
    owners = {at: quality.flag_owner(table.names[at]) for at in free}
    bare = {at for at, owner in owners.items() if owner == ""}
    in_turn = len(bare) > 1 and all(at - 1 in owners and at - 1 not in bare for at in bare)
    flags = {}
    for at, owner in owners.items():
        if owner and owner.casefold() in position:
            targets = [position[owner.casefold()]]
        elif owner == "":
            targets = [at - 1] if in_turn else [other for other in free if other not in bare]
        else:
            continue
        if quality.holds_flags(table, at, options, owned=bool(owner) or in_turn):
            flags[at] = targets
    return flags


def _from_wide(
    table: Table, index: Any, free: list[int], options: Options, notes: Notes
) -> pd.DataFrame:
    flags = _wide_flags(table, free, options)
    cells, names = list(table.columns), list(table.names)
    for flag, targets in flags.items():
        bad = quality.condemned(table, flag, options)
        for at in targets:
            names[at] = _VALUE_SUFFIX.sub("", names[at])
            if not isinstance(cells[at], pd.DatetimeIndex):
                cells[at] = _blanked(cells[at], bad)
        notes.add(
            f"{names[flag]} was read as the quality of {listing(names[at] for at in targets)}; "
            f"{bad.sum()} rows are not good, and are missing there."
        )
    wanted = [at for at in free if at not in flags and _is_wanted(names[at], options)]
    for at in wanted:
        if not names[at] and any(texts_of(cells[at])):
            notes.warn(f"Column {at + 1} has no name, and was left out.")
    wanted = [at for at in wanted if names[at]]
    columns = [Column(names[at], cells[at], table.rows) for at in wanted]
    values, units, texts = _numbers(
        table, columns, [table.units[at] for at in wanted], options, notes
    )
    frame = pd.DataFrame(values, index=index if index is not None else range(len(table.rows)))
    if isinstance(index, pd.DatetimeIndex) and texts and options.long is None:
        _refuse_unnamed_long_form(index, texts, list(values))
    if isinstance(index, pd.DatetimeIndex) and texts and values and index.has_duplicates:
        labels = pd.DataFrame({at: texts_of(column.cells) for at, column in enumerate(texts)})
        hashes = pd.util.hash_pandas_object(labels, index=False).to_numpy(float)
        frame = pd.concat([frame, pd.Series(hashes, index, name=LABELS)], axis=1)
    if index is None and ends_in_totals(frame.to_numpy()):
        notes.warn(f"Row {table.rows[-1]} is the sum of the rows above, and was left out.")
        frame = frame.iloc[:-1]
    frame.attrs["units"] = units
    return frame


def _is_wanted(name: str, options: Options) -> bool:
    return options.tags is None or any(
        name.casefold() == tag.strip().casefold() for tag in options.tags
    )


def _numbers(
    table: Table, columns: list[Column], units: list[str], options: Options, notes: Notes
) -> tuple[dict[str, np.ndarray], dict[str, str], list[Column]]:
    """Values and units by tag, and the columns that are text."""
    readable = [column for column in columns if not isinstance(column.cells, pd.DatetimeIndex)]
    parsed = iter(read_columns(readable, table.separator, options, notes))
    values: dict[str, np.ndarray] = {}
    unit_of, texts = {}, []
    for column, unit in zip(columns, units, strict=True):
        numbers = None if isinstance(column.cells, pd.DatetimeIndex) else next(parsed)
        if numbers is None:
            texts.append(column)
            example = next(filter(None, texts_of(column.cells)), "")
            notes.warn(
                f"{column.name} holds text, such as {shown(example)}, and was left out. "
                "To label the rows with a column, name it with index=."
            )
            continue
        if not np.array_equal(values.get(column.name, numbers.values), numbers.values, True):
            raise InputError(f"Two different columns are named {shown(column.name)}. Rename one.")
        if unit and numbers.unit and squashed(unit) != squashed(numbers.unit):
            raise InputError(
                f"{column.name} is headed {shown(unit)}, but its cells say {shown(numbers.unit)}. "
                "Correct one of them."
            )
        values[column.name] = numbers.values
        if unit or numbers.unit:
            unit_of[column.name] = unit or numbers.unit
    return values, unit_of, texts


def _refuse_unnamed_long_form(times: pd.Index, texts: list[Column], tags: list[str]) -> None:
    """One column of numbers, with labels that tell apart the rows of each time, is many tags."""
    if len(tags) != 1 or 2 * times.nunique() > len(times):
        return
    for column in texts:
        labels = pd.Index(texts_of(column.cells))
        if 1 < labels.nunique() <= len(labels) / 2:
            raise InputError(
                f"Times repeat, and {column.name} seems to say which tag each {tags[0]} belongs "
                f"to. If so, give long=({column.name!r}, {tags[0]!r}); if not, long=False."
            )


def _long_flags(table: Table, rest: list[int], options: Options) -> list[int]:
    if isinstance(options.quality, str):
        return [table.position(options.quality, "quality")]
    if options.quality is False:
        return []
    return [at for at in rest if quality.flag_owner(table.names[at]) is not None]


def _from_long(
    table: Table, index: Any, pair: tuple[int, ...], rest: list[int], options: Options, notes: Notes
) -> pd.DataFrame:
    tags, cells = texts_of(table.columns[pair[0]]), table.columns[pair[1]]
    if isinstance(cells, pd.DatetimeIndex):
        raise InputError(f"{table.names[pair[1]]} holds times, not values. Check long=.")
    notes.add(f"Each row is one reading: {table.names[pair[0]]} names its tag.")
    flags, unit_columns = _long_flags(table, rest, options), _named(table, rest, UNIT_NAME)[:1]
    for flag in flags:
        bad = quality.condemned(table, flag, options)
        cells = _blanked(cells, bad)
        notes.add(f"{bad.sum()} readings are not good by {table.names[flag]}, and are missing.")
    rows_of = pd.Series(tags).groupby(np.array(tags, dtype=object), sort=False).indices
    if "" in rows_of:
        notes.warn(f"{len(rows_of.pop(''))} rows have no tag, and were left out.")
    rows_of = {tag: rows_of[tag] for tag in dict.fromkeys(tags) if tag and _is_wanted(tag, options)}
    limits.check_shape(1, len(rows_of))
    if unused := [table.names[at] for at in rest if at not in flags + unit_columns]:
        notes.warn(f"Left out beside the tag and the value: {listing(map(shown, unused))}.")
    if index is None:
        if len({len(rows) for rows in rows_of.values()}) > 1 or (
            unused and len(tags) > len(rows_of)
        ):
            raise InputError(
                "Tags repeat, and no time says which readings belong together. "
                "Name the column that does with time= or index=."
            )
        index = pd.Index(pd.Series(tags).groupby(tags).cumcount().to_numpy())
    units = []
    for tag, rows in rows_of.items():
        stated = {unit for at in unit_columns for unit in texts_of(table.columns[at][rows])} - {""}
        if len(stated) > 1:
            raise InputError(f"{tag} comes in {listing(sorted(stated))}. Export it in one unit.")
        units.append(stated.pop() if stated else table.units[pair[1]])
    columns = [Column(tag, cells[rows], table.rows[rows]) for tag, rows in rows_of.items()]
    values, unit_of, _ = _numbers(table, columns, units, options, notes)
    parts = [pd.DataFrame({tag: values[tag]}, index=index[rows_of[tag]]) for tag in values]
    frame = side_by_side(parts) if parts else pd.DataFrame()
    frame.attrs["units"] = unit_of
    return frame

"""The one call that reads a plant's log."""

import logging
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any, Literal

import pandas as pd

from drmodels.readings import files, limits
from drmodels.readings.database import masked_path, read_database, without_password
from drmodels.readings.interpret import interpret
from drmodels.readings.joining import in_time_order, join
from drmodels.readings.layout import find_table
from drmodels.readings.records import Grid, Notes, Options, text_of
from estimators.errors import InputError, listing, suggestion

logger = logging.getLogger(__name__)

Source = str | os.PathLike[str] | IO[Any]


def read_readings(
    source: Source | Sequence[Source],
    *,
    table: str | None = None,
    query: str | None = None,
    sheet: str | int | None = None,
    tags: Iterable[str] | None = None,
    time: str | Sequence[str] | Literal[False] | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    index: str | None = None,
    long: Sequence[str] | Literal[False] | None = None,
    quality: str | Literal[False] | None = None,
    good: Iterable[str | int] | None = None,
    missing: Iterable[str | float] = (),
    unreadable: Literal["refuse", "missing"] = "refuse",
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read a log as it was exported: delimited text, Excel, Parquet or a database.

    Most files need no option. Where one could be read in two ways, an `InputError` names the
    option that settles it.

    Args:
        source: A path, an open file, a SQLAlchemy URL, or a list of them to join.
        table: The table or view to read from a database.
        query: One SELECT statement, instead of `table`. It runs read-only.
        sheet: A workbook's sheet, by name or by position from 0.
        tags: Read only these.
        time: The column of times, or the two of date and time of day; False for none.
        dayfirst: Whether 03/04/2024 is in April.
        time_format: A `strptime` pattern, or "excel", "unix" or "unix_ms" for numbers.
        timezone: The zone of the times, such as "Europe/Amsterdam" or "+01:00". Times that
            state their own offset are converted to it.
        index: A column that labels the rows in place of a time, such as a batch.
        long: The columns of tag and value, where each row is one reading; False if none is.
        quality: The column of quality flags; False to ignore flags.
        good: The flags that mean good. Readings with any other are missing.
        missing: Further words or numbers that stand for no reading, such as -9999.
        unreadable: "missing" drops cells like "12O4" or "<0.5" instead of refusing them.
        decimal: "." or ",".
        separator: The character between cells; " " for runs of spaces.
        encoding: That of a text file, such as "cp1251".
        header: The row of the tags, counted from 1.

    Returns:
        Floats, with a column for each tag and NaN for no reading; indexed by time and in time
        order where the source has times. `attrs["notes"]` says what was assumed and dropped,
        and `attrs["units"]` maps tags to the units that the source states.
    """
    options = Options(
        time=_words("time", time),
        dayfirst=dayfirst,
        time_format=time_format,
        timezone=timezone,
        index=index,
        tags=_words("tags", tags),
        long=_words("long", long),
        quality=quality,
        good=_words("good", good),
        missing=_words("missing", missing) or (),
        unreadable=unreadable,
        decimal=decimal,
        separator=separator,
        encoding=encoding,
        header=header,
        sheet=sheet,
    )
    _check(options)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The list of sources is empty. Give at least one file.")
    notes, frames = Notes(), []
    for one in sources:
        own = Notes()
        frames.append(_read_source(one, table, query, options, own))
        prefix = f"{_name(one)}: " * (len(sources) > 1)
        notes.entries += [(prefix + sentence, warn) for sentence, warn in own.entries]
    frame = join(frames)
    _check_tags(frame, options, notes, listing(map(_name, sources)))
    units = frame.attrs["units"]
    frame = in_time_order(frame, notes)
    entries = dict(notes.entries)
    for sentence, warn in entries.items():
        logger.log(logging.WARNING if warn else logging.INFO, "%s", sentence)
    frame.attrs = {"notes": tuple(entries), "units": units}
    return frame


def _is_url(source: Any) -> bool:
    return hasattr(source, "drivername") or (isinstance(source, str) and "://" in source)


def _name(source: Any) -> str:
    if _is_url(source):
        return without_password(source)
    if isinstance(source, str | os.PathLike):
        return masked_path(source)
    return str(getattr(source, "name", "The source"))


def _read_source(
    source: Any, table: str | None, query: str | None, options: Options, notes: Notes
) -> pd.DataFrame:
    if not _is_url(source) and (table is not None or query is not None):
        # Not echoed: it may be a mistyped URL with a password in it.
        raise InputError("table= and query= need a database URL, such as 'sqlite:///plant.db'.")
    try:
        cells: Any
        if _is_url(source):
            cells = read_database(source, table, query)
        else:
            cells = files.read_bytes(_bytes(source), options, notes)
        if isinstance(cells, Grid):
            cells = find_table(cells, options.header, notes)
        return interpret(cells, options, notes)
    except InputError as error:
        problem = str(error)
    raise InputError(f"{_name(source)}: {problem}")


def _bytes(source: Any) -> bytes:
    if isinstance(source, str | os.PathLike):
        return files.load(Path(source))
    if not hasattr(source, "read"):
        raise InputError(f"It is a {type(source).__name__}. Give a file's path or a database URL.")
    data = source.read(limits.MAX_BYTES + 1)
    limits.check_bytes(len(data), "It has at least")
    return data.encode("utf-8", "replace") if isinstance(data, str) else data


def _words(option: str, given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    if given is False and option in ("time", "long"):
        return ()
    many = isinstance(given, Iterable) and not isinstance(given, str)
    return tuple(text_of(word).strip() for word in (given if many else [given]))


def _check(options: Options) -> None:
    def text(value: Any) -> bool:
        return value is None or (isinstance(value, str) and bool(value))

    separator = options.separator
    rules = {
        "dayfirst": (options.dayfirst in (None, True, False), "True or False"),
        "decimal": (options.decimal in (None, ".", ","), "'.' or ','"),
        "unreadable": (options.unreadable in ("refuse", "missing"), "'refuse' or 'missing'"),
        "time": (len(options.time or ()) <= 2, "one column, or those of date and time of day"),
        "long": (len(options.long or ()) in (0, 2), "the column of tags and that of values"),
        "header": (isinstance(options.header, int | None), "a row number"),
        "quality": (options.quality is False or text(options.quality), "a column, or False"),
        "index": (text(options.index), "a column's name"),
        "encoding": (text(options.encoding), "a name such as 'cp1252'"),
        "time_format": (text(options.time_format), "a pattern such as '%d.%m.%Y %H:%M'"),
        "separator": (
            text(separator) and bool(re.fullmatch(r'[^"\r\n]', separator or ",")),
            "one character",
        ),
        "timezone": (_is_zone(options.timezone), "a zone such as 'Europe/Amsterdam' or '+01:00'"),
    }
    for option, (valid, remedy) in rules.items():
        if not valid:
            raise InputError(f"{option} is {getattr(options, option)!r}. Give {remedy}.")
    if options.index and options.time:
        raise InputError("Both index= and time= are given. The rows can have only one of them.")


def _is_zone(zone: Any) -> bool:
    try:
        pd.Timestamp(0, tz=zone)
    except (KeyError, ValueError, TypeError, OSError):
        return False
    return not isinstance(zone, int)


def _check_tags(frame: pd.DataFrame, options: Options, notes: Notes, name: str) -> None:
    found = {tag.casefold() for tag in frame.columns}
    for tag in options.tags or ():
        if tag.casefold() not in found:
            raise InputError(
                f"{name}: No numbers were found for the tag {tag!r}. Read it without tags= to see "
                f"what it holds.{suggestion(tag, frame.columns)}"
            )
    if not found:
        said = " ".join([sentence for sentence, warn in notes.entries if warn][:2])
        raise InputError(
            f"{name}: No column of numbers was found. Check separator= and header=. {said}".strip()
        )

"""Tables, labels and records as JSON and plain arrays, and back, with nothing lost.

A value is a JSON scalar, or a list of its kind's name and its parts. Only the kinds listed in
this module are ever built, so a file cannot make the reader run code.
"""

import datetime as dt
import decimal
import math
import uuid
import zoneinfo
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError

Store = Callable[[np.ndarray], str]


def encode(value: Any, store: Store) -> Any:
    """`store` keeps an array of numbers, and returns its name."""
    if value is None or type(value) in (bool, int, str):
        return value
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcmM":
        return ["array", store(value)]
    kind, *parts = _split(value)
    return [kind, *(encode(part, store) for part in parts)]


def decode(node: Any, fetch: Callable[[str], np.ndarray]) -> Any:
    if not isinstance(node, list):
        return node
    kind, *parts = node
    if kind == "array":
        return fetch(*parts)
    return _BUILDERS[kind](*(decode(part, fetch) for part in parts))


def _split(value: Any) -> tuple[Any, ...]:
    match value:
        case pd.DataFrame():
            return "frame", value.index, value.columns, *_blocks(value)
        case pd.Series():
            return "series", value.index, _values(value), value.name
        case pd.RangeIndex():
            return "range", value.start, value.stop, value.step, value.name
        case pd.MultiIndex():
            return "levels", list(value.levels), list(value.codes), list(value.names)
        case pd.Index():
            return "index", _values(value), value.name, _frequency(value)
        case np.ndarray() if value.ndim == 1:
            return "objects", *_distinct(value.astype(object))
        case pd.api.extensions.ExtensionArray():
            return _split_array(value)
        case Mapping():
            return "dict", *value.items()
        case tuple():
            return "tuple", *value
        case list():
            return "list", *value
        case frozenset():
            return "frozenset", *value
    return _split_scalar(value)


def _split_array(array: Any) -> tuple[Any, ...]:
    match dtype := array.dtype:
        case pd.DatetimeTZDtype():
            return "zoned", array.tz_convert(None).to_numpy(), dtype.tz
        case pd.PeriodDtype():
            return "periods", array.asi8, array.freqstr
        case pd.IntervalDtype():
            return "intervals", array.left, array.right, array.closed
        case pd.CategoricalDtype():
            return "categories", np.asarray(array.codes), array.categories, array.ordered
        case pd.StringDtype():
            return "strings", array.to_numpy(dtype=object, na_value=None), dtype.na_value is pd.NA
    return "nullable", array.to_numpy(dtype=object, na_value=None), str(dtype)


def _split_scalar(value: Any) -> tuple[Any, ...]:
    if value is pd.NA or value is pd.NaT:
        return ("NA" if value is pd.NA else "NaT",)
    match value:
        case str():
            return "str", str.__str__(value)
        case np.number() | np.bool_() | np.datetime64():
            return "numpy", np.array([value]).tobytes(), value.dtype.str
        case float():
            return "float", repr(value)
        case int():
            return "int", int(value)
        case pd.Timestamp():
            return "Timestamp", value.asm8, value.tz
        case pd.Timedelta():
            return "Timedelta", value.asm8
        case pd.Period():
            return "Period", value.ordinal, value.freqstr
        case pd.Interval():
            return "Interval", value.left, value.right, value.closed
        case dt.datetime():
            return "datetime", pd.Timestamp(value), value.fold
        case dt.date() | dt.time():
            return "date" if isinstance(value, dt.date) else "time", value.isoformat()
        case dt.timedelta():
            return "timedelta", value.days, value.seconds, value.microseconds
        case dt.tzinfo():
            return _split_zone(value)
        case bytes():
            return "bytes", value.hex()
        case decimal.Decimal() | uuid.UUID():
            return type(value).__name__, str(value)
    raise InputError(
        f"The label {value!r:.60} is a {type(value).__name__}, which cannot be saved. "
        "Label the rows with text, numbers, times or tuples of them."
    )


def _split_zone(zone: Any) -> tuple[Any, ...]:
    # The zones of zoneinfo, pytz and dateutil each keep their name in another place.
    file = getattr(zone, "_filename", "").rpartition("zoneinfo/")[2]
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None) or file:
        return "zone", name
    if (offset := zone.utcoffset(None)) is None:
        raise InputError(
            f"The time zone {zone!r} has no name to save. Convert the readings to one that has, "
            "as in readings.tz_convert('Europe/Amsterdam')."
        )
    return "offset", offset


def _values(labelled: Any) -> Any:
    return labelled.to_numpy() if isinstance(labelled.dtype, np.dtype) else labelled.array


def _blocks(frame: pd.DataFrame) -> list[Any]:
    """One matrix if the columns are all of one plain type, or else each column."""
    types = set(frame.dtypes)
    if len(types) == 1 and isinstance(dtype := types.pop(), np.dtype) and dtype.kind in "bif":
        return [np.asfortranarray(frame.to_numpy())]
    return [_values(frame.iloc[:, k]) for k in range(frame.shape[1])]


def _distinct(objects: np.ndarray) -> tuple[list[Any], Any]:
    """Repeated text is kept once. Other objects may be equal yet differ, as 1 and True do."""
    if len(objects) > 64 and pd.api.types.infer_dtype(objects, skipna=False) == "string":
        codes = {text: k for k, text in enumerate(dict.fromkeys(objects))}
        return list(codes), np.fromiter(map(codes.__getitem__, objects), np.int32, len(objects))
    return list(objects), None


def _frequency(index: pd.Index) -> str | None:
    """Its name, unless that does not say everything, as for a calendar of holidays."""
    if not isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) or index.freq is None:
        return None
    try:
        named = pd.tseries.frequencies.to_offset(index.freqstr)
    except ValueError:
        return None
    return index.freqstr if named == index.freq else None


def _frame(index: pd.Index, columns: pd.Index, *blocks: Any) -> pd.DataFrame:
    if len(blocks) == 1 and blocks[0].ndim == 2:
        return pd.DataFrame(blocks[0], index, columns, copy=False)
    parts = {k: pd.Series(block, dtype=block.dtype) for k, block in enumerate(blocks)}
    frame = pd.DataFrame(parts, index=pd.RangeIndex(len(index)))
    frame.index, frame.columns = index, columns
    return frame


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if frequency:
        try:
            return type(index)(index, freq=frequency)
        except ValueError:  # pandas 2 and 3 count a day differently where the clocks change
            return index
    return index


def _objects(items: list[Any], codes: np.ndarray | None) -> np.ndarray:
    array = np.fromiter(items, dtype=object, count=len(items))
    return array if codes is None else array[codes]


def _strings(items: np.ndarray, nullable: bool) -> Any:
    if nullable:
        return pd.array(items, dtype="string")
    # Before pandas 3, text is held as objects.
    return _values(pd.Series(np.where(pd.isna(items), np.nan, items), dtype=pd.Series([""]).dtype))


def _zone(name: str) -> Any:
    """The name, once checked, so that pandas chooses its own kind of zone."""
    return zoneinfo.ZoneInfo(name).key


def _timestamp(utc: np.datetime64, zone: Any) -> pd.Timestamp:
    time = pd.Timestamp(utc)
    return time if zone is None else time.tz_localize("UTC").tz_convert(zone)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "frame": _frame,
    "series": lambda index, values, name: pd.Series(values, index, values.dtype, name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda levels, codes, names: pd.MultiIndex(levels, codes, names=names),
    "index": _index,
    "objects": _objects,
    "zoned": lambda utc, zone: pd.DatetimeIndex(utc).tz_localize("UTC").tz_convert(zone).array,
    "periods": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq).array,
    "intervals": pd.arrays.IntervalArray.from_arrays,
    "categories": pd.Categorical.from_codes,
    "strings": _strings,
    "nullable": pd.array,
    "dict": lambda *items: dict(items),
    "tuple": lambda *items: items,
    "list": lambda *items: list(items),
    "frozenset": lambda *items: frozenset(items),
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "str": str,
    "numpy": lambda data, dtype: np.frombuffer(data, dtype)[0],
    "float": lambda text: np.nan if text == "nan" else float(text),  # tuples match NaN by identity
    "int": int,
    "Timestamp": _timestamp,
    "Timedelta": pd.Timedelta,
    "Period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "Interval": pd.Interval,
    "datetime": lambda time, fold: time.to_pydatetime().replace(fold=fold),
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "timedelta": dt.timedelta,
    "zone": _zone,
    "offset": dt.timezone,
    "bytes": bytes.fromhex,
    "Decimal": decimal.Decimal,
    "UUID": uuid.UUID,
}

"""Sources whose values have types already: Parquet here, and workbooks and databases."""

import io
import json
import unicodedata
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from drmodels._extras import require
from drmodels.readings import limits
from drmodels.readings.layout import named_table
from drmodels.readings.records import Notes, Table
from estimators.errors import InputError
from estimators.problem.filled import filled_cells


def cell_of(value: Any) -> str | float:
    """A value as a cell: a float, or text that the shared parsers read."""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip())
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, Real | Decimal):
        return "" if value != value else float(value)
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta) and timedelta(0) <= value <= timedelta(days=1):
        minutes, seconds = divmod(value.total_seconds(), 60)  # MySQL's TIME
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, bytes) and value in (b"\x00", b"\x01"):
        return float(value[0])  # MySQL's BIT
    return str(value)


def table_of(frame: pd.DataFrame) -> Table:
    columns: list[Any] = []
    for _, values in frame.items():
        if values.dtype.kind == "M":
            columns.append(pd.DatetimeIndex(values))
        elif values.dtype.kind in "fiub":
            columns.append(values.to_numpy(float, na_value=np.nan))
        else:
            columns.append(np.array([cell_of(value) for value in values.tolist()], dtype=object))
    names = [str(name) for name in frame.columns]
    return named_table(names, columns, np.arange(1, len(frame) + 1), [""] * len(names), None)


def read_parquet(data: bytes, notes: Notes) -> Table:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        source = parquet.ParquetFile(io.BytesIO(data))
        limits.check_shape(source.metadata.num_rows, source.metadata.num_columns)
        frame = source.read().to_pandas()
        frame.attrs = json.loads((source.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
        filled = filled_cells(frame)
    except InputError:
        raise
    except Exception as error:  # Arrow's own errors, and JSON's from the pandas metadata
        raise InputError(f"It cannot be read as Parquet ({error}). Export it again.") from None
    if filled.any():
        frame = frame.mask(filled)
        notes.add(f"{filled.sum()} values are marked as filled in, and were left out.")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return table_of(frame)

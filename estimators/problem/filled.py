"""The mark on filled cells, which never count as measurements.

`frame.attrs["filled"]` maps each tag to a string that packs the row labels and the values of
its filled cells. pandas copies and compares attrs at every step and writes them to Parquet as
JSON, all of which is safe and cheap for strings. The values find a cell again after the rows are
relabelled, and the labels after the values are rescaled.
"""

import base64

import numpy as np
import pandas as pd

from estimators.errors import InputError

_VERSION = "1:"


def _labels(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.DatetimeIndex):
        return index.as_unit("us").asi8
    return pd.util.hash_pandas_object(index).to_numpy().view(np.int64)


def _floats(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan, copy=True)


def _unpack(packed: object) -> tuple[np.ndarray, np.ndarray]:
    if not (isinstance(packed, str) and packed.startswith(_VERSION)):
        raise InputError("readings.attrs['filled'] was not written by this version. Fill again.")
    labels, values = np.frombuffer(base64.b64decode(packed[len(_VERSION) :]), "<i8").reshape(2, -1)
    return labels, values.view("<f8")


def filled_cells(frame: pd.DataFrame) -> np.ndarray:
    """An array of the frame's shape, true where a value was filled in."""
    found = np.zeros(frame.shape, dtype=bool)
    marks = {tag: _unpack(packed) for tag, packed in dict(frame.attrs.get("filled", {})).items()}
    if not marks:
        return found
    labels = _labels(frame.index)
    tags = [str(tag) for tag in frame.columns]
    lost = [mark for tag, mark in marks.items() if tag not in tags]
    renamed = np.concatenate([at ^ was.view("<i8") for at, was in lost]) if lost else None
    for column, tag in enumerate(tags):
        if tag in marks:
            values = _floats(frame.iloc[:, column])
            by_label, by_value = np.isin(labels, marks[tag][0]), np.isin(values, marks[tag][1])
            relabelled = (by_value & ~by_label).any()
            rescaled = by_label & ~np.isin(labels, labels[by_value]) & ~np.isnan(values)
            found[:, column] = by_value if relabelled else by_value | rescaled
        elif renamed is not None:
            values = _floats(frame.iloc[:, column])
            found[:, column] = np.isin(labels ^ values.view(np.int64), renamed)
    return found


def mark_filled(frame: pd.DataFrame, cells: pd.DataFrame | np.ndarray) -> pd.DataFrame:
    """Return a copy in which `cells`, a mask of the frame's shape, are marked as filled too.

    A filled value that equals a measured one in its row or column is moved by its last bit, so
    that the two can be told apart.
    """
    cells = np.asarray(cells, dtype=bool)
    if cells.shape != frame.shape:
        raise InputError(f"The mask has shape {cells.shape}. Give the readings' {frame.shape}.")
    cells = (cells | filled_cells(frame)) & frame.notna().to_numpy()
    marked, marks, labels = frame.copy(), {}, _labels(frame.index)
    if cells.any():
        measured = np.where(cells, np.nan, np.transpose([_floats(c) for _, c in frame.items()]))
    for column in np.flatnonzero(cells.any(axis=0)):
        values, own = _floats(frame.iloc[:, column]), cells[:, column]
        rows = np.flatnonzero(own & np.isfinite(values))
        while rows.size:
            in_row = (measured[rows] == values[rows, None]).any(axis=1)
            rows = rows[in_row | np.isin(values[rows], measured[:, column])]
            values[rows] = np.nextafter(values[rows], np.inf)
        marked.isetitem(column, values)
        packed = labels[own].astype("<i8").tobytes() + values[own].astype("<f8").tobytes()
        marks[str(frame.columns[column])] = _VERSION + base64.b64encode(packed).decode("ascii")
    marked.attrs.pop("filled", None)
    if marks:
        marked.attrs["filled"] = marks
    return marked


def without_filled(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the readings with NaN in every filled cell; the frame itself if it has no mark."""
    if "filled" not in frame.attrs:
        return frame
    measured = frame.mask(filled_cells(frame))
    measured.attrs = {key: value for key, value in frame.attrs.items() if key != "filled"}
    return measured

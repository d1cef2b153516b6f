"""Arrays with a row for each window that take no memory of their own. All are read-only."""

import numpy as np


def repeated(row: np.ndarray, count: int) -> np.ndarray:
    return np.broadcast_to(row, (count, len(row)))


def stored_rows(array: np.ndarray) -> np.ndarray:
    """One row of an array that is `repeated`, and all rows of any other."""
    return array if array.strides[0] else array[:1]


def compact(array: np.ndarray) -> np.ndarray:
    """The same numbers, `repeated` if all rows are equal."""
    same = len(array) and (array == array[0]).all()
    return repeated(array[0].copy(), len(array)) if same else array


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def take_rows(array: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`array[rows]`, without a copy if the array is `repeated` or the rows are consecutive."""
    if len(rows) <= len(array) and not array.strides[0]:
        return read_only(array[: len(rows)])
    if len(rows) and rows[0] >= 0 and (rows[1:] - rows[:-1] == 1).all():
        return read_only(array[rows[0] : rows[-1] + 1])
    return read_only(array[rows])

"""Small logs for the tests. `samples` holds one log as several programs write it."""

import io
from pathlib import Path

import numpy as np
import pandas as pd

from drmodels.readings import read_readings

EXPORTS = Path(__file__).parent / "samples"
SHARED = Path(__file__).parents[3] / "shared" / "data"
TIMES = ["2024-03-13 00:00", "2024-03-13 00:10", "2024-03-13 00:20"]


def clean():
    return pd.read_csv(EXPORTS / "clean.csv", index_col="time", parse_dates=True)


def file_of(text):
    """An open file, with | for a line end and @1 to @3 for three times."""
    for number, time in enumerate(TIMES, 1):
        text = text.replace(f"@{number}", time)
    return io.StringIO(text.replace("|", "\n"))


def read(text, **options):
    return read_readings(file_of(text), **options)


def assert_same(frame, expected):
    assert list(frame.columns) == list(expected.columns)
    assert list(frame.index) == list(expected.index)
    assert (frame.dtypes == "float64").all()
    np.testing.assert_array_equal(frame.to_numpy(), expected.to_numpy())


def assert_columns(frame, expected):
    assert list(frame.columns) == list(expected)
    for tag, values in expected.items():
        np.testing.assert_array_equal(frame[tag], values)


def notes(frame):
    return " ".join(frame.attrs["notes"])

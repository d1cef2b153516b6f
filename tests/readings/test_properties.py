import io
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drmodels.readings import parse_numbers, read_readings, read_table
from estimators.errors import InputError
from tests.readings.logs import EXPORTS, clean

WORDS = (
    'time|Date|tag|value|quality|unit|A|A_quality|B [kg]|kg/h|-||||Good|Bad|192|On|Total|# x|"|'
    "1|0|2.5|1,234|1.234,5|1e999|5 kg|²|٣|45364.1234|1710324000|20240313|2024-03-13|03/04/24|"
    "13.03.2024 02:30|2024-10-27 02:30+02:00|2024-10-27 02:30|9999-99-99|1 May 24|23:50"
)
CELLS = st.sampled_from(WORDS.split("|")) | st.text(max_size=4)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "timezone": st.just("Europe/Amsterdam"),
        "dayfirst": st.booleans(),
        "time": st.sampled_from(["time", False, ("Date", "time")]),
        "time_format": st.sampled_from(["excel", "unix", "%d/%m/%y"]),
        "index": st.just("A"),
        "header": st.integers(0, 3),
    },
)


def read_or_refuse(data, **options):
    with suppress(InputError):
        frame = read_readings(io.BytesIO(data), **options)
        assert (frame.dtypes == "float64").all() and frame.columns.is_unique
        assert not np.isinf(frame.to_numpy()).any()


@st.composite
def tables(draw):
    width = draw(st.integers(1, 4))
    rows = draw(st.lists(st.lists(CELLS, min_size=width, max_size=width), max_size=5))
    separator = draw(st.sampled_from(",;\t "))
    return "\n".join(separator.join(row) for row in rows).encode("utf-8", "replace")


@settings(max_examples=150)
@given(tables() | st.binary(), st.just({}) | OPTIONS)
def test_any_table_is_read_or_refused(data, options):
    read_or_refuse(data, **options)


@given(tables())
def test_any_instrument_table_is_read_or_refused(tmp_path_factory, data):
    (path := tmp_path_factory.getbasetemp() / "table.csv").write_bytes(data)
    with suppress(InputError):
        table = read_table(path)
        assert parse_numbers(table, table.columns[-1:]).index.equals(table.index)


@pytest.fixture(scope="module")
def files():
    book = io.BytesIO()
    clean().to_excel(book)
    found = [book.getvalue(), *(path.read_bytes() for path in sorted(EXPORTS.iterdir()))]
    with suppress(ImportError):
        found.append(clean().to_parquet())
    return found


@settings(max_examples=100)
@given(data=st.data())
def test_a_damaged_file_is_read_or_refused(files, data):
    whole = files[data.draw(st.integers(0, len(files) - 1))]
    at, cut = data.draw(st.integers(0, len(whole))), data.draw(st.integers(0, 40))
    patch = data.draw(
        st.binary(max_size=3) | CELLS.map(lambda cell: cell.encode("utf-8", "replace"))
    )
    read_or_refuse(whole[:at] + patch + whole[at + cut :])


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=6),
    st.sampled_from([",.", ".,", " ,", "'."]),
    st.integers(0, 4),
)
def test_a_number_is_read_rightly_or_not_at_all(values, marks, digits):
    cells = [f"{value:,.{digits}f}".translate(str.maketrans(",.", marks)) for value in values]
    text = "n;A\n" + "\n".join(f"0;{cell}" for cell in cells)
    try:
        frame = read_readings(io.StringIO(text))
    except InputError as error:
        assert "decimal=" in str(error)
        frame = read_readings(io.StringIO(text), decimal=marks[1])
    assert list(frame.A) == [float(f"{value:.{digits}f}") for value in values]


@given(
    st.datetimes(datetime(2000, 1, 1), datetime(2040, 1, 1)),
    st.lists(st.timedeltas(timedelta(0), timedelta(days=45)), min_size=1, max_size=4),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%y", "%y-%m-%d", "%d-%b-%y"]),
)
def test_a_date_is_read_rightly_or_not_at_all(start, delays, pattern):
    times = [start + delay for delay in delays]
    text = "time,A\n" + "\n".join(f"{t:{pattern} %H:%M:%S.%f},{n}" for n, t in enumerate(times))
    try:
        frame = read_readings(io.StringIO(text))
    except InputError as error:
        assert "day and month" in str(error)
    else:
        assert list(frame.index) == sorted(times)

import pandas as pd
import pytest
from numpy import nan

from drmodels.readings import read_readings
from estimators.errors import InputError
from tests.readings.logs import EXPORTS, assert_columns, notes, read


def log(*stamps):
    return "time;A|" + "|".join(f"{stamp};{n}" for n, stamp in enumerate(stamps))


@pytest.mark.parametrize(
    "stamp",
    [
        "2024/3/13 13:05",
        "13.03.2024 13.05.00",
        "13/03/24 13:05:00,000",
        "3/13/2024 1:05 p.m.",
        "13 März 2024 13:05",
        "Wednesday, March 13th, 2024 1:05 PM",
        "Wed Mar 13 13:05:00 2024",
        "13MAR2024:13:05:00",
        "20240313T130500",
        "20240313130500",
        "2024年3月13日 13:05",
        "45364,5451388889",
    ],
)
def test_spellings(stamp):
    assert read(log(stamp)).index[0] == pd.Timestamp("2024-03-13 13:05")


def test_day_against_month_is_never_guessed():
    path = EXPORTS / "ambiguous_dates.csv"
    with pytest.raises(InputError, match="day and month.*dayfirst="):
        read_readings(path)
    assert read_readings(path, dayfirst=True).index[0].month == 4
    assert read_readings(path, dayfirst=False).index[0].month == 3


def test_the_last_row_can_settle_the_first():
    assert read(log(*["03/04/2024"] * 500, "03/13/2024")).index[0].month == 3


def test_a_short_year_is_the_end_that_changes_least():
    assert read(log("24-03-12 23:50", "24-03-13 00:00")).index[0].year == 2024
    with pytest.raises(InputError, match="time_format="):
        read(log("24-03-12 23:50"))
    assert read(log("24-03-12 23:50"), time_format="%y-%m-%d %H:%M").index[0].year == 2024


@pytest.mark.parametrize(
    "stamp", ["03/14/2024", "31/02/2024", "13/03/2024 25:00", "Mar 13 10:00", "13/03/2024 1:00 CST"]
)
def test_a_time_that_cannot_be_read_is_refused(stamp):
    with pytest.raises(InputError, match="in row 4 cannot be read"):
        read(log("13/03/2024", "14/03/2024", stamp))


def test_numbers_are_times_only_beyond_doubt():
    assert read(log(1710324000)).index[0] == pd.Timestamp("2024-03-13 10:00Z")
    assert read(log(1710324000500)).index[0] == pd.Timestamp("2024-03-13 10:00:00.5Z")
    elapsed = read(log(45000, 45010))
    assert list(elapsed) == ["time", "A"] and "time_format=" in notes(elapsed)
    assert read(log(45364), time_format="excel").index[0] == pd.Timestamp("2024-03-13")


def test_split_date_and_time():
    frame = read("Date,Time,A|13/03/2024,11:50 PM,1|,23:55,2|13/03/2024,24:00,3")
    assert list(frame.index) == list(pd.date_range("2024-03-13 23:50", periods=3, freq="5min"))


def test_two_columns_of_times_need_a_choice():
    with pytest.raises(InputError, match="time="):
        read("start,end,A|@1,@2,1")
    assert read("start,end,A|@1,@2,1", time="end").index[0].minute == 10


def test_tags_with_their_own_times():
    frame = read("Time,A,Time,B|@1,1,@2,5|@2,2,@3,6|@3,3,,")
    assert_columns(frame, {"A": [1, 2, 3], "B": [nan, 5, 6]})


def test_repeats_go_and_differing_rows_stay():
    frame = read("time,A|@2,2|@1,1|@2,2|@2,3")
    assert_columns(frame, {"A": [1, 2, 3]})
    assert "All were kept" in notes(frame)


@pytest.mark.parametrize("every", ["20min", "1h"])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("form", ["wide", "long", "offsets"])
def test_the_hour_that_happens_twice(every, direction, form):
    zone = "Europe/Amsterdam"
    times = pd.date_range("2024-10-27 00:00", "2024-10-27 05:00", freq=every, tz=zone)
    stamps = times.strftime("%F %R%z" if form == "offsets" else "%F %R")
    rows = [f"{stamp},{n}" for n, stamp in enumerate(stamps)][::direction]
    text = "time,A|" + "|".join(rows)
    if form == "long":
        text = "tag,time,value|" + "|".join(f"{tag},{row}" for row in rows for tag in "AB")
    frame = read(text, timezone=zone)
    assert list(frame.index) == list(times) and list(frame.A) == list(range(len(times)))
    assert len(read(text)) == len(times)


@pytest.mark.parametrize(
    "stamps, message",
    [
        (["2024-10-27 02:30"], "happens twice"),
        (["2024-03-31 02:30"], "does not exist"),
        (["2024-03-01 02:30Z", "2024-03-01 03:30"], "has a time zone"),
    ],
)
def test_times_that_the_zone_cannot_place(stamps, message):
    with pytest.raises(InputError, match=message):
        read(log(*stamps), timezone="Europe/Amsterdam")


def test_two_batches_of_a_day_may_weigh_the_same():
    frame = read("date,batch,a,b|2024-03-13,B1,1,2|2024-03-13,B2,1,2|2024-03-13,B2,1,2")
    assert_columns(frame, {"a": [1, 1], "b": [2, 2]})


@pytest.mark.parametrize(("hours", "rows"), [(1, 48), (1, 560), (6, 9), (12, 30)])
def test_spreadsheet_dates_are_found_at_any_spacing(hours, rows):
    found = read(log(*(f"{45364 + k * hours / 24:.6f}" for k in range(rows))))
    assert list(found.index) == list(pd.date_range("2024-03-13", periods=rows, freq=f"{hours}h"))


def test_whole_numbers_that_may_be_dates_get_the_option_to_give():
    assert "give time_format='excel'" in notes(read(log(45364, 45365)))

import gzip
import io
import logging
import unicodedata

import pytest
from numpy import nan

from drmodels.readings import limits, read_readings
from estimators.errors import InputError
from tests.readings.logs import (
    EXPORTS,
    SHARED,
    assert_columns,
    assert_same,
    clean,
    file_of,
    notes,
    read,
)

CLEAN = (EXPORTS / "clean.csv").read_text(encoding="utf-8")
TWO = {"FT1": [1, 3], "FT2": [2, 4]}


@pytest.mark.parametrize(
    "name", sorted(path.name for path in EXPORTS.iterdir() if "ambiguous" not in path.name)
)
def test_every_export_reads_as_the_clean_file(name):
    assert_same(read_readings(EXPORTS / name), clean())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("separator, end", [(";", "\r\n"), ("\t", "\r"), ("|", "\r\r\n")])
def test_encodings_separators_and_line_ends(encoding, separator, end):
    data = CLEAN.replace(",", separator).replace("\n", end).encode(encoding)
    assert_same(read_readings(io.BytesIO(data)), clean())


def test_gzip():
    assert_same(read_readings(io.BytesIO(gzip.compress(CLEAN.encode()))), clean())


@pytest.mark.parametrize(("tag", "encoding"), [("Расход", "cp1251"), ("冷却水", "gbk")])
def test_other_scripts_need_their_encoding_named(tag, encoding):
    data = f"{tag},b\n1,2".encode(encoding)
    with pytest.raises(InputError, match="encoding="):
        read_readings(io.BytesIO(data))
    assert list(read_readings(io.BytesIO(data), encoding=encoding)) == [tag, "b"]


def test_accents_are_the_same_however_they_are_stored():
    data = unicodedata.normalize("NFD", "débit,").encode() + "entrée\n1,2".encode("cp1252")
    assert list(read_readings(io.BytesIO(data))) == ["débit", "entrée"]


@pytest.mark.parametrize(
    "text",
    [
        "Site,Plant A,|Interval,10,||time,FT1,FT2|@1,1,2|@2,3,4",
        "Report|2024-03-13|time,FT1,FT2|@1,1,2|@2,3,4",
        "# a, b, c|time,FT1,FT2|@1,1,2|# pump trip, 3 min|@2,3,4",
        "Tag,Unit,Description|FT1,kg/h,Feed|FT2,t/h,Top||time,FT1,FT2|@1,1,2|@2,3,4",
        "Name,Cooling,water||time,FT1,FT2|@1,1,2|@2,3,4",
        "Details,Values,|time,FT1,FT2|@1,1,2|@2,3,4",
        "Tag,FT1,FT2|Description,Feed flow,Top flow|Unit,kg/h,t/h|@1,1,2|@2,3,4",
        ",FT1,FT2|Time,Feed,Top|@1,1,2|@2,3,4",
        ",FT1,FT2|Time,Value,Value|@1,1,2|@2,3,4",
        "time,FT1,FT2|Min,1,2|Max,3,4|@1,1,2|@2,3,4|Average,2,3|Printed on 2024-03-14",
        "time,FT1,FT2|@1,1,2|time,FT1,FT2|@2,3,4|,4,6",
        "sep=;|time;FT1;FT2;|@1;1;2;|@2;3;4;|;;;",
        "```csv|time, FT1 , FT2|@1, 1, 2| |@2, 3, 4|```",
        "time   FT1  FT2|@1  1  2|@2  3  4",
        "FT2 notes,FT1,FT2|a; b,1,2|c; d,3,4",
        "FT1,FT2|kg/h,t/h|1,2|3,4|Total,6|End",
        ",FT1,FT2|0,1,2|1,3,4",
    ],
)
def test_the_table_is_found_among_titles_and_summaries(text):
    assert_columns(read(text), TWO)


def test_an_unlabelled_row_of_totals_is_dropped():
    frame = read("a,b|1,2|3,4|5,6|9,12")
    assert len(frame) == 3 and "Row 5 is the sum" in notes(frame)


def test_units_leave_the_tags_but_indices_stay():
    frame = read('F [kg/h],T (°C),"G, t/h",x[1],flow[feed],Pump (A),Pump (B),L|1,2,3,4,5,6,7,8 %')
    assert list(frame) == ["F", "T", "G", "x[1]", "flow[feed]", "Pump (A)", "Pump (B)", "L"]
    assert frame.attrs["units"] == {"F": "kg/h", "T": "°C", "G": "t/h", "L": "%"}
    units = read_readings(EXPORTS / "european.csv").attrs["units"]
    assert units == {"FT101": "m³/h", "FT102": "m³/h", "TT201": "°C"}


@pytest.mark.parametrize(
    "cells, values",
    [
        ("1,234|2,5", [1.234, 2.5]),
        ("1,234|0,125", [1.234, 0.125]),
        ("1,234|1,234,567", [1234, 1234567]),
        ("1.234|1.234,5", [1234, 1234.5]),
        ("1 234,5|1\u00a0234,5", [1234.5, 1234.5]),
        ("1'234.5|−１２.５", [1234.5, -12.5]),
        ("1,5E+03|-,5", [1500, -0.5]),
        ("True|FALSE|Bad", [1, 0, nan]),
        ("On|off|1", [1, 0, 1]),
        ("12.5|Off|13", [12.5, nan, 13]),
        ("#DIV/0!|-1.#IND|inf|Error 12|[-11059] No Good Data|2", [nan] * 5 + [2]),
        ("Bad|Shutdown", [nan, nan]),
    ],
)
def test_spellings_of_values(cells, values):
    text = "n;A|" + "|".join(f"{n};{cell}" for n, cell in enumerate(cells.split("|")))
    assert_columns(read(text, index="n"), {"A": values})


def test_other_columns_can_settle_a_thousands_mark():
    frame = read('A,B|"1,234",0.5')
    assert frame.A[0] == 1234 and "read as thousands" in notes(frame)
    assert read("A;B|1,234;0,5").A[0] == 1.234


@pytest.mark.parametrize(
    "text, message, option, value",
    [
        ("n;A|1;1,234|2;2,345", "decimal=", {"decimal": ","}, 1.234),
        ("n;A|1;1.234|2;2.345", "decimal=", {"decimal": ","}, 1234),
        ('n,A|1,"1,234"|2,987', "decimal=", {"decimal": "."}, 1234),
        ('n,A|"1,5",1.234|2,2.345', "decimal=", {"decimal": ".", "tags": ["a"]}, 1.234),
        ("n,A|1,7|2,12O4.5", "'12O4.5' in row 3", {"unreadable": "missing"}, 7),
        ("n,A|1,7|2,<0.5", "mistyped", {"missing": ["<0.5"]}, 7),
        ("n;A|1;7.5|2;8.5|3;9,5", "'9,5' in row 4", {"unreadable": "missing"}, 7.5),
        ("101,102|7,8", "header=", {"header": 1, "index": "102"}, 7),
    ],
)
def test_a_doubt_is_refused_and_an_option_settles_it(text, message, option, value):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **option).iloc[0, -1] == value


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "empty"),
        ("time,A", "no rows"),
        ("time,A|@1,1,5|@2,2,5", "more cells than the header"),
        ('time,A|@1,"1|@2,2|@3,3', "quotation mark in row 2"),
        ("time,A,|@1,1,|@2,1,234.5,", "Row 3 has more cells"),
        ("time,A,A|@1,1,2", "Two different columns"),
        ("time,A,B|@1,1,2|time,B,A|@2,2,1", "Row 3 looks like the header"),
        ("a,b|1,2|3,4||c,d|20,10", "Row 5 looks like the header"),
        ("n,A|1,2 kg|2,3 t", "mixes units"),
        ("n,A [kg]|1,2 t", "headed 'kg'"),
        ("a b|1 2|3 4 5", "between spaces"),
    ],
)
def test_a_broken_table_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_placeholder_is_pointed_out_but_not_guessed():
    assert "missing=[-9999.0]" in notes(read("n,A|1,-9999|2,3"))
    assert_columns(read("n,A|1,-9999.0|2,3", missing=[-9999]), {"n": [1, 2], "A": [nan, 3]})


def test_a_row_cut_short_is_pointed_out():
    assert "more cells than row 3" in notes(read("time,A,B|@1,1,2|@2,2"))


def test_text_columns_are_reported_and_can_be_the_index(caplog):
    text = "batch,grade,a|B1,x,1|B2,y,1"
    with caplog.at_level(logging.WARNING):
        frame = read(text)
    assert list(frame.index) == [0, 1] and list(frame) == ["a"]
    assert "batch holds text" in caplog.text and "grade holds text" in notes(frame)
    assert list(read(text, index="Batch").index) == ["B1", "B2"]


@pytest.mark.parametrize(
    "option",
    [
        {"decimal": "x"},
        {"separator": ";;"},
        {"timezone": "Mars/Olympus"},
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"header": 9},
        {"tags": ["FT9"]},
        {"index": "batch"},
        {"time_format": "%Q"},
        {"long": "tag"},
        {"table": "log"},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        read("time,A|@1,1", **option)


def test_missing_file_and_folder(tmp_path):
    (tmp_path / "log.csv").write_text(CLEAN, encoding="utf-8")
    with pytest.raises(InputError, match="Did you mean 'log.csv'"):
        read_readings(tmp_path / "logs.csv")
    with pytest.raises(InputError, match="folder"):
        read_readings(tmp_path)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_COLUMNS", "MAX_CELLS", "MAX_LINE"])
def test_limits(limit, monkeypatch):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="limit (is|of) 3"):
        read_readings(EXPORTS / "clean.csv")


def test_files_stack_and_join():
    early, late = "time,A|@1,1|@2,2", "time;a|@2;2|@3;3,5"
    other = "time,B [t]|@3,7|@1,5"
    frame = read_readings([file_of(text) for text in (late, other, early)])
    assert_columns(frame, {"a": [1, 2, 3.5], "B": [5, nan, 7]})
    assert frame.attrs["units"] == {"B": "t"}
    assert_columns(
        read_readings([file_of("a,b|1,2"), file_of("b,a|2,1")]), {"a": [1, 1], "b": [2, 2]}
    )


@pytest.mark.parametrize(
    "one, other, message",
    [
        ("time,A [kg]|@1,1", "time,A [t]|@2,1", "kg and t"),
        ("time,A|@1,1", "A,B|1,2", "some have none"),
        ("time,A|@1,1", "time,A|@2Z,1", "timezone="),
        ("A,B|1,2", "C,D|1,2", "index="),
    ],
)
def test_files_that_do_not_belong_together(one, other, message):
    with pytest.raises(InputError, match=message):
        read_readings([file_of(one), file_of(other)])


@pytest.mark.skipif(not (SHARED / "pilot_plants").exists(), reason="needs the pilot plant logs")
def test_the_pilot_plant_logs_read_as_they_are():
    solar = read_readings(SHARED / "pilot_plants" / "solar_exchanger.csv")
    assert solar.shape == (3601, 52) and set(solar.sf_active) == {0, 1}
    cooling = read_readings(SHARED / "pilot_plants" / "cooling_loop.csv")
    assert cooling.shape == (23, 21)  # of the 24 test points, one is there twice


def test_tags_may_be_words_that_are_also_values():
    assert list(read("No,Run,total|1,1,5|2,1,6")) == ["No", "Run", "total"]

from datetime import date, time

import openpyxl
import pandas as pd
import pytest

from drmodels.readings import limits, parse_numbers, read_readings, read_table
from estimators.errors import InputError
from tests.readings.logs import assert_columns, assert_same, clean, notes


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_table_among_notes(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as writer:
        pd.DataFrame(["Exported by the historian"]).to_excel(
            writer, sheet_name="Notes", index=False
        )
        clean().to_excel(writer, sheet_name="Log", startrow=3, startcol=2, na_rep="Bad")
    assert_same(read_readings(path), clean())


def test_two_sheets_of_numbers_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", May=[["a", "b"], [1, 2]], June=[["a", "b"], [3, 4]])
    with pytest.raises(InputError, match="sheet="):
        read_readings(path)
    assert read_readings(path, sheet="june").a[0] == read_readings(path, sheet=1).a[0] == 3


def test_stored_values_beside_typed_ones(tmp_path):
    day = date(2024, 3, 4)
    rows = [["Date", "Time", "a", "on"], [day, time(1), 1.234, True], [day, time(2), "2,5", False]]
    frame = read_readings(workbook(tmp_path / "a.xlsx", Log=rows))
    assert_columns(frame, {"a": [1.234, 2.5], "on": [1, 0]})
    assert frame.index[1] == pd.Timestamp("2024-03-04 02:00")


def test_a_percentage_reads_as_it_is_shown(tmp_path):
    book = openpyxl.load_workbook(
        path := workbook(tmp_path / "a.xlsx", Log=[["n", "L"], [1, 0.07]])
    )
    book.active["B2"].number_format = "0.0%"
    book.save(path)
    frame = read_readings(path)
    assert frame.L[0] == 7 and frame.attrs["units"] == {"L": "%"}
    assert parse_numbers(read_table(path), ["L"], percent=["L"]).L[2] == 0.07


def test_a_formula_without_a_value_is_pointed_out(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Log=[["a", "b"], [1, 2], [3, "=A3*2"]])
    assert "B3 was never calculated" in notes(read_readings(path))
    with pytest.raises(InputError, match="B3"):
        read_table(path)


def test_the_limit_applies_to_the_unpacked_size(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", Log=[["a", "b"], [1, 2]])
    monkeypatch.setattr(limits, "MAX_BYTES", path.stat().st_size)
    with pytest.raises(InputError, match="unpacks"):
        read_readings(path)


@pytest.mark.parametrize("zone", [None, "Asia/Jakarta"])
def test_parquet(tmp_path, zone):
    pytest.importorskip("pyarrow")
    wide = clean().tz_localize(zone)
    wide.to_parquet(tmp_path / "wide.parquet")
    long = wide.reset_index().melt("time", var_name="tag").astype({"tag": "category"})
    long.to_parquet(tmp_path / "long.parquet")
    assert_same(read_readings(tmp_path / "wide.parquet"), wide)
    assert_same(read_readings(tmp_path / "long.parquet"), wide)


def test_instrument_table(tmp_path):
    text = "Meters;;\n\nTag ;sigma;share\n# main line\nFT1; 1,234;1,5 %\ntotal;0,5;-\n"
    (path := tmp_path / "instruments.csv").write_text(text, encoding="utf-16")
    table = read_table(path)
    assert table.Tag.to_dict() == {5: "FT1", 6: "total"}
    numbers = parse_numbers(table, ["sigma", "share"], percent=["share"])
    assert_columns(numbers, {"sigma": [1.234, 0.5], "share": [0.015, float("nan")]})
    for column in "Tag", "share":
        with pytest.raises(InputError, match=column):
            parse_numbers(table, [column])

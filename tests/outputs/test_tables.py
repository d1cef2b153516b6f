import csv
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.escape import unescape

import drmodels as dr
from drmodels.outputs import workbook
from drmodels.plots.contents import unpack
from tests.outputs import examples


def written(result, tmp_path):
    return openpyxl.load_workbook(dr.write_results(result, tmp_path / "book.xlsx"))


def shaded(sheet):
    cells = (cell for row in sheet.iter_rows(min_row=2) for cell in row)
    return {cell.coordinate for cell in cells if cell.fill.fill_type}


@pytest.mark.parametrize("name", ["values", "sigmas", "scores"])
def test_numbers_and_zoned_times_come_back_exactly(name, tmp_path):
    result = examples.biased()
    dr.write_results(result, tmp_path)
    dr.write_results(result, tmp_path / "book.xlsx")
    for table in (
        pd.read_csv(tmp_path / f"{name}.csv", index_col=0, dtype=str).map(float),
        pd.read_excel(tmp_path / "book.xlsx", name, index_col=0),
    ):
        assert list(table) == list(getattr(result, name))
        assert np.array_equal(table, getattr(result, name))
        assert (pd.to_datetime(table.index, utc=True) == result.values.index).all()


def test_times_without_a_zone_are_dates_in_the_workbook(tmp_path):
    times = pd.date_range("2024-02-28 23:59:58", periods=60, freq="250ms")
    sheet = written(examples.relabelled(examples.clean(), times), tmp_path)["values"]
    assert [cell.value for cell in sheet["A"][1:]] == list(times.to_pydatetime())


@pytest.mark.slow
@pytest.mark.parametrize("example", examples.EVERY)
def test_every_kind_of_result_is_written_in_full(example, tmp_path):
    result, diagnosis = unpack(example())
    book = written(example(), tmp_path)
    dr.write_results(example(), tmp_path)
    assert ("faults" in book.sheetnames) == (diagnosis is not None)
    assert book.sheetnames[:4] == ["summary", "values", "sigmas", "biases"]
    assert {path.stem for path in tmp_path.glob("*.csv")} == set(book.sheetnames)
    assert (
        book["values"].max_row - 1
        == len(pd.read_csv(tmp_path / "values.csv"))
        == len(result.values)
    )
    assert len(pd.read_csv(tmp_path / "biases.csv")) == len(result.biases)
    assert (book["values"].freeze_panes, book["biases"].freeze_panes) == ("B2", "C2")


def test_a_rerun_leaves_no_table_of_the_earlier_one(tmp_path):
    dr.write_results(examples.instantaneous(), tmp_path)
    assert (tmp_path / "window_biases.csv").exists()
    dr.write_results(examples.clean(), tmp_path)
    assert not list(tmp_path.glob("window_biases*"))
    assert pd.read_csv(tmp_path / "biases.csv").empty


def test_text_is_never_a_formula(tmp_path):
    labels = [*examples.HOSTILE, "#N/A", "+A1", "-A1", " =A1", "bell\a", "@SUM(1)"] * 6
    result = examples.relabelled(examples.hostile(), pd.Index(labels, name="=name"))
    book = written(result, tmp_path)
    assert {c.data_type for sheet in book for row in sheet for c in row} <= {"s", "n", "b"}
    assert [unescape(cell.value) for cell in book["scores"][1]] == ["=name", *examples.HOSTILE]
    assert [cell.value for cell in book["scores"]["A"][5:10]] == [*labels[4:8], r"bell\x07"]

    for path in dr.write_results(result, tmp_path / "csv").glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            for cell in (cell for row in csv.reader(file) for cell in row):
                assert cell.lstrip()[:1] not in tuple("=+-@") or np.isfinite(float(cell))
    scores = pd.read_csv(tmp_path / "csv" / "scores.csv", index_col=0)
    assert list(scores)[:3] == ["<img src=x>", "'=1+1", "Débit $a_{$"]


def test_suspect_readings_and_significant_biases_are_shaded(tmp_path):
    readings = examples.log()
    readings.iloc[7, 1] += 30
    book = written(examples.reconciled(readings, objective=dr.Hampel()), tmp_path)
    assert "C9" in shaded(book["readings_used"])
    assert len(shaded(book["readings_used"])) < 15
    assert {name[1:] for name in shaded(written(examples.biased(), tmp_path)["biases"])} == {"2"}


def test_units_and_number_formats(tmp_path):
    meters = examples.instruments(unit="kg/h")
    book = written(dr.reconcile(examples.model(), examples.log(), meters), tmp_path)
    assert (book["values"]["B1"].value, book["fitted"]["B1"].value) == ("feed [kg/h]", "FT1 [kg/h]")
    assert book["values"]["B2"].number_format == "#,##0.00"
    assert book["sigmas"]["B2"].number_format == "#,##0.00000"


def test_a_table_too_large_for_a_sheet_is_split(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 41)
    monkeypatch.setattr(workbook, "MOST_COLUMNS", 4)
    result = examples.clean()
    path = dr.write_results(result, tmp_path / "book.xlsx")
    names = ["values", "values (2)", "values (3)", "values (4)"]
    a, b, c, d = (t.to_numpy() for t in pd.read_excel(path, names, index_col=0).values())
    assert a.shape == (40, 3)
    assert np.array_equal(np.block([[a, b], [c, d]]), result.values)


def test_what_no_workbook_can_hold_is_refused(tmp_path, monkeypatch):
    with pytest.raises(dr.InputError, match="too long for a cell"):
        written(examples.relabelled(examples.clean(), pd.Index(["x" * 40_000] * 60)), tmp_path)
    monkeypatch.setattr(workbook, "MOST_CELLS", 100)
    with pytest.raises(dr.InputError, match="CSV"):
        written(examples.clean(), tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_libreoffice_reads_the_same_text_and_numbers(tmp_path):
    result = examples.hostile()
    path = dr.write_results(result, tmp_path / "book.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "again", path]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    scores = pd.read_excel(tmp_path / "again" / "book.xlsx", "scores", index_col=0)
    assert list(scores)[:3] == examples.HOSTILE[:3]
    assert np.allclose(scores, result.scores, rtol=1e-13)

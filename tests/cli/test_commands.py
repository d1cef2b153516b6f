import os
import signal
import subprocess
import sys

import pandas as pd
import pytest
from typer.testing import CliRunner

import drmodels as dr
from drmodels.cli import app
from tests.studies.folders import LOG, PARTS, write_study

COMMAND = [sys.executable, "-m", "drmodels"]


def drmodels(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes most of a small run's time, and has tests of its own."""
    for name in ("write_plots", "write_report"):
        monkeypatch.setattr(f"drmodels.outputs.{name}", lambda *_, **__: None)


def table(path, **options):
    return pd.read_csv(path, encoding="utf-8-sig", **options)


@pytest.mark.parametrize("arguments", [["--help"], ["run", "--help"], ["--version"]])
def test_help_imports_nothing_slow(arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pyomo", "casadi", "pandas", "matplotlib", "numpy"}
    assert "drmodels" in done.stdout


@pytest.mark.parametrize(
    ("example", "tag", "planted"), [("equations", "FT2", 4.0), ("pyomo", "TT4", 1.2)]
)
def test_a_new_study_runs_and_finds_what_was_planted(tmp_path, no_pictures, example, tag, planted):
    assert drmodels("new", tmp_path / "plant", "--example", example).exit_code == 0
    assert "redundancy" in drmodels("check", tmp_path / "plant").stdout
    assert drmodels("run", tmp_path / "plant").exit_code == 0
    bias = table(tmp_path / "plant" / "out" / "biases.csv", index_col=0).loc[tag]
    assert abs(bias["value"] - planted) < 3 * bias["sigma"] < 0.25 * planted


def test_a_workbook_is_run_and_diagnosed_and_never_changed(tmp_path, no_pictures):
    drmodels("new", book := tmp_path / "plant.xlsx")
    before = book.read_bytes()
    done = drmodels("run", book, "--out", tmp_path, "--objective", "lorentzian(c=1)")
    assert (done.exit_code, "Lorentzian(c=1.0)" in done.stdout) == (0, True)
    assert (tmp_path / "results.xlsx").exists()
    done = drmodels("diagnose", book)
    assert (done.exit_code, "recycle" in done.stdout, "invented" in done.stdout) == (0, True, True)
    faults = table(tmp_path / "out" / "plant" / "diagnosis" / "faults.csv")
    assert faults["name"].tolist() == ["recycle"]
    assert drmodels("new", book).exit_code == 2
    assert book.read_bytes() == before


def test_new_leaves_a_folder_alone_if_any_file_is_in_the_way(tmp_path):
    (tmp_path / "readings.csv").write_text("mine")
    assert "exists already" in drmodels("new", tmp_path).stderr
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
    assert "Did you mean 'pyomo'" in drmodels("new", tmp_path / "a", "-e", "pymo").stderr


def test_outputs_never_replace_inputs(tmp_path):
    write_study(tmp_path, {"values.csv": LOG}, readings="[readings]\nfile = 'values.csv'")
    drmodels("new", tmp_path / "results.xlsx")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for study in (tmp_path, tmp_path / "results.xlsx"):
        done = drmodels("run", study, "--out", tmp_path)
        assert (done.exit_code, "would overwrite" in done.stderr) == (5, True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("command", ["run", "check", "diagnose"])
def test_bad_input_gives_2_and_writes_nothing(tmp_path, command):
    write_study(tmp_path, instruments="+'[red]FT9' = { variable = 'top', sigma = 1 }")
    for study, said in (tmp_path, "FT9"), (tmp_path / "log.csv", "no study"), ("absent", "absent"):
        done = drmodels(command, study)
        assert said in done.output
        assert done.exit_code == 2
    assert not (tmp_path / "out").exists()


def test_the_remedy_for_a_mislabelled_unit_is_that_of_a_study(tmp_path):
    instruments = PARTS["instruments"].replace("2.0", "2.0, unit = 't/h'")
    write_study(tmp_path, {"log.csv": LOG.replace("FT1", "FT1 [kg/h]")}, instruments=instruments)
    assert "ignore_units = true" in drmodels("run", tmp_path).stderr


@pytest.mark.parametrize(("inputs", "code"), [("[-4, -9]", 3), ("[4, -9]", 4), ("[4, 9]", 0)])
def test_unsolved_windows_have_exit_codes_of_their_own(tmp_path, no_pictures, inputs, code):
    write_study(
        tmp_path,
        model="[model]\nequations = 'area = side^2'",
        readings=f"[readings]\nvalues = {{ area = {inputs}, side = [2, 3] }}",
        instruments="[instruments]\narea = { sigma = 0 }\nside = { sigma = 0.1 }",
    )
    assert drmodels("run", tmp_path).exit_code == code
    assert table(tmp_path / "out" / "windows.csv")["converged"].sum() == {3: 0, 4: 1, 0: 2}[code]


def test_a_folder_that_cannot_be_written_gives_5(tmp_path):
    done = drmodels("run", write_study(tmp_path), "--out", tmp_path / "log.csv" / "out")
    assert (done.exit_code, "is a file" in done.stderr) == (5, True)


def test_a_fault_of_our_own_gives_1_without_a_traceback(tmp_path, monkeypatch):
    monkeypatch.delenv("DRMODELS_DEBUG", raising=False)
    monkeypatch.setattr(dr.Study, "reconcile", lambda self: [][0])
    done = drmodels("run", write_study(tmp_path))
    assert (done.exit_code, "DRMODELS_DEBUG" in done.stderr) == (1, True)


@pytest.mark.parametrize("reaction", ["pass", "raise SystemError"])
def test_ctrl_c_gives_130_even_if_a_library_hides_it(tmp_path, reaction):
    model = (
        f"import signal\ntry:\n    signal.raise_signal({int(signal.SIGINT)})\n"
        f"except KeyboardInterrupt:\n    {reaction}\n"
    )
    done = drmodels("run", write_study(tmp_path, {"m.py": model}, model="[model]\nfile = 'm.py'"))
    assert (done.exit_code, done.stderr) == (130, "Interrupted.\n")


def test_any_text_is_printed_as_text_on_a_cp1252_console(tmp_path):
    write_study(tmp_path, top='version = 1\ntitle = "[/bold] Débit ΔP \\u001b[2J"')
    console = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([*COMMAND, "check", tmp_path], capture_output=True, env=console)
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout.decode("cp1252").startswith("[/bold] Débit \\u0394P ?[2J")


@pytest.mark.parametrize(
    ("table", "line", "meant"),
    [
        ("diagnosis", "leaks = ['splt']", "split"),
        ("diagnosis", "kinds = ['ofset']", "offset"),
        ("diagnosis", "confidence = 95", "0.95"),
        ("options", "approach = 'sequentail'", "sequential"),
        ("options", "objectives = { FT11 = 'huber' }", "FT1"),
    ],
)
def test_check_finds_a_slip_that_would_stop_a_run(tmp_path, table, line, meant):
    done = drmodels("check", write_study(tmp_path, more=f"[{table}]\n{line}"))
    assert (done.exit_code, meant in done.stderr) == (2, True)


def test_check_accepts_a_sound_diagnosis(tmp_path):
    write_study(tmp_path, more="[diagnosis]\nleaks = 'split'\nkinds = ['leak', 'bias']")
    assert drmodels("check", tmp_path).exit_code == 0

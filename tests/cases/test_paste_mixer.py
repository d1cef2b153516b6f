import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import drmodels as dr
from drmodels.cli import app

ROOT = Path(__file__).parents[2]
CASE = ROOT / "cases" / "paste_mixer"
ESTIMATORS = ["contaminated_normal", "lorentzian", "hampel"]


def copy_of_case(folder):
    return shutil.copytree(CASE, folder / "my mixer", ignore=shutil.ignore_patterns("out"))


def assert_as_published(out):
    values = pd.read_csv(out / "values.csv").iloc[0].rename(lambda name: name.split(".")[0])
    published = pd.read_csv(CASE / "published_nominal.csv", index_col=0)["hampel"][:10]
    assert values[published.index].tolist() == pytest.approx(published.tolist(), rel=0.015)
    assert "cannot be told from a paste scale" in (out / "report.html").read_text("utf-8")
    assert list((out / "plots").glob("*.png"))


@pytest.fixture(scope="module")
def thesis():
    return runpy.run_path(str(CASE / "thesis.py"))


@pytest.fixture(scope="module")
def comparison(thesis):
    return thesis["compare"]()


def test_a_copy_runs_anywhere_and_says_what_it_cannot_tell(tmp_path):
    done = CliRunner().invoke(app, ["run", str(copy_of_case(tmp_path)), "--out", str(tmp_path)])
    assert done.exit_code == 0
    assert "a paste scale that reads 6 % low" in " ".join(done.stdout.split())
    assert_as_published(tmp_path)


def test_the_figures_in_the_notes_follow_from_the_batches():
    batches = pd.read_csv(CASE / "batches.csv", index_col=0)
    ingredients, paste = batches.drop(columns="paste").sum(axis=1).mean(), batches["paste"].mean()
    assert (round(ingredients - paste), round(100 * (1 - paste / ingredients))) == (73, 6)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_ten_weights_are_within_one_and_a_half_per_cent_of_table_4_2(comparison, name):
    weights = comparison[0][name].drop("imbalance")
    assert len(weights) == 10
    np.testing.assert_allclose(weights["drmodels"], weights["thesis"], rtol=0.015)


def test_the_worst_of_the_18_corrupted_tables(comparison):
    stress = comparison[1]
    assert len(stress.dropna()) == 18
    assert stress["hampel", "drmodels"].max() <= 0.7
    assert stress["lorentzian", "drmodels"].max() <= 1.0
    assert stress["least_squares", "drmodels"].min() > 2


def test_the_lowest_minimum_of_the_contaminated_normal_breaks_down_on_six_tables(comparison):
    """The weights are independent of each other, so a grid finds each one's lowest minimum."""

    def lowest(batches):
        weights = []
        for tag, sigma in dr.plants.paste_mixer.SIGMAS.items():
            grid = np.linspace(batches[tag].min(), batches[tag].max(), 3001)
            squares = ((batches[tag].to_numpy()[:, None] - grid) / sigma) ** 2
            likelihood = np.logaddexp(np.log(0.765) - squares / 2, np.log(0.0235) - squares / 200)
            weights.append(grid[likelihood.sum(axis=0).argmax()])
        return np.array([*weights, weights[-1] - sum(weights[:-1])])

    clean = lowest(pd.read_csv(CASE / "batches.csv"))
    tables = pd.read_csv(CASE / "corrupted_batches.csv").groupby(comparison[1].index.names)
    errors = np.array([100 * np.abs(clean / lowest(batches) - 1).mean() for _, batches in tables])
    ours = comparison[1]["contaminated_normal", "drmodels"].to_numpy()
    assert (errors > 4).sum() == 6
    np.testing.assert_allclose(ours[errors < 4], errors[errors < 4], atol=0.05)
    assert ours.max() < 0.75


@pytest.mark.slow
def test_the_script_writes_its_tables_and_plots(tmp_path):
    script = copy_of_case(tmp_path) / "thesis.py"
    subprocess.run([sys.executable, script, "--out", "figures"], cwd=tmp_path, check=True)
    written = {file.name for file in (tmp_path / "figures").iterdir()}
    assert written == {"nominal.csv", "nominal.png", "stress.csv", "stress.png"}


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_a_clean_install_runs_a_copy_of_the_case(tmp_path, route):
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}

    def run(*command):
        subprocess.run(command, cwd=tmp_path, env=clean, check=True)

    if route == "wheel":
        run(sys.executable, "-m", "build", "--wheel", "--outdir", "dist", ROOT)
        (package,) = (tmp_path / "dist").glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("This is no git checkout")
    run(sys.executable, "-m", "venv", "clean")
    scripts = tmp_path / "clean" / ("Scripts" if os.name == "nt" else "bin")
    # With dependencies from wheels alone, no compiler can have been needed.
    run(
        scripts / "python",
        "-m",
        "pip",
        "install",
        "-q",
        "--no-compile",
        "--only-binary=:all:",
        package,
    )
    run(scripts / "drmodels", "run", copy_of_case(tmp_path), "--out", "results")
    assert_as_published(tmp_path / "results")
    for example in ("equations", "pyomo", "workbook"):
        run(scripts / "drmodels", "new", example, "--example", example)
    run(scripts / "drmodels", "check", "pyomo")
    shutil.rmtree(tmp_path / "clean")

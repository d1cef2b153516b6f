"""The chiller study, on logs simulated with the offsets of Hamid, Budi and Ekawati (2024)."""

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from cases.chiller_loop import make_log, paper

PUBLISHED = pd.Series(
    {"TT1": -2.5, "TT2": -2.57, "TT3": 1.42, "TT4": 1.43, "FT2": -6.28, "FT3": -6.28, "FT4": -6.28}
)
PUBLISHED_MSE, PUBLISHED_MAE = 0.3336, 0.5045
FLOW_METERS = ["FT1", "FT2", "FT3", "FT4"]


@pytest.fixture(scope="module")
def study():
    return dr.load_study(paper.HERE)


@pytest.fixture(scope="module")
def raw():
    return dr.read_readings(f"sqlite:///{paper.HERE / 'plant.db'}", table="log")


@pytest.fixture(scope="module")
def truth():
    return make_log.true_log()


def test_the_database_holds_what_the_script_makes(raw, truth, tmp_path):
    make_log.store(make_log.logged(truth, seed=0), tmp_path / "plant.db")
    again = dr.read_readings(f"sqlite:///{tmp_path / 'plant.db'}", table="log")
    pd.testing.assert_frame_equal(raw, again, atol=0.011, rtol=0)  # the last digit may round apart


def test_the_study_finds_the_offsets_through_both_changeovers(study):
    result = study.reconcile()
    offsets = result.biases.droplevel("kind")
    assert result.converged
    assert ((offsets["value"] - PUBLISHED).abs() < 3 * offsets["sigma"]).all()
    assert (offsets["sigma"] < 0.015).all()

    running = study.readings["RUN1"].groupby(study.options["window"]).mean()
    assert set(running) == {0, 1} and running.diff().abs().sum() == 2
    through_chiller_1 = result.values["branch[1].cold.flow"]
    assert np.allclose(through_chiller_1, 24 * running, atol=0.1)
    assert any("simulated" in note for note in result.notes)


def test_transients_are_left_out_and_most_else_is_kept(study, truth):
    windows = study.options["window"]
    temperatures = truth.filter(regex="^T").loc[windows.index].groupby(windows)
    # A step of the set point is 2 or 4 K.
    assert temperatures.std().max(axis=None) < 0.2
    assert windows.notna().mean() > 0.75


def test_four_free_flow_meters_cannot_be_determined(study):
    result = paper.reconciled(study.readings, study.options["window"], [*PUBLISHED.index, "FT1"])
    offsets = result.biases.droplevel("kind")
    flows, temperatures = offsets.loc[FLOW_METERS], offsets.drop(FLOW_METERS)
    assert not flows[["identifiable", "significant"]].any(axis=None)
    assert flows[["sigma", "low", "high"]].isna().all(axis=None)
    assert all(tag in reason for tag in FLOW_METERS for reason in flows["reason"])
    assert result.sigmas[["to_racks.flow", "rack[1].cooler.duty"]].isna().all(axis=None)
    assert np.allclose(flows["value"].iloc[1:] - flows["value"].iloc[0], -6.28, atol=0.03)
    errors = temperatures["value"] - PUBLISHED[temperatures.index]
    assert (errors.abs() < 3 * temperatures["sigma"]).all()


def assert_as_good_as_the_paper(held_out):
    ours, theirs = (held_out.xs(method, level="correction") for method in ("drmodels", "paper"))
    assert (ours <= 1.02 * theirs).all(axis=None)
    remaining = theirs.loc["raw", "temperatures"]
    assert remaining["MSE"] == pytest.approx(PUBLISHED_MSE, rel=0.1)
    # Gaussian noise with the paper's MSE has an MAE 9 % below the paper's.
    assert remaining["MAE"] == pytest.approx(PUBLISHED_MAE, rel=0.15)


def test_held_out_errors_match_the_paper_and_its_method(raw, study):
    windows = study.options["window"]
    fitting, held_out = paper.split(windows)
    assert not (fitting & held_out).any()
    assert held_out.sum() / windows.notna().sum() == pytest.approx(0.2, abs=0.02)
    assert_as_good_as_the_paper(paper.compare(raw, study.readings, windows)["held_out"])


@pytest.mark.slow
def test_the_script_writes_its_tables_and_plots(tmp_path):
    pytest.importorskip("sklearn")
    paper.main(tmp_path)
    assert_as_good_as_the_paper(pd.read_csv(tmp_path / "held_out.csv", index_col=[0, 1, 2]))
    for plot in ("log.png", "correlations.png"):
        assert (tmp_path / plot).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_intervals_hold_at_the_expected_rate(truth):
    runs = []
    for seed in range(1, 101):
        raw = make_log.logged(truth, seed)
        tables = paper.compare(raw, *paper.conditioned(raw))
        assert_as_good_as_the_paper(tables["held_out"])
        runs.append(tables["offsets"])
    offsets = pd.concat(runs)
    planted = PUBLISHED[offsets.index]
    held = (offsets["low"] < planted) & (planted < offsets["high"])
    errors = offsets[["paper", "drmodels"]].sub(planted, axis=0)
    scatter = (errors**2).groupby(level="tag").mean() ** 0.5
    print(scatter.assign(held=held.groupby(level="tag").mean()), held.mean())  # noqa: T201
    assert 0.92 <= held.mean() <= 0.985
    assert (held.groupby(level="tag").mean() >= 0.88).all()
    # The racks' thermometers help ours; between flow meters both methods see the same.
    assert (scatter["drmodels"] < 1.03 * scatter["paper"]).all()

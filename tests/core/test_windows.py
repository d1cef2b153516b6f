import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import optimize

import drmodels as dr
from tests.core.plants import SPLIT, meters, noisy, projected, split_truth
from tests.reference.problems import SOLVERS

SIGMAS = {"feed": 1.0, "top": 0.5, "bottom": 0.7}
COVARIANCE = np.diag([*SIGMAS.values()]) ** 2
MODEL = dr.model_from_equations(SPLIT)


@pytest.fixture
def log():
    random = np.random.default_rng(1)
    frame = noisy(split_truth(12, random, swing=0), SIGMAS, random)
    return frame.set_axis(pd.date_range("2024-03-31", periods=12, freq="20min", tz="Europe/Berlin"))


@pytest.mark.parametrize("window", [3, "1h", pd.Timedelta("1h"), list("aaabbbcccddd")])
def test_every_form_of_window_gives_the_projected_mean(log, window):
    result = dr.reconcile(MODEL, log, meters(SIGMAS), window=window)
    means = log.to_numpy().reshape(4, 3, 3).mean(axis=1)
    values, covariance = projected([1, -1, -1], means, COVARIANCE / 3)
    assert result.values.to_numpy() == approx(values)
    assert result.sigmas.iloc[2].to_numpy() == approx(np.sqrt(np.diag(covariance)))
    assert result.scores.to_numpy() == approx(
        (means - values) / np.sqrt(np.diag(COVARIANCE / 3 - covariance))
    )
    errors = (log.to_numpy() - np.repeat(values, 3, axis=0)) / [*SIGMAS.values()]
    assert result.chi2 == approx(np.sum(errors**2))
    assert result.windows["redundancy"].tolist() == [7] * 4


def test_labels_may_interleave_and_leave_rows_out(log):
    labels = pd.Series(["b", "a", None] * 4, log.index)
    result = dr.reconcile(MODEL, log, meters(SIGMAS), window=labels)
    alone = dr.reconcile(MODEL, log.iloc[1::3], meters(SIGMAS), window="all")
    assert result.values.loc["a"].tolist() == approx(alone.values.iloc[0].tolist())
    assert result.readings.index.equals(log.index[labels.notna()])
    assert result.adjustments.iloc[1::2].to_numpy() == approx(alone.adjustments.to_numpy())


def test_unsorted_times_with_a_gap_and_repeats(log):
    shuffled = log.drop(log.index[3:6]).iloc[::-1]
    hourly = dr.reconcile(MODEL, shuffled, meters(SIGMAS), window="1h")
    whole = dr.reconcile(MODEL, log, meters(SIGMAS), window="1h")
    pd.testing.assert_frame_equal(hourly.values, whole.values.iloc[[0, 2, 3]], check_freq=False)
    twice = pd.concat([log, log])
    assert dr.reconcile(MODEL, twice, meters(SIGMAS)).values.index.equals(twice.index)


@pytest.mark.parametrize("solver", SOLVERS)
def test_gaps_change_the_classes_of_their_own_window_only(log, solver):
    gappy = log.copy()
    gappy.iloc[0] = gappy.iloc[1, :2] = gappy.iloc[2, 0] = np.nan
    result = dr.reconcile(MODEL, gappy, meters(SIGMAS), solver=solver)
    assert result.converged
    assert result.classes.iloc[:4].to_numpy().tolist() == [
        ["unobservable"] * 3,
        ["unobservable", "unobservable", "nonredundant"],
        ["observable", "nonredundant", "nonredundant"],
        ["redundant"] * 3,
    ]
    assert result.values.iloc[0].isna().all() and result.scores.iloc[:3].isna().all(axis=None)
    assert result.sigmas["feed"].iloc[2] == approx(np.hypot(0.5, 0.7))
    values, _ = projected([1, -1, -1], log.to_numpy(), COVARIANCE)
    assert result.values.iloc[3:].to_numpy() == approx(values[3:])


@pytest.mark.parametrize("solver", SOLVERS)
def test_exact_inputs_in_some_rows_and_a_row_that_contradicts_them(log, solver):
    sigma = pd.Series([0.0, 0.0] + [1.0] * 10, log.index)
    others = sigma.where(np.arange(12) != 0, 1.0)
    instruments = meters({"feed": sigma, "top": others, "bottom": others})
    result = dr.reconcile(MODEL, log, instruments, solver=solver)
    assert result.values["feed"].iloc[0] == log["feed"].iloc[0]
    assert (result.sigmas["feed"].iloc[0], result.classes["feed"].iloc[0]) == (0, "fixed")
    assert result.sigmas["top"].iloc[0] == approx(0.5**0.5)
    assert result.windows["converged"].tolist() == [True, False] + [True] * 10
    assert SPLIT[0] in result.windows["status"].iloc[1]
    assert result.values.iloc[1].isna().all() and not result.windows["passed"].iloc[1]


@pytest.mark.parametrize("solver", SOLVERS)
def test_correlated_noise_with_a_gap(log, solver):
    covariance = COVARIANCE.copy()
    covariance[0, 1] = covariance[1, 0] = 0.6 * 0.5
    gappy = log.iloc[:2].copy()
    gappy.iloc[1, 0] = np.nan
    result = dr.reconcile(
        MODEL,
        gappy,
        meters(SIGMAS),
        correlations={("top", "feed"): 0.6},
        window="all",
        solver=solver,
    )
    design = np.array([[1, 1], [1, 0], [0, 1], [1, 0], [0, 1]])
    noise = np.diag([0, 0, 0, 0.25, 0.49])
    noise[:3, :3] = covariance
    inverse = np.linalg.inv(design.T @ np.linalg.solve(noise, design))
    read = gappy.to_numpy().ravel()[[0, 1, 2, 4, 5]]
    assert result.values.iloc[0, 1:].to_numpy() == approx(
        inverse @ design.T @ np.linalg.solve(noise, read)
    )
    assert result.covariance(["top", "bottom"]).to_numpy() == approx(inverse)


def test_two_instruments_on_one_variable_and_one_on_an_expression():
    model = pyo.ConcreteModel()
    model.flow, model.density = pyo.Var(), pyo.Var()
    model.mass = pyo.Expression(expr=model.flow * model.density)
    model.squared = pyo.Expression(expr=model.flow**2)
    instruments = [dr.Instrument(t, model.flow, sigma=s) for t, s in (("A", 3.0), ("B", 4.0))]
    instruments.append(dr.Instrument("M", "mass", sigma=5.0))
    result = dr.reconcile(model, {"A": 100, "B": 105, "M": 800}, instruments)
    flow, sigma = (100 / 9 + 105 / 16) / (1 / 9 + 1 / 16), 2.4
    assert result.values.iloc[0].tolist() == approx([flow, 800 / flow, 800, flow**2])
    assert result.sigmas.iloc[0][["flow", "mass", "squared"]].tolist() == approx(
        [sigma, 5, 2 * flow * sigma]
    )
    assert result.scores.iloc[0].tolist() == approx([-1, 1, np.nan], nan_ok=True)
    assert result.classes.iloc[0].to_dict() == {"flow": "redundant", "density": "observable"}


@pytest.mark.parametrize("solver", SOLVERS)
def test_relative_noise_is_weighted_by_the_fit(solver):
    readings = np.array([110.0, 38.0, 57.0])
    instruments = [dr.Instrument(tag, sigma=0.1, relative_sigma=0.05) for tag in SIGMAS]
    result = dr.reconcile(
        MODEL, dict(zip(SIGMAS, readings, strict=True)), instruments, solver=solver
    )
    expected = optimize.fixed_point(
        lambda x: projected([1, -1, -1], readings, np.diag(0.01 + (0.05 * x) ** 2))[0], readings
    )
    assert result.values.iloc[0].to_numpy() == approx(expected, rel=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("row", [(60.2, 0, 60), (100, 0, 60), (0, 0, 0), (0, 40, 60)])
def test_a_zero_reading_with_relative_noise(log, row, solver):
    instruments = [dr.Instrument(tag, relative_sigma=0.01) for tag in SIGMAS]
    changed = log.copy()
    changed.iloc[4] = row
    result, clean = (dr.reconcile(MODEL, r, instruments, solver=solver) for r in (changed, log))
    assert result.converged
    assert (result.sigmas.iloc[4] > 0).all()
    assert result.windows["passed"].iloc[4] == (abs(row[0] - row[1] - row[2]) < 1)
    others = np.arange(12) != 4
    assert result.values[others].to_numpy() == approx(clean.values[others].to_numpy())


def test_a_very_precise_meter_is_still_checked():
    result = dr.reconcile(
        MODEL, {"feed": 103, "top": 40, "bottom": 60}, meters({**SIGMAS, "top": 1e-5})
    )
    assert result.scores.iloc[0].tolist() == approx(3 / 1.49**0.5 * np.array([1, -1, -1]), rel=1e-3)


def test_the_inputs_are_untouched_and_the_result_pickles_and_prints(log):
    before = log.copy()
    result = dr.reconcile(MODEL, log, meters(SIGMAS, top={"bias": "offset"}))
    pd.testing.assert_frame_equal(log, before)
    assert MODEL.feed.value is None
    copy = pickle.loads(pickle.dumps(result))
    chosen = ["top", ("top", "offset")]
    sigmas = [result.sigmas["top"].iloc[3], result.biases["sigma"].iloc[0]]
    assert np.sqrt(np.diag(copy.covariance(chosen, log.index[3]))) == approx(sigmas)
    assert "Solved 12 of 12 windows" in repr(copy) and "<table" in copy._repr_html_()


def test_switched_equations_hold_by_window():
    model = dr.model_from_equations({"split": SPLIT[0], "shut": "top = 0", "open": "top = bottom"})
    readings = pd.DataFrame({"feed": 100.0, "valve": [1, 0, np.nan]})
    switch = dr.Switch("valve", on="open", off=["shut"])
    result = dr.reconcile(model, readings, meters({"feed": 1.0}), switches=[switch])
    assert result.values["bottom"].tolist() == approx([50, 100, np.nan], nan_ok=True)


def test_noise_that_is_not_stated_is_estimated_and_rescaling_follows_chi_square():
    random = np.random.default_rng(2)
    readings = noisy(split_truth(500, random, swing=0), SIGMAS, random)
    result = dr.reconcile(MODEL, readings, [dr.Instrument(tag) for tag in SIGMAS])
    assert result.instruments["sigma"].to_dict() == approx(SIGMAS, rel=0.1)
    assert "estimated" in result.notes[0]
    tenfold = meters({tag: 10 * sigma for tag, sigma in SIGMAS.items()})
    rescaled = dr.reconcile(MODEL, readings, tenfold, rescale=True)
    assert rescaled.sigmas.to_numpy() == approx(result.sigmas.to_numpy(), rel=0.15)


def test_a_single_variable_and_labels_of_several_levels():
    instruments = [dr.Instrument(tag, "x", sigma=1.0) for tag in "AB"]
    labels = pd.MultiIndex.from_tuples([("u", 1), ("u", 1), ("v", 2)])
    model = dr.model_from_equations([], start={"x": 1})
    result = dr.reconcile(model, {"A": [1, 2, 5], "B": [3, 6, 7]}, instruments, window=labels)
    assert result.values["x"].to_dict() == approx({("u", 1): 3, ("v", 2): 6})


def test_exact_readings_can_settle_a_bias():
    readings = pd.DataFrame({"feed": [102, 92.0], "top": 40.0, "bottom": [60, 50.0]})
    instruments = meters(dict.fromkeys(SIGMAS, 0), feed={"bias": "offset"})
    offset = dr.reconcile(MODEL, readings, instruments).biases.iloc[0]
    assert (offset["value"], offset["sigma"]) == approx((2, 0))

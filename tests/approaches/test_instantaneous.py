import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import drmodels as dr
from drmodels.plants import eo_loop
from tests.approaches.plants import HEATER, SPLITTER, heater_log, meters

GAIN, OFFSET, BOTH = ({"bias": kind} for kind in ("gain", "offset", "both"))
FLOWS = ("feed", "main", "top", "bottom")
CASES = {
    "parameter": ({}, {}),
    "gain": ({"feed": GAIN}, {}),
    "gain and offset": ({"feed": GAIN, "top": OFFSET}, {}),
    "shared device": (dict.fromkeys(("top", "bottom"), GAIN | {"device": "pair"}), {}),
    "priors": (dict.fromkeys(FLOWS, GAIN | {"gain_sigma": 0.03}), {}),
    "a prior among open gains": (
        {"main": GAIN | {"gain_sigma": 0.03}, "top": GAIN, "bottom": GAIN},
        {},
    ),
    "both on one meter": ({"feed": BOTH}, {}),
    "open scale": (dict.fromkeys(FLOWS, GAIN), {}),
    "gain against parameter": ({"duty": GAIN}, {}),
    "exact with a bias": ({"feed": OFFSET | {"relative_sigma": None, "sigma": 0}}, {}),
    "rows in a window": ({"feed": GAIN, "top": GAIN | {"gain_sigma": 0.02}}, {"window": 2}),
    "correlated": ({"feed": GAIN}, {"correlations": {("feed", "top"): 0.5}}),
    "ipopt": ({"feed": BOTH}, {"solver": "ipopt"}),
    "units": (
        {"feed": GAIN | {"unit": "t/h"}, "rise": OFFSET | {"unit": "degF", "offset_sigma": 2}},
        {"units": {"feed": "kg/s", "rise": "degC"}},
    ),
}


def assert_equal_to_each_alone(model, readings, instruments, held=5e-3, rtol=1e-3, **options):
    """`held` is the tolerance of values that have no sigma, because they move with a held bias."""
    result = dr.reconcile(model, readings, instruments, approach="instantaneous", **options)
    assert result.converged
    for k in range(len(result.windows)):
        one = dr.reconcile(model, readings[result.row_windows == k], instruments, **options)
        estimates = [(one.values.iloc[0], one.sigmas.iloc[0])]
        mine = [(result.values.iloc[k], result.sigmas.iloc[k])]
        for table, windows in (one.biases, result.window_biases), (one.parameters, None):
            own = (result.window_parameters if windows is None else windows).iloc[k].to_numpy()
            estimates.append((table["value"], table["sigma"]))
            mine.append((own[::2], own[1::2]))
        (value, sigma), (my_value, my_sigma) = (np.hstack(pairs) for pairs in (estimates, mine))
        np.testing.assert_allclose(my_sigma, sigma, rtol=rtol, atol=1e-9)
        sizes = [1 if kind == "gain" else readings[tag].max() for tag, kind in one.biases.index]
        sizes = np.abs(np.hstack([one.values.iloc[0], sizes, one.parameters["value"]]))
        allowed = np.where(np.isnan(sigma), held * sizes, rtol * sigma)
        assert not (np.abs(my_value - value) > allowed + 1e-9).any()
        np.testing.assert_array_equal(result.values.iloc[k].isna(), one.values.iloc[0].isna())
        assert result.windows["chi2"].iloc[k] == pytest.approx(one.chi2, rel=rtol, abs=1e-6)
        assert result.windows["redundancy"].iloc[k] == one.redundancy
    for name in ("values", "classes", "scores", "readings", "fitted", "biases", "parameters"):
        assert getattr(result, name).columns.equals(getattr(one, name).columns)
    pd.testing.assert_frame_equal(result.instruments, one.instruments)
    return result


@pytest.mark.parametrize("case", CASES)
def test_it_equals_a_sequential_fit_of_each_window(case):
    changes, options = CASES[case]
    instruments = meters(**changes)
    trend = 0 if "window" in options else 0.1
    log = heater_log(instruments, trend=trend, gains={"feed": 1.03}, units=options.get("units"))
    assert_equal_to_each_alone(HEATER, log.readings, instruments, parameters=["k"], **options)


def test_a_gap_hides_a_gain_in_its_own_window_only():
    instruments = meters(top=GAIN)
    readings = heater_log(instruments, gains={"top": 1.05}).readings
    readings.iloc[1, readings.columns.get_loc("bottom")] = np.nan
    result = assert_equal_to_each_alone(HEATER, readings, instruments, parameters=["k"])
    assert result.window_biases["top", "gain", "value"].iloc[1] == 1
    assert result.sigmas["top"].isna().to_list() == [False, True, False, False]
    assert result.biases["identifiable"].all()


def test_a_robust_objective_does_not_discount_a_large_bias_or_a_prior():
    instruments = meters(feed=GAIN, rise=GAIN | {"gain_sigma": 0.02})
    log = heater_log(instruments, rows=15, trend=0, gains={"feed": 1.3})
    log.readings.iloc[0, 1] *= 1.5
    options = {"objective": dr.Hampel(), "window": 5, "parameters": ["k"]}
    result = assert_equal_to_each_alone(HEATER, log.readings, instruments, rtol=0.03, **options)
    assert result.discounted.sum().sum() == 1


def test_the_eo_loop():
    model, instruments = eo_loop.build(), eo_loop.instruments(["F1", "F13", "F16", "F17"])
    gains = {"F1": 0.937, "F13": 1.07, "F16": 0.933}
    log = dr.simulate(model, instruments, eo_loop.operating_point(), rows=2, gains=gains)
    result = assert_equal_to_each_alone(model, log.readings, instruments)
    assert result.biases["identifiable"].to_list() == [True, True, True, False]


@settings(max_examples=10)
@given(st.lists(st.floats(-5, 5), min_size=3, max_size=3), st.floats(-6, 6))
def test_offsets_that_one_balance_cannot_separate_share_its_gap(gaps, decades):
    unit, gaps = 10**decades, np.array(gaps)
    readings = unit * pd.DataFrame({"feed": 100.0, "top": 50 + gaps / 2, "bottom": 50 + gaps / 2})
    instruments = [
        dr.Instrument(t, sigma=unit, bias=None if t == "feed" else "offset") for t in readings
    ]
    result = dr.reconcile(SPLITTER, readings, instruments, approach="instantaneous")
    top, bottom = (result.window_biases[t, "offset", "value"] / unit for t in ("top", "bottom"))
    np.testing.assert_allclose(top + bottom, gaps, atol=1e-6)
    np.testing.assert_allclose(top, gaps / 2, atol=0.02 * np.abs(gaps).max() + 1e-6)
    assert result.sigmas[["top", "bottom"]].isna().all(axis=None)
    np.testing.assert_allclose(result.sigmas["feed"], unit)


def test_a_gain_that_one_window_hardly_sees_is_held():
    readings = pd.DataFrame({"feed": [101.0, 99], "top": [99.0, 99], "bottom": [1.0, 1.1]})
    instruments = [dr.Instrument(t, sigma=1) for t in ("feed", "top")]
    instruments.append(dr.Instrument("bottom", sigma=0.01, bias="gain"))
    result = dr.reconcile(SPLITTER, readings, instruments, approach="instantaneous")
    assert result.window_biases["bottom", "gain", "value"].eq(1).all()
    assert result.sigmas["bottom"].isna().all()
    np.testing.assert_allclose(result.sigmas["feed"], np.sqrt(0.5), rtol=0.02)


def test_what_only_the_whole_log_shows_is_withheld_with_that_reason():
    instruments = meters(feed=BOTH)
    log = heater_log(instruments, rows=200, trend=0.2, gains={"feed": 1.05})
    found = dr.compare_approaches(HEATER, log.readings, instruments, parameters=["k"]).results
    assert found["sequential"].biases["identifiable"].all()
    biases = found["instantaneous"].biases
    assert not biases[["identifiable", "significant"]].any(axis=None)
    assert biases[["sigma", "low", "high"]].isna().all(axis=None)
    assert np.isfinite(biases["value"]).all()
    assert biases["reason"].str.contains("Use the sequential approach").all()
    assert biases["reason"].iloc[0] in found["instantaneous"].notes


def test_a_parameter_that_changes_is_followed_and_noted():
    fouling = np.linspace(2, 1.5, 40)
    log = dr.simulate(HEATER, meters(), {"feed": 100, "top": 40, "rise": 20, "k": fouling})
    result = dr.reconcile(
        HEATER, log.readings, meters(), parameters=["k"], approach="instantaneous"
    )
    k = result.window_parameters["k"]
    assert ((k["value"] - fouling).abs() < 4 * k["sigma"]).all()
    assert any("windows disagree on k" in note for note in result.notes)


def test_exact_inputs_that_give_each_window_another_parameter():
    model = dr.model_from_equations(["y = k * x"], start={"k": 1})
    instruments = [dr.Instrument(tag, sigma=0) for tag in "xy"]
    readings = {"x": [1.0, 2, 4], "y": [2.0, 6, 16]}
    result = dr.reconcile(model, readings, instruments, parameters=["k"], approach="instantaneous")
    assert result.window_parameters["k", "value"].to_list() == pytest.approx([2, 3, 4])
    assert result.parameters.loc["k", "value"] == pytest.approx(3)
    assert np.isnan(result.parameters.loc["k", "sigma"])
    assert "No common" in result.parameters.loc["k", "reason"]


def test_bounds_hold_and_a_bad_window_costs_no_other():
    m = pyo.ConcreteModel()
    m.x, m.y, m.k = pyo.Var(bounds=(0, None)), pyo.Var(), pyo.Var(bounds=(0, 3), initialize=1)
    m.law = pyo.Constraint(expr=m.y == m.k * m.x)
    instruments = [dr.Instrument("x", sigma=0), dr.Instrument("y", sigma=0.1)]
    readings = {"x": [1.0, -1, 1], "y": [2.0, 2, 4]}
    result = dr.reconcile(m, readings, instruments, parameters=[m.k], approach="instantaneous")
    np.testing.assert_allclose(result.window_parameters["k", "value"], [2, np.nan, 3], rtol=1e-6)
    assert "bound of k" in result.windows["active"].iloc[2]


def test_a_recalibration_shows_by_window():
    instruments = meters(feed=GAIN | {"calibrations": ["2025-01-01 00:10"]})
    planted = np.repeat([1.1, 1.0], 10)
    log = heater_log(instruments, rows=20, gains={"feed": planted})
    found = dr.compare_approaches(HEATER, log.readings, instruments, parameters=["k"]).results
    gain = found["instantaneous"].window_biases["feed", "gain"]
    assert ((gain["value"] - planted).abs() < 4 * gain["sigma"]).all()
    assert not any(result.biases["significant"].any() for result in found.values())


def test_covariance_of_a_window():
    instruments = meters(feed=GAIN)
    readings, names = heater_log(instruments).readings, ["top", "k", ("feed", "gain")]
    one = dr.reconcile(HEATER, readings.iloc[[2]], instruments, parameters=["k"])
    result = dr.reconcile(HEATER, readings, instruments, parameters=["k"], approach="instantaneous")
    found = result.covariance(names, readings.index[2])
    pd.testing.assert_frame_equal(found, one.covariance(names), rtol=1e-3)
    with pytest.raises(dr.InputError, match="window="):
        result.covariance(["k"])

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import drmodels as dr
from drmodels.plants import chiller_loop, eo_loop
from tests.blocks.scipy_solver import solve, unknowns

SPLITTER = dr.model_from_equations(["feed = top + bottom"])
POINT = {"feed": 100.0, "top": 40.0}
METERS = [
    dr.Instrument("feed", sigma=0.5),
    dr.Instrument("top", relative_sigma=0.02),
    dr.Instrument("bottom", sigma=0.3, relative_sigma=0.005),
]


def simulate(point=POINT, meters=METERS, **options):
    return dr.simulate(SPLITTER, meters, point, **{"rows": 50} | options)


@pytest.fixture(scope="module")
def long():
    return simulate(rows=10_000, trend=0.1)


def standardised(log):
    true = log.truth
    sigma = {"feed": 0.5, "top": 0.02 * true["top"], "bottom": np.hypot(0.3, true["bottom"] / 200)}
    return (log.readings - true) / pd.DataFrame(sigma)


def test_eo_truth_equals_scipys_and_has_the_columns_of_a_result():
    model, point = eo_loop.build(), eo_loop.operating_point()
    before = [variable.value for variable in unknowns(model)]
    log = dr.simulate(model, eo_loop.instruments(), point, rows=6, jumps=1, interval="2min")
    assert [variable.value for variable in unknowns(model)] == before
    result = dr.reconcile(model, log.readings, eo_loop.instruments())
    assert log.truth.columns.equals(result.values.columns)
    assert log.truth.index.equals(pd.date_range("2025-01-01", periods=6, freq="2min"))
    last = log.truth.iloc[-1]
    solve(model, last[list(point)].to_dict())
    for variable in unknowns(model):
        assert last[variable.name] == pytest.approx(variable.value, rel=1e-6, abs=1e-9)


@settings(max_examples=15)
@given(st.integers(1, 30), st.integers(0, 2**40), st.floats(-6, 6), st.floats(0, 0.1))
def test_truth_obeys_a_curved_model(rows, seed, decades, trend):
    model = dr.model_from_equations(["duty = flow * rise"])
    point, meters = {"duty": 10**decades, "flow": 3.0}, [dr.Instrument("rise", sigma=1)]
    options = {"trend": trend, "jumps": rows // 2, "jump_size": 0.1}
    log = dr.simulate(model, meters, point, rows=rows, seed=seed, **options)
    np.testing.assert_allclose(log.truth["rise"], log.truth["duty"] / log.truth["flow"], rtol=1e-8)
    assert log.jumps.nunique() == rows // 2


def test_trend_has_its_size_and_is_slow(long):
    feed = long.truth["feed"]
    assert (feed.mean(), feed.std(ddof=0)) == pytest.approx((100, 10))
    assert feed.diff().abs().max() < 0.1
    assert simulate(trend={"top": 0.1}).truth["feed"].eq(100).all()


def test_jumps_are_plant_wide():
    log = simulate(trend=0, jumps=[10, 30], jump_size=0.05)
    moved = log.truth.diff().abs() > 1e-9
    assert moved.sum().eq(2).all()
    assert moved.loc[log.jumps].all(axis=None)
    assert log.jumps.equals(log.truth.index[[10, 30]])


def test_values_by_row_are_kept_with_their_index():
    point = pd.DataFrame({"feed": [9.0, 7, 9], "top": [1.0, 2, 1]}, index=["a", "b", "a"])
    log = simulate(point, rows=None)
    assert log.truth["bottom"].to_list() == pytest.approx([8, 5, 8])
    assert log.readings.index.equals(point.index)


def test_noise_has_the_stated_size(long):
    errors = standardised(long)
    assert errors.mean().abs().max() < 0.04
    assert errors.std().to_list() == pytest.approx([1, 1, 1], abs=0.03)
    assert abs(errors["feed"].autocorr()) < 0.04


def test_correlation_holds_between_tags_with_unequal_memory(long):
    memory = {"feed": 0.7, "top": 0.2}
    errors = standardised(
        long.redraw(1, correlations={("top", "feed"): 0.6}, autocorrelation=memory)
    )
    assert errors["feed"].corr(errors["top"]) == pytest.approx(0.6, abs=0.03)
    assert errors.apply(pd.Series.autocorr).to_list() == pytest.approx([0.7, 0.2, 0], abs=0.035)
    assert errors.std().to_list() == pytest.approx([1, 1, 1], abs=0.04)


def test_outliers_and_gaps_leave_the_noise_as_it_was(long):
    log = long.redraw(0, outliers=0.05, outlier_size=8, gaps={"top": 0.2})
    change = (standardised(log) - standardised(long)).abs()
    assert np.nanmax(np.abs(change - 8 * log.outliers)) < 1e-9
    assert log.outliers.mean().to_list() == pytest.approx([0.05, 0.04, 0.05], abs=0.008)
    assert log.readings.isna().mean().to_list() == pytest.approx([0, 0.2, 0], abs=0.015)


def test_seed():
    first = simulate(seed=3)
    assert first.readings.equals(simulate(seed=3).readings)
    assert first.readings.equals(first.redraw(3).readings)
    assert not first.truth.equals(simulate(seed=4).truth)
    assert first.redraw(4).truth.equals(first.truth)
    assert (first.redraw(4).readings != first.readings).all(axis=None)


def test_biases_by_device_tag_and_row():
    meters = [
        dr.Instrument("feed", sigma=0, bias="offset"),
        dr.Instrument("top", sigma=0, device="pair", bias="both"),
        dr.Instrument("bottom", sigma=0, device="pair", bias="both"),
    ]
    step = np.repeat([0.0, 4.0], 25)
    log = simulate(meters=meters, gains={"top": 1.2, "pair": 1.1}, offsets={"pair": step}, gaps=0.5)
    expected = (log.truth * [1, 1.2, 1.1]).add(np.outer(step, [0, 1, 1]))
    pd.testing.assert_frame_equal(log.readings, expected)
    assert log.biases.to_dict() == {
        ("feed", "offset"): 0,
        ("pair", "offset"): 2,
        ("pair", "gain"): 1.1,
        ("top", "gain"): 1.2,
    }


def test_readings_are_in_the_instruments_unit():
    model = dr.model_from_equations(["hot = cold + 10"])
    meters = [dr.Instrument("T", "hot", sigma=0, unit="degF")]
    options = {"units": {"hot": "degC"}, "gains": {"T": 1.5}, "offsets": {"T": 2}}
    log = dr.simulate(model, meters, {"cold": 90}, rows=1, **options)
    assert log.truth["hot"].item() == pytest.approx(100)
    assert log.readings["T"].item() == pytest.approx(2 + 1.5 * 212)


def test_parameters_and_exact_inputs_of_a_pyomo_model():
    m = pyo.ConcreteModel()
    m.x, m.y, m.k = pyo.Var(), pyo.Var(), pyo.Var()
    m.base = pyo.Param(initialize=5.0, mutable=True)
    m.law = pyo.Constraint(expr=m.y == m.base + m.k * m.x)
    meters = [dr.Instrument("y", sigma=0.1), dr.Instrument("base", sigma=0)]
    log = dr.simulate(m, meters, {"x": 2.0}, parameters={"k": 3.0}, rows=9)
    np.testing.assert_allclose(log.truth["y"], 5 + 3 * log.truth["x"])
    assert log.readings["base"].eq(5).all()


def test_chillers_take_turns():
    model, meters, switches = (
        chiller_loop.build(),
        chiller_loop.instruments(),
        chiller_loop.switches(),
    )
    running = np.repeat([1, 2], 20)
    point = pd.DataFrame([chiller_loop.operating_point(k) for k in running])
    status = {"RUN1": running == 1, "RUN2": running == 2}
    options = {"switches": switches, "status": status, "offsets": chiller_loop.OFFSETS}
    log = dr.simulate(model, meters, point, **options)
    np.testing.assert_allclose(log.truth["branch[2].cold.flow"], 24 * (running == 2), atol=1e-9)
    found = dr.reconcile(model, log.readings, meters, switches=switches).biases
    assert ((found["value"] - log.biases).abs() < 4 * found["sigma"]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"point": {"feed": 100}}, "too few.*top and bottom"),
        ({"point": POINT | {"bottom": 60}}, "more quantities than are independent"),
        ({"point": {"fed": 100}}, "operating_point names 'fed'.*mean 'feed'"),
        ({"point": {}}, "is empty"),
        ({"point": [1, 2]}, "Give a dict"),
        ({"point": POINT | {"top": "high"}}, "'top' holds something other"),
        ({"point": POINT | {"top": np.nan}}, "'top' is not finite"),
        ({"point": POINT | {"top": [1, 2]}}, "2 entries for 50 rows"),
        ({"point": {"feed": 9, "top": [1, np.nan]}, "rows": 2}, "too few.*00:01"),
        ({"meters": [dr.Instrument("feed")]}, "'feed' has no noise"),
        ({"rows": None}, "rows="),
        ({"rows": 10**9}, "whole number from 1"),
        ({"seed": -1}, "seed is -1"),
        ({"interval": "soon"}, "give no times"),
        ({"jumps": 2, "trend": 0}, "jump_size"),
        ({"jumps": [50]}, "from 1 to 49"),
        ({"trend": {"bottom": 0.1}}, "trend names 'bottom'"),
        ({"gains": {"tpo": 1.1}}, "no tag or device"),
        ({"gaps": 20}, "below 1"),
        ({"status": {"RUN": 1}}, "no switch reads"),
        ({"parameters": {"top": 1}}, "both operating_point and parameters"),
        ({"correlations": {("top", "feed"): 0.9}, "autocorrelation": {"top": 0.9}}, "differ so"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(dr.InputError, match=message):
        simulate(**options)


def test_the_row_without_a_solution_is_named():
    model = dr.model_from_equations(["drop = flow**2"], start={"flow": 1})
    drop = pd.Series([4.0, -1.0, 9.0], ["a", "b", "c"])
    with pytest.raises(dr.InputError, match="1 of 3 rows, first in row b"):
        dr.simulate(model, [dr.Instrument("flow", sigma=1)], {"drop": drop})


def test_redraw_leaves_the_truth_alone(long):
    with pytest.raises(dr.InputError, match="simulate again"):
        long.redraw(1, trend=0.1)

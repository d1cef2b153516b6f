"""The short cuts that a long log takes, against closed forms, SciPy and IPOPT. All simulated."""

import logging

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import optimize

import drmodels as dr
from drmodels import blocks
from estimators.linear import local
from estimators.solvers import chord, full_steps
from tests.core.plants import BLEND, SPLIT, blend_truth, meters, noisy, projected, split_truth

SIGMAS = {"F1": 0.4, "F2": 0.6, "F3": 1.0, "c1": 0.002, "c2": 0.004, "c3": 0.003}
GAIN = {"bias": "gain"}
ROWS = 240


def blend_log(swing=0.02, rows=ROWS):
    random = np.random.default_rng(0)
    log = noisy(blend_truth(rows, random, swing) * [1.05, 1, 1, 1, 1, 1], SIGMAS, random)
    return log.set_axis(pd.date_range("2024-01-01", periods=rows, freq="h"))


def assert_agree(result, other, sigmas=2e-3):
    assert result.converged and other.converged
    pd.testing.assert_frame_equal(result.classes, other.classes)
    pd.testing.assert_frame_equal(result.sigmas, other.sigmas, rtol=1e-3, atol=1e-9)
    assert ((result.values - other.values).abs() / (other.sigmas + 1e-9)).max(axis=None) < sigmas
    for ours, theirs in (result.biases, other.biases), (result.parameters, other.parameters):
        np.testing.assert_allclose(ours["sigma"], theirs["sigma"], rtol=1e-3)
        assert not ((ours["value"] - theirs["value"]).abs() > sigmas * theirs["sigma"]).any()


def exact_steps(caplog):
    return sum(record.name.endswith("full_steps") for record in caplog.records)


STEADY = {
    "a gain": ({"F1": GAIN}, {}),
    "a prior": ({"F1": GAIN | {"gain_sigma": 0.002}}, {}),
    "relative noise": ({"F1": GAIN | {"relative_sigma": 0.01}, "c3": {"relative_sigma": 0.01}}, {}),
    "an exact input": ({"F1": GAIN, "F2": {"sigma": 0}}, {}),
    "an exact input with a gain": ({"F1": GAIN | {"sigma": 0}}, {}),
    "correlated noise": ({"F1": GAIN}, {"correlations": {("F2", "F3"): 0.6}}),
    "a calibration": ({"F1": {"bias": "offset", "calibrations": ["2024-01-05"]}}, {}),
    "windows of two rows": ({"F1": GAIN}, {"window": 2}),
}


@pytest.mark.parametrize(("extras", "options"), STEADY.values(), ids=STEADY)
def test_a_steady_log_needs_one_exact_step_and_agrees_with_ipopt(extras, options, caplog):
    given = dr.model_from_equations(BLEND), blend_log(0.01, 2 * ROWS), meters(SIGMAS, **extras)
    with caplog.at_level(logging.DEBUG, "estimators.solvers"):
        result = dr.reconcile(*given, **options)
    assert exact_steps(caplog) == 1
    assert_agree(result, dr.reconcile(*given, **options, solver="ipopt"))


@pytest.mark.parametrize("swing", [0.02, 0.6])
def test_gaps_spikes_and_a_lively_plant_do_not_mislead_the_start(swing):
    log = blend_log(swing)
    log = log.mask(np.random.default_rng(1).random(log.shape) < 0.05)
    log.iloc[100:105, :3] *= 0.1
    log.iloc[7, 2] *= 1.4
    given = dr.model_from_equations(BLEND), log, meters(SIGMAS, F1=GAIN)
    assert_agree(dr.reconcile(*given), dr.reconcile(*given, solver="ipopt"))


def test_a_parameter_and_an_unobservable_stream_agree_with_ipopt():
    equations = {**BLEND, "solute": "F1*c1 + F2*c2 = recovery*F3*c3", "onward": "F3 = F4 + F5"}
    given = dr.model_from_equations(equations), blend_log(), meters(SIGMAS, F1=GAIN)
    result = dr.reconcile(*given, parameters=["recovery"])
    assert (result.classes["F4"] == "unobservable").all()
    assert_agree(result, dr.reconcile(*given, parameters=["recovery"], solver="ipopt"))


def test_held_gains_agree_with_ipopt():
    given = dr.model_from_equations(BLEND), blend_log(), meters(SIGMAS, F1=GAIN, F2=GAIN, F3=GAIN)
    result, other = dr.reconcile(*given), dr.reconcile(*given, solver="ipopt")
    assert not result.biases["identifiable"].any()
    np.testing.assert_allclose(result.biases["value"], other.biases["value"], atol=1e-5)
    assert_agree(result, other)


def test_windows_at_a_bound_agree_with_ipopt():
    random, sigmas = np.random.default_rng(0), {"feed": 1.0, "top": 0.5, "bottom": 0.5}
    truth = split_truth(ROWS, random)
    truth.loc[:19, "top"] = 0.0
    truth["feed"] = truth["top"] + truth["bottom"]
    model = dr.model_from_equations(SPLIT)
    model.top.setlb(0)
    given = model, noisy(truth * [1.03, 1, 1], sigmas, random), meters(sigmas, feed=GAIN)
    result = dr.reconcile(*given)
    assert 3 < (result.windows["active"] != "").sum() < 20
    assert_agree(result, dr.reconcile(*given, solver="ipopt"))


def test_a_log_too_long_to_keep_gives_the_closed_form(monkeypatch):
    monkeypatch.setattr(local, "_NUMBERS_IN_A_CHUNK", 500)
    monkeypatch.setattr(chord, "_RUN", 100)
    monkeypatch.setattr(full_steps, "_FRUGAL", 2)
    random, sigmas = np.random.default_rng(0), {"feed": 1.0, "top": 0.4, "bottom": 0.7}
    log = noisy(split_truth(ROWS, random, swing=25) + [2, 0, 0], sigmas, random)
    instruments = meters(sigmas, feed={"bias": "offset"})
    result = dr.reconcile(dr.model_from_equations(SPLIT), log, instruments)
    offset, noise = (log @ [1, -1, -1]).mean(), np.diag(np.square([*sigmas.values()]))
    values, covariance = projected([1, -1, -1], log.to_numpy() - [offset, 0, 0], noise)
    np.testing.assert_allclose(result.values, values, rtol=1e-8)
    np.testing.assert_allclose(result.biases["sigma"], np.sqrt(noise.sum() / ROWS))
    of_offset = (covariance[0] / noise[0, 0]) ** 2 * noise.sum() / ROWS
    np.testing.assert_allclose(result.sigmas.iloc[-1], np.sqrt(np.diag(covariance) + of_offset))


@pytest.mark.parametrize("objective", [dr.Huber(), dr.Hampel(), dr.Fair()], ids=repr)
def test_a_robust_fit_leaves_scipy_nothing_to_gain(objective):
    log = blend_log(0.1)
    log += 8 * np.array([*SIGMAS.values()]) * (np.random.default_rng(1).random(log.shape) < 0.02)
    instruments = meters(SIGMAS, F1=GAIN)
    result = dr.reconcile(dr.model_from_equations(BLEND), log, instruments, objective=objective)
    gains, sigmas = np.array([*result.biases["value"], 1, 1, 1, 1, 1]), np.array([*SIGMAS.values()])

    def cost(free, readings):
        f1, f2, c1, c2 = free * sigmas[[0, 1, 3, 4]]
        true = np.array([f1, f2, f1 + f2, c1, c2, (f1 * c1 + f2 * c2) / (f1 + f2)])
        return sum(pyo.value(objective(float(e))) for e in (readings - gains * true) / sigmas)

    assert result.converged
    for time in result.windows["chi2"].nlargest(8).index:
        start = result.values.loc[time, ["F1", "F2", "c1", "c2"]] / sigmas[[0, 1, 3, 4]]
        readings = log.loc[time].to_numpy()
        best = optimize.minimize(cost, start.to_numpy(), readings)
        assert cost(start.to_numpy(), readings) - best.fun < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_a_share_of_no_flow_has_no_value(seed):
    plant, tags = pyo.ConcreteModel(), ["east", "west", "turbine", "process", "letdown"]
    for name in [*tags, "main"]:
        plant.add_component(name, blocks.Stream())
    plant.mixer = blocks.Mixer([plant.east, plant.west], plant.main)
    plant.header = blocks.Splitter(plant.main, [plant.turbine, plant.process, plant.letdown])
    random = np.random.default_rng(seed)
    used, share = random.uniform(10, 50, (60, 3)), random.uniform(0.3, 0.6, 60)
    made = used.sum(axis=1)[:, None] * np.column_stack([share, 1 - share]) + [3, 0]
    log = pd.DataFrame(np.hstack([made, used]) + random.normal(0, 0.3, (60, 5)), columns=tags)
    log.iloc[20:24] = 0.0
    instruments = [
        dr.Instrument(tag, f"{tag}.flow", sigma=0.3, bias="gain" if tag == "east" else None)
        for tag in tags
    ]
    result = dr.reconcile(plant, log, instruments)
    assert result.values.filter(like="split").iloc[20:24].isna().all(axis=None)
    assert result.sigmas.max(axis=None) < 1


def test_windows_solved_alone_do_not_depend_on_the_length_of_the_log():
    instruments = meters(SIGMAS, F1=GAIN, F2=GAIN, F3=GAIN)
    model, log = dr.model_from_equations(BLEND), blend_log(0.05)
    whole, part = (
        dr.reconcile(model, rows, instruments, approach="instantaneous") for rows in (log, log[:20])
    )
    pd.testing.assert_frame_equal(whole.sigmas[:20], part.sigmas, rtol=1e-3)
    assert whole.sigmas["F1"].isna().all() and whole.sigmas["c1"].notna().all()
    np.testing.assert_allclose(whole.values[:20], part.values, rtol=2e-3)


def test_steps_that_factor_again_to_save_memory_end_at_the_same_fit(monkeypatch):
    log = blend_log(0.6).mask(np.random.default_rng(1).random((ROWS, 6)) < 0.05)
    given = dr.model_from_equations(BLEND), log, meters(SIGMAS, F1=GAIN)
    other = dr.reconcile(*given, solver="ipopt")
    monkeypatch.setattr(local, "_NUMBERS_IN_A_CHUNK", 5000)
    monkeypatch.setattr(full_steps, "_FRUGAL", 1)
    assert_agree(dr.reconcile(*given), other)


@pytest.mark.parametrize("objective", [dr.LeastSquares(), dr.Huber(), dr.Hampel()], ids=repr)
def test_gaps_that_hide_a_stream_of_the_eo_loop_send_no_window_astray(objective):
    plant = dr.plants.eo_loop
    model, instruments = plant.build(), plant.instruments()
    simulated = dr.simulate(model, instruments, plant.operating_point(), rows=300, seed=1)
    log = simulated.redraw(4, gaps=0.05).readings
    result = dr.reconcile(model, log, instruments, objective=objective)
    errors = (result.values - simulated.truth[result.values.columns]) / result.sigmas
    assert result.converged and result.values["s15.flow"][log["F17"].isna()].isna().all()
    assert errors.filter(like="mass_flow").abs().max(axis=None) < 6

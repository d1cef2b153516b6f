"""The plants through `reconcile`, on readings simulated from states that SciPy solved."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import drmodels as dr
from drmodels.plants import chiller_loop, eo_loop
from tests.blocks.scipy_solver import solve, unknowns
from tests.plants.test_chiller_loop import steady_state, true_readings


def assert_recovered(biases, planted):
    biases = biases.droplevel(1)
    assert biases["identifiable"].all()
    assert ((biases["value"] - pd.Series(planted)).abs() < 4 * biases["sigma"]).all()
    assert biases["significant"].all()


@pytest.fixture(scope="module")
def eo():
    truth, meters = eo_loop.build(), eo_loop.instruments()
    solve(truth, eo_loop.operating_point())
    exact = np.array([pyo.value(truth.find_component(meter.variable)) for meter in meters])
    noise = np.random.default_rng(0).normal(size=(10, 42)) * [m.relative_sigma for m in meters]
    return truth, pd.DataFrame(exact * (1 + noise), columns=[meter.tag for meter in meters])


def assert_near(result, truth):
    assert result.windows["converged"].all()
    assert (result.windows["redundancy"] == 21).all()
    true = pd.Series({variable.name: variable.value for variable in unknowns(truth)})
    errors = (result.values[true.index] - true) / result.sigmas[true.index]
    assert (errors.abs() < 5).all(axis=None)


def test_eo_loop_finds_its_state(eo):
    truth, readings = eo
    assert_near(dr.reconcile(eo_loop.build(), readings, eo_loop.instruments()), truth)


def test_eo_loop_with_molar_meters_needs_no_start_values(eo):
    truth, readings, meters = eo[0], eo[1].copy(), eo_loop.instruments()
    for k, meter in enumerate(meters):
        if meter.variable.endswith(".mass_flow"):
            stream = truth.find_component(meter.variable).parent_block()
            readings[meter.tag] *= stream.flow.value / stream.mass_flow()
            meters[k] = replace(meter, variable=stream.flow.name)
    assert_near(dr.reconcile(eo_loop._flowsheet(), readings, meters), truth)


@pytest.mark.parametrize("scale", [1e-7, 1, 1e9])
@pytest.mark.parametrize("build", [eo_loop._flowsheet, eo_loop.build], ids=["bare", "started"])
def test_eo_loop_with_mass_meters_in_any_unit_needs_no_start_values(eo, build, scale):
    readings, meters = eo[1].iloc[:1], eo_loop.instruments()
    scaled = readings * [scale if tag[0] == "F" else 1 for tag in readings]
    result = dr.reconcile(build(), scaled, meters, solver="gauss-newton")
    assert result.windows["passed"].all()
    assert result.values["s9.flow"].iloc[0] / scale == pytest.approx(eo[0].s9.flow.value, rel=0.02)


def test_eo_loop_finds_the_three_large_gains(eo):
    planted = {tag: eo_loop.published_gains()[tag] for tag in ("F1", "F13", "F16")}
    readings = eo[1].assign(**{tag: eo[1][tag] * gain for tag, gain in planted.items()})
    result = dr.reconcile(eo_loop.build(), readings, eo_loop.instruments(planted))
    assert_recovered(result.biases, planted)


def test_chiller_loop_through_a_changeover():
    meters, rows = chiller_loop.instruments(), [1] * 15 + [2] * 15
    exact = {k: true_readings(steady_state(k)) for k in (1, 2)}
    readings = pd.DataFrame(
        [exact[k].add(pd.Series(chiller_loop.OFFSETS), fill_value=0) for k in rows]
    )
    for meter, noise in zip(meters, np.random.default_rng(0).normal(size=(24, 30)), strict=True):
        readings[meter.tag] += meter.sigma * noise
    readings = readings.assign(RUN1=np.equal(rows, 1), RUN2=np.equal(rows, 2))
    result = dr.reconcile(chiller_loop.build(), readings, meters, switches=chiller_loop.switches())
    assert result.windows["converged"].all()
    assert_recovered(result.biases, chiller_loop.OFFSETS)
    idle = ["TrC2", "ToC2", "PT2", "PT4"]
    assert result.scores[idle].iloc[:15].isna().all(axis=None)
    assert result.scores[["TrC2", "ToC2"]].iloc[15:].notna().all(axis=None)


def test_the_ammonia_loop_of_the_manual():
    page = (Path(__file__).parents[2] / "docs" / "blocks.md").read_text(encoding="utf-8")
    names = {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2]:
        exec(code, names)
    values, sigmas = names["result"].values.iloc[0], names["result"].sigmas.iloc[0]
    # By hand: the argon fixes the purge, and the rest of the fresh gas reacts.
    for name, true in {"purge.flow": 10, "converter.conversion": 22.5 / 92.25}.items():
        assert abs(values[name] - true) < 2 * sigmas[name] < 0.1 * true


def test_no_equation_of_the_eo_loop_seems_dependent_with_fewer_meters(eo):
    kept = np.random.default_rng(3).random(42) < 0.7
    meters = [meter for meter, keep in zip(eo_loop.instruments(), kept, strict=True) if keep]
    result = dr.reconcile(eo_loop.build(), eo[1].iloc[:1], meters)
    assert result.converged and "dependent" not in " ".join(result.notes)

"""What must not change an answer: units, order, and equations that say nothing new."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.linalg import null_space

import drmodels as dr
from tests.core.plants import meters, noisy
from tests.reference.problems import PROBLEMS, SOLVERS, arguments


def network(seed):
    """Random nodes and streams, some unmeasured. Stream ends beyond the nodes are outside."""
    random = np.random.default_rng(seed)
    nodes = int(random.integers(2, 7))
    ends = [(k, k + 1) for k in range(nodes)] + [(nodes, 0)]
    ends += [random.choice(nodes + 1, 2, replace=False) for _ in range(random.integers(1, 8))]
    balances = np.zeros((nodes + 1, len(ends)))
    for stream, (source, target) in enumerate(ends):
        balances[[source, target], stream] = -1, 1
    basis = null_space(balances)
    truth = pd.DataFrame(100 * random.normal(size=(3, basis.shape[1])) @ basis.T).add_prefix("f")
    read = [name for name in truth if name == "f0" or random.random() < 0.75]
    sigmas = {name: 10 ** random.uniform(-2, 1) for name in read}
    readings = noisy(truth, sigmas, random)
    return balances[:-1], readings.mask(random.random(readings.shape) < 0.1), sigmas


def text(balances, order=None):
    order = range(balances.shape[1]) if order is None else order
    return [" ".join(f"{row[k]:+g}*f{k}" for k in order if row[k]) + " = 0" for row in balances]


def assert_same(result, base, scale=1.0, rows=slice(None)):
    assert result.converged
    for table, factor in ("values", scale), ("sigmas", scale), ("scores", 1):
        expected = getattr(base, table).iloc[rows]
        found = getattr(result, table)[expected.columns].to_numpy() / factor
        assert found == approx(expected.to_numpy(), rel=1e-5, abs=1e-6, nan_ok=True)
    assert result.classes[base.classes.columns].equals(base.classes.iloc[rows])
    assert (result.chi2, result.redundancy) == approx((base.chi2, base.redundancy), abs=1e-7)


@given(st.integers(0, 10**6))
def test_a_network_matches_dense_linear_algebra(seed):
    balances, readings, sigmas = network(seed)
    result = dr.reconcile(dr.model_from_equations(text(balances)), readings, meters(sigmas))
    basis, names = null_space(balances), [f"f{k}" for k in range(balances.shape[1])]
    for row, reading in readings.iterrows():
        reading = reading.dropna()
        sigma = np.array([sigmas[tag] for tag in reading.index])
        seen = basis[[names.index(tag) for tag in reading.index]].round(14)
        gain = basis @ np.linalg.pinv(seen / sigma[:, None], rcond=1e-10)
        hidden = np.abs(basis @ null_space(seen, rcond=1e-10)).max(axis=1, initial=0) > 1e-8
        for table, expected in (
            (result.values, gain @ (reading / sigma)),
            (result.sigmas, np.linalg.norm(gain, axis=1)),
        ):
            expected = np.where(hidden, np.nan, expected)
            assert table.loc[row, names].to_numpy() == approx(expected, abs=1e-7, nan_ok=True)


@pytest.mark.parametrize("solver", SOLVERS[1:])
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), scale=st.sampled_from([1e-7, 1.0, 1e9]))
def test_units_order_and_repeats_change_nothing(solver, seed, scale):
    balances, readings, sigmas = network(seed)
    base = dr.reconcile(dr.model_from_equations(text(balances)), readings, meters(sigmas))
    random = np.random.default_rng(seed)
    more = random.permutation(np.vstack([balances, balances.sum(axis=0), 3 * balances[0]]))
    start = {f"f{k}": 50.0 for k in range(balances.shape[1]) if random.random() < 0.3}
    model = dr.model_from_equations(text(more, random.permutation(more.shape[1])), start=start)
    instruments = meters({tag: sigmas[tag] * scale for tag in reversed(sigmas)})
    result = dr.reconcile(model, readings.iloc[[2, 0, 1]] * scale, instruments, solver=solver)
    assert_same(result, base, scale, [2, 0, 1])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("scale", [1e-7, 1, 1e9])
def test_heat_exchangers_with_no_start_values_in_any_flow_unit(scale, solver):
    problem, given_ = PROBLEMS["swartz_hen"], arguments("swartz_hen")
    base = dr.reconcile(**given_)
    factors = pd.Series({name: scale if name[0] == "F" else 1 for name in problem["variables"]})
    model = dr.model_from_equations([*problem["equations"], "FA1 = FA8", problem["equations"][-1]])
    readings = given_["readings"] * factors[given_["readings"].columns]
    instruments = meters({tag: s * factors[tag] for tag, s in problem["sigma"].items()})
    result = dr.reconcile(model, readings, instruments, solver=solver)
    assert_same(result, base, factors[base.values.columns].to_numpy())


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_splitter_whose_balances_are_dependent_only_where_they_hold(solver):
    lean = ["F = F1 + F2", "x1 = x", "x2 = x"]
    sigmas = {"F": 1, "F1": 1, "F2": 1, "x": 0.01, "x1": 0.01, "x2": 0.01}
    readings = pd.DataFrame(
        [[101, 40, 59, 0.3, 0.31, 0.28], [0, 0, 0, 0.3, 0.31, 0.28], [50, 50, 0, 0.1, 0.1, 0.12]],
        columns=list(sigmas),
    )
    base = dr.reconcile(dr.model_from_equations(lean), readings, meters(sigmas))
    model = dr.model_from_equations(["F*x = F1*x1 + F2*x2", *lean])
    assert_same(dr.reconcile(model, readings, meters(sigmas), solver=solver), base)

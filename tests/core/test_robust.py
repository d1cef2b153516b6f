import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import optimize

import drmodels as dr
from tests.core.plants import BLEND, SPLIT, blend_truth, meters, noisy, split_truth
from tests.reference.problems import PROBLEMS, SOLVERS, arguments

SIGMAS = {"feed": 1.0, "top": 0.5, "bottom": 0.7}
BLEND_SIGMAS = {"F1": 0.4, "F2": 0.6, "F3": 1.0, "c1": 0.002, "c2": 0.004, "c3": 0.003}
ROBUST = [
    dr.Fair,
    dr.Lorentzian,
    dr.ContaminatedNormal,
    dr.Hampel,
    dr.Huber,
    dr.Cauchy,
    dr.Welsch,
    dr.SmoothL1,
]


@pytest.mark.parametrize("solver", SOLVERS[1:])
@pytest.mark.parametrize(
    "objective", [kind() for kind in ROBUST] + [dr.Hampel() + 0.1 * dr.Fair()], ids=repr
)
def test_the_fit_is_the_minimum_that_scipy_finds(objective, solver):
    random = np.random.default_rng(5)
    readings = noisy(split_truth(9, random, swing=0), SIGMAS, random)
    readings.loc[[2, 5], "top"] += 4
    result = dr.reconcile(
        dr.model_from_equations(SPLIT),
        readings,
        meters(SIGMAS),
        objective=objective,
        window="all",
        solver=solver,
    )

    def cost(x):
        errors = (readings.to_numpy() - [x[0] + x[1], *x]) / [*SIGMAS.values()]
        return sum(pyo.value(objective(float(e))) for e in errors.ravel())

    found = result.values.iloc[0, 1:].to_numpy()
    best = optimize.minimize(cost, [40, 60], tol=1e-6).x
    assert found == approx(best, abs=1e-4)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("tag", list(BLEND_SIGMAS))
def test_a_million_sigmas_off_under_hampel(tag, solver):
    random = np.random.default_rng(6)
    truth = blend_truth(8, random, swing=0.02)
    clean = noisy(truth, BLEND_SIGMAS, random)
    spiked, gap = clean.copy(), clean.copy()
    spiked.loc[3, tag], gap.loc[3, tag] = clean.loc[3, tag] + 1e6 * BLEND_SIGMAS[tag], np.nan
    model, instruments = dr.model_from_equations(BLEND), meters(BLEND_SIGMAS)
    result, expected = (
        dr.reconcile(model, r, instruments, objective=dr.Hampel(), solver=solver)
        for r in (spiked, gap)
    )
    assert result.converged
    assert result.values.to_numpy() == approx(expected.values.to_numpy(), rel=1e-5)
    assert result.sigmas.to_numpy() == approx(expected.sigmas.to_numpy(), rel=1e-3)
    assert result.discounted.stack().loc[lambda flags: flags].index.tolist() == [(3, tag)]
    assert result.scores.loc[3].abs().idxmax() == tag and not result.windows["passed"][3]


def test_an_outlier_that_the_balance_cannot_place_is_called_ambiguous():
    result = dr.reconcile(
        dr.model_from_equations(SPLIT),
        {"feed": 100, "top": 70, "bottom": 60},
        meters(SIGMAS),
        objective=dr.Hampel(),
    )
    assert result.discounted.sum(axis=None) == 1
    assert "cannot tell which reading is wrong" in " ".join(result.notes)


@pytest.mark.parametrize("tag", ["f3", "f5", "f8", "f10"])
def test_one_gross_error_in_a_snapshot_of_a_network(tag):
    given = arguments("valle_p09_mandel")
    given["readings"][tag] += 1e4 * PROBLEMS["valle_p09_mandel"]["sigma"][tag]
    result = dr.reconcile(**given, objective=dr.Hampel())
    assert result.scores.iloc[0].abs().max() > 1e3
    assert result.discounted.sum(axis=None) == 1
    assert result.discounted[tag].iloc[0] or tag in " ".join(result.notes)


def test_sigmas_allow_for_efficiency_but_not_for_a_multiple():
    model, snapshot = (
        dr.model_from_equations(SPLIT, start={"alone": 1}),
        {"feed": 100.5, "top": 40, "bottom": 60, "alone": 3},
    )
    plain, doubled, robust = (
        dr.reconcile(
            model, snapshot, meters({**SIGMAS, "alone": 2}), objective=objective
        ).sigmas.iloc[0]
        for objective in (dr.LeastSquares(), 2 * dr.LeastSquares(), dr.Cauchy.from_efficiency(0.64))
    )
    assert doubled.tolist() == approx(plain.tolist())
    assert (robust / plain).to_dict() == approx(
        {**dict.fromkeys(SIGMAS, 1.25), "alone": 1}, rel=1e-3
    )


def test_weighting_one_tag_gives_the_sigma_of_that_weighted_mean():
    model = dr.model_from_equations(["a = b"])
    objective = dr.PerTag({"a": 3 * dr.LeastSquares()})
    result = dr.reconcile(
        model, pd.Series({"a": 0.0, "b": 4.0}), meters({"a": 1, "b": 1}), objective=objective
    )
    assert result.values["a"].iloc[0] == approx(1)
    assert result.sigmas["a"].iloc[0] == approx(np.hypot(0.75, 0.25))
    assert result.scores.iloc[0].tolist() == approx([-(8**0.5), 8**0.5])


@pytest.mark.parametrize("solver", ["auto", "embedded-ipopt"])
@pytest.mark.parametrize("objective", [dr.Hampel(), dr.Lorentzian()], ids=repr)
@pytest.mark.parametrize("tag", list(SIGMAS))
def test_one_huge_reading_does_not_capture_a_gain(tag, objective, solver):
    random = np.random.default_rng(9)
    gap = noisy(split_truth(30, random) * [1.1, 1, 1], SIGMAS, random)
    spiked = gap.copy()
    spiked.loc[7, tag], gap.loc[7, tag] = 1e6, np.nan
    instruments = meters(SIGMAS, feed={"bias": "gain"})
    prepared = dr.prepare(
        dr.model_from_equations(SPLIT), instruments, objective=objective, solver=solver
    )
    result, expected = prepared.reconcile(spiked), prepared.reconcile(gap)
    assert result.values.to_numpy() == approx(expected.values.to_numpy(), rel=1e-5)
    assert result.biases["value"].iloc[0] == approx(1.1, abs=0.01)


def test_least_squares_says_when_one_window_decides_a_gain():
    random = np.random.default_rng(9)
    readings = noisy(split_truth(30, random), SIGMAS, random)
    readings.loc[7, "top"] = 1e4
    result = dr.reconcile(
        dr.model_from_equations(SPLIT), readings, meters(SIGMAS, feed={"bias": "gain"})
    )
    assert "Window 7 alone decides" in " ".join(result.notes)


def test_a_huge_reading_that_nothing_checks_is_kept():
    readings = pd.DataFrame({"a": [1, 1.1, 0.9, 1, 500], "b": 2.0, "c": 2.0})
    model = dr.model_from_equations(["b = c"], start={"a": 1})
    result = dr.reconcile(model, readings, meters(dict.fromkeys("abc", 0.1)), objective=dr.Hampel())
    assert result.values["a"].tolist() == approx(readings["a"].tolist())

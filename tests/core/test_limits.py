import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import drmodels as dr
from tests.core.plants import SPLIT, meters, noisy, split_truth
from tests.reference.problems import IPOPTS, SOLVERS

SIGMAS = {"feed": 1.0, "top": 1.0, "bottom": 1.0}
LOG = pd.DataFrame({"feed": [100, 58, 100.0], "top": [40, -1, 0.5], "bottom": [60, 60, 99.0]})


@pytest.mark.parametrize("solver", ["auto", *IPOPTS])
@pytest.mark.parametrize("as_bound", [True, False])
def test_a_limit_is_honoured_and_reported(solver, as_bound):
    model = dr.model_from_equations({"split": SPLIT[0]} | ({} if as_bound else {"top": "top >= 0"}))
    model.top.setlb(0 if as_bound else None)
    result = dr.reconcile(model, LOG, meters(SIGMAS), solver=solver)
    assert result.values.iloc[1].tolist() == approx([59, 0, 59], abs=1e-9)
    assert result.values["top"].iloc[2] == approx(0.5 + 0.5 / 3)
    assert ["top" in text for text in result.windows["active"]] == [False, True, False]
    assert "approximate" in " ".join(result.notes)


def test_gauss_newton_alone_does_not_pass_off_a_broken_bound():
    model = dr.model_from_equations(SPLIT)
    model.top.setlb(0)
    result = dr.reconcile(model, LOG, meters(SIGMAS), solver="gauss-newton")
    assert result.windows["converged"].tolist() == [True, False, True]
    assert "the bound of top" in result.windows["status"].iloc[1]


@pytest.mark.parametrize("rows", [30, 200])
@pytest.mark.parametrize("solver", ["auto", *IPOPTS])
def test_bounds_with_a_shared_offset_match_bounded_least_squares(solver, rows):
    random = np.random.default_rng(3)
    truth = split_truth(rows, random)
    truth.loc[:14, "top"], truth["feed"] = (
        0.0,
        truth["bottom"] + truth["top"].where(truth.index > 14, 0),
    )
    readings = noisy(truth, SIGMAS, random) + [2, 0, 0]
    model = dr.model_from_equations(SPLIT)
    model.top.setlb(0)
    result = dr.reconcile(model, readings, meters(SIGMAS, feed={"bias": "offset"}), solver=solver)
    design = np.column_stack([np.kron(np.eye(rows), [[1, 1], [1, 0], [0, 1]]), [1, 0, 0] * rows])
    lower = [0, -np.inf] * rows + [-np.inf]
    best = optimize.lsq_linear(design, readings.to_numpy().ravel(), (lower, np.inf), "bvls").x
    assert result.values[["top", "bottom"]].to_numpy().ravel() == approx(best[:-1], abs=1e-6)
    assert result.biases["value"].iloc[0] == approx(best[-1])


@pytest.mark.parametrize("solver", ["auto", *IPOPTS])
def test_a_parameter_stops_at_its_bound(solver):
    model = dr.model_from_equations(["y = a + b*x"], start={"a": 0, "b": 1})
    model.b.setub(1.5)
    readings = pd.DataFrame({"x": [0, 1, 2.0], "y": [1, 3, 5.0]})
    result = dr.reconcile(
        model, readings, meters({"x": 0, "y": 1}), parameters=["a", "b"], solver=solver
    )
    assert result.parameters["value"].tolist() == approx([1.5, 1.5])
    assert "the bound of b" in result.windows["active"].iloc[0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_an_equation_among_the_parameters(solver):
    model = dr.model_from_equations(
        ["top = a*feed", "bottom = b*feed", "a + b = 1"], start={"a": 0.2, "b": 0.2}
    )
    readings = pd.DataFrame({"feed": [10, 20.0], "top": [4.2, 7.9], "bottom": [6.1, 12.2]})
    instruments = meters({"feed": 0, "top": 1, "bottom": 1})
    result = dr.reconcile(model, readings, instruments, parameters=["a", "b"], solver=solver)
    a = (readings["feed"] @ (readings["top"] + readings["feed"] - readings["bottom"])) / 1000
    assert result.parameters["value"].tolist() == approx([a, 1 - a])
    assert result.parameters["sigma"].tolist() == approx([1000**-0.5] * 2)
    assert result.redundancy == 3


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_window_outside_the_domain_spares_the_others(solver):
    model = dr.model_from_equations(["q = k * sqrt(dp)"], start={"k": 1})
    readings = pd.DataFrame({"dp": [4, 9, -1, 0, 16.0], "q": [6, 9, 1, 0.1, 12.0]})
    result = dr.reconcile(
        model, readings, meters({"dp": 0, "q": 0.1}), parameters=["k"], solver=solver
    )
    assert result.windows["converged"].tolist() == [True, True, False, True, True]
    assert result.parameters.loc["k", ["value", "sigma"]].tolist() == approx([3, 0.1 / 29**0.5])


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_flow_leaves_a_temperature_unobservable_in_that_window(solver):
    model = dr.model_from_equations(["duty = 4.2 * flow * (hot - cold)"])
    readings = pd.DataFrame({"flow": [2, 0, 3.0], "duty": [84, 0, 126.0], "cold": 20.0})
    result = dr.reconcile(
        model, readings, meters({"flow": 0.1, "duty": 1, "cold": 0.1}), solver=solver
    )
    assert result.converged
    assert result.values["hot"].tolist() == approx([30, np.nan, 30], nan_ok=True)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_start_on_a_saddle_is_not_taken_for_the_answer(solver):
    model = dr.model_from_equations(["dp = flow**2"], start={"flow": 0})
    result = dr.reconcile(model, {"dp": 4.0}, meters({"dp": 0.1}), solver=solver)
    assert result.values["flow"].tolist() == approx([2])
    model = dr.model_from_equations(["y = a * exp(b*x)"], start={"a": 0, "b": 0})
    readings = pd.DataFrame({"x": [0, 1, 2.0]}).eval("y = 2 * 1.5**x")
    result = dr.reconcile(
        model, readings, meters({"x": 0, "y": 1}), parameters=["a", "b"], solver=solver
    )
    assert result.parameters["value"].tolist() == approx([2, np.log(1.5)])


@pytest.mark.parametrize("solver", SOLVERS)
def test_residuals_far_below_the_stated_noise(solver):
    x = np.linspace(0, 3, 12)
    y = 2 * np.exp(-0.7 * x) + 1e-9 * np.random.default_rng(4).normal(size=12)
    model = dr.model_from_equations(["y = a * exp(-b*x)"], start={"a": 1, "b": 1})
    result = dr.reconcile(
        model,
        {"x": x, "y": y},
        meters({"x": 0, "y": 1}),
        parameters=["a", "b"],
        solver=solver,
        rescale=True,
    )
    best, covariance = optimize.curve_fit(
        lambda x, a, b: a * np.exp(-b * x), x, y, [2, 0.7], xtol=1e-15, ftol=1e-15
    )
    sigma = np.sqrt(np.diag(covariance))
    assert (result.parameters["value"] - best).to_numpy() / sigma == approx([0, 0], abs=0.01)
    assert result.parameters["sigma"].to_numpy() == approx(sigma, rel=0.01)

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import drmodels as dr
from tests.core.plants import BLEND, SPLIT, meters, noisy, split_truth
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


@pytest.mark.parametrize(
    "unread",
    list(itertools.combinations(["a", "b", "hot", "warm", "cold", "mild"], 2)),
    ids=" ".join,
)
def test_a_log_mean_with_no_start_values(unread):
    equations = [
        "Q = a * (hot - warm)",
        "Q = b * (mild - cold)",
        "Q = UA * ((hot - mild) - (warm - cold)) / log((hot - mild) / (warm - cold))",
    ]
    true = {"a": 2, "b": 3, "hot": 90, "warm": 60, "cold": 20, "mild": 40, "UA": 6 * np.log(1.25)}
    read = {name: value for name, value in true.items() if name not in unread}
    result = dr.reconcile(
        dr.model_from_equations(equations), read, meters(dict.fromkeys(read, 0.1))
    )
    assert result.values.iloc[0][list(true)].to_dict() == approx(true, rel=1e-5)


def test_a_temperature_beyond_a_pole_is_found_or_not_claimed():
    antoine = ["P = exp(23.1964 - 3816.44 / (T - 46.13))"]
    result = dr.reconcile(dr.model_from_equations(antoine), {"P": 101325}, meters({"P": 100}))
    assert result.values["T"].iloc[0] == approx(46.13 + 3816.44 / (23.1964 - np.log(101325)))
    trapped = dr.model_from_equations(antoine)
    trapped.T.setub(40)
    assert not dr.reconcile(trapped, {"P": 101325}, meters({"P": 100})).converged


def test_noise_that_makes_a_pressure_drop_negative():
    model, sigmas = dr.model_from_equations(["F = 2 * sqrt(p1 - p2)"]), {"F": 0.1, "p1": 1, "p2": 1}
    result = dr.reconcile(
        model, {"F": [2, 1], "p1": [500, 500], "p2": [500.5, 501]}, meters(sigmas)
    )
    for row, (flow, drop) in enumerate([(2, -0.5), (1, -1)]):
        best = optimize.brentq(lambda f: 200 * (f - flow) + (f**2 / 4 - drop) * f / 2, 0.1, 3)  # noqa: B023
        assert result.values["F"][row] == approx(best)


@pytest.mark.parametrize("solver", ["auto", *IPOPTS])
def test_an_inequality_in_one_window_limits_the_parameter(solver):
    model = dr.model_from_equations(["y = k*x", "y <= 5.7"], start={"k": 1})
    readings, instruments = {"x": [1, 2, 3], "y": [2, 4, 6]}, meters({"x": 0, "y": 0.1})
    result = dr.reconcile(model, readings, instruments, parameters=["k"], solver=solver)
    assert result.converged and result.parameters["value"].tolist() == approx([1.9])


def test_equal_bounds_fix_a_variable():
    model = dr.model_from_equations(SPLIT)
    model.top.bounds = (40, 40)
    result = dr.reconcile(model, {"feed": 102, "bottom": 60}, meters({"feed": 1, "bottom": 1}))
    assert result.sigmas.iloc[0].tolist() == approx([0.5**0.5, 0, 0.5**0.5])
    assert (result.classes["top"].iloc[0], result.redundancy) == ("fixed", 1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_flow_does_not_make_a_balance_check_what_it_cannot(solver):
    sigmas = {"F1": 0.1, "F2": 0.1, "F3": 0.1, "c2": 0.01, "c3": 0.01}
    readings = pd.DataFrame(
        [[10, 10, 20, 0.5, 0.4], [0, 20, 20, 0.5, 0.5], [0, 0, 0, 0.5, 0.4]], columns=list(sigmas)
    )
    result = dr.reconcile(dr.model_from_equations(BLEND), readings, meters(sigmas), solver=solver)
    assert result.sigmas["F1"].tolist() == approx([0.1 * (2 / 3) ** 0.5] * 3)
    assert result.sigmas["c3"].tolist() == approx([0.01] * 3)
    assert result.values["c1"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_reading_of_zero_is_not_a_trap(solver):
    readings = {"dp": [8, 8, 8], "F": [4, 0, np.nan]}
    model = dr.model_from_equations(["dp = 0.5 * F^2"])
    result = dr.reconcile(model, readings, meters({"dp": 0.1, "F": 1}), solver=solver)
    assert result.values["F"].tolist() == approx([4, 4, 4], abs=0.01)
    model = dr.model_from_equations(["x * y = 1"])
    result = dr.reconcile(model, {"x": 0, "y": 0}, meters({"x": 1, "y": 1}), solver=solver)
    assert not result.converged or result.values.iloc[0].abs().tolist() == approx([1, 1], abs=1e-3)


def test_a_decay_from_a_start_of_ones():
    x = np.linspace(0, 10, 25)
    model = dr.model_from_equations(["y = a * exp(-b*x) + c"], start=dict.fromkeys("abc", 1))
    readings = {"x": x, "y": 50 * np.exp(-0.4 * x) + 20}
    result = dr.reconcile(model, readings, meters({"x": 0, "y": 0.1}), parameters=list("abc"))
    assert result.parameters["value"].tolist() == approx([50, 0.4, 20])


def test_an_ill_conditioned_polynomial_is_fitted_or_not_claimed():
    x = np.arange(2000.0, 2021)
    y = 0.02 * (x - 2010) ** 3 + 0.1 * np.random.default_rng(0).normal(size=21)
    model = dr.model_from_equations(["y = a + b*x + c*x^2 + d*x^3"])
    result = dr.reconcile(
        model,
        {"x": x, "y": y},
        meters({"x": 0, "y": 0.1}),
        parameters=list("abcd"),
        solver="gauss-newton",
    )
    least = np.polyfit(x - 2010, y, 3, full=True)[1][0] / 0.01
    assert not result.converged or result.chi2 == approx(least, rel=0.01)


@pytest.mark.parametrize("purge_sigma", [1.0, 5.0, 1000.0])
@pytest.mark.parametrize("correlation", [0.0, 0.5])
def test_an_active_bound_does_not_inflate_the_scores(purge_sigma, correlation):
    model = dr.model_from_equations(["feed = product + purge"])
    model.purge.setlb(0)
    readings = {"feed": 99.0, "product": 100.0, "purge": -0.5 * purge_sigma}
    sigmas = {"feed": 1.0, "product": 1.0, "purge": purge_sigma}
    instruments = [dr.Instrument(tag, sigma=sigma) for tag, sigma in sigmas.items()]
    correlations = {("feed", "product"): correlation}
    result = dr.reconcile(model, readings, instruments, correlations=correlations)
    assert result.values["purge"].item() == pytest.approx(0, abs=1e-9)
    score = (0.5 * purge_sigma - 1) / np.sqrt(2 - 2 * correlation + purge_sigma**2)
    np.testing.assert_allclose(result.scores.iloc[0], [score, -score, -score], rtol=1e-5)

import numpy as np
import pytest
from pytest import approx

import drmodels as dr
from tests.reference.problems import PROBLEMS, SOLVERS, arguments, names


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", names("reconciliation"))
def test_reconciliation(name, solver):
    problem, result = PROBLEMS[name], dr.reconcile(**arguments(name), solver=solver)
    expected = problem["recomputed"]
    values, sigmas, classes = result.values.iloc[0], result.sigmas.iloc[0], result.classes.iloc[0]
    assert result.converged
    assert result.windows["solver"].iloc[0] == solver.replace("auto", "gauss-newton")
    for variable, value in expected["reconciled"].items():
        assert values[variable] == approx(value, rel=1e-6)
        assert sigmas[variable] == approx(expected["sigma_reconciled"][variable], rel=1e-4)
    assert result.chi2 == approx(expected["objective"], rel=1e-6)
    assert result.redundancy == result.windows["redundancy"].iloc[0] == expected["dof"]
    assert result.windows["passed"].iloc[0] == (result.chi2 < expected["chi2_critical_95"])
    for variable in problem["variables"]:
        kind = "redundant" if variable in problem["measured"] else "observable"
        kind = next((k for k in ("nonredundant", "unobservable") if variable in expected[k]), kind)
        assert classes[variable] == kind
        assert np.isnan(values[variable]) == (kind == "unobservable")
    for tag, score in expected["measurement_test"].items():
        sign = np.sign(problem["measured"][tag] - expected["reconciled"][tag])
        score = np.nan if score is None else sign * score
        assert result.scores[tag].iloc[0] == approx(score, rel=1e-4, abs=1e-5, nan_ok=True)
    for first, row in expected.get("covariance", {}).items():
        assert result.covariance(row).loc[first].to_dict() == approx(row, rel=1e-4, abs=1e-9)

    for key, printed in problem["published"].items():
        # To the digits that each source prints.
        if key.startswith("reconciled"):
            assert values[list(printed)].to_dict() == approx(printed, rel=3e-5, abs=6e-4)
        if key.startswith("half_width_95"):
            assert (1.96 * sigmas[list(printed)]).to_dict() == approx(printed, rel=2e-3, abs=6e-4)


def assert_estimates(result, expected):
    scale = np.sqrt(result.chi2 / result.redundancy)
    for name, value in expected["parameters"].items():
        found, sigma = result.parameters.loc[name], expected["sd_scaled"][name]
        assert found["value"] == approx(value, rel=0, abs=1e-3 * sigma)
        assert found["sigma"] * scale == approx(sigma, rel=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", names("estimation"))
def test_estimation(name, solver):
    problem, result = PROBLEMS[name], dr.reconcile(**arguments(name), solver=solver)
    expected = problem["recomputed"]
    assert result.converged
    assert_estimates(result, expected)
    if {"parameters", "sd_scaled"} <= problem["published"].keys():
        assert_estimates(result, problem["published"])
    assert result.chi2 == approx(expected["objective"], rel=1e-6)
    assert result.redundancy == expected["dof"]
    for variable, fitted in expected.get("fitted", {}).items():
        assert result.values[variable].tolist() == approx(fitted, rel=1e-5, abs=1e-6)
    if "covariance_unscaled" in expected:
        covariance = result.covariance(problem["parameters"]).to_numpy()
        assert covariance == approx(np.array(expected["covariance_unscaled"]), rel=1e-3, abs=0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("name", [name for name in PROBLEMS if name.startswith("nist")])
def test_from_the_far_start_a_claim_of_convergence_is_true(name, solver):
    result = dr.reconcile(**arguments(name, "start"), solver=solver)
    if result.windows["converged"].any():
        assert_estimates(result, PROBLEMS[name]["published"])
    else:
        assert not result.parameters["identifiable"].any()

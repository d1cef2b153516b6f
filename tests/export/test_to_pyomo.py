"""The exported model is written as an .nl file or evaluated by Pyomo, and solved by others."""

import casadi as ca
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import identify_variables
from pyomo.network import Arc, Port
from scipy.optimize import minimize

import drmodels as dr
from drmodels.plants import eo_loop
from tests.blocks.scipy_solver import solve
from tests.reference.problems import PROBLEMS, arguments

SPLIT = ["feed = top + bottom"]


def slsqp(model):
    [objective] = model.component_data_objects(pyo.Objective, active=True)
    free = [v for v in model.component_data_objects(pyo.Var, active=True) if not v.fixed]

    def at(expression):
        def evaluate(x):
            for variable, value in zip(free, x, strict=True):
                variable.set_value(float(value), skip_validation=True)
            return pyo.value(expression)

        return evaluate

    rules = [
        {"type": "eq" if c.equality else "ineq", "fun": at(c.expr.args[1] - c.expr.args[0])}
        for c in model.component_data_objects(pyo.Constraint, active=True)
    ]
    found = minimize(
        at(objective),
        [v.value for v in free],
        jac="3-point",
        bounds=[v.bounds for v in free],
        constraints=rules,
        method="SLSQP",
        options={"ftol": 1e-11, "maxiter": 500},
    )
    assert found.success
    return at(objective)(found.x)


def through_nl(model, folder):
    path = str(folder / "problem.nl")
    model.write(path, io_options={"symbolic_solver_labels": False})
    nl = ca.NlpBuilder()
    nl.import_nl(path)
    options = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}, "print_time": False}
    problem = {"x": ca.vertcat(*nl.x), "f": nl.f, "g": ca.vertcat(*nl.g)}
    solver = ca.nlpsol("nl", "ipopt", problem, options)
    found = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
    assert solver.stats()["success"]
    return float(found["f"])


def assert_same_optimum(model, readings, instruments, **options):
    result = dr.reconcile(model, readings, instruments, **options)
    exported = dr.to_pyomo(model, readings, instruments, **options).clone()
    slsqp(exported)
    for w, block in exported.window.items():
        for name, data in [*block.variable.items(), *block.expression.items()]:
            if block.active:
                assert pyo.value(data) == pytest.approx(result.values[name].iloc[w], 1e-4, 1e-4)
    for name, value in result.parameters["value"].items():
        assert exported.parameter[name].value == pytest.approx(value, 1e-4)
    for (device, kind), value in result.biases["value"].items():
        assert exported.component(kind)[device].value == pytest.approx(value, 1e-4, 1e-4)
    return exported


def log(rows=5):
    rng = np.random.default_rng(0)
    top, bottom = rng.uniform(20, 60, (2, rows))
    true = pd.DataFrame({"feed": 1.03 * (top + bottom), "top": top, "bottom": bottom})
    return true + rng.normal(0, 0.5, true.shape)


@pytest.mark.parametrize("name", ["ripps_reactor", "vdi2048", "swartz_hen", "pearson_york"])
def test_published_optimum_through_an_nl_file(name, tmp_path):
    best = through_nl(dr.to_pyomo(**arguments(name)), tmp_path)
    assert 2 * best == pytest.approx(PROBLEMS[name]["recomputed"]["objective"], 1e-6)


@pytest.mark.parametrize(
    "objective", [dr.LeastSquares(), dr.Cauchy(), dr.PerTag({"top": dr.Hampel()})], ids=repr
)
def test_noise_priors_correlations_and_gaps(objective, tmp_path):
    readings = log()
    readings.loc[1, "top"] += 9
    readings.loc[2, "bottom"] = np.nan
    instruments = [
        dr.Instrument("feed", relative_sigma=0.01, bias="gain", gain_sigma=0.02),
        dr.Instrument("top", sigma=0.5, relative_sigma=0.005),
        dr.Instrument("bottom", sigma=pd.Series([0.5, 0.4, 0.5, 0.0, 0.3])),
    ]
    correlations = {("feed", "top"): 0.4, ("top", "bottom"): -0.3}
    model = dr.model_from_equations([*SPLIT, "2*feed = 2*top + 2*bottom"])
    exported = assert_same_optimum(
        model, readings, instruments, objective=objective, correlations=correlations
    )
    assert sum(c.active for c in exported.window[0].constraint.values()) == 1
    assert exported.window[3].variable["bottom"].fixed
    exported.write(str(tmp_path / "problem.nl"))


def test_open_directions_are_held():
    instruments = [dr.Instrument(tag, sigma=0.5, bias="gain") for tag in log()]
    exported = assert_same_optimum(dr.model_from_equations(SPLIT), log(), instruments)
    assert len(exported.held) == 1


def test_windows_and_switches():
    model = dr.model_from_equations({"sum": SPLIT[0], "shut": "top = 0"})
    readings = log(4).assign(run=[1, 1, 0, 0])
    instruments = [dr.Instrument(tag, sigma=5) for tag in log()]
    options = {"window": 2, "switches": [dr.Switch("run", off="shut")]}
    exported = assert_same_optimum(model, readings, instruments, **options)
    assert [block.label for block in exported.window.values()] == [0, 2]
    assert exported.window[1].reading[3, "top"].value == readings.loc[3, "top"]


def test_a_model_with_everything_is_copied_and_left_alone(tmp_path):
    m = pyo.ConcreteModel()
    m.k, m.load_ = pyo.Param(initialize=1.5, mutable=True), pyo.Param(initialize=1, mutable=True)
    m.loss = pyo.Var(initialize=0.25)
    m.loss.fix()
    m.a, m.b = pyo.Block(), pyo.Block()
    for block in m.a, m.b:
        block.f = pyo.Var(["in", "out"], bounds=(0, 5.8))
    m.spare = pyo.Var(bounds=(None, 2 * m.k))
    m.a.port, m.b.port = Port(initialize={"f": m.a.f["out"]}), Port(initialize={"f": m.b.f["in"]})
    m.arc = Arc(source=m.a.port, destination=m.b.port)
    m.made = pyo.Expression(expr=m.k * m.load_ * pyo.units.kg)
    m.twice = pyo.Expression(expr=2 * m.made)
    m.a.balance = pyo.Constraint(expr=m.a.f["out"] == m.a.f["in"] + m.made)
    m.b.balance = pyo.Constraint(expr=m.b.f["out"] == m.b.f["in"] - m.loss)
    m.range = pyo.Constraint(expr=(m.k, m.a.f["in"], 10))
    m.goal = pyo.Objective(expr=m.spare)
    readings = pd.DataFrame({"in": [0.5, 2.1], "out": [3.0, 6.2], "load": [1, 2], "spare": [9, 1]})
    instruments = [
        dr.Instrument("in", "a.f[in]", sigma=0.2),
        dr.Instrument("out", "b.f[out]", sigma=0.2),
        dr.Instrument("load", m.load_, sigma=0),
        dr.Instrument("spare", sigma=2),
    ]
    exported = assert_same_optimum(m, readings, instruments, parameters=[m.k])
    assert (m.k.value, m.spare.value, m.arc.active, m.goal.active) == (1.5, None, True, True)
    exported = dr.to_pyomo(m, readings, instruments, parameters=[m.k])
    for constraint in exported.component_data_objects(pyo.Constraint):
        assert all(v.model() is exported for v in identify_variables(constraint.expr))
    chi2 = dr.reconcile(m, readings, instruments, parameters=[m.k]).chi2
    assert 2 * through_nl(exported, tmp_path) == pytest.approx(chi2, 1e-5)


def test_an_impossible_window_is_deactivated():
    readings = pd.DataFrame({"x": [4.0, -4.0], "y": [2.1, 2.0]})
    instruments = [dr.Instrument("x", sigma=0), dr.Instrument("y", sigma=0.1)]
    exported = assert_same_optimum(dr.model_from_equations(["y^2 = x"]), readings, instruments)
    assert [block.active for block in exported.window.values()] == [True, False]


def test_eo_loop_through_an_nl_file(tmp_path):
    model, meters = eo_loop.build(), eo_loop.instruments(["F1"])
    solve(truth := eo_loop.build(), eo_loop.operating_point())
    true = {i.tag: pyo.value(truth.find_component(i.variable)) for i in meters}
    readings = pd.DataFrame([true] * 2) * np.random.default_rng(0).normal(1, 0.005, (2, 42))
    best = through_nl(dr.to_pyomo(model, readings, meters), tmp_path)
    assert 2 * best == pytest.approx(dr.reconcile(model, readings, meters).chi2, 1e-5)

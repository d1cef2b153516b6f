"""The specification's use cases, through the facade. It gives two of them the number 005."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import drmodels as dr
from drmodels import cape_open
from drmodels.cape_open import CapePEDRVariableType as Type
from drmodels.cape_open import EquationSet, PEDRManager
from tests.reference.problems import PROBLEMS, arguments

FLOWS = ["f1", "f2", "f3", "f4", "f5", "f6"]
TRUE = np.array([100.0, 64, 36, 64, 36, 100])
BALANCES = {"tee": "f1 = f2 + f3", "cooler": "f2 = f4", "valve": "f3 = f5", "join": "f4 + f5 = f6"}


def published(name):
    given = arguments(name)
    readings = given.pop("readings")
    manager = PEDRManager({name: EquationSet(**given)})
    manager.SetData("run", Type.CAPE_MEASURED, readings.columns, readings.to_numpy())
    manager.SetModelRef(name)
    manager.SetDataRef("run")
    return manager


def bypass(**options):
    meters = [dr.Instrument(tag, sigma=1.0) for tag in FLOWS]
    return EquationSet(dr.model_from_equations(BALANCES), meters, **options)


def noise(rows, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, 6))


def test_uc001_get_process_measurement():
    manager, matrix = PEDRManager(), np.array([[1.0, 2.0], [3.0, np.nan]])
    manager.SetData("day", Type.CAPE_MEASURED, ["a", "b"], matrix)
    manager.SetData("night", Type.CAPE_MEASURED, ["a", "b"], [5, 6])
    matrix[0, 0] = manager.GetData("day")[2][0, 1] = 99
    kind, names, values = manager.GetData("day")
    assert (kind, names) == (Type.CAPE_MEASURED, ["a", "b"])
    assert_array_equal(values, [[1, 2], [3, np.nan]])
    assert_array_equal(manager.GetData("night")[2], [[5, 6]])


def test_uc002_get_process_model():
    meters = [dr.Instrument(tag, sigma=1.0) for tag in "ab"]
    texts = {"equal": "a = b", "double": "a = 2 * b"}
    manager = PEDRManager(
        {name: EquationSet(dr.model_from_equations([text]), meters) for name, text in texts.items()}
    )
    manager.SetData("run", Type.CAPE_MEASURED, ["b", "a"], [4, 10])
    manager.SetDataRef("run")
    for name, projection in {"equal": [7, 7], "double": [9.6, 4.8]}.items():
        manager.SetModelRef(name)
        manager.Reconcile()
        assert_allclose(manager.GetVariablesValue(["a", "b"]), projection)


@pytest.mark.parametrize("name", ["valle_p04_nj_bypass", "nj_bypass_gross_error_f2"])
def test_uc003_gross_error_detection(name):
    expected = PROBLEMS[name]["recomputed"]
    present = expected["objective"] > expected["chi2_critical_95"]
    assert published(name).GetGrossError("run", name)[0] == present


def test_uc003_scatter_that_no_meter_explains_is_an_error_of_unknown_type():
    scattered = TRUE + np.array([[1.5], [-1.5]] * 4) * [1, -1, -1, 1, 1, -1]
    assert PEDRManager().GetGrossError(scattered, bypass()) == (True, 0, "unknown")


@pytest.mark.parametrize("faulty", range(6))
def test_uc004_identifies_a_sensor(faulty):
    equations = bypass(leaks=["cooler", "valve"])  # a leak at either end would mimic f1 or f6
    found = PEDRManager().GetGrossError(TRUE + 12 * np.eye(6)[faulty], equations)
    assert found == (True, faulty + 1, "sensor biased")


def test_uc004_identifies_a_leak():
    manager, leaking = PEDRManager(), [100, 64, 36, 44, 36, 80]
    found = manager.GetGrossError(leaking, bypass(leaks=["valve", "cooler"]))
    assert found == (True, 2, "process leak")
    assert_allclose(manager.diagnosis.faults["size"], [20])


def test_uc004_blames_no_one_if_the_data_cannot():
    model = dr.model_from_equations({"tee": "a = b + c"})
    meters, manager = [dr.Instrument(tag, sigma=1.0) for tag in "abc"], PEDRManager()
    sealed, open_ = EquationSet(model, meters), EquationSet(model, meters, leaks="tee")
    assert manager.GetGrossError([120, 60, 40], sealed) == (True, 0, "sensor biased")
    assert manager.GetGrossError([120, 60, 40], open_) == (True, 0, "sensor biased or process leak")
    assert np.isnan(manager.CompensateGrossError([120, 60, 40], sealed)).all()


def test_uc005_compensation_subtracts_a_well_known_bias():
    sound = TRUE + noise(100)
    corrected = PEDRManager().CompensateGrossError(sound + [0, 5, 0, 0, 0, 0], bypass())
    # Least squares on the other five meters gives f2 these weights.
    estimate = sound.mean(axis=0) @ [0.25, 0, -0.25, 0.5, -0.25, 0.25]
    assert_allclose(corrected[:, 1], sound[:, 1] - sound[:, 1].mean() + estimate, atol=1e-6)
    assert_array_equal(np.delete(corrected, 1, axis=1), np.delete(sound, 1, axis=1))


def test_uc005_compensation_follows_a_step_in_the_meters_own_unit():
    meters = [dr.Instrument(tag, "t", sigma=1.0) for tag in "abc"]
    meters.append(dr.Instrument("d", "t", sigma=1.0, unit="degF"))
    model = dr.model_from_equations(["t = u"])
    sound = noise(200)[:, :4] + [100, 100, 100, 212]
    faulty = sound.copy()
    faulty[80:, 3] += 15
    faulty[30, 0] += 40
    equations = EquationSet(model, meters, units={"t": "degC"})
    corrected = PEDRManager().CompensateGrossError(faulty, equations)
    sound[30, 0] = np.nan
    assert_allclose(corrected, sound, atol=0.4)


def test_uc005_compensation_removes_a_poorly_known_bias_so_the_variance_is_right():
    manager = PEDRManager({"bypass": bypass()})
    corrected = manager.CompensateGrossError(TRUE + [0, 12, 0, 0, 0, 0], "bypass")
    assert_array_equal(corrected, [[100, np.nan, 36, 64, 36, 100]])
    manager.SetData("clean", Type.CAPE_MEASURED, FLOWS, corrected)
    manager.SetModelRef("bypass")
    manager.SetDataRef("clean")
    manager.Reconcile()
    assert_allclose(manager.GetVariablesValue(["f2"]), [64])
    assert_allclose(manager.GetVariablesVarianceValue(["f2"]), [4 * 0.25**2 + 0.5**2])


def test_uc005_compensation_removes_a_bias_that_the_same_repeats_gave():
    faulty = TRUE + noise(100) + [0, 5, 0, 0, 0, 0]
    corrected = PEDRManager().CompensateGrossError(faulty, bypass(window="all"))
    assert np.isnan(corrected[:, 1]).all()


def test_uc005_compensation_does_not_bend_sound_readings_round_a_leak():
    manager, leaking = PEDRManager(), [100, 64, 36, 44, 36, 80]
    with pytest.raises(cape_open.ECapeUnknown, match="leak at cooler"):
        manager.CompensateGrossError(leaking, bypass(leaks=BALANCES))
    assert_allclose(manager.diagnosis.result.values[FLOWS], [leaking])


def test_uc005_compensation_keeps_the_layout_of_a_table():
    table = pd.DataFrame([TRUE + [0, 12, 0, 0, 0, 0]], columns=FLOWS).assign(other=7).iloc[:, ::-1]
    table.columns = table.columns.str.upper()
    corrected = PEDRManager().CompensateGrossError(table, bypass())
    assert_array_equal(corrected, [[7, 100, 36, 64, 36, np.nan, 100]])


@pytest.mark.parametrize("solver", ["auto", "embedded-ipopt"])
@pytest.mark.parametrize("name", ["valle_p04_nj_bypass", "vdi2048", "pai_fisher"])
def test_uc005_reconcile_redundant_variables(name, solver):
    manager, expected = published(name), PROBLEMS[name]["recomputed"]
    assert manager.CheckForPreconditions("run", name) is True
    manager.SetSolverRef(solver)
    manager.Reconcile()
    names = list(PROBLEMS[name]["measured"])
    values, sigmas = ([expected[k][n] for n in names] for k in ("reconciled", "sigma_reconciled"))
    assert_allclose(manager.GetVariablesValue(names), values, rtol=1e-5)
    assert_allclose(manager.GetVariablesVarianceValue(names), np.square(sigmas), rtol=1e-4)
    assert_allclose(manager.GetObjectiveFunctionValue(), expected["objective"], rtol=1e-5)
    assert ("ipopt" in manager.result.windows["solver"].iloc[0]) or solver == "auto"


def test_uc006_estimate_unmeasured_observable_variables():
    manager = published("nj_bypass_unmeasured_3_4")
    manager.Reconcile()
    assert_allclose(manager.GetVariablesValue(["f3", "f4"]), [36.242, 64.252])
    assert_allclose(manager.GetVariablesVarianceValue(["f3", "f4"]), [0.6, 0.6])
    assert_allclose(manager.result.covariance(["f3", "f4"]), [[0.6, -0.4], [-0.4, 0.6]])


def test_uc006_gives_no_number_for_what_is_not_observable():
    manager = published("nj_bypass_unmeasured_2_3_4_5")
    manager.Reconcile()
    assert_allclose(manager.GetVariablesValue(["f1", "f2"]), [100.395, np.nan])
    assert_allclose(manager.GetVariablesVarianceValue(["f1", "f2"]), [0.5, np.nan])


def test_uc007_estimate_uncertain_parameter():
    manager, problem = published("rooney_biegler"), PROBLEMS["rooney_biegler"]
    assert manager.CheckForPreconditions("run", "rooney_biegler") is True
    manager.Estimate()
    names, expected = problem["parameters"], problem["published"]
    values = [expected["parameters"][name] for name in names]
    assert_allclose(manager.GetParametersValue(names), values, rtol=1e-4)
    assert_allclose(manager.GetObjectiveFunctionValue() / 6, expected["objective_per_row"])
    variances = np.diag(problem["recomputed"]["covariance_unscaled"])
    assert_allclose(manager.GetVariablesVarianceValue(names)[0], variances, rtol=1e-4)


def test_uc007_gives_no_number_for_parameters_that_only_act_together():
    model = dr.model_from_equations(["y = (p + q) * x"], start={"p": 1, "q": 1})
    meters = [dr.Instrument("x", sigma=0), dr.Instrument("y", sigma=0.1)]
    manager = PEDRManager({"line": EquationSet(model, meters, parameters=["p", "q"])})
    manager.SetData("run", Type.CAPE_MEASURED, ["x", "y"], [[1, 3.0], [2, 6.1], [3, 8.9]])
    assert manager.CheckForPreconditions("run", "line") is False
    manager.SetModelRef("line")
    manager.SetDataRef("run")
    manager.Estimate()
    assert np.isnan(manager.GetParametersValue(["p", "q"])).all()
    assert np.isnan(manager.GetVariablesValue(["p", "q"])).all()
    assert np.isnan(manager.GetData("run", Type.CAPE_ESTIMATED)[2]).all()


def test_reconcile_holds_a_fixed_parameter_and_estimate_frees_it():
    model = dr.model_from_equations(["y = k * x"], start={"k": 2})
    model.k.fix()
    meters = [dr.Instrument("x", sigma=0), dr.Instrument("y", sigma=1)]
    manager = PEDRManager({"line": EquationSet(model, meters, parameters="k")})
    manager.SetData("run", Type.CAPE_MEASURED, ["x", "y"], [[1, 3], [2, 6]])
    manager.SetModelRef("line")
    manager.SetDataRef("run")
    manager.Estimate()
    assert_allclose(manager.GetParametersValue("k"), [3])
    manager.Reconcile()
    assert_allclose(manager.GetVariablesValue("y"), [[2], [4]])


@pytest.mark.parametrize("solved", [False, True])
def test_uc008_get_the_classification(solved):
    model = dr.model_from_equations(["a = b", "c = a + d", "e + f = c"])
    meters = [dr.Instrument(tag, sigma=1.0) for tag in "abd"]
    manager = PEDRManager({"plant": EquationSet(model, meters)})
    manager.SetData("run", Type.CAPE_MEASURED, list("abd"), [10, 11, 5])
    manager.SetModelRef("plant")
    manager.SetDataRef("run")
    if solved:
        manager.Reconcile()
    assert manager.GetVariablesType(list("adce")) == [
        Type.CAPE_REDUNDANT,
        Type.CAPE_NONREDUNDANT,
        Type.CAPE_OBSERVABLE,
        Type.CAPE_NONOBSERVABLE,
    ]
    assert [manager.GetDegreeOfRedundancy(name) for name in "adce"] == [1, 0, 0, -1]


def test_uc008_get_results():
    manager = published("nj_bypass_unmeasured_3_4")
    manager.Reconcile()
    expected = PROBLEMS["nj_bypass_unmeasured_3_4"]["recomputed"]
    assert manager.GetDegreeOfRedundancy("f1") == expected["dof"]
    groups = {Type.CAPE_RECONCILED: {"f1", "f2", "f5", "f6"}, Type.CAPE_ESTIMATED: {"f3", "f4"}}
    for kind, group in groups.items():
        found, names, values = manager.GetData("run", kind)
        assert (found, set(names)) == (kind, group)
        assert_allclose(values, [[expected["reconciled"][name] for name in names]])
    assert manager.GetData("run")[0] == Type.CAPE_MEASURED


def test_a_log_out_of_order_with_a_shared_device_is_compensated_row_by_row():
    meters = [dr.Instrument(t, sigma=1.0, device="pair" if t in ("f2", "f5") else t) for t in FLOWS]
    equations = EquationSet(dr.model_from_equations(BALANCES), meters, window="2min")
    times = pd.date_range("2025-01-01", periods=120, freq="1min")
    sound = pd.DataFrame(np.outer(np.repeat(np.linspace(1, 2, 60), 2), TRUE), times, FLOWS)
    # Seeds 0 and 1 each draw a mean 3 sigmas from balance, which is reported as a second fault.
    sound = (sound + noise(120, seed=2)).sample(frac=1, random_state=0)
    faulty, manager = sound * [1, 1.1, 1, 1, 1.1, 1], PEDRManager()
    assert manager.GetGrossError(faulty, equations) == (True, 2, "sensor biased")
    assert_allclose(manager.CompensateGrossError(faulty, equations), sound, atol=0.6)


def test_a_leak_is_numbered_by_the_block_that_holds_it():
    model = pyo.ConcreteModel()
    for name in "abcd":
        model.add_component(name, dr.blocks.Stream())
    for name, (inlet, outlet) in {"p1": "ab", "p2": "bc", "p3": "cd"}.items():
        model.add_component(name, dr.blocks.Pipe(model.component(inlet), model.component(outlet)))
    meters = [dr.Instrument(name, f"{name}.flow", sigma=1.0) for name in "abcd"]
    equations = EquationSet(model, meters, leaks=[model.p3, model.p1, model.p2])
    assert PEDRManager().GetGrossError([100, 100, 80, 80], equations) == (True, 3, "process leak")

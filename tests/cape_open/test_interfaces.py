"""Names, arguments, order of calls and errors."""

import inspect

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import drmodels as dr
from drmodels import cape_open
from drmodels.cape_open import ECapeInvalidArgument, ECapeUnknown, EquationSet, PEDRManager

BOUNDED = "variablesName variableLBdim variableUBdim"
# The [in] arguments of section 3.6.
SPECIFIED = {
    "ICapePEDRData": {
        "GetData": "experimentName",
        "SetData": "experimentName variablesType variablesName variablesValue",
    },
    "ICapePEDRInformation": {
        "GetVariablesType": "variablesName",
        "GetVariablesValue": BOUNDED,
        "GetParametersValue": "parametersName",
        "GetVariablesVarianceValue": BOUNDED,
        "GetObjectiveFunctionValue": "",
        "GetDegreeOfRedundancy": "variableName",
        "SetModelRef": "modelName",
        "SetDataRef": "experimentName",
        "SetSolverRef": "solverName",
        "Reconcile": "",
        "Estimate": "",
    },
    "ICapePEDRGrossError": {
        "GetGrossError": "measuredData redundantModel",
        "CompensateGrossError": "measuredData redundantModel",
        "CheckForPreconditions": "measuredData processModel",
    },
}


def ready(model=None, **readings):
    readings = readings or {"a": 10, "b": 12}
    model = dr.model_from_equations(["a = b"]) if model is None else model
    meters = [dr.Instrument(tag, sigma=1.0) for tag in readings]
    manager = PEDRManager({"plant": EquationSet(model, meters)})
    manager.SetData("run", "CAPE_MEASURED", list(readings), readings)
    manager.SetModelRef("plant")
    manager.SetDataRef("run")
    return manager


@pytest.mark.parametrize("interface", SPECIFIED)
def test_every_method_has_the_specified_name_and_arguments(interface):
    assert isinstance(PEDRManager(), getattr(cape_open, interface))
    for name, arguments in SPECIFIED[interface].items():
        method = getattr(getattr(cape_open, interface), name)
        expected = ["self", *arguments.split()]
        assert list(inspect.signature(method).parameters)[: len(expected)] == expected
        assert method.__doc__


@pytest.mark.parametrize(
    "values",
    [
        [1, np.nan],
        [[1, None]],
        np.ma.array([1, 5], mask=[False, True]),
        {"b": np.nan, "a": 1},
        pd.Series({"b": np.nan, "a": 1}),
        pd.DataFrame({"b": [np.nan], "other": ["text"], "a": [1]}),
    ],
)
def test_forms_of_data(values):
    manager = PEDRManager()
    manager.SetData("run", "CAPE_MEASURED", ["a", "b"], values)
    assert_array_equal(manager.GetData("run")[2], [[1, np.nan]])


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("GetData", ["rum"], "Did you mean 'run'"),
        ("GetData", ["run", "CAPE_OBSERVABLE"], "type of data"),
        ("SetData", [1, "CAPE_MEASURED", ["a"], [1]], "as text"),
        ("SetData", ["x", "CAPE_MEASURED", [], []], "one or more names"),
        ("SetData", ["x", "CAPE_MEASURED", ["a"], []], "no rows"),
        ("SetData", ["x", "CAPE_MEASURED", ["a", "a"], [1, 2]], "repeats a"),
        ("SetData", ["x", "CAPE_MEASURED", ["a", "b"], [1, 2, 3]], "a column for each name"),
        ("SetData", ["x", "CAPE_MEASURED", ["a", "b"], [[1, 2], [3]]], "differ in length"),
        ("SetData", ["x", "CAPE_MEASURED", ["a", "b"], [1, "high"]], "high"),
        ("SetModelRef", ["plan"], "Did you mean 'plant'"),
        ("SetDataRef", [["run"]], "no experiment"),
        ("SetSolverRef", ["ipop"], "Did you mean 'ipopt'"),
        ("GetVariablesType", [["z"]], "'z'"),
        ("GetVariablesValue", [["a"], [1], [2]], "runs from 1 to 1"),
        ("GetVariablesVarianceValue", [["a", "b"], [1], [1]], "for each name"),
        ("GetDegreeOfRedundancy", ["z"], "'z'"),
        ("GetGrossError", [[1, 2, 3], "plant"], "a column for each name"),
        ("GetGrossError", [[1, np.nan], "plant"], "not redundant"),
        ("CompensateGrossError", ["run", "other"], "no model"),
        ("CheckForPreconditions", [{"a": 1}, "plant"], "'b'"),
    ],
)
def test_invalid_arguments(method, arguments, message):
    manager = ready()
    manager.Reconcile()
    with pytest.raises(ECapeInvalidArgument, match=message) as raised:
        getattr(manager, method)(*arguments)
    assert isinstance(raised.value, dr.InputError)
    assert_allclose(manager.GetVariablesValue(["a"]), [11])


def test_a_bare_model_is_refused():
    with pytest.raises(ECapeInvalidArgument, match="EquationSet"):
        PEDRManager({"plant": pyo.ConcreteModel()})


def test_calls_out_of_order():
    with pytest.raises(ECapeUnknown, match="SetModelRef"):
        PEDRManager().Reconcile()
    manager = ready()
    with pytest.raises(ECapeUnknown, match="Call Reconcile"):
        manager.GetObjectiveFunctionValue()
    manager.Reconcile()
    with pytest.raises(ECapeUnknown, match="call Estimate"):
        manager.GetParametersValue(["k"])


def test_a_result_does_not_outlive_its_readings():
    manager = ready()
    manager.Reconcile()
    manager.SetData("run", "CAPE_MEASURED", ["a", "b"], [20, 22])
    with pytest.raises(ECapeUnknown, match="Call Reconcile"):
        manager.GetVariablesValue(["a"])
    with pytest.raises(ECapeInvalidArgument, match="no CAPE_RECONCILED"):
        manager.GetData("run", "CAPE_RECONCILED")
    manager.Reconcile()
    assert_allclose(manager.GetVariablesValue(["a"]), [21])


def test_reconcile_raises_only_its_one_error():
    manager = ready()
    manager.SetData("run", "CAPE_MEASURED", ["a"], [1])
    with pytest.raises(ECapeUnknown, match="'b'"):
        manager.Reconcile()
    with pytest.raises(ECapeUnknown):
        ready(dr.model_from_equations(["a**2 + b**2 = -1"])).Reconcile()


def test_data_beyond_the_limit_or_the_memory(monkeypatch):
    manager = PEDRManager()
    with pytest.raises(cape_open.ECapeOutOfResources, match="limit"):
        manager.SetData("run", "CAPE_MEASURED", ["a", "b"], np.broadcast_to(1.0, (10**9, 2)))

    class Huge:
        def __array__(self, *args, **kwargs):
            raise MemoryError

    with pytest.raises(cape_open.ECapeNoMemory):
        manager.SetData("run", "CAPE_MEASURED", ["a", "b"], Huge())


def test_no_redundancy_fails_the_preconditions():
    assert ready().CheckForPreconditions([1, np.nan], "plant") is False


def test_bounds_choose_members_of_an_indexed_variable():
    model = pyo.ConcreteModel()
    model.a, model.stage, model.part = pyo.Var(), pyo.Var(range(4)), pyo.Var(["x", "y"])
    model.stages = pyo.Constraint(range(4), rule=lambda m, k: m.stage[k] == m.a + k)
    model.parts = pyo.Constraint(["x", "y"], rule=lambda m, k: m.part[k] == m.a * (1 + (k == "y")))
    manager = ready(model, a=10)
    manager.Reconcile()
    assert_allclose(manager.GetVariablesValue(["stage"]), [10, 11, 12, 13])
    chosen = ["stage", "a", "part"], [1, 1, 2], [2, 1, 2]
    assert_allclose(manager.GetVariablesValue(*chosen), [11, 12, 10, 20])
    assert_allclose(manager.GetVariablesVarianceValue(*chosen), [1, 1, 1, 4])


def test_the_type_is_the_least_that_holds_in_every_row():
    manager = ready(a=[10, 10], b=[12, np.nan])
    manager.Reconcile()
    assert manager.GetVariablesType(["a", "b"]) == ["CAPE_NONREDUNDANT", "CAPE_OBSERVABLE"]
    assert_allclose(manager.GetVariablesValue(["a"]), [[11], [10]])

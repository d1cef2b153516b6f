import gc
import io
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp, mpec

from estimators.errors import InputError
from estimators.models.names import find_quantity
from tests.models.evaluate import compile_model, evaluate


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.feed = pyo.Var(initialize=10, bounds=(-5, 50), within=pyo.NonNegativeReals)
    m.x = pyo.Var(["a", "b"], [1])
    m.loss = pyo.Var(initialize=1)
    m.loss.fix()
    m.k = pyo.Param(mutable=True, initialize=2, within=pyo.NonNegativeReals)
    m.unit = pyo.Block()
    m.unit.out = pyo.Var()
    m.unit.gain = pyo.Expression(expr=m.unit.out / m.feed)
    m.unit.law = pyo.Constraint(expr=m.unit.out == m.k * m.x["a", 1])
    m.balance = pyo.Constraint(expr=m.feed == m.x["a", 1] + m.x["b", 1] + m.loss)
    return m


POINT = {"feed": 10, "x[a,1]": 2, "x[b,1]": 3, "unit.out": 5, "k": 7, "loss": 0.5}


def name_found(compiled, entry):
    return compiled.quantity_names[find_quantity(compiled, entry, "Instrument 'FT1'")]


def test_names_kinds_rows_and_bounds(m):
    m.cost = pyo.Objective(expr=m.feed)
    m.dual = pyo.Suffix()
    m.spare = pyo.Var()
    c = compile_model(m)
    assert c.variables.names == ("feed", "x[a,1]", "x[b,1]", "spare", "unit.out")
    assert list(zip(c.quantity_names, c.quantity_kinds, strict=True))[3:] == [
        ("loss", "fixed"),
        ("spare", "variable"),
        ("unit.out", "variable"),
        ("unit.gain", "expression"),
    ]
    assert c.equation_names == ("balance", "unit.law")
    assert list(evaluate(c, "equations", POINT | {"spare": 0})) == [4, 1]
    assert list(evaluate(c, "quantities", POINT | {"spare": 0})) == [10, 2, 3, 1, 0, 5, 0.5]
    np.testing.assert_equal(c.variables.start[:2], [10, np.nan])
    assert list(c.variables.lower[:2]) == [0, -math.inf]
    assert list(c.variables.upper[:2]) == [50, math.inf]
    assert c.parameters.symbols.shape == c.inequalities.shape == (0, 1)


def test_parameters(m):
    c = compile_model(m, ["k", m.loss, m.x])
    assert c.parameters.names == ("k", "loss", "x[a,1]", "x[b,1]")
    assert list(c.parameters.start[:2]) == [2, 1]
    assert c.parameters.lower[0] == 0
    assert c.variables.names == ("feed", "unit.out")
    assert c.quantity_kinds[c.quantity_names.index("k")] == "parameter"
    assert list(evaluate(c, "equations", POINT)) == [4.5, -9]
    assert compile_model(m, "loss").parameters.names == ("loss",)
    assert compile_model(m, m.x).parameters.names == compile_model(m, "x").parameters.names


def test_indexed_param_with_a_default_is_left_as_it_was(m):
    m.ua = pyo.Param([1, 2, 3], mutable=True, default=4)
    m.duty = pyo.Constraint(expr=m.feed == m.ua[1] * m.ua[2])
    assert compile_model(m, "ua").parameters.names == ("ua[1]", "ua[2]")
    assert list(m.ua.sparse_keys()) == [1, 2]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (["los"], "'los' is not.*Did you mean 'loss'"),
        (["x", "x['a', 1]"], r"'x\[a,1\]' is listed twice"),
        (["rho"], "'rho' is an immutable Param"),
        (["cp[1]"], r"'cp\[1\]' is an immutable Param"),
        (["unit.gain"], "named expression"),
        ([4.2], "mutable=True"),
    ],
)
def test_bad_parameters(m, parameters, message):
    m.rho = pyo.Param(initialize=1000)
    m.cp = pyo.Param([1], initialize=4.2)
    with pytest.raises(InputError, match=message):
        compile_model(m, parameters)


def test_inputs(m):
    m.loss.fix(None)
    c = compile_model(m, inputs=["loss", m.k, "feed", "unit.gain", "nothing", "loss"])
    assert c.variables.names == ("feed", "x[a,1]", "x[b,1]", "loss", "unit.out", "k")
    assert c.quantity_kinds == ("variable",) * 6 + ("expression",)
    assert list(evaluate(c, "equations", POINT)) == [4.5, -9]


def test_inequalities_and_ranges(m):
    m.open = pyo.Param(mutable=True, initialize=math.inf)
    m.least = pyo.Constraint(expr=m.feed >= 4)
    m.band = pyo.Constraint(expr=(1, m.unit.out, m.k))
    m.half = pyo.Constraint(expr=(3, m.feed, m.open))
    m.pinned = pyo.Constraint(expr=(6.0, m.feed, 6))
    m.holds = pyo.Constraint(expr=m.loss <= 2)
    c = compile_model(m)
    assert c.inequality_names == ("least", "band", "band", "half")
    assert list(evaluate(c, "inequalities", POINT)) == [-6, -4, 3, -7]
    assert evaluate(c, "equations", POINT)[c.equation_names.index("pinned")] == 4


def test_bound_on_an_estimated_parameter_is_an_inequality(m):
    m.open = pyo.Param(mutable=True, initialize=math.inf)
    m.feed.bounds = (m.k, 3 * m.k)
    m.unit.out.setub(m.open)
    c = compile_model(m)
    assert (c.variables.lower[0], c.variables.upper[0], c.variables.upper[-1]) == (2, 6, math.inf)
    c = compile_model(m, "k")
    assert (c.variables.lower[0], c.variables.upper[0]) == (0, math.inf)
    assert list(evaluate(c, "inequalities", POINT)) == [-3, -11]


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_constraint_without_unknowns(scale):
    m = pyo.ConcreteModel()
    m.f = pyo.Var([1, 2, 3], initialize={1: 0.1 * scale, 2: 0.2 * scale, 3: 0.3 * scale})
    m.f.fix()
    m.gap = pyo.Expression(expr=m.f[1] + m.f[2] - m.f[3])
    m.closed = pyo.Constraint(expr=2 * m.gap / 3 == 0)
    m.below = pyo.Constraint(expr=m.gap <= 0)
    c = compile_model(m)
    assert c.equations.is_dense() and c.equations.is_zero() and c.equations.shape == (1, 1)
    assert c.inequality_names == ()
    m.f[3].fix(0.2999999 * scale)
    with pytest.raises(InputError, match="'closed'.*no unknown"):
        compile_model(m)
    m.closed.deactivate()
    with pytest.raises(InputError, match="'below'.*no unknown"):
        compile_model(m)


def test_deactivated_parts_stay_only_where_used(m):
    m.view = pyo.Reference(m.unit.out)
    m.unit.deactivate()
    c = compile_model(m)
    assert c.quantity_names == ("feed", "x[a,1]", "x[b,1]", "loss")
    assert c.equation_names == ("balance",)
    m.link = pyo.Constraint(expr=m.unit.gain == 1)
    m.balance.deactivate()
    c = compile_model(m)
    assert c.quantity_names[-2:] == ("unit.out", "unit.gain")
    assert c.equation_names == ("link",)


def test_sub_block(m):
    c = compile_model(m.unit, "k")
    assert set(c.variables.names) == {"unit.out", "x[a,1]", "feed"}
    assert c.equation_names == ("unit.law",)
    assert [name_found(c, name) for name in ("out", "gain")] == ["unit.out", "unit.gain"]


def test_references_and_indexed_blocks():
    m = pyo.ConcreteModel()
    m.tray = pyo.Block([1, 2])
    for tray in m.tray.values():
        tray.inner = pyo.Block()
        tray.inner.T = pyo.Var()
        tray.inner.law = pyo.Constraint(expr=tray.inner.T >= 0)
    m.T = pyo.Reference(m.tray[:].inner.T)
    m.top = pyo.Reference(m.tray[1].inner.T)
    m.inners = pyo.Reference(m.tray[:].inner)
    m.laws = pyo.Reference(m.tray[:].inner.law)
    c = compile_model(m)
    names = ("tray[1].inner.T", "tray[2].inner.T")
    assert c.quantity_names == names
    assert len(c.inequality_names) == 2
    assert {name_found(c, name) for name in ("T[1]", "top", m.top, "inners[1].T")} == {names[0]}
    assert compile_model(m, "T").parameters.names == names
    assert compile_model(m, [m.T]).parameters.names == names
    assert compile_model(m.tray).quantity_names == names


def test_spellings(m):
    m.y = pyo.Var([1, "1", "2", "a,b", "c d", "e[1]"])
    c = compile_model(m)
    for entry in ("x[a,1]", "x['a', 1]", ' x[("a",1)] ', m.x["a", 1], m.clone().x["a", 1]):
        assert name_found(c, entry) == "x[a,1]"
    assert name_found(c, "y[ 1 ]") == "y[1]"
    assert name_found(c, 'y["1"]') == "y['1']"
    assert name_found(c, "y[2]") == "y['2']"
    for index in ("a,b", "c d", "e[1]"):
        assert name_found(c, f'y["{index}"]') == m.y[index].name
    for entry, message in [
        ("fed", "Did you mean 'feed'"),
        ("x", "is indexed"),
        (m.x, "is indexed"),
        (2 * m.feed, "named expression"),
    ]:
        with pytest.raises(InputError, match=f"^Instrument 'FT1'.*{message}"):
            name_found(c, entry)


def test_model_is_not_changed(m):
    def printed():
        m.pprint(stream := io.StringIO())
        return stream.getvalue()

    before = printed()
    compile_model(m, "k", ["loss"])
    assert printed() == before


def derivative(m):
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.t)
    m.bad = dae.DerivativeVar(m.level)


def disjunct(m):
    m.bad = gdp.Disjunct()


def logical(m):
    m.on = pyo.BooleanVar()
    m.bad = pyo.LogicalConstraint(expr=~m.on)


def fixed_without_value(m):
    m.bad = pyo.Var()
    m.bad.fix()


def param_without_value(m):
    m.bad = pyo.Param(mutable=True)
    m.law = pyo.Constraint(expr=m.feed == m.bad)


def bound_without_value(m):
    m.bad = pyo.Param(mutable=True)
    m.feed.setub(m.bad)


def adding(build):
    return lambda m: m.add_component("bad", build(m))


@pytest.mark.parametrize(
    "spoil",
    [
        derivative,
        disjunct,
        logical,
        fixed_without_value,
        param_without_value,
        bound_without_value,
        adding(lambda m: pyo.Var(within=pyo.Binary)),
        adding(lambda m: pyo.Var([1, 2], within=pyo.Integers)),
        adding(lambda m: pyo.Var(bounds=(2, 1))),
        adding(lambda m: pyo.Var(bounds=(None, -1), within=pyo.NonNegativeReals)),
        adding(lambda m: pyo.SOSConstraint(var=m.x, sos=1)),
        adding(lambda m: mpec.Complementarity(expr=mpec.complements(m.feed >= 0, m.loss >= 0))),
        adding(lambda m: pyo.Constraint(expr=m.feed == 1 / (m.k - 2))),
        adding(lambda m: pyo.Constraint(expr=(m.k, m.feed, 1))),
        adding(lambda m: pyo.Constraint(rule=lambda _: pyo.Constraint.Infeasible)),
    ],
)
def test_refused_by_name(m, spoil):
    spoil(m)
    with pytest.raises(InputError, match="'bad"):
        compile_model(m)


def test_accepted_once_fixed_discretised_or_deactivated(m):
    derivative(m)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=2)
    m.on = pyo.Var(within=pyo.Binary)
    m.on.fix(1)
    m.mode = gdp.Disjunct()
    m.mode.deactivate()
    m.unset = pyo.Param(mutable=True)
    m.empty = pyo.Expression()
    assert len(compile_model(m).equation_names) == 4


@pytest.mark.parametrize("model", [pyo.AbstractModel(), pyo.Block(), None, ["a = b"]])
def test_not_a_concrete_model(model):
    with pytest.raises(InputError, match="abstract|must be a Pyomo"):
        compile_model(model)


def test_deleted_variable_is_refused(m):
    m.del_component(m.x)
    gc.collect()
    with pytest.raises(InputError, match="'balance' uses a deleted"):
        compile_model(m)


def test_names_are_spelt_as_pyomo_spells_them():
    m = pyo.ConcreteModel()
    m.unit = pyo.Block(["a b", "x,y", 1.5])
    for unit in m.unit.values():
        unit.add_component("odd name.1", pyo.Var([(1, "2"), ("it's", 3)]))
        unit.inner = pyo.Block()
        unit.inner.level = pyo.Var()
    expected = {variable.name for variable in m.component_data_objects(pyo.Var)}
    assert set(compile_model(m).quantity_names) == expected

import io

import pyomo.environ as pyo
import pytest
from pyomo.network import Arc, Port

from estimators.errors import InputError
from estimators.models.parts import model_parts
from tests.models.evaluate import compile_model, evaluate


def splitter(rule=Port.Extensive):
    m = pyo.ConcreteModel()
    m.site = site = pyo.Block()
    site.unit = pyo.Block([1, 2, 3])
    for unit in site.unit.values():
        unit.flow = pyo.Var(["a", "b"])
        unit.T = pyo.Var()
        unit.hot = pyo.Expression(expr=unit.T + 273)
        unit.port = Port(initialize={"flow": (unit.flow, rule), "T": unit.hot})
    site.pipe = Arc([2, 3], rule=lambda b, i: (b.unit[1].port, b.unit[i].port), directed=True)
    return m


def expanded(m):
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    return m


def rows(model):
    c = compile_model(model)
    point = {name: 1.5**i for i, name in enumerate(sorted(c.variables.names))}
    return dict(zip(c.equation_names, evaluate(c, "equations", point), strict=True))


def printed(m):
    m.pprint(stream := io.StringIO())
    return stream.getvalue()


@pytest.mark.parametrize("rule", [Port.Extensive, Port.Equality])
@pytest.mark.parametrize("pick", [lambda m: m, lambda m: m.site, lambda m: m.site.unit[1]])
def test_same_as_pyomo_expansion_and_model_unchanged(rule, pick):
    m = splitter(rule)
    before = printed(m)
    assert rows(pick(m)) == rows(pick(expanded(splitter(rule))))
    assert printed(m) == before
    assert rows(m) == rows(expanded(m)) != {}


def test_new_constraints_use_the_users_variables():
    m = splitter()
    assert model_parts(m).variables["site.unit[2].T"] is m.site.unit[2].T
    assert compile_model(m, [m.site.unit[2].T]).parameters.names == ("site.unit[2].T",)


@pytest.mark.parametrize("part", ["site.pipe[3]", "site.unit[3]"])
def test_closed_branch_sends_all_flow_down_the_other(part):
    m = splitter()
    m.find_component(part).deactivate()
    pipe = "site.pipe_expanded[2]"
    assert set(rows(m)) == {f"{pipe}.T_equality", *(f"{pipe}.flow_equality[{c}]" for c in "ab")}


def test_block_deactivated_after_expansion():
    m = expanded(splitter(Port.Equality))
    m.site.unit[3].deactivate()
    assert len(rows(m)) == 3
    assert not any("[3]" in name for name in compile_model(m).quantity_names)


def test_arc_inside_a_deactivated_block_is_off():
    m = splitter()
    m.bypass = pyo.Block()
    m.bypass.pipe = Arc(source=m.site.unit[1].port, destination=m.site.unit[3].port)
    m.bypass.deactivate()
    assert rows(m) == rows(splitter())


def test_ports_that_do_not_match():
    m = splitter()
    m.site.unit[3].port.remove("T")
    with pytest.raises(InputError, match=r"site.unit\[3\].port"):
        compile_model(m)


def test_flow_shared_with_arcs_expanded_earlier():
    m = expanded(splitter())
    m.late = Arc(source=m.site.unit[1].port, destination=m.site.unit[2].port)
    with pytest.raises(InputError, match="'late'.*already expanded"):
        compile_model(m)


def test_shared_components_keep_their_parents():
    m = splitter()
    m.flows = pyo.Reference(m.site.unit[1].flow[:])
    m.source = Port(initialize={"flow": m.flows})
    m.sink = Port()
    m.pipe = Arc(source=m.source, destination=m.sink)
    before = [(data, data.parent_block()) for data in m.component_data_objects()]
    assert "sink_auto_flow[a]" in compile_model(m).variables.names
    assert all(data.parent_block() is parent for data, parent in before)
    assert not m.sink.vars and m.flows.index_set().model() is m

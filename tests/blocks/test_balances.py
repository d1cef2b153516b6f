"""The units against component flows that are worked out directly."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drmodels import blocks
from drmodels.blocks import Stream
from tests.blocks.scipy_solver import jacobian, rank, residuals, solve, unknowns

GAS = blocks.formulas("N2", "H2", "NH3")
MASSES = np.array([28.014, 2.016, 17.031])
CP = {"N2": 1.0, "H2": 14.3, "NH3": 2.1}
amounts = st.lists(st.floats(1, 100), min_size=3, max_size=3).map(np.array)


def model_with(*names, **options):
    m = pyo.ConcreteModel()
    for name in names:
        m.add_component(name, Stream(**options))
    return m


def put(stream, parts, temperature=None):
    stream.flow.set_value(parts.sum())
    stream.fraction.set_values(dict(zip(GAS, parts / parts.sum(), strict=True)))
    if temperature is not None:
        stream.temperature.set_value(temperature)


def upset(model):
    """What enters minus what leaves, for each equation that does not hold."""
    equations = model.component_data_objects(pyo.Constraint, active=True)
    gaps = {e.name: pyo.value(e.expr.args[0] - e.expr.args[1]) for e in equations}
    return {name: gap for name, gap in gaps.items() if abs(gap) > 1e-7}


@given(amounts, amounts, st.floats(0.01, 0.5), st.sampled_from([0, 273.15]))
def test_a_leak_from_a_mixer_upsets_its_total_alone(a, b, lost, zero):
    m = model_with("a", "b", "c", components=GAS, temperature=True, cp=CP)
    m.unit = blocks.Mixer([m.a, m.b], m.c, energy=True)
    cp = np.array(list(CP.values()))
    put(m.a, a, zero + 20)
    put(m.b, b, zero + 90)
    put(m.c, (a + b) * (1 - lost), zero + (20 * a + 90 * b) @ cp / ((a + b) @ cp))
    (balance,) = blocks.leaking_balances(m)
    assert upset(m) == {balance: pytest.approx(lost * (a + b).sum())}


@given(amounts, amounts, amounts, st.floats(0.01, 0.5))
def test_a_leak_from_a_separator_is_of_its_first_outlet(a, b, c, lost):
    m = model_with("feed", "a", "b", "c", components=GAS)
    m.unit = blocks.Separator(m.feed, [m.a, m.b, m.c])
    for stream, parts in ((m.feed, a + b + c), (m.a, a * (1 - lost)), (m.b, b), (m.c, c)):
        put(stream, parts)
    assert upset(m) == {"unit.balance": pytest.approx(lost * a.sum())}


@given(amounts, st.floats(0.01, 0.3), st.floats(0.01, 0.5), st.sampled_from(["mole", "mass"]))
def test_a_reactor_on_either_basis(moles, extent, lost, basis):
    m = model_with("a", "b", components=GAS, basis=basis)
    m.unit = blocks.Reactor(m.a, m.b, "N2 + 3 H2 -> 2 NH3", reactant="H2", product="NH3")
    scale = MASSES if basis == "mass" else 1
    leaving = (moles + extent * np.array([-1, -3, 2])) * scale
    put(m.a, moles * scale)
    put(m.b, leaving * (1 - lost))
    m.unit.extent[1].set_value(extent)
    m.unit.conversion.set_value(3 * extent / moles[1])
    m.unit.selectivity.set_value(1)
    assert upset(m) == {"unit.balance": pytest.approx(lost * leaving.sum())}


@given(amounts)
def test_conversion_between_bases(moles):
    m = pyo.ConcreteModel()
    m.by_mole, m.by_mass = Stream(GAS, basis="mole"), Stream(GAS)
    put(m.by_mole, moles)
    put(m.by_mass, moles * MASSES)
    assert m.by_mole.mass_flow() == pytest.approx(m.by_mass.flow.value)
    assert m.by_mass.molar_flow() == pytest.approx(moles.sum())
    assert m.by_mass.mole_fraction["H2"]() == pytest.approx(m.by_mole.fraction["H2"].value)
    assert m.by_mole.mass_fraction["H2"]() == pytest.approx(m.by_mass.fraction["H2"].value)


def test_adiabatic_combustion_uses_up_its_fuel():
    gas = blocks.formulas("CO", "O2", "CO2", "N2")
    m = pyo.ConcreteModel()
    m.a = Stream(gas, only=["CO", "O2", "N2"], basis="mole", temperature=True, cp=30)
    m.b = Stream(gas, only=["O2", "CO2", "N2"], basis="mole", temperature=True)
    m.unit = blocks.Reactor(m.a, m.b, "CO + 0.5 O2 -> CO2", heats=[-283_000])
    m.unit.duty.fix(0)
    solve(m, {"a.flow": 100, "a.fraction[CO]": 0.03, "a.fraction[O2]": 0.2, "a.temperature": 25})
    assert m.unit.conversion.value == pytest.approx(1)
    assert m.b.temperature.value == pytest.approx(25 + 0.03 * 283_000 / 30)


def test_selectivity_counts_the_product_that_survives():
    m = model_with("a", "b", components={"A": 50, "B": 100, "C": 100}, basis="mole")
    m.unit = blocks.Reactor(m.a, m.b, ["2A -> B", "B -> C"], product="B")
    feed = {"a.flow": 100, "a.fraction[B]": 0, "a.fraction[C]": 0}
    solve(m, feed | {"unit.extent[1]": 20, "unit.extent[2]": 5})
    assert (m.unit.conversion.value, m.unit.selectivity.value) == pytest.approx((0.4, 0.75))


def test_a_junction_gives_its_outlets_one_mixture():
    m = model_with("a", "b", "c", "d", components=["water", "glycol"])
    m.unit = blocks.Junction([m.a, m.b], [m.c, m.d])
    fractions = {"a.fraction[glycol]": 0.4, "b.fraction[glycol]": 0.1}
    solve(m, {"a.flow": 1, "b.flow": 2, "c.flow": 0.5, **fractions})
    assert [s.fraction["glycol"].value for s in (m.c, m.d)] == pytest.approx([0.2, 0.2])


@pytest.mark.parametrize(
    "kind", [blocks.Pipe, blocks.Pump, blocks.Chiller, blocks.Splitter, blocks.Junction]
)
def test_no_equation_degenerates_at_zero_flow(kind):
    m = model_with("a", "b", components=GAS, temperature=True, pressure=True, cp=2)
    m.unit = kind(m.a, m.b)
    for variable in unknowns(m):
        variable.set_value(0 if variable.local_name == "flow" else 1 / 3)
    assert rank(jacobian(residuals(m), unknowns(m))) == len(residuals(m))


def test_friction_opposes_a_reversed_flow():
    m = model_with("a", "b", pressure=True)
    m.unit = blocks.Pipe(m.a, m.b, resistance=0.01)
    solve(m, {"a.flow": -10, "a.pressure": 2})
    assert m.b.pressure.value == pytest.approx(3)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_stands_alone(copy):
    m = model_with("a", "b", components=GAS)
    m.c = Stream(composition_of=m.a)
    m.feed, m.unit = blocks.Feed([m.a]), blocks.Splitter(m.a, [m.b, m.c])
    twin = copy(m)
    twin.out = blocks.Product([twin.b, twin.c])
    blocks.check_connections(twin)
    solve(twin, {"a.flow": 5, "b.flow": 2, "a.fraction[N2]": 0.2, "a.fraction[H2]": 0.7})
    assert twin.unit.outlet[2].flow is twin.c.flow
    assert twin.c.fraction["NH3"]() == pytest.approx(0.1)
    assert m.c.flow.value is None

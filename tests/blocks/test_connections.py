import pyomo.environ as pyo
import pytest
from pyomo.network import Arc, Port

from drmodels import InputError, blocks
from drmodels.blocks import Stream
from drmodels.blocks.connections import topology
from tests.blocks.scipy_solver import solve

GAS = blocks.formulas("CO", "O2", "CO2")
BURN = "2 CO + O2 -> 2 CO2"


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.a, m.b, m.c = Stream(GAS), Stream(GAS), Stream(GAS)
    m.fuel, m.mixture = Stream(GAS, only=["CO"]), Stream(GAS, only=["CO", "O2"])
    m.molar, m.total, m.named = Stream(GAS, basis="mole"), Stream(), Stream(list(GAS))
    m.named2, m.warm = Stream(list(GAS)), Stream(GAS, temperature=True)
    return m


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: blocks.Mixer([m.a, m.a], m.b), "a is connected to it twice"),
        (lambda m: blocks.Pipe(m.a, m.a), "a is connected to it twice"),
        (lambda m: blocks.Mixer([m.a, m.b], m.fuel), "O2 and CO2 in a has nowhere to go"),
        (lambda m: blocks.Separator(m.fuel, [m.a]), "O2 and CO2 in a comes from nowhere"),
        (lambda m: blocks.Splitter(m.a, [m.b, m.mixture]), "CO2 in a has nowhere.*to mixture"),
        (lambda m: blocks.Mixer([m.a, m.molar], m.b), "a is on a mass basis and molar on a mole"),
        (lambda m: blocks.Mixer([m.a, m.total], m.b), "only one of a and total has components"),
        (lambda m: blocks.Mixer([m.a, m.named], m.b), "CO has another formula.* in named"),
        (lambda m: blocks.Mixer([m.a], [m.b, m.c]), "outlet takes one stream"),
        (lambda m: blocks.Mixer([], m.b), "inlet has no stream"),
        (lambda m: blocks.Mixer(["a"], m.b), "'a', which is no Stream"),
        (lambda m: blocks.Mixer([m.a.flow], m.b), "'a.flow', which is no Stream"),
        (lambda m: blocks.Feed(Stream()), "in no model"),
        (lambda m: blocks.Mixer([m.a], m.b, energy=True), "temperature and heat capacity of a"),
        (lambda m: blocks.Pipe(m.warm, m.b), "b has no temperature"),
        (lambda m: blocks.Pipe(m.a, m.b, resistance=1), "needs pressures"),
        (lambda m: blocks.Pipe(m.a, m.b, resistance=-1), "resistance is -1"),
        (lambda m: blocks.Reactor(m.a, m.mixture, BURN), "CO2 is formed but has nowhere"),
        (lambda m: blocks.Reactor(m.fuel, m.b, BURN), "O2 reacts but comes from nowhere"),
        (lambda m: blocks.Reactor(m.a, m.b, "CO + O2 -> CO2"), r"O \(3 on the left, 2 on the"),
        (lambda m: blocks.Reactor(m.a, m.b, "2 CO + O2 -> 2 Co2"), "Did you mean 'CO2'"),
        (lambda m: blocks.Reactor(m.named, m.named2, BURN), "without a formula or a molar mass"),
        (lambda m: blocks.Reactor(m.a, m.b, BURN, product="O2"), "'O2' cannot be its product"),
        (lambda m: blocks.Reactor(m.a, m.b, BURN, reactant="CO2"), "cannot be its reactant"),
        (lambda m: blocks.Reactor(m.a, m.b, BURN, heats=[1, 2]), "a number for each reaction"),
        (lambda m: blocks.Reactor(m.a, m.b, []), "no reaction"),
        (lambda m: Stream(GAS, only=["C0"]), "`only` names 'C0'"),
        (lambda m: Stream(["A", "A"]), "name, once"),
        (lambda m: Stream(basis="volume"), "'mass' or 'mole'"),
        (lambda m: Stream(GAS, cp={"CO": 1}), "no value for O2 and CO2"),
        (lambda m: Stream(cp=0), "cp is 0"),
        (lambda m: Stream(temperature=25), r"temperature.fix\(25\)"),
        (lambda m: Stream(pressure=1.0), r"pressure.fix\(1.0\)"),
        (lambda m: Stream(GAS, composition_of=m.a), "takes no components"),
    ],
)
def test_a_mistake_is_named(m, make, message):
    with pytest.raises(InputError, match=message):
        make(m)


def test_a_stream_has_one_unit_at_each_end(m):
    m.first = blocks.Pipe(m.a, m.b)
    with pytest.raises(InputError, match="Pipe from a to c: a already enters first"):
        blocks.Pipe(m.a, m.c)
    with pytest.raises(InputError, match="b already leaves first"):
        blocks.Pipe(m.c, m.b)
    del m.first
    m.second = blocks.Pipe(m.a, m.c)
    assert topology(m).units == {"second": "Pipe"}


def test_a_heater_cannot_condense_steam(m):
    m.steam, m.water = Stream(temperature=True, cp=2.0), Stream(temperature=True, cp=4.2)
    with pytest.raises(InputError, match="steam and water differ in cp"):
        blocks.Heater(m.steam, m.water)


def test_a_forgotten_recycle_is_named():
    m = pyo.ConcreteModel()
    m.fresh, m.back, m.mixed, m.out, m.returned = (Stream() for _ in range(5))
    m.feed, m.product = blocks.Feed(m.fresh), blocks.Product(m.out)
    m.mixer = blocks.Mixer([m.fresh, m.back], m.mixed)
    m.tee = blocks.Splitter(m.mixed, [m.out, m.returned])
    with pytest.raises(InputError, match="back comes from nowhere.* returned goes nowhere"):
        blocks.check_connections(m)
    m.own = pyo.Constraint(expr=m.back.flow == 0.9 * m.returned.flow)
    blocks.check_connections(m)


def own_block():
    """A user's unit that loses a tenth of the flow."""
    b = pyo.Block(concrete=True)
    b.taken, b.given = pyo.Var(), pyo.Var()
    b.loss = pyo.Constraint(expr=0.9 * b.taken == b.given)
    b.inlet, b.outlet = Port(initialize={"flow": b.taken}), Port(initialize={"flow": b.given})
    return b


def test_own_blocks_join_by_arcs():
    m = pyo.ConcreteModel()
    m.a, m.b = Stream(), Stream()
    m.feed, m.product = blocks.Feed(m.a), blocks.Product([m.b])
    m.dryer, m.kiln = own_block(), own_block()
    m.into = Arc(source=m.a.port, destination=m.dryer.inlet)
    m.belt = Arc(source=m.dryer.outlet, destination=m.kiln.inlet)
    m.out_of = Arc(ports=(m.product.inlet[1], m.kiln.outlet))
    blocks.check_connections(m)
    drawn = topology(m)
    assert drawn.units == {"feed": "Feed", "product": "Product", "dryer": "Block", "kiln": "Block"}
    assert [(k.name, k.source, k.destination, k.quantities) for k in drawn.links] == [
        ("a", "feed", "dryer", ("a.flow",)),
        ("b", "kiln", "product", ("b.flow",)),
        ("belt", "dryer", "kiln", ("dryer.given", "kiln.taken")),
    ]
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    assert topology(m) == drawn
    solve(m, {"a.flow": 100})
    assert m.b.flow.value == pytest.approx(81)
    m.second_product = blocks.Product(m.a)
    with pytest.raises(InputError, match="a enters second_product and dryer"):
        blocks.check_connections(m)


def test_only_active_balances_may_leak():
    m = pyo.ConcreteModel()
    m.a, m.b, m.c, m.d = (Stream(temperature=True, cp=1) for _ in range(4))
    m.E1 = blocks.HeatExchanger(m.a, m.b, m.c, m.d)
    m.pipe, m.pump = blocks.Pipe(m.b, m.c), blocks.Pump(m.d, m.a)
    m.pump.balance.deactivate()
    assert blocks.leaking_balances(m) == ["E1.hot_balance", "E1.cold_balance", "pipe.balance"]

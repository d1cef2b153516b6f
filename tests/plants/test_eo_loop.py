import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.linalg import null_space

import drmodels as dr
from drmodels.plants import eo_loop
from tests.blocks.scipy_solver import jacobian, rank, residuals, solve, unknowns

PUBLISHED = Path(__file__).parents[3] / "shared" / "data" / "eo_measurements.csv"
ATOMS = {
    "C": {"C2H4": 2, "EO": 2, "CO2": 1, "CH4": 1, "C2H6": 2},
    "H": {"C2H4": 4, "EO": 4, "H2O": 2, "CH4": 4, "C2H6": 6},
    "O": {"O2": 2, "EO": 1, "CO2": 2, "H2O": 1},
    "Ar": {"Ar": 1},
    "N": {"N2": 2},
}


@pytest.fixture(scope="module")
def state():
    model = eo_loop.build()
    solve(model, eo_loop.operating_point())
    return model


@pytest.fixture(scope="module")
def sensitivities(state):
    """Change of each reading, in sigmas, along each direction that the balances allow."""
    variables, meters = unknowns(state), eo_loop.instruments()
    size = np.array([v.value for v in variables])
    balances = jacobian(residuals(state), variables) * size
    allowed = null_space(balances / np.linalg.norm(balances, axis=1, keepdims=True))
    read = [state.find_component(meter.variable) for meter in meters]
    sigmas = np.array([m.relative_sigma * pyo.value(q) for m, q in zip(meters, read, strict=True)])
    slopes = (jacobian(read, variables) * size) @ allowed / sigmas[:, None]
    return pd.DataFrame(slopes, index=[meter.tag for meter in meters])


def assert_physical(m):
    assert min(v.value for v in unknowns(m)) > 0
    feeds, products = (m.s1, m.s2, m.s10, m.s17), (m.s7, m.s8, m.s14, m.s15)
    for count in ATOMS.values():
        entering, leaving = (
            sum(n * pyo.value(s.component_flow(c)) for s in side for c, n in count.items())
            for side in (feeds, products)
        )
        assert leaving == pytest.approx(entering, rel=1e-8)
    mass_in, mass_out = (sum(s.mass_flow() for s in side) for side in (feeds, products))
    assert mass_out == pytest.approx(mass_in, rel=1e-9)


def test_size(state):
    dr.blocks.check_connections(state)
    streams = [b for b in state.block_data_objects() if isinstance(b, dr.blocks.Stream)]
    assert (len(streams), len(state.s3.fraction)) == (18, 9)
    assert (len(unknowns(state)), len(residuals(state))) == (92, 71)
    assert len(inspect.getsourcelines(eo_loop._flowsheet)[0]) <= 80


def test_operating_point_is_plausible(state):
    assert_physical(state)
    inlet = {c: x.value for c, x in state.s3.fraction.items()}
    assert inlet["CO2"] == pytest.approx(0.06, abs=0.005)
    assert max(inlet, key=inlet.get) == "CH4"
    assert all(0.01 < inlet[c] < 0.05 for c in ("Ar", "N2", "C2H6"))
    assert state.gas_split.split["s12"]() == pytest.approx(0.2, abs=0.01)
    assert state.gas_split.split["s7"]() < 0.005


def test_the_recycle_needs_no_start_values(state):
    bare = eo_loop._flowsheet()
    solve(bare, eo_loop.operating_point())
    assert [v.value for v in unknowns(bare)] == pytest.approx([v.value for v in unknowns(state)])


@pytest.mark.parametrize("seed", range(6))
def test_states_five_per_cent_away_are_physical(state, seed):
    model, rng = state.clone(), np.random.default_rng(seed)
    solve(model, {n: v * rng.choice([0.95, 1.05]) for n, v in eo_loop.operating_point().items()})
    assert_physical(model)


def test_measurements_determine_every_variable(sensitivities):
    assert sensitivities.shape == (42, 21)
    assert rank(sensitivities.to_numpy()) == 21


def test_which_meters_nothing_checks(sensitivities):
    checked = np.linalg.norm(null_space(sensitivities.T), axis=1) > 1e-8
    assert list(sensitivities.index[~checked]) == ["F8", "F17"]


def test_the_three_large_flow_errors_stand_out_in_one_reading(sensitivities):
    checks = pd.DataFrame(null_space(sensitivities.T), index=sensitivities.index)
    large = checks.loc[["F1", "F13", "F16"]]
    assert rank(large.to_numpy()) == 3
    for tag, row in large.iterrows():
        assert abs(eo_loop.GAIN_ERRORS[tag]) * np.linalg.norm(row) > 3  # the noise is 1 %


@pytest.mark.skipif(not PUBLISHED.exists(), reason="the published table is absent")
def test_instruments_are_the_published_ones():
    expected = [
        (f"s{n}.mass_flow" if what == "flow" else f"s{n}.fraction[{what}]", error)
        for n, _, what, error in pd.read_csv(PUBLISHED).itertuples(index=False)
    ]
    assert [(m.variable, eo_loop.GAIN_ERRORS[m.tag]) for m in eo_loop.instruments()] == expected


def test_one_analyser_serves_three_streams():
    meters = eo_loop.instruments(["analyser_C2H6", "F1"], gain_sigma=0.05)
    free = {m.tag: m.gain_sigma for m in meters if m.bias == "gain"}
    assert free == dict.fromkeys(["F1", "A3_C2H6", "A5_C2H6", "A6_C2H6"], 0.05)
    assert len({m.device for m in meters}) == 42 - 16
    assert eo_loop.published_gains()["analyser_C2H6"] == pytest.approx(1 - 0.023)
    separate = eo_loop.instruments("all", shared_analyser=False)
    assert len({m.device for m in separate if m.bias}) == 42
    assert eo_loop.published_gains(shared_analyser=False)["A3_C2H6"] == pytest.approx(0.969)
    with pytest.raises(dr.InputError, match="'A3_O2'. It is part of 'analyser_O2'"):
        eo_loop.instruments(["A3_O2"])

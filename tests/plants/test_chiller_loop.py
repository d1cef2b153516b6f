import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.linalg import null_space

import drmodels as dr
from drmodels.plants import chiller_loop
from tests.blocks.scipy_solver import jacobian, rank, residuals, solve, unknowns

FLOW_METERS = ["FT1", "FT2", "FT3", "FT4"]


def steady_state(running, set_point=18.0):
    model = chiller_loop.build()
    for switch in chiller_loop.switches():
        for name in switch.off if switch.column == f"RUN{running}" else switch.on:
            model.find_component(name).deactivate()
    solve(model, chiller_loop.operating_point(running, set_point))
    return model


def true_readings(model):
    meters = chiller_loop.instruments()
    return pd.Series({m.tag: pyo.value(model.find_component(m.variable)) for m in meters})


def checks(model):
    """A row for each sensor, and a column for each relation that the readings must obey."""
    variables, meters = unknowns(model), chiller_loop.instruments()
    allowed = null_space(jacobian(residuals(model), variables))
    slopes = jacobian([model.find_component(m.variable) for m in meters], variables) @ allowed
    assert rank(slopes) == allowed.shape[1]  # every variable is observable
    relations = null_space(slopes.T, rcond=1e-9).round(12)
    return pd.DataFrame(relations, index=[m.tag for m in meters])


def test_connections_and_sensors():
    dr.blocks.check_connections(chiller_loop.build())
    meters = chiller_loop.instruments()
    assert len({m.tag for m in meters}) == len({m.variable for m in meters}) == 24
    assert {m.tag for m in meters if m.bias == "offset"} == set(chiller_loop.OFFSETS)


@pytest.mark.parametrize(("k", "set_point"), [(1, 16), (2, 18), (1, 20)])
def test_equations_10_hold_for_the_chiller_that_runs(k, set_point):
    model = steady_state(k, set_point)
    r = true_readings(model)
    assert r[f"TrC{k}"] == pytest.approx(r[f"TT{k}"])
    assert r[[f"ToC{k}", f"TT{k + 2}", "Tin1", "Tin2"]].to_list() == pytest.approx([set_point] * 4)
    assert r[FLOW_METERS].to_list() == pytest.approx([24] * 4)
    # The paper leaves each difference open; physics gives its sign and size.
    falling = r[[f"PT{k}", "PT5", "PT7", f"PT{k + 2}"]]
    assert falling.to_list() == pytest.approx([2.3, 2.05, 1.45, 1.2])
    assert (r["PT6"], r["PT8"]) == pytest.approx((r["PT5"], r["PT7"]))
    assert r["Tout1"] - r["Tin1"] == pytest.approx(4.0 / (12 / 60 * 4.18), rel=1e-3)
    assert model.branch[k].chiller.duty.value == pytest.approx(4.0 + 3.2)
    assert model.branch[3 - k].chiller.duty.value == pytest.approx(0)


@pytest.mark.parametrize("idle", [1, 2])
def test_no_relation_touches_the_idle_sensors(idle):
    checked = checks(steady_state(3 - idle)).abs().sum(axis=1) > 1e-8
    still = {f"TT{idle}", f"TT{idle + 2}", f"TrC{idle}", f"ToC{idle}"}
    assert set(checked.index[~checked]) == still | {"PT1", "PT2", "PT3", "PT4"}


def test_offsets_are_identifiable_only_with_a_trusted_flow_meter():
    both = pd.concat([checks(steady_state(k)) for k in (1, 2)], axis=1)
    assert rank(both.loc[list(chiller_loop.OFFSETS)].to_numpy()) == 7
    assert np.abs(both.loc[FLOW_METERS].sum()).max() < 1e-9


def test_bad_arguments_are_named():
    with pytest.raises(dr.InputError, match="no sensor 'TT5'"):
        chiller_loop.instruments(["TT5"])
    with pytest.raises(dr.InputError, match="`running` is 3"):
        chiller_loop.operating_point(3)

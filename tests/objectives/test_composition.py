"""Sums, multiples, objectives by tag, and users' own functions."""

import dataclasses
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest

from estimators.errors import InputError
from estimators.objectives import (
    Fair,
    Hampel,
    Huber,
    LeastSquares,
    Objective,
    PerTag,
    loss_of,
    objectives_by_tag,
)

ERRORS = np.array([-40, -2, -0.3, 0, 0.7, 3, 9])


def log_cosh(e):
    return pyo.log(pyo.cosh(e))


def test_sums_and_multiples_act_on_values_and_derivatives():
    mixed = sum([2 * Huber(1), LeastSquares() / 4, Objective(log_cosh) * 3])
    expected = 2 * np.clip(ERRORS, -1, 1) + ERRORS / 4 + 3 * np.tanh(ERRORS)
    np.testing.assert_allclose(loss_of(mixed).evaluate(ERRORS)[1], expected)
    assert pyo.value(mixed(3.0)) == pytest.approx(5 + 9 / 8 + 3 * math.log(math.cosh(3)))
    assert loss_of(mixed).peak == pytest.approx(5.25)
    assert loss_of(mixed).convex
    assert repr(mixed) == "2 * Huber(c=1.0) + 0.25 * LeastSquares() + 3 * Objective(log_cosh)"


def test_a_multiple_changes_the_slope_but_not_the_efficiency():
    assert loss_of(3 * Fair()).slope == pytest.approx(3 * loss_of(Fair()).slope)
    assert (3 * Fair()).efficiency == pytest.approx(Fair().efficiency)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (Huber(2), Huber(2.0)),
        (Huber() + Fair(), Fair() + Huber()),
        (Huber() + Huber(), np.float64(2) * Huber()),
        (0.5 * (2 * Huber()), Huber()),
        (log_cosh + Huber(), Huber() + Objective(log_cosh)),
        (PerTag({"a": Huber(), "b": Fair()}), PerTag({"b": Fair(), "a": Huber()}, LeastSquares())),
    ],
    ids=repr,
)
def test_equal_objectives_hash_alike_and_survive_pickling(one, other):
    assert {one} == {pickle.loads(pickle.dumps(other))}
    assert one != Fair(2)


def test_objectives_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Huber().c = 2


def test_each_tag_gets_its_objective():
    tags = ["FT1", "FT2"]
    assert objectives_by_tag(log_cosh, tags) == [Objective(log_cosh)] * 2
    assert objectives_by_tag({"FT2": Hampel()}, tags) == [LeastSquares(), Hampel()]
    mixed = 2 * PerTag({"FT1": Hampel()}, default=Fair()) + Fair()
    assert objectives_by_tag(mixed, tags) == [2 * Hampel() + Fair(), 3 * Fair()]


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ({"ft1": Hampel()}, "Did you mean 'FT1'"),
        (Fair() + PerTag({}, default={"PT9": Hampel()}), "'PT9'"),
        (Hampel, r"Hampel\(\)"),
        ({"FT1": Hampel}, "brackets"),
        ("hampel", r"Did you mean 'Hampel\(\)'"),
        (None, "not an objective"),
    ],
)
def test_what_is_no_objective_is_refused(objective, message):
    with pytest.raises(InputError, match=message):
        objectives_by_tag(objective, ["FT1", "FT2"])


@pytest.mark.parametrize("factor", [0, -1, math.inf, Huber()])
def test_only_positive_multiples_are_allowed(factor):
    with pytest.raises(InputError, match="above zero"):
        factor * Fair()


def test_a_users_quadratic_is_recognised_with_its_scale():
    loss = loss_of(lambda e: 7 + 3 * e * e)
    assert (loss.quadratic, loss.peak, loss.slope, loss.efficiency) == (True, 6, 6, 1)
    np.testing.assert_allclose(loss.evaluate(ERRORS)[0], 3 * ERRORS**2)


def test_a_users_textbook_fair_has_its_curvature_at_zero_and_pickles():
    loss = loss_of(lambda e: 5 + 4 * (abs(e) / 2 - pyo.log(1 + abs(e) / 2)))
    found = pickle.loads(pickle.dumps(loss)).evaluate(ERRORS)
    np.testing.assert_allclose(found, loss_of(Fair(2)).evaluate(ERRORS))
    assert loss.convex


def test_a_users_function_may_hold_a_mutable_parameter():
    model = pyo.ConcreteModel()
    model.weight = pyo.Param(initialize=4, mutable=True)
    assert loss_of(lambda e: model.weight * e**2).peak == 8


def test_a_lopsided_function_is_warned_of(caplog):
    loss_of(lambda e: pyo.exp(e) - e)
    assert "not symmetric" in caplog.text


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda e: e**2 if abs(e) < 1 else 1, "Expr_if"),
        (lambda e: 1 - math.exp(-(e**2)), "pyomo.environ"),
        (lambda e: np.log1p(e**2), "numpy"),
        (lambda e: None, "returned None"),
        (lambda e: 1.0, "returned 1.0"),
        (lambda e: e**2 <= 1, "condition"),
        (lambda e, c: e**2 / c, "one Pyomo expression"),
        (lambda e: pyo.log(e**2), "not finite at e = 0"),
        (lambda e: -pyo.log(1 - e**2 / 25), "not finite at e = -?5"),
        (lambda e: (e - 1) ** 2, "smallest at 0"),
        (lambda e: 1 / (1 + e**2), "change its sign"),
        (abs, "SmoothL1"),
        (lambda e: abs(e) + e**2, "SmoothL1"),
        (lambda e: abs(e) ** 1.5, "curvature"),
        (lambda e: e**4, "curvature"),
        (PerTag({"FT1": Fair()}), "from tag to tag"),
    ],
)
def test_an_unusable_function_is_refused_with_the_remedy(function, message):
    with pytest.raises(InputError, match=message):
        loss_of(function)

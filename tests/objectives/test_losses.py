"""Every objective against its textbook form, worked out in 120-digit arithmetic."""

import math
import pickle
from decimal import Decimal, localcontext

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from estimators.errors import InputError
from estimators.objectives import (
    OBJECTIVES,
    Cauchy,
    ContaminatedNormal,
    Fair,
    Hampel,
    Huber,
    LeastSquares,
    Lorentzian,
    SmoothL1,
    Welsch,
    loss_of,
)


def hampel(e, a, b, c):
    if abs(e) <= b:
        return e**2 / 2 if abs(e) <= a else a * abs(e) - a**2 / 2
    return a * b - a**2 / 2 + (c - b) * a / 2 * (1 - (max(c - abs(e), 0) / (c - b)) ** 2)


def contaminated(e, b, p):
    return -((1 - p) * (-(e**2) / 2).exp() + p / b * (-(e**2) / (2 * b**2)).exp()).ln()


TEXTBOOK = {
    LeastSquares: lambda e: e**2,
    Huber: lambda e, c: e**2 / 2 if abs(e) <= c else c * abs(e) - c**2 / 2,
    Fair: lambda e, c: c**2 * (abs(e) / c - (1 + abs(e) / c).ln()),
    SmoothL1: lambda e, c: (c**2 + e**2).sqrt(),
    ContaminatedNormal: contaminated,
    Cauchy: lambda e, c: c**2 * (1 + e**2 / c**2).ln(),
    Lorentzian: lambda e, c: -1 / (1 + e**2 / (2 * c**2)),
    Welsch: lambda e, c: 1 - (-(e**2) / c**2).exp(),
    Hampel: hampel,
}

# (objective, efficiency, convex). The defaults are the literature's usual constants for about
# 95 %; the last three objectives have the constants as Somsupun (2007) prints them.
CASES = [
    (LeastSquares(), 1.0, True),
    (Huber(), 0.95, True),
    (Fair(), 0.95, True),
    (SmoothL1(), 0.95, True),
    (ContaminatedNormal(), 0.955, False),
    (Cauchy(), 0.95, False),
    (Lorentzian(), 0.946, False),
    (Welsch(), 0.95, False),
    (Hampel(), 0.946, False),
    (ContaminatedNormal(b=0.1), 0.18, False),
    (Lorentzian(0.3), 0.12, False),
    (Hampel(0.5, 1, 2), 0.45, False),
]
ROBUST = [kind for kind in OBJECTIVES.values() if kind is not LeastSquares]
SIZES = [*np.logspace(-9, 9, 19), 0.0139, 0.0141, 0.14, 0.15, 0.29, 0.31, 1.7, 2.5, 3.3, 4.5, 6]
ERRORS = np.array([0, *(sign * 1.001 * size for size in SIZES for sign in (1, -1))])


def textbook_curves(objective, errors):
    """rho, psi and psi' by central differences, shifted and scaled to e**2 / 2 at zero."""
    with localcontext(prec=120, Emin=-(10**18) + 1):
        constants = {name: Decimal(size) for name, size in vars(objective).items()}
        step = Decimal("1e-35")

        def curves(e):
            form = TEXTBOOK[type(objective)]
            low, mid, high = (form(Decimal(e) + k * step, **constants) for k in (-1, 0, 1))
            return np.array([mid, (high - low) / (2 * step), (high - 2 * mid + low) / step**2])

        shift, _, scale = curves(0)
        return np.array([(curves(e) - [shift, 0, 0]) / scale for e in errors], dtype=float).T


def test_every_objective_has_a_textbook_form():
    assert {type(case[0]) for case in CASES} == set(OBJECTIVES.values())


@pytest.mark.parametrize(("objective", "efficiency", "convex"), CASES, ids=repr)
def test_objective_matches_its_publication(objective, efficiency, convex):
    loss = pickle.loads(pickle.dumps(loss_of(objective)))
    rho, psi, curvature = textbook_curves(objective, ERRORS)
    found = loss.evaluate(ERRORS)
    np.testing.assert_allclose(found[0], rho, rtol=1e-10)
    np.testing.assert_allclose(found[1], psi, rtol=1e-10, atol=1e-30)
    # Far out the curvature is a small difference, right to the rounding of the weight psi / e.
    weight = np.abs(psi) / np.maximum(np.abs(ERRORS), 1e-9)
    assert np.all(np.abs(found[2] - curvature) <= 1e-9 * abs(curvature) + 1e-13 * weight + 1e-30)

    model = pyo.ConcreteModel()
    model.e = pyo.Var()
    expression = objective(model.e)
    for e, expected in zip(ERRORS, rho, strict=True):
        model.e.value = e
        values = [pyo.value(x) for x in (expression, objective(e), objective(float(e)))]
        np.testing.assert_allclose(values, expected, rtol=1e-10)

    assert objective.efficiency == pytest.approx(efficiency, abs=6e-4 if efficiency > 0.9 else 6e-3)
    assert loss.peak == pytest.approx(1, rel=1e-12)
    assert (loss.convex, loss.quadratic) == (convex, objective == LeastSquares())
    assert pickle.loads(pickle.dumps(objective)) == objective


@pytest.mark.parametrize("kind", OBJECTIVES.values())
def test_a_historians_bad_value_marker_does_not_overflow(kind):
    assert np.isfinite(loss_of(kind()).evaluate([3.4e38, -3.4e38])).all()
    assert math.isfinite(pyo.value(kind()(3.4e38)))


@given(c=st.floats(0.01, 6))
def test_moments_match_hubers_closed_form(c):
    inside = 2 * norm.cdf(c) - 1
    power = inside - 2 * c * norm.pdf(c) + c**2 * (1 - inside)
    loss = loss_of(Huber(c))
    assert loss.slope == pytest.approx(inside, rel=2e-5)
    assert loss.efficiency == pytest.approx(inside**2 / power, rel=2e-5)


@pytest.mark.parametrize("kind", [Huber, Fair, Cauchy, Welsch])
def test_95_percent_efficiency_gives_the_published_constant(kind):
    assert kind.from_efficiency(0.95).c == pytest.approx(kind().c, rel=3e-4)


@pytest.mark.parametrize("kind", ROBUST)
def test_efficiency_is_the_variance_ratio_of_simulated_estimates(kind):
    loss = loss_of(kind.from_efficiency(0.85))
    samples = np.random.default_rng(1).normal(size=(1500, 100))
    centres = np.median(samples, axis=1, keepdims=True)
    for _ in range(5):
        centres += loss.evaluate(samples - centres)[1].mean(axis=1, keepdims=True) / loss.slope
    assert samples.mean(axis=1).var() / centres.var() == pytest.approx(0.85, abs=0.05)


def test_from_efficiency_keeps_the_shape():
    tuned = Hampel.from_efficiency(0.99, a=1, b=3, c=8)
    assert (tuned.b / tuned.a, tuned.c / tuned.a) == pytest.approx((3, 8))
    assert ContaminatedNormal.from_efficiency(0.97, b=5).b == 5


@pytest.mark.parametrize("shape", [(), (0,), (3, 0), (2, 3, 4), (5, 7001)])
@pytest.mark.parametrize(("objective", "limit"), [(LeastSquares(), np.inf), (Huber(1), 1)])
def test_evaluation_keeps_any_shape(objective, limit, shape):
    e = np.random.default_rng(0).normal(size=shape).T
    curves = loss_of(objective).evaluate(e)
    assert [curve.shape for curve in curves] == [e.shape] * 3
    np.testing.assert_allclose(curves[1], np.clip(e, -limit, limit))


def test_a_missing_error_stays_missing():
    assert np.isnan(loss_of(Hampel()).evaluate([np.nan])).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Huber(0), "Huber: c is 0"),
        (lambda: Fair(-1), "Fair: c is -1"),
        (lambda: Cauchy(math.nan), "c is nan"),
        (lambda: Welsch("3"), "c is '3'"),
        (lambda: Hampel(a=3), "a <= b < c"),
        (lambda: ContaminatedNormal(p=23.5), "below 1"),
        (lambda: Huber.from_efficiency(95), "such as 0.95"),
        (lambda: Huber.from_efficiency(0.5), "between 0.637"),  # the median's 2 / pi
    ],
)
def test_bad_constants_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_ready_made_loss_of_least_squares_is_the_derived_one():
    assert loss_of(LeastSquares()) == loss_of(lambda e: e**2 / 2)

import math

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression, NPV_MaxExpression

from estimators.errors import InputError
from estimators.models.translate import to_casadi

X = ca.SX.sym("x")


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.4)
    m.y = pyo.Var(initialize=1.7)
    m.k = pyo.Param(mutable=True, initialize=2.5)
    m.e = pyo.Expression(expr=m.x * m.y + 1)
    return m


def at(expression, x):
    return np.array(ca.Function("f", [X], [expression])(x)).squeeze()


NAMES = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh ceil floor"
FORMS = [
    *(lambda m, name=name: getattr(pyo, name)(m.x) for name in NAMES.split()),
    lambda m: pyo.acosh(m.x + 1),
    lambda m: 2 * m.x + m.k * m.y - 3,
    lambda m: -(m.x * m.y) / (m.x - 3) + abs(m.x - 1),
    lambda m: m.x**m.y + 2**m.x + m.x**-2 + (m.x - 1) ** 3 + m.x**0.5,
    lambda m: m.x * (-pyo.exp(m.k) / m.k**2 + abs(-m.k) + m.k * m.k),
    lambda m: m.e * m.e + m.e,
    lambda m: MinExpression((m.x, m.y, 1)) + 10 * MaxExpression((m.x, m.y, 1)),
    lambda m: m.x * NPV_MaxExpression((m.k, 1)),
    lambda m: np.float32(0.5) * m.x + np.int64(3) + m.x * np.float64(2),
    lambda m: pyo.units.convert(m.x * pyo.units.kg, pyo.units.g),
    lambda m: pyo.Expr_if(m.x < 0.4, 1, 2) + pyo.Expr_if(m.x <= 0.4, 10, 20),
    lambda m: pyo.Expr_if(m.x == 0.4, 1, 2) + pyo.Expr_if(m.k >= 3, 10, m.x),
    lambda m: pyo.Expr_if(pyo.inequality(0.4, m.x, 1), 1, 2),
    lambda m: pyo.Expr_if(pyo.inequality(0.4, m.x, 1, strict=True), 1, 2),
    lambda m: 7,
]


@pytest.mark.parametrize("form", FORMS)
def test_value_agrees_with_pyomo(m, form):
    assert at(to_casadi(form(m), {id(m.x): X}), 0.4) == pytest.approx(pyo.value(form(m)), rel=1e-13)


STEPS = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: pyo.tanh(a * b),
    lambda a, b: a / (1 + b**2),
    lambda a, b: -abs(a),
    lambda a, b: 3 * pyo.sin(b),
]


@given(
    st.lists(st.tuples(st.sampled_from(STEPS), st.integers(0), st.integers(0)), max_size=10),
    st.floats(-2, 2),
)
def test_random_expressions_agree_with_pyomo(steps, x):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=x)
    m.k = pyo.Param(mutable=True, initialize=0.7)
    terms = [1.5, m.k, m.x]
    for step, i, j in steps:
        terms.append(step(terms[-1 - i % len(terms)], terms[-1 - j % len(terms)]))
    found = at(to_casadi(terms[-1], {id(m.x): X}), x)
    assert found == pytest.approx(pyo.value(terms[-1]), abs=1e-9)


@pytest.mark.parametrize("root_first", [True, False])
def test_branch_not_taken_spoils_no_derivative(m, root_first):
    root = m.x * pyo.sqrt(m.x) + pyo.log(m.x)
    cube = m.x**3
    choice = pyo.Expr_if(m.x > 0, root, cube) if root_first else pyo.Expr_if(m.x <= 0, cube, root)
    f = to_casadi(choice**2, {id(m.x): X})
    forward, reverse = ca.jtimes(f, X, 1), ca.jtimes(f, X, 1, True)
    rows = [f, forward, reverse, ca.hessian(f, X)[0], ca.gradient(reverse, X)]
    assert at(ca.vcat(rows), -2) == pytest.approx([64, -192, -192, 480, 480])


def test_undefined_constant_spoils_only_the_branch_that_holds_it(m):
    m.k = 0
    assert math.isnan(float(to_casadi(m.x + 1 / m.k, {id(m.x): X})))
    assert at(to_casadi(pyo.Expr_if(m.k >= 1, 1 / m.k, m.x), {id(m.x): X}), 3) == 3


def test_deep_and_heavily_shared_expressions(m):
    deep = shared = m.x
    expected = 0.4
    for _ in range(5000):
        deep, expected = pyo.sin(deep), math.sin(expected)
    for _ in range(200):
        shared = shared * shared
    assert at(to_casadi(deep, {id(m.x): X}), 0.4) == pytest.approx(expected)
    assert at(to_casadi(shared, {id(m.x): X}), -1) == 1


def test_external_function_is_refused(m):
    m.steam = pyo.ExternalFunction(lambda x: x)
    with pytest.raises(InputError, match="external function 'steam'"):
        to_casadi(m.steam(m.x), {id(m.x): X})


def test_term_shared_by_branches_not_taken_spoils_no_derivative(m):
    m.root = pyo.Expression(expr=pyo.sqrt(m.x) * m.x)
    both = pyo.Expr_if(m.x > 0, 2 * m.root, m.x**3) + pyo.Expr_if(m.x > 1, m.root**2, m.x)
    f = to_casadi(both, {id(m.x): X})
    for g in (f, ca.cse(f)):
        derivatives = ca.vertcat(g, ca.jtimes(g, X, 1, True), ca.hessian(g, X)[0])
        assert at(derivatives, -2) == pytest.approx([-10, 13, -12])
        assert at(derivatives, 4) == pytest.approx([80, 54, 24.75])


def test_long_chain_of_conditions(m):
    folded, expected = m.x, 0.3
    for _ in range(300):
        folded = pyo.Expr_if(folded <= 0.5, folded + 0.25, folded - 0.375)
        expected += 0.25 if expected <= 0.5 else -0.375
    assert at(to_casadi(folded, {id(m.x): X}), 0.3) == pytest.approx(expected)

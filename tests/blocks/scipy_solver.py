"""Solve and linearise a Pyomo model with SciPy alone, as a check that owes nothing to the core."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad
from scipy.optimize import least_squares


def unknowns(model):
    return [v for v in model.component_data_objects(pyo.Var) if not v.fixed]


def residuals(model):
    equations = model.component_data_objects(pyo.Constraint, active=True)
    return [equation.body - equation.upper for equation in equations]


def jacobian(expressions, variables):
    rows = [reverse_ad(1.0 * expression + 0.5) for expression in expressions]
    return np.array([[row.get(v, 0.0) for v in variables] for row in rows], dtype=float)


def rank(matrix):
    """The rank once rows and columns have unit length."""
    for axis in (0, 1):
        lengths = np.linalg.norm(matrix, axis=axis, keepdims=True)
        matrix = matrix / np.where(lengths > 1e-12, lengths, 1)
    return np.linalg.matrix_rank(matrix, tol=1e-9)


def minimise(expressions, variables):
    """Leave the variables where the sum of squares is least, and return the residuals."""

    def move(x):
        for variable, value in zip(variables, x, strict=True):
            variable.set_value(float(value))

    def errors(x):
        move(x)
        return np.array([pyo.value(expression) for expression in expressions])

    def slopes(x):
        move(x)
        return jacobian(expressions, variables)

    start = [1.0 if v.value is None else v.value for v in variables]
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    return errors(least_squares(errors, start, slopes, method="lm", x_scale="jac", **tight).x)


def solve(model, given):
    """Solve for the rest, insisting that `given` is just enough and no equation is dependent."""
    held = [model.find_component(name) for name in given]
    for variable, value in zip(held, given.values(), strict=True):
        variable.fix(value)
    equations, variables = residuals(model), unknowns(model)
    assert len(equations) == len(variables)
    assert np.abs(minimise(equations, variables)).max() < 1e-8
    assert rank(jacobian(equations, variables)) == len(variables)
    for variable in held:
        variable.unfix()

"""Solve and linearise a Pyomo model with SciPy alone, as a check that owes nothing to the core."""

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.calculus.diff_with_pyomo import reverse_ad
from scipy.linalg import lstsq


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


def solve(model, given):
    """Solve by Newton's method, insisting that `given` is just enough and nothing is dependent."""
    held = [model.find_component(name) for name in given]
    for variable, value in zip(held, given.values(), strict=True):
        variable.fix(value)
    equations, variables = residuals(model), unknowns(model)
    assert len(equations) == len(variables)
    x = np.array([1.0 if v.value is None else v.value for v in variables])
    for _ in range(30):
        for variable, value in zip(variables, x, strict=True):
            variable.set_value(float(value))
        errors = np.array([pyo.value(equation) for equation in equations])
        slopes = jacobian(equations, variables)
        if np.abs(errors).max() < 1e-10:
            break
        x = x - lstsq(slopes, errors)[0]
    assert np.abs(errors).max() < 1e-10
    assert rank(slopes) == len(variables)
    for variable in held:
        variable.unfix()

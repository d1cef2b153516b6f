import casadi as ca
import numpy as np

from estimators.models.compile import compile_parts
from estimators.models.parts import model_parts


def compile_model(model, parameters=(), inputs=()):
    return compile_parts(model_parts(model), parameters, inputs)


def evaluate(compiled, part, values):
    """Return the rows of "equations", "inequalities" or "quantities" at the named values."""
    unknowns = compiled.variables, compiled.parameters
    function = ca.Function("f", [u.symbols for u in unknowns], [getattr(compiled, part)])
    return np.array(function(*([values[name] for name in u.names] for u in unknowns))).ravel()

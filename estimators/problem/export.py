"""The whole multi-window problem as an ordinary Pyomo model."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import EqualityExpression, InequalityExpression
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from estimators.linear.state import Status
from estimators.models.parts import ModelParts, model_parts
from estimators.models.translate import current_value, is_operation
from estimators.objectives import LeastSquares, objectives_by_tag
from estimators.problem.build import pose, set_up
from estimators.problem.instruments import Instrument
from estimators.problem.misfit import noise
from estimators.problem.problem import Layout
from estimators.problem.switches import Switch
from estimators.solvers.fit import fit
from estimators.solvers.fitted import Fit

logger = logging.getLogger(__name__)

_LEAST_SQUARES = LeastSquares()


def to_pyomo(
    model: Any,
    readings: Any,
    instruments: Iterable[Instrument],
    *,
    objective: Any = _LEAST_SQUARES,
    parameters: Any = (),
    window: Any = None,
    correlations: Mapping[Any, float] | None = None,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
) -> Any:
    """Return the problem that `reconcile` solves as a new ConcreteModel, with the same optimum.

    The arguments are those of `reconcile`, which is run once to find the relative noise and the
    biases that must be held. Variables start near the readings, or at the fit if the objective
    has local minima. The components are:

    - `objective`, `parameter[name]`, `offset[device]` and `gain[device]`.
    - `constant[name]`: the model's fixed variables and mutable parameters, as mutable Params.
    - `held[k]`: keeps the biases neutral in the directions that the readings do not determine.
    - `window[w]`, a block for each window by position, with its `label`, and `variable[name]`,
      `expression[name]`, `constraint[name]`, `expected[tag]`, `exact[tag]`, `cost`, and by row
      position and tag `reading`, `sigma` (both mutable Params) and the standardised `error`.

    Constraints that are dependent or switched off are deactivated, as is a window that cannot
    obey its equations while others can.
    """
    setup = set_up(
        model,
        instruments,
        objective=objective,
        parameters=parameters,
        correlations=correlations,
        switches=switches,
        units=units,
    )
    with np.errstate(all="ignore"):
        posed = pose(setup, readings, window)
        found = fit(posed.problem)
        sigmas = noise(found.problem, found.state.level)
    problem, layout = found.problem, found.problem.layout
    start = found.survey.start if all(loss.convex for loss, _ in problem.losses) else found.state
    objectives = objectives_by_tag(objective, problem.tags)
    source = _Source(model_parts(model), found, objectives, sigmas, posed.windows.rows)

    import_module("pyomo.environ")  # slow, but it registers the writers and solvers
    whole = pyo.ConcreteModel("reconciliation")
    biases = _add_shared(whole, source, start.shared)
    whole.window = pyo.Block(range(len(problem)))
    infeasible = found.state.status == Status.INFEASIBLE
    for w, block in whole.window.items():
        block.label = posed.windows.index[w]
        quantities = _add_model(block, source, w, start.variables[w])
        _add_readings(block, source, w, quantities, biases)
        if infeasible[w] and not infeasible.all():
            logger.warning("Window %s cannot obey its equations, and is deactivated.", block.label)
            block.deactivate()
    priors = [
        (bias / term.prior) ** 2 / 2
        for term, bias in zip(layout.biases, biases, strict=True)
        if np.isfinite(term.prior)
    ]
    costs = [block.cost for block in whole.window.values() if block.active]
    whole.objective = pyo.Objective(expr=sum(costs) + sum(priors))
    return whole


@dataclass(frozen=True, eq=False)
class _Source:
    parts: ModelParts
    fit: Fit
    objectives: list[Any]  # by instrument
    sigmas: np.ndarray  # by row and instrument
    rows: np.ndarray  # the position of each row among the readings

    @property
    def leaves(self) -> dict[str, Any]:
        return {**self.parts.variables, **self.parts.params}


class _Copier(ExpressionReplacementVisitor):
    """Rewrites an expression in new components, keeping nothing of the user's model."""

    def beforeChild(self, node: Any, child: Any, position: int) -> tuple[bool, Any]:
        if id(child) in self.substitute:
            return False, self.substitute[id(child)]
        return (True, None) if is_operation(child) else (False, current_value(child))


def _variables(names: Sequence[str], start: np.ndarray, lower: Any, upper: Any) -> Any:
    inside = np.clip(start, lower, upper).tolist()
    bounds = zip(np.asarray(lower).tolist(), np.asarray(upper).tolist(), strict=True)
    return pyo.Var(
        list(names),
        initialize=dict(zip(names, inside, strict=True)),
        bounds=dict(zip(names, bounds, strict=True)),
    )


def _add_shared(whole: Any, source: _Source, start: np.ndarray) -> list[Any]:
    """Add what the windows share. Returns each bias term, as zero for a sound instrument."""
    layout, found = source.fit.problem.layout, source.fit
    own = ~layout.is_bias
    lower, upper = layout.lower[layout.shared][own], layout.upper[layout.shared][own]
    whole.parameter = _variables(layout.parameters, start[own], lower, upper)
    unknown = {*layout.variables, *layout.parameters}
    constants = {k: current_value(v) for k, v in source.leaves.items() if k not in unknown}
    whole.constant = pyo.Param(list(constants), initialize=constants, mutable=True, within=pyo.Any)

    starts = list(zip(layout.biases, start[layout.is_bias].tolist(), strict=True))
    for kind in "offset", "gain":
        values = {term.key: term.neutral + at for term, at in starts if term.kind == kind}
        whole.add_component(kind, pyo.Var(list(values), initialize=values))
    biases = [whole.component(term.kind)[term.key] - term.neutral for term in layout.biases]

    whole.held = pyo.ConstraintList()
    scale = found.eliminator.scales.columns[layout.shared][layout.is_bias]
    at_fit = found.state.shared[layout.is_bias] / scale
    for row in found.identifiability.held[:, layout.is_bias]:
        moved = np.flatnonzero(np.abs(row) > 1e-12)
        total = sum(float(row[k] / scale[k]) * biases[k] for k in moved)
        whole.held.add(total == float(row[moved] @ at_fit[moved]))
    return biases


def _add_model(block: Any, source: _Source, w: int, start: np.ndarray) -> dict[str, Any]:
    """Copy the user's model into a window. Returns its quantities by name."""
    whole, parts, problem = block.model(), source.parts, source.fit.problem
    layout = problem.layout
    lower, upper = layout.lower[layout.local], layout.upper[layout.local]
    block.variable = _variables(layout.variables, start, lower, upper)
    block.expression = pyo.Expression(list(parts.expressions), initialize=0)
    holders = whole.constant, whole.parameter, block.variable, block.expression
    copies = {name: data for holder in holders for name, data in holder.items()}
    originals = {**source.leaves, **parts.expressions}
    copy = _Copier({id(data): copies[name] for name, data in originals.items()}).walk_expression
    for name, expression in parts.expressions.items():
        block.expression[name].set_value(copy(expression.expr))

    names = [*layout.equations, *layout.inequalities]
    holds = problem.in_force[w].copy()
    holds[layout.equation_rows] &= source.fit.state.enforced[w, layout.equation_rows]
    active = dict(zip(names, holds, strict=True))
    block.constraint = pyo.Constraint(pyo.Any)
    for name, suffix, kind, sides in _relations(source, layout):
        block.constraint[name + suffix] = kind(tuple(map(copy, sides)))
        if not active[name]:
            block.constraint[name + suffix].deactivate()
    return copies


def _relations(source: _Source, layout: Layout) -> Iterator[tuple[str, str, Any, Sequence[Any]]]:
    """The rows of the compiled model. A range is split, since its limits may be estimated."""
    for name in layout.equations:
        yield name, "", EqualityExpression, source.parts.constraints[name].expr.args[-2:]
    for name in dict.fromkeys(layout.inequalities):
        if name in source.parts.constraints:
            sides = source.parts.constraints[name].expr.args
        else:
            side, _, variable = name.partition(" bound of ")
            data = source.leaves[variable]
            sides = (data.lower, data) if side == "lower" else (data, data.upper)
        sides = [s for s in sides if s is not None and (is_operation(s) or not _is_infinite(s))]
        suffixes = [""] if len(sides) == 2 else [" (lower)", " (upper)"]
        for k, suffix in enumerate(suffixes):
            yield name, suffix, lambda pair: InequalityExpression(pair, False), sides[k : k + 2]


def _is_infinite(leaf: Any) -> bool:
    return bool(np.isinf(current_value(leaf)))


def _add_readings(
    block: Any, source: _Source, w: int, quantities: Mapping[str, Any], biases: Sequence[Any]
) -> None:
    problem, layout = source.fit.problem, source.fit.problem.layout
    readings, tags = problem.readings, problem.tags
    true = [
        factor * quantities[layout.quantities[k]] + shift
        for k, (factor, shift) in zip(problem.reads, problem.conversion.T.tolist(), strict=True)
    ]
    expected = list(true)
    strengths = problem.profile[w, layout.is_bias].tolist()
    for term, bias, strength in zip(layout.biases, biases, strengths, strict=True):
        for i in term.instruments if strength else ():
            expected[i] = expected[i] + strength * bias * (true[i] if term.kind == "gain" else 1)
    block.expected = pyo.Expression(tags, initialize=dict(zip(tags, expected, strict=True)))

    block.exact = pyo.Constraint(pyo.Any)
    biased = {i for term in layout.biases for i in term.instruments}
    for i in np.flatnonzero(~np.isnan(readings.exact[w])).tolist():
        quantity = quantities[layout.quantities[problem.reads[i]]]
        if problem.reads_variable[i] >= 0 and i not in biased and not quantity.fixed:
            quantity.fix(float(problem.in_model_units(readings.exact[w])[i]), skip_validation=True)
        else:
            block.exact[tags[i]] = block.expected[tags[i]] == float(readings.exact[w, i])

    rows = readings.rows_of(np.array([w]))
    cells = {
        (int(source.rows[row]), tags[i]): (row, i)
        for row in rows
        for i in np.flatnonzero(readings.present[row])
    }
    for name, numbers in ("reading", readings.values), ("sigma", source.sigmas):
        values = {key: float(numbers[cell]) for key, cell in cells.items()}
        block.add_component(name, pyo.Param(pyo.Any, initialize=values, mutable=True))
    errors = {
        cell: (block.reading[key] - block.expected[key[1]]) / block.sigma[key]
        for key, cell in cells.items()
    }
    if len(linked := problem.correlations.linked):
        whitening = problem.correlations.whitening(readings.present[rows])
        for row, matrix in zip(rows, whitening.tolist(), strict=True):
            own = {k: errors[row, i] for k, i in enumerate(linked) if (row, i) in errors}
            for k in own:
                errors[row, linked[k]] = sum(matrix[k][j] * error for j, error in own.items())
    block.error = pyo.Expression(pyo.Any)
    for key, cell in cells.items():
        block.error[key] = errors[cell]
    costs = (source.objectives[i](block.error[key]) for key, (_, i) in cells.items())
    block.cost = pyo.Expression(expr=sum(costs))

"""The check of a state against every equation, inequality and bound."""

from dataclasses import dataclass

import numpy as np

from estimators.linear.local import chunks
from estimators.linear.state import Evaluation, Scales, State
from estimators.problem.problem import Problem
from estimators.solvers.start import contradiction
from estimators.solvers.survey import Survey

_ROW_TOLERANCE = 1e-8
_BOUND_TOLERANCE = 1e-9
_MOST_UNKNOWNS = 500  # for the dense search for a contradiction


@dataclass(frozen=True, eq=False)
class Breaches:
    rows: np.ndarray  # by window: rows that do not hold, those set aside as dependent included
    variables: np.ndarray  # by window: variables beyond a bound
    shared: np.ndarray

    @property
    def windows(self) -> np.ndarray:
        return np.logical_or(self.rows.any(axis=1), self.variables.any(axis=1)) | self.shared.any()


def bound_gaps(problem: Problem, values: np.ndarray, part: slice, scales: Scales) -> np.ndarray:
    """The scaled distance of some unknowns to the nearer bound, negative beyond it."""
    lower, upper = problem.layout.lower[part], problem.layout.upper[part]
    return np.minimum(values - lower, upper - values) / scales.columns[part]


def find_breaches(
    problem: Problem, state: State, scales: Scales, evaluation: Evaluation | None = None
) -> Breaches:
    """`evaluation` saves a second one, where the problem is a chunk that has been evaluated."""
    layout, inequalities = problem.layout, problem.layout.inequality_rows
    rows, variables = (
        np.empty(flags.shape, dtype=bool) for flags in (state.enforced, state.pinned)
    )
    for windows in chunks(problem):
        part, own = problem.take(windows), state.take(windows)
        at = evaluation or Evaluation(part, own, scales)
        misses = (at.residuals / at.terms).T
        misses[:, inequalities] = np.maximum(misses[:, inequalities], 0.0)
        applies = np.hstack([part.in_force, ~np.isnan(part.readings.exact)])
        rows[windows] = applies & ~(np.abs(misses) <= _ROW_TOLERANCE)
        variables[windows] = (
            bound_gaps(part, own.variables, layout.local, scales) < -_BOUND_TOLERANCE
        )
    shared = bound_gaps(problem, state.shared, layout.shared, scales) < -_BOUND_TOLERANCE
    return Breaches(rows, variables, shared)


def contradictory_limits(survey: Survey) -> str | None:
    """Say which equations, inequalities and bounds rule each other out, whatever is read."""
    from scipy.optimize import least_squares

    problem, scales = survey.problem, survey.eliminator.scales
    layout, rows = problem.layout, problem.functions.rows
    count, in_force = layout.reading_rows.start, problem.in_force[0]
    one_sided = np.arange(count) >= len(layout.equations)

    def violations(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point = scaled * scales.columns
        values, entries = (np.nan_to_num(a[0]) for a in rows.with_jacobian(point[None]))
        weight = (in_force & ~(one_sided & (values[:count] < 0))) / scales.rows[:count]
        slopes = rows.pattern.matrix(entries)[:count].toarray() * scales.columns
        beyond = (point - np.clip(point, layout.lower, layout.upper)) / scales.columns
        return (
            np.append(weight * values[:count], beyond),
            np.vstack([weight[:, None] * slopes, np.diag(1.0 * (beyond != 0))]),
        )

    if not 0 < len(layout.start) <= _MOST_UNKNOWNS:
        return None
    start = np.append(survey.reference[0], survey.start.shared) / scales.columns
    exact = {"ftol": 1e-14, "xtol": 1e-14, "gtol": 1e-14, "max_nfev": 200}
    found = least_squares(lambda x: violations(x)[0], start, lambda x: violations(x)[1], **exact)
    if np.abs(found.fun).max() < 1e-6:
        return None
    return contradiction([*problem.row_names[:count], *layout.bound_names], found.fun)

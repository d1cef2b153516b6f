"""The check of a state against every equation, inequality and bound."""

from dataclasses import dataclass

import numpy as np

from estimators.linear.local import chunks
from estimators.linear.state import Evaluation, Scales, State
from estimators.problem.problem import Problem

_ROW_TOLERANCE = 1e-8
_BOUND_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Breaches:
    rows: np.ndarray  # by window: rows that do not hold, those set aside as dependent included
    variables: np.ndarray  # by window: variables beyond a bound
    shared: np.ndarray

    @property
    def windows(self) -> np.ndarray:
        return self.rows.any(axis=1) | self.variables.any(axis=1) | self.shared.any()


def relative_residuals(problem: Problem, state: State, scales: Scales) -> np.ndarray:
    """By window and row; zero for a row that does not apply, and infinite if undefined."""
    relative = np.empty(state.enforced.shape)
    for windows in chunks(problem):
        at = Evaluation(problem.take(windows), state.take(windows), scales)
        relative[windows] = (at.residuals / at.terms).T
    applies = np.hstack([problem.in_force, ~np.isnan(problem.readings.exact)])
    return np.where(applies, np.nan_to_num(relative, nan=np.inf, posinf=np.inf), 0.0)


def bound_gaps(problem: Problem, state: State, scales: Scales) -> tuple[np.ndarray, np.ndarray]:
    """The scaled distance to the nearer bound, negative beyond it: variables, then shared."""
    layout = problem.layout
    variables, shared = (
        np.minimum(values - layout.lower[part], layout.upper[part] - values) / scales.columns[part]
        for values, part in ((state.variables, layout.local), (state.shared, layout.shared))
    )
    return variables, shared


def find_breaches(problem: Problem, state: State, scales: Scales) -> Breaches:
    relative = relative_residuals(problem, state, scales)
    rows = np.abs(relative) > _ROW_TOLERANCE
    inequalities = problem.layout.inequality_rows
    rows[:, inequalities] = relative[:, inequalities] > _ROW_TOLERANCE
    variables, shared = bound_gaps(problem, state, scales)
    return Breaches(rows, variables < -_BOUND_TOLERANCE, shared < -_BOUND_TOLERANCE)

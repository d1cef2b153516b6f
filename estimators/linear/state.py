"""Where a solve stands, and the equations evaluated there."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np

from estimators.problem.problem import Problem


class Status(IntEnum):
    CONVERGED = 0
    NOT_CONVERGED = 1  # the equations hold, but this is not shown to be the best fit
    INFEASIBLE = 2


@dataclass(frozen=True, eq=False)
class Scales:
    """Usual sizes, in the user's units."""

    columns: np.ndarray  # of the variables and shared unknowns
    rows: np.ndarray  # of the terms in each row


@dataclass(frozen=True, eq=False)
class State:
    shared: np.ndarray
    # The rest has an entry for each window.
    variables: np.ndarray
    level: np.ndarray  # the true values that relative noise is taken from
    pinned: np.ndarray  # variables that may not move: exact inputs, and those at a bound
    enforced: np.ndarray  # rows held as equalities
    status: np.ndarray
    by_ipopt: np.ndarray

    @classmethod
    def joined(cls, parts: list["State"]) -> "State":
        names = [field.name for field in fields(cls)[1:]]
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
        return cls(parts[0].shared, *arrays)

    def take(self, windows: np.ndarray) -> "State":
        return State(self.shared, *(getattr(self, f.name)[windows] for f in fields(self)[1:]))

    def put(self, windows: np.ndarray, part: "State") -> "State":
        """This state with some windows, and the shared unknowns, taken from `part`."""
        changed = {f.name: getattr(self, f.name).copy() for f in fields(self)[1:]}
        for name, array in changed.items():
            array[windows] = getattr(part, name)
        return replace(self, shared=part.shared, **changed)


class Evaluation:
    """Rows and their scaled Jacobian. The window is the last axis, except in `expected`."""

    def __init__(self, problem: Problem, state: State, scales: Scales) -> None:
        layout, pattern = problem.layout, problem.functions.rows.pattern
        points = problem.points(state.variables, state.shared)
        values, entries = problem.functions.rows.with_jacobian(points)
        self.expected = values[:, layout.reading_rows].copy()
        values[:, layout.reading_rows] -= np.nan_to_num(problem.readings.exact)
        self.residuals = np.ascontiguousarray(values.T)
        self.entries = np.ascontiguousarray(entries.T)
        self.enforced, self.pinned = state.enforced, state.pinned
        self.broken = np.zeros(len(points), dtype=bool)
        if not np.isfinite(values.sum() + entries.sum()):
            self._clear_undefined(problem, state)

        # The size of a row's terms, against which its residual is judged.
        reach = np.abs(points.T, order="C") + 1e-3 * scales.columns[:, None]
        terms = reach[pattern.columns]
        terms *= np.abs(self.entries)
        self.terms = pattern.summing @ terms + 1e-6 * scales.rows[:, None]

        self.entries *= scales.columns[pattern.columns, None]
        shared = np.flatnonzero(pattern.columns >= layout.shared.start)
        self.entries[shared] *= problem.profile.T[pattern.columns[shared] - layout.shared.start]
        slopes = np.abs(self.entries, out=terms)
        slopes[shared] = 0.0
        self.row_sizes = np.maximum(pattern.summing @ slopes, 1e-4 * scales.rows[:, None])

    def _clear_undefined(self, problem: Problem, state: State) -> None:
        """A NaN breaks its window only where it matters: not in the slope of an exact input."""
        pattern, readings = problem.functions.rows.pattern, problem.readings
        needed = state.enforced.copy()
        needed[:, problem.layout.reading_rows] |= readings.total(readings.present) > 0
        moving = np.hstack([~state.pinned, np.ones_like(problem.profile, dtype=bool)])
        undefined = ~np.isfinite(self.entries)
        self.broken = (undefined & needed.T[pattern.rows] & moving.T[pattern.columns]).any(axis=0)
        self.broken |= (~np.isfinite(self.residuals) & needed.T).any(axis=0)
        self.entries[undefined] = 0.0
        self.expected = np.nan_to_num(self.expected, nan=0.0, posinf=0.0, neginf=0.0)
        self.residuals[~np.isfinite(self.residuals)] = np.inf

    def violation(self, terms: np.ndarray | None = None) -> np.ndarray:
        """How far each window is from its enforced rows, relative to the size of their terms."""
        relative = self.residuals / (self.terms if terms is None else terms)
        size = np.sqrt(np.sum(relative**2, axis=0, where=self.enforced.T))
        return np.where(self.broken, np.inf, size)

"""Where a solve stands, and the equations evaluated there."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from estimators.problem.problem import Problem
from estimators.problem.views import take_rows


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
    def joined(cls, parts: Sequence["State"]) -> "State":
        names = [field.name for field in fields(cls)[1:]]
        arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in names)
        return cls(parts[0].shared, *arrays)

    @property
    def limits(self) -> np.ndarray:
        """By window, all that is held: variables, and then rows."""
        return np.hstack([self.pinned, self.enforced])

    def take(self, windows: np.ndarray) -> "State":
        return State(
            self.shared, *(take_rows(getattr(self, f.name), windows) for f in fields(self)[1:])
        )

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
        if problem.readings.any_exact:
            values[:, layout.reading_rows] -= np.nan_to_num(problem.readings.exact)
        self.residuals = np.ascontiguousarray(values.T)
        self.entries = np.multiply(entries.T, scales.columns[pattern.columns, None], order="C")
        self.enforced, self.pinned = state.enforced, state.pinned
        self.broken = np.zeros(len(points), dtype=bool)
        if not np.isfinite(values.sum() + entries.sum()):
            self._clear_undefined(problem, state)
        self._shared = np.flatnonzero(pattern.columns >= layout.shared.start)
        self._shared_slopes = np.abs(self.entries[self._shared])
        self.entries[self._shared] *= problem.profile.T[
            pattern.columns[self._shared] - layout.shared.start
        ]
        self._points, self._pattern, self._scales = points, pattern, scales

    @staticmethod
    def of(array: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """Some windows of an array, given in order."""
        return array if len(windows) == array.shape[-1] else np.take(array, windows, axis=-1)

    @cached_property
    def terms(self) -> np.ndarray:
        """The size of each row's terms, against which its residual is judged."""
        reach = np.abs(self._points.T, order="C") / self._scales.columns[:, None] + 1e-3
        slopes = np.abs(self.entries)
        slopes[self._shared] = self._shared_slopes
        slopes *= reach[self._pattern.columns]
        return self._pattern.summing @ slopes + 1e-6 * self._scales.rows[:, None]

    @cached_property
    def row_sizes(self) -> np.ndarray:
        """The size of each row's slopes in the variables, against which a pivot is judged."""
        slopes = np.abs(self.entries)
        slopes[self._shared] = 0.0
        return np.maximum(self._pattern.summing @ slopes, 1e-4 * self._scales.rows[:, None])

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

"""One Gauss-Newton step for a chunk of windows, and the way back onto the equations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from estimators.linear.elimination import Elimination, Eliminator
from estimators.linear.local import Linearised, linearise
from estimators.linear.shared import SharedSolution
from estimators.linear.state import Evaluation, State
from estimators.problem.misfit import Misfit
from estimators.problem.problem import Problem
from estimators.solvers.reweighting import anticipated, curvature

FEASIBLE = 1e-9  # residual, relative to the terms of its equation
_TIGHT = 1e-12
STATIONARY = 1e-3  # the longest remaining step, in sigmas, that counts as converged


@dataclass(frozen=True, eq=False)
class Step:
    """Arrays have an entry for each window. Lengths are in sigmas."""

    windows: np.ndarray
    pieces: list[tuple[np.ndarray, Elimination, np.ndarray]]
    objective: np.ndarray
    violation: np.ndarray
    length: np.ndarray  # of the window's own step
    misfit: np.ndarray  # length of its residuals
    precision: np.ndarray  # length of its readings, which sets the size of rounding errors
    drift: np.ndarray  # relative change still to come in the level of relative noise

    @classmethod
    def of(cls, chunk: Linearised) -> "Step":
        problem, at = chunk.problem, chunk.evaluation
        length, (misfit, precision) = np.full(len(problem), np.inf), chunk.lengths()
        pieces = []
        for local in chunk.groups:
            responses, length[local.windows] = local.step()
            pieces.append((local.windows, local.elimination.compact(), responses))
        gap = np.abs(true_values(problem, chunk.state) - chunk.state.level)
        gap /= np.abs(chunk.state.level) + 1e-2 * problem.typical
        drift = np.fmax.reduce(gap * (problem.relative > 0), axis=1, initial=0.0)
        objective = chunk.misfit.objective
        return cls(
            chunk.windows, pieces, objective, at.violation(), length, misfit, precision, drift
        )

    def move(self, share: float, shared: np.ndarray) -> np.ndarray:
        """The scaled variables' move: a share of their own step, and their answer to `shared`."""
        moves = np.zeros((len(self.windows), self.pieces[0][1].variables if self.pieces else 1))
        for windows, elimination, responses in self.pieces:
            moves[windows] = elimination.move(responses @ np.append(-shared, share), shared, share)
        return moves

    def without_factors(self) -> "Step":
        """In a fifth of the memory. It cannot `move` until it is `with_factors` again."""
        pieces = [(ws, replace(own, slots=np.empty(0)), moves) for ws, own, moves in self.pieces]
        return replace(self, pieces=pieces)

    def with_factors(self, at: Evaluation) -> "Step":
        pieces = [(ws, own.repeated(at, ws), moves) for ws, own, moves in self.pieces]
        return replace(self, pieces=pieces)

    @property
    def slack(self) -> np.ndarray:
        """How far rounding, and what is left of the residuals, can move the objective."""
        rounding = 10 * self.misfit * self.precision * (self.violation + 1e-15)
        return rounding + 1e-14 * np.abs(self.objective)

    def within(self, tolerance: float, usual_misfit: float = 0.0) -> np.ndarray:
        """Whether each window is feasible and has no further to go than `tolerance`."""
        misfit = np.maximum(self.misfit, usual_misfit)
        short = is_short(self.length, misfit, self.precision, tolerance)
        return short & (self.violation < FEASIBLE) & (self.drift < 10 * tolerance)


def is_short(length: Any, misfit: Any, precision: Any, tolerance: float = STATIONARY) -> np.ndarray:
    """Residuals far below the stated noise ask for a step that is short against *them*."""
    return length <= tolerance * (np.minimum(misfit, 1.0) + 1e-5 * misfit) + 2e-14 * precision


def arrived(
    steps: list[Step], solution: SharedSolution, tolerance: float
) -> tuple[np.ndarray, bool]:
    """Whether each window, and what they share, has no further to go than `tolerance`."""
    misfit, precision = (
        np.concatenate([getattr(step, field) for step in steps])
        for field in ("misfit", "precision")
    )
    sound = np.isfinite(misfit)
    usual = np.sqrt(np.mean(misfit[sound] ** 2)) if len(solution.needed) and sound.any() else 0.0
    length = np.linalg.norm(solution.amounts)
    return (
        np.concatenate([step.within(tolerance, usual) for step in steps]),
        bool(is_short(length, usual, np.linalg.norm(precision[sound]), tolerance)),
    )


def for_steps(
    problem: Problem, state: State, eliminator: Eliminator, newton: bool, ahead: bool
) -> Iterator[Linearised]:
    """Linearise, chunk by chunk. `newton` says that the fit is near.

    With `ahead`, a step goes to the minimum of a robust objective on the linearised model.
    """
    found = linearise(problem, state, eliminator, partial(curvature, newton=newton))
    return map(anticipated, found) if ahead else found


def objective(problem: Problem, state: State) -> np.ndarray:
    [values] = problem.functions.rows.values(problem.points(state.variables, state.shared))
    return Misfit(problem, values[:, problem.layout.reading_rows], state.level).objective


def true_values(problem: Problem, state: State) -> np.ndarray:
    if not problem.relative.any():
        return state.level
    return problem.functions.true(problem.points(state.variables, state.shared))[0]


def reweighted(problem: Problem, state: State, iteration: int = 0) -> State:
    """Take relative noise from the fitted values. Late updates go halfway, to stop a swing."""
    true = true_values(problem, state)
    true = np.where(np.isfinite(true), true, state.level)
    return replace(state, level=true if iteration < 12 else (true + state.level) / 2)


def restore(
    problem: Problem,
    state: State,
    eliminator: Eliminator,
    wanted: np.ndarray,
    terms: np.ndarray | None = None,
) -> tuple[State, np.ndarray, np.ndarray]:
    """Newton's method on the equations, for the `wanted` windows of one chunk.

    Returns the state, its violation and its objective. For the other windows the violation is
    measured against `terms`.
    """
    scale = eliminator.scales.columns[problem.layout.local]
    at = Evaluation(problem, state, eliminator.scales)
    violation, expected = at.violation(), at.expected
    if terms is not None:
        violation = np.where(wanted, violation, at.violation(terms))
    state = replace(state, variables=state.variables.copy())
    windows, going = np.arange(len(problem)), wanted & (violation > _TIGHT) & ~at.broken
    for attempt in range(10):
        if not going.any():
            break
        for group, elimination in eliminator(at, going):
            state.variables[windows[group]] += elimination.repair() * scale
        windows = windows[going]
        at = Evaluation(problem.take(windows), state.take(windows), eliminator.scales)
        before, now = violation[windows], at.violation()
        violation[windows], expected[windows] = now, at.expected
        going = (now > _TIGHT) & ~at.broken & ((now < 0.7 * before) | (attempt < 2))
    return state, violation, Misfit(problem, expected, state.level).objective

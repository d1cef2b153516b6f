"""Second starts for single windows, and the refit of what they share."""

import numpy as np

from estimators.linear.state import State, Status
from estimators.problem.problem import Problem
from estimators.solvers.full_steps import full_steps, tolerance_for
from estimators.solvers.minimise import (
    Method,
    minimise,
    released,
    solve_windows,
)
from estimators.solvers.outliers import second_opinion
from estimators.solvers.singular import off_saddles
from estimators.solvers.survey import Survey


def reconsidered(
    surveyed: Survey, state: State, method: Method, held: np.ndarray, changed: bool = False
) -> State:
    """Try other outliers where that could help, and refit what is shared if a window changed."""
    problem = surveyed.problem
    state, better = off_saddles(problem, state, method)
    changed = changed or better
    if not all(loss.convex for loss, _ in problem.losses):
        state, better = second_opinion(surveyed, state, method)
        changed = changed or better or bool(state.status.any())
    if not changed or len(held) >= len(state.shared):
        return state
    solved = np.flatnonzero(state.status == Status.CONVERGED)
    quickly = len(solved) and method.gauss_newton and not len(held)
    if quickly and (state.status != Status.NOT_CONVERGED).all():
        refitted = _refitted(problem.take(solved), state.take(solved), method)
        if refitted is not None:
            return state.put(solved, refitted)
    return minimise(problem, state, method, held)


def _refitted(problem: Problem, state: State, method: Method) -> State | None:
    """Full steps along the active limits, in turn with the windows that have any on their own."""
    for _ in range(3):
        quick = full_steps(problem, state, method.eliminator, tolerance_for(problem))
        if quick is None:
            return None
        state, final = quick.state, not (quick.stale or quick.state.status.any())
        limits = _limits(state)
        limited = (limits != _limits(released(problem, state))).any(axis=1)
        if len(ws := np.flatnonzero(limited | (state.status != Status.CONVERGED))):
            state = state.put(ws, solve_windows(problem.take(ws), state.take(ws), method))
        if state.status.any():
            return None
        if final and np.array_equal(limits, _limits(state)):
            return state
    return None


def _limits(state: State) -> np.ndarray:
    return np.hstack([state.pinned, state.enforced])

"""Second starts for single windows, and the refit of what they share."""

from dataclasses import replace

import numpy as np

from estimators.linear.state import State, Status
from estimators.problem.problem import Problem
from estimators.solvers.chord import LONG
from estimators.solvers.full_steps import full_steps, tolerance_for
from estimators.solvers.minimise import (
    Method,
    minimise,
    released,
    solve_windows,
)
from estimators.solvers.outliers import second_opinion
from estimators.solvers.singular import off_flat_points
from estimators.solvers.survey import Survey


def reconsidered(
    surveyed: Survey, state: State, method: Method, held: np.ndarray, changed: bool = False
) -> State:
    """Try other outliers where that could help, and refit what is shared if a window changed."""
    problem = surveyed.problem
    state, better = off_flat_points(problem, state, method)
    changed = changed or better
    if not all(loss.convex for loss, _ in problem.losses):
        state, better = second_opinion(surveyed, state, method)
        changed = changed or better or bool(state.status.any())
    if not changed or len(held) >= len(state.shared):
        return state
    if (state.status == Status.NOT_CONVERGED).any():
        return minimise(problem, state, method, held)
    return refit(problem, state, method, held)


def refit(problem: Problem, state: State, method: Method, held: np.ndarray) -> State:
    """`minimise`, but by full steps if they serve. Infeasible windows are left out of those."""
    usable = np.flatnonzero(state.status != Status.INFEASIBLE)
    if len(usable) and method.gauss_newton and (len(problem) >= LONG or not len(held)):
        found = _by_full_steps(problem.take(usable), state.take(usable), method, held)
        if found is not None:
            return state.put(usable, found)
    return minimise(problem, state, method, held)


def _by_full_steps(
    problem: Problem, state: State, method: Method, held: np.ndarray
) -> State | None:
    """Along the active limits, in turn with the windows that have any on their own."""
    for _ in range(3):
        quick = full_steps(problem, state, method.eliminator, tolerance_for(problem), held)
        if quick is None:
            return None
        # Where full steps failed, they may have ruined the start.
        failed = np.flatnonzero(quick.state.status != Status.CONVERGED)
        state = replace(state, shared=quick.state.shared, status=quick.state.status)
        state, final = quick.state.put(failed, state.take(failed)), not (quick.stale or len(failed))
        limits = state.limits
        limited = (limits != released(problem, state).limits).any(axis=1)
        if len(ws := np.flatnonzero(limited | (state.status != Status.CONVERGED))):
            state = state.put(ws, solve_windows(problem.take(ws), state.take(ws), method))
        if state.status.any():
            return None
        if final and np.array_equal(limits, state.limits):
            return state
    return None

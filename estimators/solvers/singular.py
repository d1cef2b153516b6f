"""Fits at which a variable has lost its effect, so that the linearisation would mislead."""

from dataclasses import replace

import numpy as np

from estimators.linear.elimination import Eliminator
from estimators.linear.local import chunks
from estimators.linear.state import Evaluation, State, Status
from estimators.problem.functions import Pattern
from estimators.problem.problem import Problem
from estimators.problem.views import repeated
from estimators.solvers.limits import find_breaches
from estimators.solvers.minimise import Method, released
from estimators.solvers.scaling import wobble
from estimators.solvers.start import at_readings, column_medians
from estimators.solvers.step import objective

_FAR = 1e3  # times a variable's usual size


def off_flat_points(problem: Problem, state: State, method: Method) -> tuple[State, bool]:
    """A square has no slope at exactly zero, and a reciprocal has none far away.

    Start poor fits at such points again, and keep what is better.
    """
    layout, scale = problem.layout, method.eliminator.scales.columns[problem.layout.local]
    movable = problem.functions.curved_columns[layout.local] & ~state.pinned
    sizes = np.abs(state.variables)
    at_zero, far = movable & (sizes < 1e-9 * scale), movable & (sizes > _FAR * scale)
    ws = np.flatnonzero((at_zero | far).any(axis=1))
    if not len(ws):
        return state, False
    cost = np.full(len(problem), np.inf)
    cost[ws] = objective(problem.take(ws), state.take(ws))
    cost[state.status != Status.CONVERGED] = np.inf
    if not len(ws := ws[cost[ws] > 2]):
        return state, False
    side = np.where(layout.upper[layout.local] > 0, 0.3, -0.3)
    part, start = problem.take(ws), state.take(ws)
    variables = np.where(at_zero[ws], side * scale, start.variables)
    if (lost := far[ws].any(axis=1)).any():
        usual = repeated(column_medians(state.variables), len(ws))
        variables[lost] = at_readings(part, usual, part.readings.levels())[lost]
    start = replace(start, variables=variables)
    found = method.descend(part, released(part, start), None, iterations=30)
    better = (found.status == Status.CONVERGED) & (objective(part, found) < cost[ws] - 0.05)
    better &= ~find_breaches(part, found, method.eliminator.scales).windows
    if not better.any():
        return state, False
    return state.put(ws[better], found.take(np.flatnonzero(better))), True


def off_asymptotes(problem: Problem, state: State, eliminator: Eliminator) -> State:
    """A window far from its readings, whose variable ran off until it was idle, is no minimum."""
    pattern, scales, local = problem.functions.rows.pattern, eliminator.scales, problem.layout.local
    lost = (objective(problem, state) > 1e4) & (state.status == Status.CONVERGED)
    for ws in chunks(problem):
        part, at = problem.take(ws), Evaluation(problem.take(ws), state.take(ws), scales)
        sizes = np.abs(part.points(state.variables[ws], state.shared) / scales.columns).T
        effect = _by_column(
            part, np.abs(at.entries) * sizes[pattern.columns] / at.terms[pattern.rows]
        )
        idle = (
            (effect < 1e-7) & (sizes[local] > 1e-6) & problem.functions.curved_columns[local, None]
        )
        lost[ws] &= idle.any(axis=0)
    return (
        replace(state, status=np.where(lost, Status.NOT_CONVERGED, state.status))
        if lost.any()
        else state
    )


def without_vacuous_equations(problem: Problem, state: State, eliminator: Eliminator) -> State:
    """Leave out of the statistics what only seems to check the readings.

    At a fitted flow of exactly zero, the stream's unmeasured composition has no slope, and its
    balance seems to tie the other streams. The least flow would let it absorb anything.
    """
    layout, pattern, scales = problem.layout, problem.functions.rows.pattern, eliminator.scales
    curved = problem.functions.curved_columns[layout.local, None]
    if not curved.any():
        return state
    enforced = state.enforced.copy()
    for ws in chunks(problem):
        part, at = problem.take(ws), state.take(ws)
        evaluation = Evaluation(part, at, scales)
        dead = curved & ~at.pinned.T & (_slopes(part, at, evaluation) < 1e-9)
        wanted = dead.any(axis=0) & (at.status == Status.CONVERGED)
        if not wanted.any():
            continue
        variables = at.variables.copy()
        for group, elimination in eliminator(evaluation, wanted):
            free = np.tile(1e-3 * wobble(elimination.free), (len(group), 1))
            variables[group] += (
                elimination.move(free, 0 * state.shared, 0.0) * scales.columns[layout.local]
            )
        nearby = replace(at, variables=variables)
        after = _slopes(part, nearby, Evaluation(part, nearby, scales))
        revived = dead & wanted & (after > 1e3 * _slopes(part, at, evaluation) + 1e-14)
        revived = np.vstack([revived, np.zeros((len(state.shared), len(ws)), dtype=bool)])
        vacuous = pattern.summing @ revived[pattern.columns] > 0
        enforced[ws, layout.equation_rows] &= ~vacuous[layout.equation_rows].T
    return state if np.array_equal(enforced, state.enforced) else replace(state, enforced=enforced)


def _slopes(problem: Problem, state: State, at: Evaluation) -> np.ndarray:
    """Each variable's largest relative slope, in the equations that hold and the readings."""
    rows, readings = problem.functions.rows.pattern.rows, problem.readings
    counts = state.enforced.copy()
    counts[:, problem.layout.reading_rows] |= readings.total(readings.present) > 0
    return _by_column(problem, np.abs(at.entries) * (counts.T / at.row_sizes)[rows])


def _by_column(problem: Problem, entries: np.ndarray) -> np.ndarray:
    pattern = problem.functions.rows.pattern
    order = np.argsort(pattern.columns, kind="stable")
    transposed = Pattern(pattern.columns[order], pattern.rows[order], pattern.shape[::-1])
    return transposed.row_max(entries[order])[problem.layout.local]

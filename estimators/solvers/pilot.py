"""A start for a long log, from the fit of a few of its windows."""

from dataclasses import replace

import numpy as np

from estimators.inference.identifiability import information
from estimators.linear.elimination import Eliminator
from estimators.linear.local import linearise
from estimators.linear.state import State
from estimators.problem.problem import Problem
from estimators.solvers.step import reweighted

_WINDOWS = 24
LONG = 8 * _WINDOWS
_NEAR = 0.3  # a share of each reading, beyond which one window's slopes say nothing of another


def pilot_windows(problem: Problem) -> np.ndarray:
    return np.linspace(0, len(problem) - 1, _WINDOWS).astype(int)


def from_pilot(problem: Problem, start: State, pilot: State, eliminator: Eliminator) -> State:
    """The slopes of the pilot's most ordinary window carry its fit to the windows near it."""
    layout, few = problem.layout, pilot_windows(problem)
    levels = problem.readings.median(problem.readings.values)
    ordered = np.sort(levels[few], axis=0)
    apart = np.nan_to_num(np.abs(levels[few] - ordered[len(few) // 3]) / problem.typical, nan=1.0)
    k = np.argmin(apart.sum(axis=1) + 1e6 * pilot.status, keepdims=True)
    [chunk] = linearise(problem.take(few[k]), pilot.take(k), eliminator, information)
    moved = replace(start, shared=pilot.shared)
    if not chunk.groups:
        return moved
    [local], [fitted] = chunk.groups, chunk.evaluation.expected
    free = local.basis()[0, layout.local, : local.elimination.free]
    slopes = free @ local.spread[0] @ (local.root.transposed() @ local.fitted)[0].T
    gaps = np.nan_to_num(levels - fitted)
    variables = pilot.variables[k] + gaps @ slopes.T * eliminator.scales.columns[layout.local]

    near = (np.abs(gaps) < _NEAR * np.maximum(np.abs(fitted), 0.1 * problem.typical)).all(axis=1)
    near &= (start.enforced == start.enforced[few[k]]).all(axis=1)
    moved = replace(
        moved, variables=np.where(near[:, None] & ~start.pinned, variables, start.variables)
    )
    level = np.where(near[:, None], reweighted(problem, moved).level, start.level)
    return replace(moved, level=level)

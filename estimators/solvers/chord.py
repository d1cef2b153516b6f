"""A start for a long log, by the chord method.

Neighbouring windows have nearly the same slopes, so the factors of their mean slopes serve them
all, and an iteration costs one evaluation and a few matrix products. The residuals are exact, so
on a steady plant this ends at the fit itself. On a lively one it stops where it no longer pays.
Either way the answer is only a start, which exact steps then check.

The pull on each reading is iterated as an unknown of its own. Taken from the residual instead, it
would square the error of the slopes, and a precise meter would then make the steps diverge.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from estimators.linear.common import CommonFactors, common_factors
from estimators.linear.elimination import Eliminator, equal_rows
from estimators.linear.state import State
from estimators.problem.misfit import Misfit
from estimators.problem.problem import Problem
from estimators.problem.views import stored_rows
from estimators.problem.workers import Workers
from estimators.solvers.start import column_medians

logger = logging.getLogger(__name__)

LONG = 192  # windows
_RUN = 720  # the most windows that share factors
_FEWEST = 24
_LARGEST = 1000  # rows or unknowns of a window; the factors are dense
_NEAR = 0.5  # a share of each reading, beyond which one window's slopes say nothing of another
_REFACTORED = 2  # iterations that get new factors
_ITERATIONS = 14
_SLOW = 0.5  # a ratio of one step to the last, at which exact steps are cheaper
_ASTRAY = 2.0  # and one that shows the last step to have done harm
_STRAY = 100.0  # times the usual step
_LOOSE = 0.3  # a sigma of the scaled shared unknowns, from one window


class _Report(NamedTuple):
    """All that travels from a run in an iteration."""

    gradient: np.ndarray
    curvature: np.ndarray
    squares: np.ndarray  # sums over the windows: of steps, of misfits, and of 1
    longest: float


@dataclass(frozen=True, eq=False)
class _Run:
    """Neighbouring windows of one structure."""

    windows: np.ndarray
    problem: Problem
    eliminator: Eliminator
    state: State
    pulls: np.ndarray  # by window and row
    factors: CommonFactors | None = None
    step: np.ndarray | None = None  # pending; its columns are those of the factors
    report: _Report | None = None


def chord(
    problem: Problem, start: State, eliminator: Eliminator, tolerance: float, held: np.ndarray
) -> tuple[State, bool]:
    """A better start, and whether it seems within `tolerance` sigmas of the fit in every window.

    The rows of `held` are directions in which the scaled shared unknowns may not move.
    Windows unlike their neighbours keep the start that they have.
    """
    small = max(problem.functions.rows.pattern.shape) <= _LARGEST
    work: list = list(_runs(problem, start, eliminator)) if small and len(problem) >= LONG else []
    if not work:
        return start, False
    workers = problem.workers if len(work) > 1 else Workers()
    prior, scale = problem.layout.prior_weight**2, eliminator.scales.columns[problem.layout.shared]
    shared, move, before = start.shared, np.zeros(len(scale)), np.full(2, np.inf)
    for iteration in range(_ITERATIONS):
        work = workers.apply("Starting", _iterate, work, move, iteration)
        reports = workers.fetch("Starting", attrgetter("report"), work)
        gradients, curvatures, squares, longest = zip(*reports, strict=True)
        steps, misfits, count = np.sum(squares, axis=0)
        firm = _firm_directions(sum(curvatures) / count, scale, held)
        move, own = _shared_move(
            sum(gradients) - prior * shared, sum(curvatures) + np.diag(prior), firm
        )
        lengths = np.array([np.sqrt(steps + own**2), max(own, *longest)])
        logger.debug("Chord %d on %d windows: %.3g sigmas", iteration + 1, count, lengths[0])
        rates, before = lengths / before, lengths
        left = lengths[1] * (min(1.5 * rates.max(), 1.0) if iteration else 1.0)
        arrived = bool(left < tolerance * min(np.sqrt(misfits / count), 1.0))
        if shrinks := bool(rates[0] < 1):
            shared = shared + move
        if arrived or not rates[0] < _SLOW:
            break
    if not rates[0] < _ASTRAY:
        return start, False
    work = workers.apply("Starting", _moved if shrinks else _unmoved, work, move)
    variables, level = start.variables.copy(), start.level.copy()
    for windows, state in workers.fetch("Starting", attrgetter("windows", "state"), work):
        variables[windows], level[windows] = state.variables, state.level
    whole = firm.shape[1] + len(held) >= len(scale)
    found = replace(start, shared=shared, variables=variables, level=level)
    return found, arrived and shrinks and count == len(problem) and whole


def _runs(problem: Problem, start: State, eliminator: Eliminator) -> Iterator[_Run]:
    rows = start.enforced.shape[1]
    for _, alike in equal_rows(start.limits):
        for windows in np.array_split(alike, -(-len(alike) // _RUN)):
            levels = problem.readings.take(windows).levels()
            usual = column_medians(levels)
            far = np.abs(levels - usual) > _NEAR * np.maximum(np.abs(usual), 0.1 * problem.typical)
            # One wild reading is an outlier, and says nothing of the plant.
            windows = windows[far.sum(axis=1) <= max(problem.robust, 0.1 * len(usual))]
            if len(windows) >= _FEWEST:
                state, pulls = start.take(windows), np.zeros((len(windows), rows))
                yield _Run(windows, problem.take(windows), eliminator, state, pulls)


def _firm_directions(curvature: np.ndarray, scale: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Moves of the shared unknowns that one window determines, as columns.

    Along the others, the error that all windows have in common would outweigh their information.
    """
    allowed = scale[:, None] * (null_space(held) if held.size else np.eye(len(scale)))
    sizes, axes = np.linalg.eigh(np.nan_to_num(allowed.T @ curvature @ allowed, posinf=0, neginf=0))
    return allowed @ axes[:, sizes > _LOOSE**-2]


def _shared_move(
    gradient: np.ndarray, curvature: np.ndarray, firm: np.ndarray
) -> tuple[np.ndarray, float]:
    """The move of the shared unknowns, and its length in sigmas."""
    move = firm @ np.linalg.solve(firm.T @ curvature @ firm, gradient @ firm)
    return move, np.sqrt(abs(move @ gradient))


def _unmoved(run: _Run, move: np.ndarray) -> _Run:
    return replace(run, step=None)


def _moved(run: _Run, move: np.ndarray) -> _Run:
    """Take the pending step, with the windows following the move of what they share."""
    if run.step is None or run.factors is None:
        return run
    layout = run.problem.layout
    step = run.step + stored_rows(run.problem.profile) * move @ run.factors.of_shared
    variables, shared = run.state.variables + step[:, layout.local], run.state.shared + move
    state = replace(run.state, variables=variables, shared=shared)
    return replace(run, state=state, pulls=run.pulls + step[:, layout.shared.stop :], step=None)


def _iterate(run: _Run, move: np.ndarray, iteration: int) -> _Run:
    """Take the pending step, and work out the next one."""
    run = _moved(run, move)
    problem, state, factors, layout = run.problem, run.state, run.factors, run.problem.layout
    if len(run.windows) < _FEWEST:
        return _given_up(run)
    points, read = problem.points(state.variables, state.shared), layout.reading_rows
    rows, true, gradient = problem.functions.pulled(points, run.pulls)
    state = replace(state, level=true) if iteration else state
    misfit = Misfit(problem, rows[:, read], state.level)
    weights = misfit.weights(misfit.weight)
    if iteration < _REFACTORED:
        plan = factors.plan if factors else None
        factors = common_factors(problem, state, run.eliminator, weights, plan)
    if factors is None:
        return _given_up(run)

    exact = np.flatnonzero(state.enforced[0, read])
    unbalanced = (misfit.pull - run.pulls[:, read]) * factors.correction(weights)
    unbalanced[:, exact] = rows[:, read][:, exact] - problem.readings.exact[:, exact]
    rows[:, read] = unbalanced
    gradient[:, np.flatnonzero(state.pinned[0])] = 0.0  # which may be undefined
    step = rows @ factors.of_rows
    if iteration:  # the multipliers start at zero
        step += gradient @ factors.of_gradient

    taken = unbalanced - step[:, layout.shared.stop :][:, read]
    squares = taken**2 @ np.divide(
        1, factors.weights, out=0 * factors.weights, where=factors.weights > 0
    )
    run, misfits = replace(run, state=state, factors=factors, step=step), misfit.chi2
    # A window that runs away keeps its own start.
    sound = squares < np.sort(squares)[len(squares) // 2] * _STRAY**2 + 1.0
    if not sound.all():
        run, squares, misfits = _only(run, np.flatnonzero(sound)), squares[sound], misfits[sound]
        step = step[sound]
    profile = np.array(run.problem.profile)
    report = _Report(
        gradient=np.einsum("wk,wk->k", profile, step[:, layout.shared]),
        curvature=-factors.of_shared[:, layout.shared] * (profile.T @ profile),
        squares=np.array([squares.sum(), misfits.sum(), len(squares)]),
        longest=np.sqrt(squares.max(initial=0.0)),
    )
    return replace(run, step=step, report=report)


def _only(run: _Run, kept: np.ndarray) -> _Run:
    problem, state = run.problem.take(kept), run.state.take(kept)
    return _Run(run.windows[kept], problem, run.eliminator, state, run.pulls[kept], run.factors)


def _given_up(run: _Run) -> _Run:
    count = len(run.state.shared)
    report = _Report(np.zeros(count), np.zeros((count, count)), np.zeros(3), 0.0)
    return replace(_only(run, np.zeros(0, dtype=int)), report=report)

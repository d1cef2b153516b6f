"""The quick way to a least-squares fit: Gauss-Newton with no line search.

Nothing guards a step except that it must be shorter than the one before. A window that breaks
that rule is put back, for the careful solver. Each chunk advances on its own, and only the small
shared system passes between them, so they may live on other workers.
"""

import logging
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from estimators.linear.elimination import Eliminator
from estimators.linear.local import Linearised, chunks, linearise
from estimators.linear.shared import SharedSystem
from estimators.linear.state import Evaluation, State, Status
from estimators.problem.misfit import Misfit
from estimators.problem.problem import Problem
from estimators.problem.workers import Workers
from estimators.solvers.limits import find_breaches
from estimators.solvers.step import FEASIBLE, Step, is_short, restore, reweighted

logger = logging.getLogger(__name__)

_ITERATIONS = 15
_CLOSED = 1e-10
_PILOT = 24  # windows that go ahead of a long log, to find its biases roughly
_LONG = 8 * _PILOT
# The error left after the last step, in sigmas. Iterations on a short log cost next to nothing.
_TOLERANCE, _LONG_TOLERANCE = 1e-6, 1e-3
_LAST_STEP = 0.03  # in sigmas: so short that the linearisation before it serves after it too


@dataclass(frozen=True, eq=False)
class Outcome:
    state: State
    system: SharedSystem
    kept: list[Linearised]  # the last linearisation, if there is one chunk and it is here


@dataclass(frozen=True, eq=False)
class _Report:
    """All that travels from a chunk in an iteration."""

    system: SharedSystem
    squares: np.ndarray  # sums over the windows: of steps, of misfits, of precisions, and of 1
    settled: bool


@dataclass(frozen=True, eq=False)
class _Chunk:
    problem: Problem
    eliminator: Eliminator
    tolerance: float
    keeps: bool  # its linearisation, which is large
    start: State
    state: State
    going: np.ndarray  # the windows that have not been put back, and for each of them:
    lengths: np.ndarray  # its latest step
    settled: np.ndarray
    step: Step | None = None
    linearised: Linearised | None = None
    report: _Report | None = None


def full_steps(problem: Problem, start: State, eliminator: Eliminator) -> Outcome | None:
    """None if the steps do not shrink. A window that was put back is not converged."""
    if len(problem) < _LONG:
        return _run(problem, start, start, eliminator, _TOLERANCE)
    first = (
        _after_pilot(problem, start, eliminator) if problem.functions.curved_rows.any() else start
    )
    return _run(problem, start, first, eliminator, _LONG_TOLERANCE)


def _after_pilot(problem: Problem, start: State, eliminator: Eliminator) -> State:
    """Fit a few windows, and let the most ordinary one's slopes carry it to all the others."""
    few = np.linspace(0, len(problem) - 1, _PILOT).astype(int)
    part, layout = problem.take(few), problem.layout
    pilot = _run(part, start.take(few), start.take(few), eliminator, 0.3)
    if pilot is None or not pilot.kept or (pilot.state.status != Status.CONVERGED).any():
        return start
    local = max(pilot.kept[0].groups, key=lambda group: len(group.windows))
    fitted = pilot.kept[0].evaluation.expected[local.windows]
    k = int(np.argmin(np.sum(((fitted - fitted.mean(axis=0)) / problem.typical) ** 2, axis=1)))
    window, free = local.windows[k], local.elimination.free
    seen = (local.root.transposed() @ local.fitted)[k]
    slopes = local.basis()[k, layout.local, :free] @ local.spread[k] @ seen.T
    gaps = np.nan_to_num(problem.readings.median(problem.readings.values) - fitted[k])
    variables = (
        pilot.state.variables[window] + gaps @ slopes.T * eliminator.scales.columns[layout.local]
    )
    # Far from that window, or under other equations, its slopes say nothing.
    near = (np.abs(gaps) < 0.3 * np.maximum(np.abs(fitted[k]), 0.1 * problem.typical)).all(axis=1)
    near &= (start.enforced == start.enforced[few[window]]).all(axis=1)
    variables = np.where(near[:, None] & ~start.pinned, variables, start.variables)
    moved = replace(start, shared=pilot.state.shared, variables=variables)
    return replace(
        moved, level=np.where(near[:, None], reweighted(problem, moved).level, start.level)
    )


def _run(
    problem: Problem, start: State, first: State, eliminator: Eliminator, tolerance: float
) -> Outcome | None:
    layout, runs = problem.layout, chunks(problem)
    workers = problem.workers if len(runs) > 1 else Workers()
    scale = eliminator.scales.columns[layout.shared]
    work: list = [
        _Chunk(
            problem.take(windows),
            eliminator,
            tolerance,
            len(runs) == 1,
            start.take(windows),
            first.take(windows),
            going=np.arange(len(windows)),
            lengths=np.full(len(windows), np.nan),
            settled=np.zeros(len(windows), dtype=bool),
        )
        for windows in runs
    ]
    shared, move, before = first.shared, np.zeros(len(scale)), np.nan
    for iteration in range(1, _ITERATIONS + 1):
        stage = f"Iteration {iteration}"
        work = workers.apply(stage, _iterate, work, move, iteration)
        reports = workers.fetch(stage, attrgetter("report"), work)
        steps, misfits, precisions, count = np.sum([report.squares for report in reports], axis=0)
        system = sum((report.system for report in reports), SharedSystem.empty(len(scale)))
        if count < 0.5 * len(problem) or len(system.binding) or not np.isfinite(system.data).all():
            return None
        solution = system.with_priors(layout, shared, scale).solve(np.zeros((0, len(scale))))
        own, move = np.linalg.norm(solution.amounts), solution.move()
        shared, length = shared + move * scale, np.sqrt(steps + own**2)
        logger.debug("Iteration %d on %d windows: %.3g sigmas", iteration, len(problem), length)

        # A bias as large as the readings means a direction that they hardly see.
        if solution.open.size or np.abs(shared / scale).max(initial=0.0) > 0.9:
            return None
        sizes = np.sqrt(misfits / count), np.sqrt(precisions)
        arrived = _is_last(own, length / before, *sizes, tolerance)
        if arrived and (iteration == _ITERATIONS or all(report.settled for report in reports)):
            work = workers.apply("Checking", _finish, work, move)
            state = State.joined(workers.fetch("Checking", attrgetter("state"), work))
            kept = work[0].linearised if len(runs) == 1 else None
            return Outcome(state, system, [kept] if kept else [])
        if iteration > 4 and length > max(0.8 * before, 1e-2):
            break
        before = length
    return None


def _is_last(length: Any, rate: Any, misfit: Any, precision: Any, tolerance: float) -> np.ndarray:
    """Whether the error that this step leaves, going by the last rate, is within tolerance."""
    left = length * np.clip(np.nan_to_num(3 * rate, nan=1.0), 0.03, 1.0)
    return is_short(left, misfit, precision, tolerance) & (length < max(_LAST_STEP, tolerance))


def _moved(chunk: _Chunk, move: np.ndarray) -> State:
    if chunk.step is None:
        return chunk.state
    layout, scale = chunk.problem.layout, chunk.eliminator.scales.columns
    variables = chunk.state.variables.copy()
    variables[chunk.step.windows] += chunk.step.move(1.0, move) * scale[layout.local]
    shared = chunk.state.shared + move * scale[layout.shared]
    return reweighted(chunk.problem, replace(chunk.state, variables=variables, shared=shared))


def _iterate(chunk: _Chunk, move: np.ndarray, iteration: int) -> _Chunk:
    """Take the pending step, and work out the next one."""
    state, going, lengths = _moved(chunk, move), chunk.going, chunk.lengths
    while len(going):
        problem, at = chunk.problem.take(going), state.take(going)
        [linearised] = linearise(problem, at, chunk.eliminator, attrgetter("weight"))
        step = replace(Step.of(linearised), windows=going)
        # The first steps also answer for the start and for the biases, so they may well grow.
        sound = step.length < (np.maximum(0.8 * lengths, 0.01) if iteration > 4 else np.inf)
        if sound.all():
            break
        going, lengths = going[sound], lengths[sound]
    else:
        report = _Report(SharedSystem.empty(len(move)), np.zeros(4), True)
        return replace(chunk, state=state, going=going, step=None, linearised=None, report=report)
    settled = _is_last(
        step.length, step.length / lengths, step.misfit, step.precision, chunk.tolerance
    )
    settled &= step.violation < 1e-2 * max(chunk.tolerance, 1e-4)
    sizes = np.array([step.length, step.misfit, step.precision, np.ones(len(going))])
    return replace(
        chunk,
        state=state,
        going=going,
        lengths=step.length,
        settled=settled,
        step=step,
        linearised=linearised if chunk.keeps else None,
        report=_Report(SharedSystem.of(linearised), np.sum(sizes**2, axis=1), bool(settled.all())),
    )


def _finish(chunk: _Chunk, move: np.ndarray) -> _Chunk:
    """Take the last step, and check the result against every equation and limit."""
    problem, scales, state = chunk.problem, chunk.eliminator.scales, _moved(chunk, move)
    evaluation = Evaluation(problem, state, scales)
    good = np.zeros(len(problem), dtype=bool)
    good[chunk.going] = chunk.settled[: len(chunk.going)]
    if (loose := good & (evaluation.violation() > _CLOSED)).any():
        state = restore(problem, state, chunk.eliminator, loose)[0]
        evaluation = Evaluation(problem, state, scales)
    good &= evaluation.violation() < FEASIBLE
    good &= ~find_breaches(problem, state, scales, evaluation).windows
    state = replace(state, status=np.where(good, Status.CONVERGED, Status.INFEASIBLE))
    failed = np.flatnonzero(~good)
    state = state.put(failed, replace(chunk.start.take(failed), shared=state.shared))
    kept = None
    if chunk.linearised and good.all():
        misfit = Misfit(problem, evaluation.expected, state.level)
        kept = replace(chunk.linearised, state=state, evaluation=evaluation, misfit=misfit)
    return replace(chunk, state=state, step=None, linearised=kept)

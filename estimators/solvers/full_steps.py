"""The quick way to a fit: Gauss-Newton with no line search.

Nothing guards a step, except that the steps must shrink and end no worse than they began. Any
other window is left to the careful solver. Each chunk advances on its own, and only the small
shared system passes between them, so they may live on other workers.
"""

import logging
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from estimators.linear.elimination import Eliminator
from estimators.linear.local import CHUNKS_KEPT, Linearised, chunks
from estimators.linear.shared import SharedSystem
from estimators.linear.state import Evaluation, State, Status
from estimators.problem.misfit import Misfit
from estimators.problem.problem import Problem
from estimators.problem.workers import Workers
from estimators.solvers.chord import LONG
from estimators.solvers.gauss_newton import fit_windows
from estimators.solvers.limits import find_breaches
from estimators.solvers.step import (
    FEASIBLE,
    Step,
    for_steps,
    is_short,
    objective,
    restore,
    reweighted,
)

logger = logging.getLogger(__name__)

FINE, ROUGH = 1e-6, 0.3  # tolerances in sigmas; the second only asks for a start
_ITERATIONS = 20
_FRUGAL = 40  # chunks
_NEAR = 1e-4  # a violation
_CLOSED = 1e-10
_STALE = 0.02  # a fall in the objective
_LAST_STEP = 0.03  # in sigmas: so short that the linearisation before it serves after it too


@dataclass(frozen=True, eq=False)
class Outcome:
    """All but the first two describe the last linearisation, which serves least squares only."""

    state: State
    stale: bool  # windows that finished alone went so far that what they share has changed too
    system: SharedSystem
    kept: list[Linearised]  # if it is small and it is here
    pulls: np.ndarray | None  # if not
    blind: bool


@dataclass(frozen=True, eq=False)
class _Report:
    """All that travels from a chunk in an iteration."""

    system: SharedSystem
    squares: np.ndarray  # sums over the windows: of steps, of misfits, of precisions, and of 1
    unsettled: int


@dataclass(frozen=True, eq=False)
class _Chunk:
    windows: np.ndarray
    problem: Problem
    eliminator: Eliminator
    tolerance: float
    keeps: bool  # its linearisation, which is large
    frugal: bool  # factors again rather than keep the factors of its step
    state: State
    going: np.ndarray  # the windows that have not been left out, and for each of them:
    lengths: np.ndarray  # its latest step
    settled: np.ndarray
    lowest: np.ndarray  # for every window: its best objective at points near the equations
    stale: bool = False
    step: Step | None = None
    linearised: Linearised | None = None
    pulls: np.ndarray | None = None
    blind: bool = True
    report: _Report | None = None


def tolerance_for(problem: Problem, coarse: bool = False) -> float:
    """The error that full steps may leave, in sigmas. On a short log they cost next to nothing."""
    if len(problem) < LONG:
        return FINE
    return _LAST_STEP if coarse else 5e-3 if problem.robust else 1e-3


def full_steps(
    problem: Problem, start: State, eliminator: Eliminator, tolerance: float, held: np.ndarray
) -> Outcome | None:
    """None if the steps do not shrink. `tolerance` is the error left, in sigmas.

    The rows of `held` are directions in which the scaled shared unknowns may not move.
    """
    layout, runs = problem.layout, chunks(problem)
    workers = problem.workers if len(runs) > 1 else Workers()
    keeps = len(runs) <= CHUNKS_KEPT and not workers.parallel and not problem.robust
    scale = eliminator.scales.columns[layout.shared]
    work: list = [
        _Chunk(
            ws,
            problem.take(ws),
            eliminator,
            tolerance,
            keeps,
            len(runs) > _FRUGAL,
            start.take(ws),
            going=np.arange(len(ws)),
            lengths=np.full(len(ws), np.nan),
            settled=np.zeros(len(ws), dtype=bool),
            lowest=np.full(len(ws), np.inf),
        )
        for ws in runs
    ]
    shared, move, before = start.shared, np.zeros(len(scale)), np.nan
    for iteration in range(1, _ITERATIONS + 1):
        stage = f"Iteration {iteration}"
        work = workers.apply(stage, _iterate, work, move, iteration)
        reports = workers.fetch(stage, attrgetter("report"), work)
        steps, misfits, precisions, count = np.sum([report.squares for report in reports], axis=0)
        system = sum((report.system for report in reports), SharedSystem.empty(len(scale)))
        if count < 0.5 * len(problem) or len(system.binding) or not np.isfinite(system.data).all():
            return None
        solution = system.with_priors(layout, shared, scale).solve(held)
        own, move = float(np.linalg.norm(solution.amounts)), solution.move()
        shared, length = shared + move * scale, np.sqrt(steps + own**2)
        logger.debug("Iteration %d on %d windows: %.3g sigmas", iteration, len(problem), length)

        # Along a direction that the readings hardly see, the biases must be held.
        loosest = np.linalg.norm(solution.spread[layout.is_bias], axis=1).max(initial=0.0)
        if solution.open.size or loosest > 0.3:
            return None
        # Under a robust objective a few windows are slow. They finish alone.
        unsettled = sum(report.unsettled for report in reports) / count
        hurried = problem.robust or tolerance >= ROUGH or iteration > 6
        few = 0.15 if hurried and (tolerance > FINE or not len(scale)) else 0.0
        sizes = np.sqrt(misfits / count), np.sqrt(precisions)
        arrived = unsettled <= few and _is_last(own, np.divide(own, before), *sizes, tolerance)
        # Windows that still change their minds on an outlier are better followed alone.
        early = problem.robust and FINE < tolerance < ROUGH and iteration >= 6
        if arrived or early:
            work = workers.apply("Checking", _finish, work, move)
            parts = attrgetter("state", "stale", "linearised", "pulls", "blind")
            states, stale, kept, pulls, blind = zip(
                *workers.fetch("Checking", parts, work), strict=True
            )
            return Outcome(
                State.joined(states),
                any(stale) or (bool(len(scale)) and not arrived),
                system,
                kept=list(kept) if all(kept) else [],
                pulls=None if any(rows is None for rows in pulls) else np.vstack(pulls),
                blind=any(blind),
            )
        if iteration > 5 and own > max(0.8 * before, 0.1):
            break
        before = own
    return None


def _is_last(length: Any, rate: Any, misfit: Any, precision: Any, tolerance: float) -> np.ndarray:
    """Whether the error that this step leaves, going by the last rate, is within tolerance."""
    left = length * np.clip(np.nan_to_num(3 * rate, nan=1.0), 0.03, 1.0)
    short = length < (_LAST_STEP if tolerance < ROUGH else np.inf)
    return short & is_short(left, misfit, precision, tolerance)


def _moved(chunk: _Chunk, move: np.ndarray) -> State:
    layout, scale = chunk.problem.layout, chunk.eliminator.scales.columns
    state = replace(chunk.state, shared=chunk.state.shared + move * scale[layout.shared])
    if chunk.step is None:
        return state
    step, variables = chunk.step, state.variables.copy()
    if chunk.frugal:
        before = chunk.problem.take(chunk.going), chunk.state.take(chunk.going)
        step = step.with_factors(Evaluation(*before, chunk.eliminator.scales))
    variables[chunk.going] += step.move(1.0, move) * scale[layout.local]
    return reweighted(chunk.problem, replace(state, variables=variables))


def _iterate(chunk: _Chunk, move: np.ndarray, iteration: int) -> _Chunk:
    """Take the pending step, and work out the next one."""
    state, going, lengths = _moved(chunk, move), chunk.going, chunk.lengths
    while len(going):
        problem = chunk.problem.take(going)
        [linearised] = for_steps(
            problem, state.take(going), chunk.eliminator, iteration > 2, ahead=True
        )
        step = Step.of(linearised)
        # The first steps also answer for the start and for the biases, so they may well grow.
        sound = step.length < (np.maximum(2 * lengths, 3.0) if iteration > 4 else np.inf)
        if sound.all():
            break
        going, lengths = going[sound], lengths[sound]
    else:
        report = _Report(SharedSystem.empty(len(move)), np.zeros(4), 0)
        return replace(chunk, state=state, going=going, settled=going > 0, step=None, report=report)
    lowest, near = chunk.lowest.copy(), (step.violation < _NEAR) | (iteration > 1)
    lowest[going] = np.fmin(lowest[going], np.where(near, step.objective, np.inf))
    rate = step.length / lengths
    # In a long log, some windows fit all but exactly by mere chance.
    usual = np.sqrt(np.mean(step.misfit**2)) if chunk.tolerance > FINE else 0.0
    settled = _is_last(
        step.length, rate, np.maximum(step.misfit, usual), step.precision, chunk.tolerance
    )
    settled &= step.violation < 1e-2 * max(chunk.tolerance, 1e-4)
    sizes = np.array([step.length, step.misfit, step.precision, np.ones(len(going))])
    return replace(
        chunk,
        state=state,
        going=going,
        lengths=step.length,
        settled=settled,
        step=step.without_factors() if chunk.frugal else step,
        lowest=lowest,
        linearised=linearised if chunk.keeps else None,
        pulls=None if chunk.keeps or problem.robust else linearised.pulls(),
        blind=linearised.blind,
        report=_Report(SharedSystem.of(linearised), np.sum(sizes**2, axis=1), np.sum(~settled)),
    )


def _finish(chunk: _Chunk, move: np.ndarray) -> _Chunk:
    """Take the last step, and check the result against every equation and limit."""
    problem, eliminator, state = chunk.problem, chunk.eliminator, _moved(chunk, move)
    good = np.zeros(len(problem), dtype=bool)
    good[chunk.going] = True
    if chunk.tolerance >= ROUGH:
        state = replace(state, status=np.where(good, Status.NOT_CONVERGED, Status.INFEASIBLE))
        return replace(chunk, state=state, step=None)
    if len(slow := chunk.going[~chunk.settled]):
        alone = fit_windows(
            problem.take(slow), state.take(slow), eliminator, min(chunk.tolerance, 1e-3), 100
        )
        gain = objective(problem.take(slow), state.take(slow)) - objective(
            problem.take(slow), alone
        )
        state, good[slow] = state.put(slow, alone), alone.status == Status.CONVERGED
        chunk = replace(chunk, stale=bool(len(move)) and np.nansum(np.abs(gain)) > _STALE)
    evaluation = Evaluation(problem, state, eliminator.scales)
    closed = _CLOSED if chunk.tolerance < _LAST_STEP else FEASIBLE / 2
    if (loose := good & (evaluation.violation() > closed)).any():
        state = restore(problem, state, eliminator, loose)[0]
        evaluation = Evaluation(problem, state, eliminator.scales)
    good &= evaluation.violation() < FEASIBLE
    good &= ~find_breaches(problem, state, eliminator.scales, evaluation).windows
    # A window that ends far worse than it once was has strayed to another stationary point.
    misfit = Misfit(problem, evaluation.expected, state.level)
    good &= misfit.objective < 2 * chunk.lowest + 10
    state = replace(state, status=np.where(good, Status.CONVERGED, Status.INFEASIBLE))
    chunk = replace(chunk, state=state, step=None)
    if not good.all() or len(slow):
        return replace(chunk, linearised=None, pulls=None, blind=True)
    if chunk.linearised is None:
        return chunk
    final = Linearised(chunk.windows, problem, state, evaluation, misfit, chunk.linearised.groups)
    return replace(chunk, linearised=final)

"""Gauss-Newton iterations that use the problem's structure. Bounds are left to the caller.

Once a window obeys its equations every accepted point does too, so the objective alone judges
a step. The status of a window always describes a step that was really computed.
"""

import logging
from dataclasses import replace

import numpy as np

from estimators.linear.elimination import Eliminator
from estimators.linear.local import chunks
from estimators.linear.shared import SharedSolution, SharedSystem
from estimators.linear.state import State, Status
from estimators.problem.problem import Problem
from estimators.solvers.step import (
    FEASIBLE,
    STATIONARY,
    Step,
    arrived,
    for_steps,
    restore,
    reweighted,
)

logger = logging.getLogger(__name__)

_HALVINGS = 14


def fit_windows(
    problem: Problem, state: State, eliminator: Eliminator, tolerance: float, iterations: int
) -> State:
    """Fit each window on its own, with the shared unknowns held."""
    parts = []
    for windows in problem.workers.track("Fitting the windows", chunks(problem)):
        part, at = problem.take(windows), state.take(windows)
        going = np.arange(len(windows))
        for iteration in range(iterations + 1):
            # Where looking ahead does not settle a window at once, it can as well mislead.
            ahead = problem.robust and iteration < 3
            [chunk] = for_steps(part.take(going), at.take(going), eliminator, iteration >= 2, ahead)
            step = Step.of(chunk)
            moved = replace(chunk.state, status=_status(step.violation, step.within(STATIONARY)))
            done = step.within(tolerance)
            moving = np.isfinite(step.length) & (done | (iteration < iterations))
            moved, found = _search_windows(
                chunk.problem, moved, eliminator, step, moving, chunk.evaluation.terms
            )
            at = at.put(going, reweighted(chunk.problem, moved, iteration))
            going = going[(found | ahead) & ~done]
            if not len(going):
                break
        parts.append(at)
    return State.joined(parts)


def _status(violation: np.ndarray, stationary: np.ndarray) -> np.ndarray:
    feasible = np.where(stationary, Status.CONVERGED, Status.NOT_CONVERGED)
    return np.where(violation < FEASIBLE, feasible, Status.INFEASIBLE)


def _search_windows(
    problem: Problem,
    state: State,
    eliminator: Eliminator,
    step: Step,
    moving: np.ndarray,
    terms: np.ndarray,
) -> tuple[State, np.ndarray]:
    """Shorten each window's step until it helps. Returns the state, and which windows moved."""
    move = step.move(1.0, np.zeros(len(state.shared)))
    move = move * eliminator.scales.columns[problem.layout.local]
    feasible, tiny = step.violation < FEASIBLE, step.within(STATIONARY)
    variables, found = state.variables.copy(), np.zeros(len(problem), dtype=bool)
    # A share of 0 just restores: the second try for a window that is off its equations.
    for share in (1.0, 0.0, *0.5 ** np.arange(1, _HALVINGS)):
        ws = np.flatnonzero(moving & ~found & (~feasible if share == 0 else (share == 1) | ~tiny))
        if not len(ws):
            continue
        trial = replace(state.take(ws), variables=state.variables[ws] + share * move[ws])
        trial, violation, objective = restore(
            problem.take(ws), trial, eliminator, feasible[ws] | (share == 0), terms[:, ws]
        )
        goal = step.objective[ws] - 1e-4 * share * step.length[ws] ** 2 + step.slack[ws]
        better = (violation < FEASIBLE) & ((objective <= goal) | tiny[ws] | ~feasible[ws])
        closer = ~feasible[ws] & (share > 0) & (violation <= (1 - share / 4) * step.violation[ws])
        found[ws] = better | closer
        variables[ws[found[ws]]] = trial.variables[found[ws]]
    return replace(state, variables=variables), found


def fit_shared(
    problem: Problem,
    state: State,
    eliminator: Eliminator,
    held: np.ndarray,
    tolerance: float,
    iterations: int,
    cautious: bool = False,
) -> State:
    """Fit all windows and what they share. The rows of `held` are directions not to move in.

    If `cautious`, no step changes a parameter by more than its own size.
    """
    scale = eliminator.scales.columns[problem.layout.shared]
    hopeless, largest = np.zeros(len(problem), dtype=bool), np.zeros(len(scale))
    for iteration in range(iterations + 1):
        steps, system = [], SharedSystem.empty(len(scale))
        for chunk in for_steps(problem, state, eliminator, iteration >= 2, ahead=False):
            steps.append(Step.of(chunk))
            system += SharedSystem.of(chunk)
        violation = np.concatenate([step.violation for step in steps])
        length = np.concatenate([step.length for step in steps])
        if not np.isfinite(length.sum() + system.data.sum()):
            return replace(state, status=_status(violation, np.zeros(len(problem), dtype=bool)))
        solution = system.with_priors(problem.layout, state.shared, scale).solve(held)
        stationary, shared_stationary = arrived(steps, solution, STATIONARY)
        settled, shared_settled = arrived(steps, solution, tolerance)
        total = np.sqrt(length @ length + solution.amounts @ solution.amounts)
        logger.debug("Gauss-Newton iteration %d: a step of %.3g sigmas", iteration + 1, total)
        state = replace(state, status=_status(violation, stationary & shared_stationary))
        done = shared_settled and (settled | hopeless).all()
        if iteration == iterations and not done:
            break
        largest = np.maximum(largest / 2, np.abs(state.shared) / scale)
        reach = np.where(cautious & (largest > 0) & ~problem.layout.is_bias, largest, np.inf)
        tiny = bool(shared_stationary and (stationary | hopeless).all())
        moved = _search_shared(problem, state, eliminator, steps, solution, hopeless, tiny, reach)
        if moved is None:
            break
        state = reweighted(problem, moved, iteration)
        if done:
            break
        # A few slow windows should not keep all the others iterating.
        slow = ~settled & ~hopeless & ((length > 30 * np.median(length)) | shared_settled)
        if iteration >= 2 and slow.any() and (violation < FEASIBLE).all():
            ws = np.flatnonzero(slow)
            part = fit_windows(problem.take(ws), state.take(ws), eliminator, tolerance, iterations)
            hopeless[ws] = (part.status != Status.CONVERGED) & shared_settled
            state = state.put(ws, replace(part, status=state.status[ws]))
    return state


def _search_shared(
    problem: Problem,
    state: State,
    eliminator: Eliminator,
    steps: list[Step],
    solution: SharedSolution,
    resting: np.ndarray,
    tiny: bool,
    reach: np.ndarray,
) -> State | None:
    """Shorten the joint step, and bend it towards the gradient, until it helps."""
    layout, scale = problem.layout, eliminator.scales.columns
    worst = max(step.violation.max() for step in steps)
    now = _prior_cost(problem, state.shared) + sum((s.objective + s.slack).sum() for s in steps)
    gain = solution.amounts @ solution.amounts + sum(s.length @ s.length for s in steps)
    for halving in range(1 if tiny else _HALVINGS):
        share, damping = 0.5**halving, 0.0 if halving < 2 else 10.0 ** (halving - 9)
        while (np.abs(solution.move(damping)) > reach).any() and damping < 1e12:
            damping = max(3 * damping, 1e-12)
        move = share * solution.move(damping)
        shared = state.shared + move * scale[layout.shared]
        parts, objective, violation = [], _prior_cost(problem, shared), 0.0
        for step in steps:
            at = replace(state.take(step.windows), shared=shared)
            part, rests = problem.take(step.windows), resting[step.windows]
            at, violations, objectives = _trial(part, at, eliminator, step, share, move, rests)
            parts.append(at)
            objective, violation = objective + objectives.sum(), max(violation, violations.max())
        if worst >= FEASIBLE:
            accepted = violation <= (1 - share / 4) * worst
        else:
            accepted = violation < FEASIBLE and (tiny or objective <= now - 1e-6 * share * gain)
        if accepted:
            return State.joined(parts)
    return None


def _trial(
    problem: Problem,
    state: State,
    eliminator: Eliminator,
    step: Step,
    share: float,
    move: np.ndarray,
    resting: np.ndarray,
) -> tuple[State, np.ndarray, np.ndarray]:
    """A window whose own step does it harm only follows, so that it holds back no other."""
    scale = eliminator.scales.columns[problem.layout.local]
    trial = replace(state, variables=state.variables + step.move(share, move) * scale)
    trial, violation, objective = restore(problem, trial, eliminator, ~resting)
    doubtful = (objective > step.objective + step.slack) & (step.length > STATIONARY)
    ws = np.flatnonzero(resting | (violation >= FEASIBLE) | doubtful)
    if len(ws):
        variables = (state.variables + step.move(0.0, move) * scale)[ws]
        other = replace(state.take(ws), variables=variables)
        other, theirs, cost = restore(problem.take(ws), other, eliminator, ws >= 0)
        better = (theirs < FEASIBLE) & ((cost < objective[ws]) | (violation[ws] >= FEASIBLE))
        kept = np.flatnonzero(better | resting[ws])
        trial = trial.put(ws[kept], other.take(kept))
        violation[ws[kept]], objective[ws[kept]] = theirs[kept], cost[kept]
    return trial, violation, objective


def _prior_cost(problem: Problem, shared: np.ndarray) -> float:
    return float(np.sum((problem.layout.prior_weight * shared) ** 2) / 2)

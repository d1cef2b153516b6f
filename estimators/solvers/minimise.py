"""Finds a checked minimum near a start, by Gauss-Newton, IPOPT or both."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from estimators.errors import InputError, listing, suggestion
from estimators.linear.elimination import Eliminator
from estimators.linear.state import State, Status
from estimators.problem.problem import Problem
from estimators.solvers.backends import backend_named
from estimators.solvers.gauss_newton import fit_shared, fit_windows
from estimators.solvers.limits import find_breaches
from estimators.solvers.stacked import Stacked
from estimators.solvers.start import near_readings
from estimators.solvers.step import reweighted

logger = logging.getLogger(__name__)

SOLVERS = ("auto", "ipopt", "cyipopt", "embedded-ipopt", "gauss-newton")
_WINDOWS_IN_A_STACK = 100


@dataclass(frozen=True, eq=False)
class Method:
    """How to solve. A rough solve only provides a start, so any feasible point will do."""

    eliminator: Eliminator
    solver: str
    rough: bool = False
    cautious: bool = False  # with the parameters, after bold steps have led nowhere

    @property
    def gauss_newton(self) -> bool:
        return self.rough or self.solver in ("auto", "gauss-newton")

    @property
    def ipopt(self) -> bool:
        return self.solver != "gauss-newton"

    def failed(self, state: State) -> np.ndarray:
        return state.status > (Status.NOT_CONVERGED if self.rough else Status.CONVERGED)

    def descend(
        self, problem: Problem, state: State, held: np.ndarray | None, iterations: int = 100
    ) -> State:
        """Gauss-Newton. With `held` None the shared unknowns stay as they are."""
        tolerance, iterations = (0.3, min(iterations, 30)) if self.rough else (1e-5, iterations)
        if held is None:
            return fit_windows(problem, state, self.eliminator, tolerance, iterations)
        iterations *= 1 + self.cautious
        return fit_shared(
            problem, state, self.eliminator, held, tolerance, iterations, self.cautious
        )


def check_solver(solver: str) -> None:
    if solver not in SOLVERS:
        raise InputError(
            f"solver is {solver!r}.{suggestion(solver, SOLVERS)} Use {listing(SOLVERS)}."
        )
    if solver == "cyipopt":
        backend_named(solver)


def minimise(problem: Problem, state: State, method: Method, held: np.ndarray | None) -> State:
    """Fit all windows. One that cannot obey its equations is left out of the shared unknowns.

    The rows of `held` are directions in which the scaled shared unknowns may not move.
    """
    if held is None or len(held) >= len(state.shared):
        return solve_windows(problem, state, method)
    rough = replace(method, rough=True)
    joined = np.zeros(0, dtype=int)
    for _ in range(3):
        outside = np.flatnonzero(state.status == Status.INFEASIBLE)
        if len(outside):
            state = state.put(
                outside, solve_windows(problem.take(outside), state.take(outside), rough)
            )
        feasible = np.flatnonzero(state.status != Status.INFEASIBLE)
        if len(feasible) <= len(joined):
            break
        joined = feasible
        state = state.put(
            joined, _solve_jointly(problem.take(joined), state.take(joined), method, held)
        )
        if len(joined) == len(problem):
            return state
        if not shared_in_equations(problem):
            return state
    # Some windows may need other parameters to obey their equations at all.
    affordable = len(problem) <= 10 * _WINDOWS_IN_A_STACK or not len(joined)
    if affordable and (state.status == Status.INFEASIBLE).any() and shared_in_equations(problem):
        together = _solve_jointly(problem, state, method, held)
        if not len(joined) or not method.failed(together).any():
            return together
    return state


def shared_in_equations(problem: Problem) -> bool:
    layout, pattern = problem.layout, problem.functions.rows.pattern
    limiting = np.append(
        np.ones(layout.reading_rows.start, dtype=bool),
        ~np.isnan(problem.readings.exact).all(axis=0),
    )
    return bool((limiting[pattern.rows] & (pattern.columns >= layout.shared.start)).any())


def solve_windows(problem: Problem, state: State, method: Method) -> State:
    """Fit each window with the shared unknowns held."""
    start = released(problem, state)
    state = replace(start, status=np.full(len(problem), Status.INFEASIBLE))
    if method.gauss_newton:
        state = _checked_descent(problem, start, method, None, add_limits=False)
    if not method.ipopt:
        return _retry_alone(problem, state, start, method)
    failed = np.flatnonzero(method.failed(state))
    for first in range(0, len(failed), _WINDOWS_IN_A_STACK):
        ws = failed[first : first + _WINDOWS_IN_A_STACK]
        state = state.put(ws, _with_ipopt(problem.take(ws), start.take(ws), method, None))
    return _retry_alone(problem, state, start, method)


def _retry_alone(problem: Problem, state: State, start: State, method: Method) -> State:
    """A window may have failed for a neighbour's fault, or for a start too far from its own."""
    layout = problem.layout
    for window in np.flatnonzero(method.failed(state))[:, None]:
        part, at = problem.take(window), start.take(window)
        equations = at.enforced[0].astype(float)
        point = np.append(at.variables[0], at.shared * part.profile[0])
        point, _ = near_readings(part, equations, part.readings.levels()[0], point)
        own = replace(at, variables=np.where(at.pinned, at.variables, point[layout.local]))
        found = _checked_descent(part, own, method, None, add_limits=False)
        for origin in (own, at) if method.ipopt else ():
            if method.failed(found)[0]:
                found = _with_ipopt(part, origin, method, None)
        if found.status[0] <= state.status[window[0]]:
            state = state.put(window, found)
    return state


def _solve_jointly(problem: Problem, state: State, method: Method, held: np.ndarray) -> State:
    start = released(problem, state)
    if not method.gauss_newton:
        # From afar IPOPT's exact Newton steps can leave the valley that the start lies in.
        near = _checked_descent(problem, start, replace(method, rough=True), held, add_limits=False)
        usable = (near.status != Status.INFEASIBLE).all()
        return _with_ipopt(problem, near if usable else start, method, held)
    state = _checked_descent(problem, start, method, held, add_limits=False)
    if not (method.ipopt and method.failed(state).any()):
        return state
    if len(problem) > _WINDOWS_IN_A_STACK and (
        found := _in_turn(problem, state, start, method, held)
    ):
        return found
    other = _with_ipopt(problem, start, method, held)
    return min(other, state, key=lambda s: (method.failed(s).sum(), s.status.sum()))


def _in_turn(
    problem: Problem, state: State, start: State, method: Method, held: np.ndarray
) -> State | None:
    """Spares IPOPT a whole log: it finds the active limits of the windows that have any.

    Gauss-Newton then fits what is shared along those limits, until that no longer changes.
    """
    scales = method.eliminator.scales
    limited, lost = np.zeros((2, len(problem)), dtype=bool)
    for _ in range(8):
        limited |= method.failed(state)
        ws, before = np.flatnonzero(limited & ~lost), state.shared
        if (state.status == Status.NOT_CONVERGED).all():
            return None
        if find_breaches(problem, state, scales).shared.any():
            return None
        if len(ws):
            own = solve_windows(problem.take(ws), replace(start.take(ws), shared=before), method)
            state, lost[ws] = state.put(ws, own), method.failed(own)
        ws = np.flatnonzero(~lost)
        if len(ws) < 0.9 * len(problem):
            return None
        rest = _checked_descent(problem.take(ws), state.take(ws), method, held, add_limits=False)
        state, moved = (
            state.put(ws, rest),
            (rest.shared - before) / scales.columns[problem.layout.shared],
        )
        if not method.failed(rest).any() and (method.rough or np.abs(moved).max() < 1e-6):
            return state
    return None


def released(problem: Problem, state: State) -> State:
    """Forget the active limits: only IPOPT can tell that they press the right way."""
    enforced = state.enforced.copy()
    enforced[:, problem.layout.inequality_rows] = False
    return replace(state, pinned=problem.exact_variables, enforced=enforced)


def _checked_descent(
    problem: Problem,
    state: State,
    method: Method,
    held: np.ndarray | None,
    *,
    add_limits: bool,
    iterations: int = 100,
) -> State:
    """Descend, and enforce what is then broken: equations that were set aside, perhaps limits."""
    layout, scales = problem.layout, method.eliminator.scales
    todo = np.arange(len(problem))
    for _ in range(4):
        part = problem if len(todo) == len(problem) else problem.take(todo)
        at = method.descend(part, state.take(todo), held, iterations)
        breaches = find_breaches(part, at, scales)
        usable = at.status != Status.INFEASIBLE
        rows = breaches.rows & ~at.enforced & usable[:, None]
        rows[:, layout.inequality_rows] &= add_limits
        pins = breaches.variables & ~at.pinned & usable[:, None] & add_limits
        inside = np.clip(at.variables, layout.lower[layout.local], layout.upper[layout.local])
        at = replace(
            at,
            status=np.where(breaches.windows, Status.INFEASIBLE, at.status),
            variables=np.where(pins, inside, at.variables),
            pinned=at.pinned | pins,
            enforced=at.enforced | rows,
        )
        again = rows.any(axis=1) | pins.any(axis=1)
        if add_limits and held is not None and breaches.shared.any():
            held = np.vstack([held, np.eye(len(at.shared))[breaches.shared]])
            shared = np.clip(at.shared, layout.lower[layout.shared], layout.upper[layout.shared])
            at, again = replace(at, shared=shared), np.ones_like(again)
        state = state.put(todo, at)
        if not again.any():
            break
        todo = todo[again] if held is None else todo
    return state


def _with_ipopt(problem: Problem, state: State, method: Method, held: np.ndarray | None) -> State:
    """IPOPT's answer, refined and checked by Gauss-Newton steps along its active limits."""
    name, backend = backend_named(method.solver)
    at_bound, finished = np.zeros(len(state.shared), dtype=bool), True
    for round_ in range(20):
        program = Stacked(problem, released(problem, state), method.eliminator, held)
        if not len(program.start):
            break
        answer = backend(program)
        logger.debug("%s on %d windows: %s", name, len(problem), answer.message)
        finished = answer.finished
        if not np.isfinite(answer.x).all():
            break
        state, at_bound = program.outcome(answer)
        before, state = state.level, reweighted(problem, state, 2 * round_)
        change = np.abs(state.level - before) / (np.abs(before) + 1e-2 * problem.typical)
        if not finished or np.max(change * problem.relative) < 1e-5:
            break
    if held is not None:
        held = np.vstack([held, np.eye(len(at_bound))[at_bound]])
    state = _checked_descent(problem, state, method, held, add_limits=True, iterations=15)
    if finished:
        return state
    limited = (state.pinned & ~problem.exact_variables).any(axis=1) | at_bound.any()
    limited |= state.enforced[:, problem.layout.inequality_rows].any(axis=1)
    doubtful = limited if held is None else np.full(len(problem), limited.any())
    return replace(state, status=np.maximum(state.status, doubtful * Status.NOT_CONVERGED))

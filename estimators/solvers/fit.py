"""The stages of a fit, each starting where the one before ended."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.errors import InputError
from estimators.inference.identifiability import Identifiability, identify, information
from estimators.linear.elimination import Eliminator
from estimators.linear.local import CHUNKS_KEPT, Linearised, chunks, linearise
from estimators.linear.shared import SharedSystem
from estimators.linear.state import State, Status
from estimators.problem.problem import Problem
from estimators.solvers.chord import LONG, chord
from estimators.solvers.full_steps import FINE, ROUGH, full_steps
from estimators.solvers.limits import bound_gaps, contradictory_limits
from estimators.solvers.minimise import (
    Method,
    minimise,
    released,
    shared_in_equations,
    solve_windows,
)
from estimators.solvers.outliers import convex_version, second_opinion, tamed
from estimators.solvers.scaling import wobble
from estimators.solvers.singular import off_asymptotes, off_saddles, without_vacuous_equations
from estimators.solvers.start import at_readings
from estimators.solvers.survey import Survey, survey

_PILOT = 24  # windows of a long log on which its parameters are first fitted


@dataclass(frozen=True, eq=False)
class Fit:
    survey: Survey
    state: State
    identifiability: Identifiability  # at the fit, from the windows that converged
    kept: list[Linearised] = field(default_factory=list)  # their linearisation, if it is small
    pulls: np.ndarray | None = None  # its `pulls`, if it is not
    blind: bool = True  # unless it is known that the readings see every variable

    @property
    def problem(self) -> Problem:
        return self.survey.problem

    @property
    def eliminator(self) -> Eliminator:
        return self.survey.eliminator

    def solved(self) -> tuple[np.ndarray, Problem, State]:
        """The windows that converged, ready to be linearised without their active limits."""
        return _part(self.problem, self.state, Status.CONVERGED)

    def linearised(self) -> Iterable[Linearised]:
        """The chunks of the windows that converged."""
        return self.kept or linearise(*self.solved()[1:], self.eliminator, information)


def fit(problem: Problem, solver: str = "auto") -> Fit:
    """Fit the biases last, and a robust objective from a convex one."""
    surveyed = tamed(survey(problem)) if problem.robust else survey(problem)
    problem, layout = surveyed.problem, problem.layout
    method = Method(surveyed.eliminator, solver)
    found = _quickly(surveyed, method) or _from(surveyed, surveyed.start, method)
    for attempt in range(3 * bool(layout.parameters)):
        flat = _on_a_plateau(found, method)
        if flat:
            stuck = np.maximum(found.state.status, Status.NOT_CONVERGED)
            found = Fit(surveyed, replace(found.state, status=stuck), found.identifiability)
        if attempt == 2 or not (flat or (attempt == 0 and found.state.status.all())):
            break
        start = _shifted(surveyed, attempt) if attempt or flat else surveyed.start
        found = _from(surveyed, start, replace(method, cautious=True))
    state = found.state
    if surveyed.astray:
        state = off_asymptotes(problem, state, method.eliminator)
    if found.blind:
        state = without_vacuous_equations(problem, state, method.eliminator)
    if state is not found.state:
        found = _fit_at(surveyed, state, found.identifiability)
    hopeless = (state.status == Status.INFEASIBLE).all()
    if hopeless and (trouble := surveyed.trouble or contradictory_limits(surveyed)):
        raise InputError(trouble)
    # What is left beyond a bound in a solved window is rounding.
    limits = layout.lower[layout.local], layout.upper[layout.local]
    solved = (state.status == Status.CONVERGED)[:, None]
    inside = np.clip(state.variables, *limits, out=state.variables.copy(), where=solved)
    return replace(found, state=replace(state, variables=inside))


def _quickly(surveyed: Survey, method: Method) -> Fit | None:
    """The usual case, where the readings determine all that is asked, by full steps."""
    problem, start, eliminator = surveyed.problem, surveyed.start, surveyed.eliminator
    first = _quick_start(surveyed, method) if method.gauss_newton else None
    quick = full_steps(problem, first, eliminator, _tolerance(problem)) if first else None
    if quick is None:
        return None

    state, nothing = quick.state, np.zeros((0, len(start.shared)))
    left = np.flatnonzero(state.status != Status.CONVERGED)
    if len(left):
        again = replace(start.take(left), shared=state.shared)
        if problem.robust:
            again = solve_windows(
                convex_version(problem).take(left), again, replace(method, rough=True)
            )
        state = state.put(left, solve_windows(problem.take(left), again, method))
        if (state.status == Status.INFEASIBLE).any() and shared_in_equations(problem):
            return None  # other parameters may let that window in
    state = _reconsidered(surveyed, state, method, nothing, quick.stale or bool(len(left)))
    if state is quick.state and not problem.robust:
        seen = identify(problem, state, eliminator, system=quick.system)
        found = Fit(surveyed, state, seen, quick.kept, quick.pulls, quick.blind)
    else:
        found = _fit_at(surveyed, state)
    return None if len(found.identifiability.held) or found.identifiability.open.size else found


def _fit_at(surveyed: Survey, state: State, earlier: Identifiability | None = None) -> Fit:
    """One pass over the windows that converged gathers all that the later stages share."""
    _, problem, at = _part(surveyed.problem, state, Status.CONVERGED)
    system, kept, pulls, blind = SharedSystem.empty(len(state.shared)), [], [], False
    keeps = len(chunks(problem)) <= CHUNKS_KEPT
    for chunk in linearise(problem, at, surveyed.eliminator, information):
        system, blind = system + SharedSystem.of(chunk), blind or chunk.blind
        if keeps:
            kept.append(chunk)
        else:
            pulls.append(chunk.pulls())
    seen = identify(problem, at, surveyed.eliminator, earlier, system)
    return Fit(surveyed, state, seen, kept, np.vstack(pulls) if pulls else None, blind)


def _tolerance(problem: Problem) -> float:
    """The error that full steps may leave, in sigmas. On a short log they cost next to nothing."""
    return FINE if len(problem) < LONG else 5e-3 if problem.robust else 1e-3


def _quick_start(surveyed: Survey, method: Method) -> State | None:
    """Parameters first, a long log by the chord method, and a robust fit from a convex one."""
    problem, state = convex_version(surveyed.problem), surveyed.start
    layout, eliminator, long = problem.layout, surveyed.eliminator, len(problem) >= LONG
    if layout.parameters:
        few = np.linspace(0, len(problem) - 1, _PILOT if long else len(problem)).round().astype(int)
        biases = np.eye(len(state.shared))[layout.is_bias]
        pilot = minimise(problem.take(few), state.take(few), replace(method, rough=True), biases)
        if (pilot.status == Status.INFEASIBLE).any():
            return None
        if long:
            usual = np.broadcast_to(np.median(pilot.variables, axis=0), state.variables.shape)
            variables = at_readings(problem, usual, problem.readings.levels())
            pilot = replace(state, shared=pilot.shared, variables=variables)
        state = released(problem, pilot)
    if not surveyed.problem.robust:
        return chord(problem, state, eliminator, _tolerance(problem))[0]
    state, arrived = chord(problem, state, eliminator, ROUGH)
    if arrived:
        return state
    found = full_steps(problem, state, eliminator, ROUGH)
    return found.state if found else None


def _reconsidered(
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
        quick = full_steps(problem, state, method.eliminator, _tolerance(problem))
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


def _from(surveyed: Survey, state: State, method: Method) -> Fit:
    problem, is_bias = surveyed.problem, surveyed.problem.layout.is_bias
    rough = replace(method, rough=True)
    convex = convex_version(problem)
    held, earlier = np.eye(len(is_bias))[is_bias], None
    if is_bias.any():
        state = minimise(convex, state, rough, held)
        if (state.status == Status.INFEASIBLE).all():  # exact readings may demand a bias
            state = minimise(convex, surveyed.start, rough, held[:0])
        seen = _roughly_identified(convex, state, method)
        held, earlier = seen.held, seen
    neutral = state

    for _ in range(2):
        state = minimise(convex, neutral, rough, held) if problem.robust else neutral
        state = minimise(problem, state, method, held)
        state = _reconsidered(surveyed, state, method, held)
        found = _fit_at(surveyed, state, earlier)
        if len(found.identifiability.held) <= len(held):
            break
        held, earlier = found.identifiability.held, found.identifiability
    return found


def _part(problem: Problem, state: State, worst: Status) -> tuple[np.ndarray, Problem, State]:
    windows, state = np.flatnonzero(state.status <= worst), released(problem, state)
    if len(windows) == len(problem):
        return windows, problem, state
    return windows, problem.take(windows), state.take(windows)


def _roughly_identified(problem: Problem, state: State, method: Method) -> Identifiability:
    """From all windows that obey their equations."""
    _, problem, state = _part(problem, state, Status.NOT_CONVERGED)
    return identify(problem, state, method.eliminator)


def _shifted(surveyed: Survey, attempt: int) -> State:
    """The start, with the parameters moved off any special value."""
    layout, start = surveyed.problem.layout, surveyed.start
    size = np.where(
        start.shared == 0, surveyed.eliminator.scales.columns[layout.shared], start.shared
    )
    shared = start.shared + 0.3 * size * wobble(len(size), attempt) * ~layout.is_bias
    inside = np.clip(shared, layout.lower[layout.shared], layout.upper[layout.shared])
    return replace(start, shared=inside)


def _on_a_plateau(found: Fit, method: Method) -> bool:
    """Whether a parameter that matters elsewhere has no effect here: no slope, yet no minimum."""
    problem, state = found.problem, found.state
    lost = found.identifiability.open
    if not lost[~problem.layout.is_bias].any() or (state.status != Status.CONVERGED).all():
        return False
    if (
        bound_gaps(problem, state.shared, problem.layout.shared, found.eliminator.scales) < 1e-8
    ).any():
        return False
    elsewhere = solve_windows(problem, _shifted(found.survey, 0), replace(method, rough=True))
    seen = _roughly_identified(problem, elsewhere, method)
    return seen.open.shape[1] < lost.shape[1]

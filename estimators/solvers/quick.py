"""The usual fit, where the readings determine all that is asked: by full steps."""

from dataclasses import replace

import numpy as np

from estimators.inference.identifiability import identify
from estimators.linear.state import State, Status
from estimators.solvers.chord import LONG, chord
from estimators.solvers.fitted import Fit, fit_at
from estimators.solvers.full_steps import ROUGH, full_steps, tolerance_for
from estimators.solvers.minimise import (
    Method,
    minimise,
    released,
    shared_in_equations,
    solve_windows,
)
from estimators.solvers.outliers import convex_version
from estimators.solvers.reconsider import reconsidered
from estimators.solvers.start import at_readings
from estimators.solvers.survey import Survey

_PILOT = 24  # windows of a long log on which its parameters are first fitted


def quickly(surveyed: Survey, method: Method, coarse: bool) -> Fit | None:
    """None if that does not serve."""
    problem, start, eliminator = surveyed.problem, surveyed.start, surveyed.eliminator
    nothing = np.zeros((0, len(start.shared)))
    tolerance = tolerance_for(problem, coarse)
    first = _quick_start(surveyed, method, tolerance, nothing) if method.gauss_newton else None
    if first is None:
        return None
    quick = full_steps(problem, first, eliminator, tolerance, nothing)
    del first  # which is large in a long log
    if quick is None:
        return None

    state = quick.state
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
    state = reconsidered(surveyed, state, method, nothing, quick.stale or bool(len(left)))
    if state is quick.state and not problem.robust:
        seen = identify(problem, state, eliminator, system=quick.system)
        found = Fit(surveyed, state, seen, quick.kept, quick.pulls, quick.blind)
    else:
        found = fit_at(surveyed, state)
    return None if len(found.identifiability.held) or found.identifiability.open.size else found


def _quick_start(
    surveyed: Survey, method: Method, tolerance: float, nothing: np.ndarray
) -> State | None:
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
        return chord(problem, state, eliminator, tolerance, nothing)[0]
    state, arrived = chord(problem, state, eliminator, ROUGH, nothing)
    if arrived:
        return state
    found = full_steps(problem, state, eliminator, ROUGH, nothing)
    return found.state if found else None

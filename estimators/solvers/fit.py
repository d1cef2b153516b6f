"""The stages of a fit, each starting where the one before ended."""

from dataclasses import replace

import numpy as np

from estimators.errors import InputError
from estimators.inference.identifiability import Identifiability, identify
from estimators.linear.state import State, Status
from estimators.problem.problem import Problem
from estimators.solvers.chord import chord
from estimators.solvers.fitted import Fit, fit_at, up_to
from estimators.solvers.full_steps import ROUGH
from estimators.solvers.limits import bound_gaps, contradictory_limits
from estimators.solvers.minimise import (
    Method,
    minimise,
    solve_windows,
)
from estimators.solvers.outliers import convex_version, tamed
from estimators.solvers.quick import quickly
from estimators.solvers.reconsider import reconsidered, refit
from estimators.solvers.scaling import wobble
from estimators.solvers.singular import off_asymptotes, without_vacuous_equations
from estimators.solvers.survey import Survey, survey


def fit(problem: Problem, solver: str = "auto", coarse: bool = False) -> Fit:
    """Fit the biases last, and a robust objective from a convex one.

    A `coarse` fit of a long log, which is only compared with, may end 0.03 sigmas short.
    """
    surveyed = tamed(survey(problem)) if problem.robust else survey(problem)
    problem, layout = surveyed.problem, problem.layout
    method = Method(surveyed.eliminator, solver)
    found = quickly(surveyed, method, coarse) or _from(surveyed, surveyed.start, method)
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
        found = fit_at(surveyed, state, found.identifiability)
    hopeless = (state.status == Status.INFEASIBLE).all()
    if hopeless and (trouble := surveyed.trouble or contradictory_limits(surveyed)):
        raise InputError(trouble)
    # What is left beyond a bound in a solved window is rounding.
    limits = layout.lower[layout.local], layout.upper[layout.local]
    solved = (state.status == Status.CONVERGED)[:, None]
    inside = np.clip(state.variables, *limits, out=state.variables.copy(), where=solved)
    return replace(found, state=replace(state, variables=inside))


def _from(surveyed: Survey, state: State, method: Method) -> Fit:
    problem, is_bias = surveyed.problem, surveyed.problem.layout.is_bias
    rough = replace(method, rough=True)
    convex = convex_version(problem)
    held, earlier = np.eye(len(is_bias))[is_bias], None
    if is_bias.any():
        if not problem.layout.parameters:
            state, _ = chord(convex, state, method.eliminator, ROUGH, held)
        state = minimise(convex, state, rough, held)
        if (state.status == Status.INFEASIBLE).all():  # exact readings may demand a bias
            state = minimise(convex, surveyed.start, rough, held[:0])
        seen = _roughly_identified(convex, state, method)
        held, earlier = seen.held, seen
    neutral = state

    for _ in range(2):
        state = minimise(convex, neutral, rough, held) if problem.robust else neutral
        # Full steps have been tried already, unless it was for want of holding these directions.
        untried = 0 < len(held) < len(is_bias) and (state.status != Status.INFEASIBLE).all()
        state = (refit if untried else minimise)(problem, state, method, held)
        state = reconsidered(surveyed, state, method, held)
        found = fit_at(surveyed, state, earlier)
        if len(found.identifiability.held) <= len(held):
            break
        held, earlier = found.identifiability.held, found.identifiability
    return found


def _roughly_identified(problem: Problem, state: State, method: Method) -> Identifiability:
    """From all windows that obey their equations."""
    _, problem, state = up_to(problem, state, Status.NOT_CONVERGED)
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

"""A second start for windows in which a redescending objective may have chosen badly.

A convex fit spreads a gross error over the least precise meters, whichever one is wrong. Here
the readings that the measurement test blames are left out instead, and the better fit is kept.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from estimators.linear.local import UNCHECKED, chunks, linearise
from estimators.linear.state import Evaluation, Scales, State, Status
from estimators.objectives import Huber, LeastSquares, loss_of
from estimators.problem.misfit import SUSPECT, Misfit, noise
from estimators.problem.problem import Problem
from estimators.problem.readings import Readings
from estimators.solvers.limits import find_breaches
from estimators.solvers.minimise import Method, solve_windows
from estimators.solvers.start import at_readings, column_medians
from estimators.solvers.survey import Survey

_MOST_LEFT_OUT = 6
_WILD = 30.0  # times a tag's usual spread
_SET_ASIDE = 0.01  # of a reading's information
_TIE = 0.05  # fits this close are equally good, and the one nearer the usual readings wins


def convex_version(problem: Problem) -> Problem:
    """What a robust fit solves first: Huber's loss, without the readings that are plainly wild.

    One huge reading has such leverage on a gain or parameter that it would capture even that.
    """
    if not problem.robust:
        return problem
    values = np.where(_gross(problem), np.nan, problem.readings.values)
    return replace(
        problem.under(loss_of(Huber())), readings=replace(problem.readings, values=values)
    )


def tamed(survey: Survey) -> Survey:
    """With a start that owes nothing to the wild readings."""
    problem = convex_version(survey.problem)
    levels = problem.readings.levels()
    start = replace(
        survey.start,
        variables=at_readings(problem, survey.reference, levels),
        level=np.where(np.abs(levels) > 0, levels, problem.typical),
    )
    return replace(survey, start=start)


def _usual(problem: Problem, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    usual = column_medians(levels)
    return usual, np.maximum(1.5 * column_medians(np.abs(levels - usual)), 1e-3 * problem.typical)


def _gross(problem: Problem) -> np.ndarray:
    """Readings several times their usual size, in rows where most of the others are not."""
    readings = problem.readings
    usual, spread = _usual(problem, readings.values)
    gross = np.abs(readings.values - usual) > np.maximum(_WILD * spread, 3 * problem.typical)
    return gross & (2 * gross.sum(axis=1) <= readings.present.sum(axis=1))[:, None]


def second_opinion(survey: Survey, state: State, method: Method) -> tuple[State, bool]:
    """Returns the state, and whether any window changed."""
    problem, layout, scales = survey.problem, survey.problem.layout, survey.eliminator.scales
    objective, doubtful, discounted = _judge(problem, state, scales)
    levels = problem.readings.levels()
    usual, spread = _usual(problem, levels)
    blanked = problem.readings.total(_gross(problem).sum(axis=1)) > 0
    changed = False
    chosen = np.flatnonzero(doubtful)
    for chunk in chunks(problem.take(chosen)):
        windows = chosen[chunk]
        part = problem.take(windows)
        unusual = np.nan_to_num(np.abs(levels[windows] - usual) / spread)
        tame = np.where(unusual > _WILD, np.nan, levels[windows])
        start = replace(
            survey.start.take(windows),
            shared=state.shared,
            variables=at_readings(part, survey.reference[windows], tame),
            level=np.where(
                np.abs(tame) > 0, tame, np.where(unusual > _WILD, usual, problem.typical)
            ),
        )
        screened, left_out = _screened(part, start, method, unusual)
        needed = blanked[windows] | (state.status[windows] != Status.CONVERGED)
        # Where the fit has discounted just those readings, it would only be found again.
        other = (left_out != discounted[windows]).any(axis=1)
        needed |= other & left_out.any(axis=1)
        for wanted, solve in (needed, solve_windows), (other & ~needed, _briefly):
            if len(ws := np.flatnonzero(wanted)):
                found = solve(screened.take(ws), start.take(ws), replace(method, rough=True))
                found = solve(part.take(ws), found, method)
                theirs, ws = _judge(part.take(ws), found, scales)[0], windows[ws]
                moved = np.abs(found.variables - state.variables[ws]) / scales.columns[layout.local]
                better = (theirs < objective[ws] + _TIE) & (moved.max(axis=1, initial=0.0) > 1e-4)
                if len(better := np.flatnonzero(better & (found.status == Status.CONVERGED))):
                    state, changed = state.put(ws[better], found.take(better)), True
    return state, changed


def _briefly(problem: Problem, start: State, method: Method) -> State:
    """Where least squares blames no reading, its start is worth a few steps but no search."""
    found = method.descend(problem, start, None, iterations=15)
    breached = find_breaches(problem, found, method.eliminator.scales).windows
    return replace(found, status=np.where(breached, Status.INFEASIBLE, found.status))


def _judge(problem: Problem, state: State, scales: Scales) -> tuple[np.ndarray, ...]:
    """By window: the objective, whether a reading is past its bend, and the tags set aside."""
    objective, doubtful = np.empty(len(problem)), np.empty(len(problem), dtype=bool)
    discounted = np.empty(problem.readings.exact.shape, dtype=bool)
    for windows in chunks(problem):
        part, at = problem.take(windows), state.take(windows)
        misfit = Misfit(part, Evaluation(part, at, scales).expected, at.level)
        beyond = (misfit.curvature < 0) | (np.abs(misfit.errors) > SUSPECT)
        objective[windows] = misfit.objective
        doubtful[windows] = part.readings.total(beyond).any(axis=1)
        counted = part.readings.total(part.readings.present & (misfit.trust > _SET_ASIDE))
        discounted[windows] = (counted == 0) & (part.readings.total(beyond) > 0)
    failed = state.status == Status.INFEASIBLE
    return np.where(failed, np.inf, objective), doubtful | failed, discounted


def _screened(
    problem: Problem, start: State, method: Method, unusual: np.ndarray
) -> tuple[Problem, np.ndarray]:
    """Least squares on each window's medians, less those that serial elimination blames."""
    readings, everyone = problem.readings, np.arange(len(problem))
    sigma = readings.median(np.where(readings.present, noise(problem, start.level), np.nan))
    values, left_out = readings.median(readings.values).copy(), np.zeros(sigma.shape, dtype=bool)
    plain = replace(problem.under(loss_of(LeastSquares())), relative=0 * problem.relative)

    def snapshots() -> Problem:
        medians = Readings(values.copy(), np.nan_to_num(sigma, nan=1.0), everyone, readings.exact)
        return replace(plain, readings=medians)

    # Among many meters some score is always above 3.
    going, critical = everyone, max(SUSPECT, -special.ndtri(0.005 / values.shape[1]))
    for _ in range(_MOST_LEFT_OUT):
        part, at = snapshots().take(going), start.take(going)
        [chunk] = linearise(part, at, method.eliminator, lambda misfit: misfit.weight)
        scores = np.zeros((len(going), values.shape[1]))
        for local in chunk.groups:
            pull = (local.root.transposed() @ local.reduced[:, :, -1:])[:, :, 0]
            share = local.checked_share()
            size = local.root.column_lengths() * np.sqrt(share)
            scores[local.windows] = np.abs(pull) / np.where(share > UNCHECKED, size, np.inf)
        worst = scores.max(axis=1)
        tied = scores >= (1 - 1e-3) * worst[:, None]
        blamed = np.argmax(np.where(tied, unusual[going], -1.0), axis=1)[worst > critical]
        going = going[worst > critical]
        if not len(going):
            break
        values[going, blamed], left_out[going, blamed] = np.nan, True
    return snapshots(), left_out

"""What is learnt before optimising: scales, start values, and the dependent equations."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import splu

from estimators.errors import InputError, listing
from estimators.linear.elimination import Eliminator, equal_rows
from estimators.linear.state import Evaluation, Scales, State, Status
from estimators.problem.problem import Problem
from estimators.solvers.scaling import find_scales, wobble
from estimators.solvers.settle import settle

_SETTLED = 1e-9
_ATTEMPTS = 6


@dataclass(frozen=True, eq=False)
class Survey:
    problem: Problem  # with a typical size for every instrument
    eliminator: Eliminator
    start: State
    reference: np.ndarray  # for each window, the variables at the plant's usual readings
    # Each equation that was set aside, as a combination of those that were kept.
    dependent: dict[int, dict[int, float]]
    trouble: str | None  # why no point was found that obeys the equations


def survey(problem: Problem) -> Survey:
    """Raises InputError for linear equations that contradict each other."""
    layout, levels = problem.layout, problem.readings.levels()
    reference = np.empty((len(problem), len(layout.variables)))
    enforced = np.zeros((len(problem), problem.functions.rows.pattern.shape[0]), dtype=bool)
    enforced[:, layout.reading_rows] = ~np.isnan(problem.readings.exact)
    dependent: dict[int, dict[int, float]] = {}
    all_scales, trouble = [], None
    for _, windows in equal_rows(problem.in_force):
        weights = np.zeros(enforced.shape[1])
        weights[layout.equation_rows] = problem.in_force[windows[0], layout.equation_rows]
        point, scales, generic, failure = _explore(
            problem, weights, column_medians(levels[windows])
        )
        aside = _dependent_equations(problem.take(windows[:1]), scales, generic, weights > 0)
        weights[list(aside)] = 0
        enforced[windows] |= weights > 0
        reference[windows] = point[layout.local]
        dependent |= aside
        all_scales.append(scales)
        trouble = trouble or failure

    scales = Scales(
        np.max([s.columns for s in all_scales], axis=0),
        np.max([s.rows for s in all_scales], axis=0),
    )
    typical = np.where(problem.typical > 0, problem.typical, scales.rows[layout.reading_rows])
    problem = replace(problem, typical=typical)
    start = State(
        shared=point[layout.shared],
        variables=at_readings(problem, reference, levels),
        level=np.where(np.abs(levels) > 0, levels, typical),
        pinned=problem.exact_variables,
        enforced=enforced,
        status=np.full(len(problem), Status.INFEASIBLE),
        by_ipopt=np.zeros(len(problem), dtype=bool),
    )
    return Survey(problem, Eliminator(problem, scales), start, reference, dependent, trouble)


def at_readings(problem: Problem, variables: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Move each measured variable to its reading, within its bounds unless that is exact."""
    variables, layout = variables.copy(), problem.layout
    direct = np.flatnonzero(problem.reads_variable >= 0)
    for readings, clip in (levels, True), (problem.readings.exact, False):
        converted = problem.in_model_units(readings)
        for i in direct[~np.isnan(converted[:, direct]).all(axis=0)]:
            k, value = problem.reads_variable[i], converted[:, i]
            value = np.clip(value, layout.lower[k], layout.upper[k]) if clip else value
            np.copyto(variables[:, k], value, where=~np.isnan(value))
    return variables


def column_medians(levels: np.ndarray) -> np.ndarray:
    ordered, count = np.sort(levels, axis=0), np.count_nonzero(~np.isnan(levels), axis=0)
    return ordered[np.maximum(count - 1, 0) // 2, np.arange(levels.shape[1])]


def _explore(
    problem: Problem, equations: np.ndarray, usual: np.ndarray
) -> tuple[np.ndarray, Scales, np.ndarray, str | None]:
    """A start near the usual readings, its scales, and an ordinary point on the equations.

    Some equations, such as a splitter's, are dependent only where they all hold, and at a
    special point (no flow) more seem so than are. Hence the second point.
    """
    layout, best = problem.layout, None
    movable = np.arange(len(layout.start)) < len(layout.start) - len(layout.biases)
    for attempt in range(_ATTEMPTS):
        point, scales = near_readings(problem, equations, usual, _guess(problem, usual, attempt))
        shift = np.maximum(np.abs(point), 1e-3 * scales.columns) * wobble(len(point), attempt + 1)
        shift = np.where(np.abs(point) > 1e-3 * scales.columns, shift, 30 * np.abs(shift))
        generic, residuals = settle(
            problem,
            scales,
            point + 0.03 / 4**attempt * shift * movable * problem.functions.curved_columns,
            equations,
            np.zeros(len(equations)),
            movable,
            bounded=False,
            patience=1e-8,
        )
        worst = np.abs(residuals).max(initial=0.0)
        if best is None or worst < best[0]:
            best = worst, point, scales, generic, residuals
        if worst < _SETTLED or not problem.functions.curved_rows.any():
            break
    assert best is not None
    worst, point, scales, generic, residuals = best
    return point, scales, generic, None if worst < _SETTLED else _trouble(problem, residuals)


def _trouble(problem: Problem, residuals: np.ndarray) -> str:
    size = np.abs(residuals)
    rows = np.flatnonzero(size >= 1e-5 * size.max())
    names = listing((repr(problem.row_names[row]) for row in rows), most=None)
    if np.isinf(size).any():
        return (
            f"The model cannot be evaluated at the readings and start values: see {names}. "
            "Give its variables start values at which every function is defined."
        )
    return (
        f"No values satisfy these equations together: {names}. They contradict each other, "
        "unless their variables need better start values. Correct or remove one."
    )


def _guess(problem: Problem, usual: np.ndarray, attempt: int) -> np.ndarray:
    """The model's own start values, the usual readings, and something harmless for the rest."""
    layout, curved = problem.layout, problem.functions.curved_columns
    count, irregular = len(layout.start), wobble(len(layout.start), attempt)
    default = 1 + 0.1 * irregular
    read = np.abs(problem.in_model_units(usual)[~np.isnan(usual)])
    if attempt and len(read):
        default *= np.random.default_rng(attempt).choice(np.append(read, 1.0), count)
    width = np.minimum(layout.upper - layout.lower, 2 * default)
    default = np.where(curved, default, 0.0)
    inside = np.clip(default, layout.lower + 0.4 * width, layout.upper - 0.4 * width)
    # At exactly zero a product or square has no slope, and would stay there.
    start = np.where(curved & (layout.start == 0), 1e-2 * inside, layout.start)
    point = np.where(np.isnan(start), np.where(curved, inside, 0.0), start)
    if attempt >= _ATTEMPTS // 2:
        point[layout.local] = np.where(curved, inside, point)[layout.local]
    point[count - len(layout.biases) :] = 0.0
    point = np.clip(point, layout.lower, layout.upper)
    for i in np.flatnonzero((problem.reads_variable >= 0) & ~np.isnan(usual)):
        k = problem.reads_variable[i]
        point[k] = np.clip(problem.in_model_units(usual)[i], layout.lower[k], layout.upper[k])
    return point


def near_readings(
    problem: Problem, equations: np.ndarray, levels: np.ndarray, point: np.ndarray
) -> tuple[np.ndarray, Scales]:
    """Solve for the unmeasured variables, holding the measured ones firmly and then loosely."""
    layout = problem.layout
    weights, targets = equations.astype(float), np.zeros(len(equations))
    targets[layout.reading_rows] = np.nan_to_num(levels)
    movable = np.arange(len(point)) < len(layout.variables)
    for hold in (3.0, 0.3, 0.03) if problem.functions.curved_rows.any() else (0.03,):
        scales = find_scales(problem, point)
        weights[layout.reading_rows] = hold * ~np.isnan(levels)
        point, _ = settle(
            problem, scales, point, weights, targets, movable, bounded=True, patience=1e-2
        )
    return point, find_scales(problem, point)


def _dependent_equations(
    problem: Problem, scales: Scales, point: np.ndarray, equations: np.ndarray
) -> dict[int, dict[int, float]]:
    """Curved equations are set aside before linear ones, which keep their meaning at no flow."""
    layout, pattern = problem.layout, problem.functions.rows.pattern
    nothing = np.zeros((1, 0))
    pinned = np.zeros((1, len(layout.variables)), dtype=bool)
    state = State(
        point[layout.shared],
        point[None, layout.local],
        nothing,
        pinned,
        equations[None],
        nothing,
        nothing,
    )
    at = Evaluation(problem, state, scales)
    if at.broken[0]:
        return {}
    [(_, elimination)] = Eliminator(problem, scales, problem.functions.curved_rows)(at)
    plan = elimination.plan
    left = elimination.leftover()[0] / at.row_sizes[plan.dependent_rows]
    # A row that still says something about the parameters is no mere repeat.
    repeats = np.abs(left[:, :-1]).max(axis=1, initial=0.0) < 1e-8
    if not repeats.any():
        return {}

    slopes = pattern.matrix(at.entries[:, 0])[:, [pivot.column for pivot in plan.pivots]]
    factors = splu(slopes[plan.pivot_rows].T.tocsc()) if plan.pivots else None
    dependent = {}
    for row in plan.dependent_rows[repeats].tolist():
        shares = factors.solve(slopes[[row]].toarray()[0]) if factors else np.zeros(0)
        part = np.abs(shares) * at.row_sizes[plan.pivot_rows, 0] > 1e-8 * at.row_sizes[row, 0]
        dependent[row] = dict(zip(plan.pivot_rows[part].tolist(), shares[part], strict=True))
    _refuse_contradictions(problem, at, dependent)
    return dependent


def _refuse_contradictions(
    problem: Problem, at: Evaluation, dependent: dict[int, dict[int, float]]
) -> None:
    residuals, terms = at.residuals[:, 0], at.terms[:, 0]
    guilty: set[int] = set()
    for row, shares in dependent.items():
        gap = residuals[row] - sum(share * residuals[k] for k, share in shares.items())
        size = terms[row] + sum(abs(share) * terms[k] for k, share in shares.items())
        if abs(gap) > 1e-10 * size and not problem.functions.curved_rows[[row, *shares]].any():
            guilty |= {row, *shares}
    if guilty:
        names = listing((repr(problem.row_names[row]) for row in sorted(guilty)), most=None)
        raise InputError(f"These equations contradict each other: {names}. Correct or remove one.")

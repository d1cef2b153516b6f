"""Start values: from the readings, the model's own, and the equations."""

from typing import NamedTuple

import numpy as np

from estimators.errors import listing
from estimators.linear.state import Scales
from estimators.problem.problem import Problem
from estimators.problem.views import stored_rows
from estimators.solvers.nearby import nearby
from estimators.solvers.scaling import find_scales, proportional_readings, wobble
from estimators.solvers.settle import settle

_SETTLED = 1e-9
_ATTEMPTS = 8
_TRIALS = 256
_COMMON_SIZES = (0.05, 0.3, 0.5, 1.0, 30.0, 330.0, 330.0, 1e3)  # fractions, degC, kelvin
_FAR = 0.3  # a start this far from some reading, relative to its size, may be on a wrong branch


class Start(NamedTuple):
    """Some equations, such as a splitter's, are dependent only where they all hold, and at a
    special point (no flow) more seem so than are. Hence the second point."""

    point: np.ndarray  # near the usual readings
    scales: Scales
    generic: np.ndarray  # an ordinary point on the equations
    trouble: str | None  # why there is none
    astray: bool  # whether every guess ended far from the readings


def at_readings(problem: Problem, variables: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Move each measured variable to its reading, within its bounds unless that is exact."""
    layout = problem.layout
    fixed = (layout.lower == layout.upper)[layout.local]
    variables = np.where(fixed, layout.lower[layout.local], variables)
    direct, (factor, shift) = problem.reads_variable >= 0, problem.conversion
    for readings, clip in (levels, True), (problem.readings.exact, False):
        for i in np.flatnonzero(direct & ~np.isnan(stored_rows(readings)).all(axis=0)).tolist():
            k, value = problem.reads_variable[i], (readings[:, i] - shift[i]) / factor[i]
            value = value.clip(layout.lower[k], layout.upper[k]) if clip else value
            np.copyto(variables[:, k], value, where=~np.isnan(value))
    return variables


def column_medians(levels: np.ndarray) -> np.ndarray:
    ordered, count = np.sort(levels, axis=0), np.count_nonzero(~np.isnan(levels), axis=0)
    return ordered[np.maximum(count - 1, 0) // 2, np.arange(levels.shape[1])]


def explore(problem: Problem, equations: np.ndarray, usual: np.ndarray) -> Start:
    """Try further guesses until one obeys the equations and lies near the `usual` readings."""
    layout, curved = problem.layout, problem.functions.curved_columns
    unread = ~np.isin(np.arange(len(layout.variables)), problem.reads_variable[~np.isnan(usual)])
    best, lowest = None, (np.inf, np.inf)
    for attempt in range(_ATTEMPTS):
        point, scales = near_readings(problem, equations, usual, _guess(problem, usual, attempt))
        generic, residuals = _generic(problem, equations, point, scales, attempt)
        shown = problem.functions.rows.values(point[None])[0][0, layout.reading_rows]
        gaps = np.abs(shown - usual) / scales.rows[layout.reading_rows]
        worst = max(np.abs(residuals).max(initial=0.0), _SETTLED)
        gap = np.nan_to_num(gaps[~np.isnan(usual)], nan=np.inf).max(initial=0.0)
        # An earlier guess is nearer to what the user gave, and is kept unless clearly beaten.
        if best is None or (worst, 2 * gap) < lowest:
            trouble = _trouble(problem, residuals) if worst > _SETTLED else None
            best, lowest = Start(point, scales, generic, trouble, gap >= _FAR), (worst, gap)
        near = lowest[1] < _FAR or not (curved[layout.local] & unread).any()
        if (best.trouble is None and near) or not curved.any():
            break
    assert best is not None
    return best


def _generic(
    problem: Problem, equations: np.ndarray, point: np.ndarray, scales: Scales, attempt: int
) -> tuple[np.ndarray, np.ndarray]:
    movable = np.arange(len(point)) < len(point) - len(problem.layout.biases)
    curved, nothing = problem.functions.curved_columns, np.zeros(len(equations))
    if curved.any():
        for found in nearby(problem, point, scales.columns, equations, movable, attempt, 0.01):
            return found, nothing
    return settle(problem, scales, point, equations, nothing, movable, bounded=False, patience=1e-8)


def _trouble(problem: Problem, residuals: np.ndarray) -> str:
    if np.isfinite(residuals).all():
        return contradiction(problem.row_names, residuals)
    names = listing(repr(problem.row_names[row]) for row in np.flatnonzero(np.isinf(residuals)))
    return (
        f"The model cannot be evaluated at the readings and start values: see {names}. "
        "Give its variables start values at which every function is defined."
    )


def contradiction(names: list[str], residuals: np.ndarray) -> str:
    """At the least violation, exactly those that take part in a contradiction are violated."""
    size = np.abs(residuals)
    guilty = listing((repr(names[k]) for k in np.flatnonzero(size >= 1e-5 * size.max())), None)
    return (
        f"No values satisfy these together: {guilty}. They contradict each other, unless their "
        "variables need better start values. Correct or remove one."
    )


def _guess(problem: Problem, usual: np.ndarray, attempt: int) -> np.ndarray:
    """The usual readings, the model's start values, and for the rest a size that suits.

    Every second attempt distrusts the model's start values, which may be for other units.
    """
    layout, curved = problem.layout, problem.functions.curved_columns
    count = len(layout.start)
    default = 1 + 0.1 * wobble(count, attempt)
    # At exactly zero a product or square has no slope, and would stay there.
    vacant = np.isnan(layout.start) | (curved & (layout.start == 0))
    given = np.where(layout.start == 0, 1e-2 * _inside(problem, default), layout.start)
    if attempt % 2:
        vacant[layout.local] |= ~(np.abs(layout.start[layout.local]) <= 1)
        given[layout.local][vacant[layout.local]] = np.nan
    point = np.where(np.isnan(given), _inside(problem, default), given)
    point[vacant & ~curved] = 0.0
    point[count - len(layout.biases) :] = 0.0
    point = np.clip(point, layout.lower, layout.upper)

    converted = problem.in_model_units(usual)
    for i in np.flatnonzero((problem.reads_variable >= 0) & ~np.isnan(usual)).tolist():
        k = problem.reads_variable[i]
        point[k], vacant[k] = converted[i], False
        if attempt and curved[k] and not point[k]:
            point[k] = problem.typical[i] / problem.conversion[0, i]
    shown = problem.functions.rows.values(point[None])[0][0, layout.reading_rows]
    for i, k in proportional_readings(problem, point).items():
        if abs(usual[i]) > 0 and shown[i]:
            point[k], vacant[k] = point[k] * usual[i] / shown[i], False
    point = np.clip(point, layout.lower, layout.upper)
    vacant[layout.shared] = False
    if attempt < 2 and (vacant & curved).any():
        sized = _inside(problem, 0.5 * default * find_scales(problem, point).columns)
        point = np.where(vacant & curved, sized, point)
    if (vacant & curved).any() and (attempt >= 2 or _undefined(problem, point).any()):
        random, shape = np.random.default_rng(attempt), (_TRIALS, count)
        sizes = random.choice(np.append(np.abs(converted[np.abs(usual) > 0]), _COMMON_SIZES), shape)
        guesses = _inside(problem, sizes * np.exp(random.normal(0, 0.4, shape)))
        point = _closest(problem, np.vstack([point, np.where(vacant & curved, guesses, point)]))
    return point


def _closest(problem: Problem, trials: np.ndarray) -> np.ndarray:
    """The trial point at which the equations are defined, and miss by the least."""
    values, slopes = problem.functions.rows.with_jacobian(trials)
    misses = np.abs(values[:, problem.layout.equation_rows])
    # On a logarithmic scale no equation's unit matters.
    cost = np.nan_to_num(np.log(misses + 1e-300), nan=1e4, posinf=1e4).sum(axis=1)
    return trials[np.argmin(cost + 1e4 * np.sum(~np.isfinite(slopes), axis=1))]


def _into_domain(problem: Problem, point: np.ndarray) -> np.ndarray:
    """Noise can put a reading just outside a root's domain. Find the least shift that undoes it."""
    rows, undefined = problem.functions.rows, _undefined(problem, point)
    if not undefined.any():
        return point
    involved = np.isin(np.arange(len(point)), rows.pattern.columns[undefined[rows.pattern.rows]])
    involved[problem.layout.shared] = False
    shifts = np.random.default_rng(0).normal(size=(_TRIALS, len(point))) * involved
    size = np.where(point == 0, 1e-3, point) * np.geomspace(1e-4, 2, _TRIALS)[:, None]
    trials = np.vstack([point, point + size * shifts])
    values, slopes = rows.with_jacobian(trials)
    return trials[np.argmin(np.sum(~np.isfinite(np.hstack([values, slopes])), axis=1))]


def _undefined(problem: Problem, point: np.ndarray) -> np.ndarray:
    return ~np.isfinite(problem.functions.rows.values(point[None])[0][0])


def _inside(problem: Problem, wanted: np.ndarray) -> np.ndarray:
    """Positive values, or the nearest that lie well within the bounds."""
    lower, upper = problem.layout.lower, problem.layout.upper
    margin = 0.4 * np.minimum(upper - lower, 2 * wanted)
    return np.clip(wanted, lower + margin, upper - margin)


def near_readings(
    problem: Problem, equations: np.ndarray, levels: np.ndarray, point: np.ndarray
) -> tuple[np.ndarray, Scales]:
    """Solve for the unmeasured variables, holding the measured ones firmly and then loosely.

    The linear equations go first: they have one solution, and it guides the others to theirs.
    """
    layout, curved = problem.layout, problem.functions.curved_rows
    targets = np.zeros(len(equations))
    targets[layout.reading_rows] = np.nan_to_num(levels)
    movable = np.arange(len(point)) < len(layout.variables)
    stages = [(0.03, equations)]
    if curved.any():
        stages = [(3.0, equations * ~curved), (3.0, equations), (0.1, equations)]
    for hold, rows in stages:
        point = _into_domain(problem, point)
        scales, weights = find_scales(problem, point), rows.astype(float)
        weights[layout.reading_rows] = hold * ~np.isnan(levels)
        weights[_undefined(problem, point)] = 0.0  # the others may lead into their domain
        point, _ = settle(
            problem, scales, point, weights, targets, movable, bounded=True, patience=1e-2
        )
    return point, find_scales(problem, point)

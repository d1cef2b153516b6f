"""Usual sizes of variables and equations, so that the user's units do not matter."""

import numpy as np

from estimators.linear.state import Scales
from estimators.problem.problem import Problem


def wobble(count: int, seed: int = 0) -> np.ndarray:
    """Irregular but repeatable numbers between -1 and 1, none near 0, to break symmetries."""
    random = np.random.default_rng(seed)
    return random.uniform(0.3, 1.0, count) * (2 * random.integers(2, size=count) - 1)


def proportional_readings(problem: Problem, point: np.ndarray) -> dict[int, int]:
    """For each reading of an expression that is proportional to one variable, that variable."""
    return _proportional(problem, *_beside(problem, point))


def _beside(problem: Problem, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A point off the given one, where equal values could hide a slope, its rows and slopes."""
    nearby = point * (1 + 0.01 * wobble(len(point)))
    [values], [slopes] = problem.functions.rows.with_jacobian(nearby[None])
    return nearby, values, slopes


def _proportional(
    problem: Problem, point: np.ndarray, values: np.ndarray, slopes: np.ndarray
) -> dict[int, int]:
    layout, pattern = problem.layout, problem.functions.rows.pattern
    direct, first = problem.reads_variable >= 0, layout.reading_rows.start
    unread = np.arange(len(point)) < len(layout.variables)
    unread[problem.reads_variable[direct]] = False
    value = values[pattern.rows]
    whole = np.abs(slopes * point[pattern.columns] - value) <= 1e-9 * np.abs(value)
    whole &= unread[pattern.columns] & (pattern.rows >= first) & (value != 0) & np.isfinite(value)
    readings, columns = pattern.rows[whole] - first, pattern.columns[whole]
    alone = (~direct & (np.bincount(readings, minlength=len(direct)) == 1))[readings]
    return dict(zip(readings[alone].tolist(), columns[alone].tolist(), strict=True))


def find_scales(problem: Problem, point: np.ndarray) -> Scales:
    """Sizes spread from the readings: an unknown's term is as large as the others in its row."""
    layout, pattern = problem.layout, problem.functions.rows.pattern
    rows, columns = pattern.rows, pattern.columns
    first_bias = len(point) - len(layout.biases)
    nearby, values, slopes = _beside(problem, point)
    proportional = _proportional(problem, nearby, values, slopes)
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    constant = np.abs(values - pattern.summing @ (slopes * nearby[columns]))
    slopes = np.abs(slopes) * (columns < first_bias)
    linear = ~problem.functions.curved_rows & (constant > 1e-9 * np.abs(values))
    known_term = np.where(linear & np.isfinite(constant), constant, 0.0)
    known_term[layout.inequality_rows] = 0.0
    known_term[layout.reading_rows] = problem.typical

    size = np.zeros(len(point))
    direct = problem.reads_variable >= 0
    typical = np.abs(problem.typical / problem.conversion[0])
    np.maximum.at(size, problem.reads_variable[direct], typical[direct])
    for i, k in proportional.items():
        size[k] = abs(nearby[k] * problem.typical[i] / values[layout.reading_rows][i])
    while True:
        unknown = (size[columns] == 0) & (slopes > 0)
        if not unknown.any():
            break
        term = np.maximum(known_term, pattern.row_max(slopes * size[columns]))
        count = np.bincount(rows[unknown], minlength=len(term))
        ready = (term > 0) & (count > 0)
        if not ready.any():
            break
        # A row with one unknown bounds it; one with several only suggests their sizes.
        chosen = unknown & (ready & (count == 1) if (count[ready] == 1).any() else ready)[rows]
        found = np.full(len(size), np.inf)
        np.minimum.at(found, columns[chosen], term[rows[chosen]] / slopes[chosen])
        size[columns[chosen]] = np.clip(found[columns[chosen]], 1e-100, 1e100)
    size = np.where(size > 0, size, np.where(point == 0, 1.0, np.abs(point)))

    terms = np.maximum(known_term, pattern.row_max(slopes * size[columns]))
    terms = np.where(terms > 0, terms, 1.0)
    for k, bias in enumerate(layout.biases, first_bias):
        readings = terms[layout.reading_rows][list(bias.instruments)]
        size[k] = 1.0 if bias.kind == "gain" else readings.max()
    return Scales(size, terms)

"""The constraint test: each equation's imbalance at the readings, in its own sigmas."""

import numpy as np

from estimators.linear.local import chunks
from estimators.linear.state import Evaluation
from estimators.problem.misfit import Misfit
from estimators.solvers.fitted import Fit


def nodal_scores(fit: Fit) -> np.ndarray:
    """By window and equation. NaN unless the readings alone settle every term of it.

    A nonlinear equation is linearised at the fit. Estimated biases are taken as known.
    """
    solved, problem, state = fit.solved()
    layout, pattern = problem.layout, problem.functions.rows.pattern
    scores = np.full((len(fit.problem), len(layout.equations)), np.nan)
    unknowns = len(layout.variables) + len(layout.parameters)
    size = max(1, 2_000_000 // (pattern.shape[0] * pattern.shape[1] or 1))
    for chunk in chunks(problem):
        for windows in np.array_split(chunk, -(-len(chunk) // size)):
            part, at = problem.take(windows), state.take(windows)
            evaluation = Evaluation(part, at, fit.eliminator.scales)
            slopes = np.zeros((len(windows), *pattern.shape))
            slopes[:, pattern.rows, pattern.columns] = evaluation.entries.T
            slopes[:, :, layout.local] *= ~at.pinned[:, None, :]
            misfit = Misfit(part, evaluation.expected, at.level)
            root, inverse = misfit.weights(np.ones_like(misfit.errors)).roots()
            found = _scores(
                slopes[:, layout.equation_rows, :unknowns],
                root @ slopes[:, layout.reading_rows, :unknowns],
                inverse @ misfit.pull[:, :, None],
            )
            scores[solved[windows]] = np.where(
                part.in_force[:, layout.equation_rows], found, np.nan
            )
    return scores


def _scores(equations: np.ndarray, readings: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Write each equation as a sum of whitened readings, where that can be done."""
    length = np.linalg.norm(readings, axis=1, keepdims=True)
    unread = (np.abs(equations) * (length == 0)).max(axis=2, initial=0.0)
    unread = unread > 1e-10 * np.abs(equations).max(axis=2, initial=0.0)
    equations, readings = (
        part / np.where(length > 0, length, np.inf) for part in (equations, readings)
    )
    normal = readings.mT @ readings + 1e-12 * np.eye(readings.shape[2])
    weights = (readings @ np.linalg.solve(normal, equations.mT)).mT
    sigma = np.linalg.norm(weights, axis=2)
    exact = np.linalg.norm(equations - weights @ readings, axis=2) < 1e-6 * sigma
    return np.where(exact & ~unread, (weights @ misfit)[:, :, 0] / sigma, np.nan)

"""Brings one window onto its equations from a poor start, by Levenberg-Marquardt."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv
from scipy.sparse.linalg import splu

from estimators.linear.state import Scales
from estimators.problem.functions import Pattern
from estimators.problem.problem import Problem

DENSE = 200  # unknowns below which dense algebra is quicker


def settle(
    problem: Problem,
    scales: Scales,
    point: np.ndarray,
    weights: np.ndarray,
    targets: np.ndarray,
    movable: np.ndarray,
    *,
    bounded: bool,
    patience: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise the weighted, scaled distance of the rows from their targets.

    It stops when a step gains less than the share `patience`. Returns the point and its
    residuals, which are infinite if the model is undefined there.
    """
    rows, layout = problem.functions.rows, problem.layout
    pattern, row_weight = rows.pattern, weights / scales.rows
    entry_weight = row_weight[pattern.rows] * (scales.columns * movable)[pattern.columns]
    counted, moving = weights > 0, entry_weight != 0

    def evaluate(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        [values], [entries] = rows.with_jacobian(at[None])
        residuals = np.where(counted, (values - targets) * row_weight, 0.0)
        entries = np.where(moving, entries * entry_weight, 0.0)
        undefined = ~np.isfinite(residuals + pattern.summing @ entries)
        return np.where(undefined, np.inf, residuals), entries

    residuals, entries = evaluate(point)
    damping = 1e-4 if problem.functions.curved_rows.any() else 1e-10
    for _ in range(150):
        cost = residuals @ residuals
        if not 1e-30 < cost < np.inf or damping > 1e8:
            break
        trial = point - scales.columns * _step(pattern, entries, residuals, damping)
        if bounded:
            # Only part of the way to a bound, where the model is often singular.
            low, high = point + 0.9 * (layout.lower - point), point + 0.9 * (layout.upper - point)
            trial = np.where(problem.functions.curved_columns, np.clip(trial, low, high), trial)
        new_residuals, new_entries = evaluate(trial)
        gain = 1 - new_residuals @ new_residuals / cost
        if gain > 0:
            point, residuals, entries = trial, new_residuals, new_entries
        if (abs(gain) < patience and damping <= 1e-4) or (gain < 0.5 and cost < 1e-26):
            break
        damping = max(damping / 30, 1e-13) if gain > 0 else max(damping * 10, 1e-8)
    return point, residuals


def dense_matrix(pattern: Pattern, entries: np.ndarray) -> np.ndarray:
    matrix = np.zeros(pattern.shape)
    matrix[pattern.rows, pattern.columns] = entries
    return matrix


def _step(
    pattern: Pattern, entries: np.ndarray, residuals: np.ndarray, damping: float
) -> np.ndarray:
    count = pattern.shape[1]
    try:
        if count < DENSE:
            return _dense_step(dense_matrix(pattern, entries), residuals, damping)
        # The augmented form stays sparse when one balance holds many streams.
        slopes, root = pattern.matrix(entries), np.sqrt(max(damping, 1e-11))
        blocks = [
            [root * sparse.eye_array(len(residuals)), slopes],
            [slopes.T, -root * sparse.eye_array(count)],
        ]
        # It is quasi-definite, so pivots on the diagonal serve, and keep the fill low.
        matrix = sparse.block_array(blocks, format="csc")
        factors = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        return factors.solve(np.append(residuals, np.zeros(count)))[len(residuals) :]
    except (np.linalg.LinAlgError, RuntimeError):
        return np.full(count, np.nan)


def _dense_step(slopes: np.ndarray, residuals: np.ndarray, damping: float) -> np.ndarray:
    normal, pull = slopes.T @ slopes, residuals @ slopes
    normal.flat[:: len(normal) + 1] += damping
    if len(normal):
        _, step, failed = dposv(normal.T, pull, lower=True)
        if not failed:
            return step
    return np.linalg.solve(normal, pull)  # rounding can outweigh the damping

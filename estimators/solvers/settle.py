"""Brings one window onto its equations from a poor start, by Levenberg-Marquardt."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from estimators.linear.state import Scales
from estimators.problem.problem import Problem

_DENSE = 200  # unknowns below which dense algebra is quicker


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

    def evaluate(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, entries = (a[0] for a in rows.with_jacobian(at[None]))
        residuals = np.where(weights > 0, (values - targets) * row_weight, 0.0)
        entries = np.where(entry_weight != 0, entries * entry_weight, 0.0)
        undefined = ~np.isfinite(residuals + pattern.summing @ entries)
        return np.where(undefined, np.inf, residuals), entries

    residuals, entries = evaluate(point)
    damping = 1e-4 if problem.functions.curved_rows.any() else 1e-10
    for _ in range(150):
        cost = residuals @ residuals
        if not 1e-30 < cost < np.inf or damping > 1e8:
            break
        trial = point - scales.columns * _step(pattern.matrix(entries), residuals, damping)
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


def _step(slopes: sparse.csr_array, residuals: np.ndarray, damping: float) -> np.ndarray:
    count = slopes.shape[1]
    try:
        if count < _DENSE:
            dense = slopes.toarray()
            return np.linalg.solve(dense.T @ dense + damping * np.eye(count), dense.T @ residuals)
        # The augmented form stays sparse when one balance holds many streams.
        root = np.sqrt(max(damping, 1e-11))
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

"""The chi-square test of rows that are not independent in time."""

import numpy as np
from scipy import special

_FEWEST_ROWS = 20
_MOST_LAGS = 30


def chi2_inflation(adjustments: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The variance of chi-square over so many neighbouring `rows`, against independent ones.

    `adjustments` is by row and tag, in time order. A steady bias does not count as memory.
    """
    count, factors = len(adjustments), np.ones(len(rows))
    present = ~np.isnan(adjustments)
    errors = np.nan_to_num(np.clip(adjustments, -5, 5), copy=False)
    means = errors.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    np.subtract(errors, means, out=errors, where=present)
    squares = np.einsum("rk,rk->k", errors, errors)
    if count < _FEWEST_ROWS or not squares.sum() > 0:
        return factors
    for lag in range(1, min(_MOST_LAGS, count // 4) + 1):
        memory = np.einsum("rk,rk->k", errors[lag:], errors[:-lag]) / np.maximum(squares, 1e-300)
        shown = memory * np.sqrt(present.sum(axis=0)) > -special.ndtri(1e-3 / len(squares))
        if not shown.any():
            break
        share = (shown * memory**2) @ squares / squares.sum()
        factors += 2 * share * np.maximum(1 - lag / np.maximum(rows, 1), 0)
    return factors


def p_value(
    chi2: np.ndarray | float, freedom: np.ndarray | int, inflation: np.ndarray | float
) -> np.ndarray:
    """Satterthwaite's approximation: a scaled chi-square with the same mean and variance."""
    return special.chdtrc(freedom / inflation, chi2 / inflation)

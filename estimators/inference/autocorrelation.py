"""How many rows of a fast or filtered log are worth one independent reading."""

import numpy as np
from scipy import special

_FEWEST_ROWS = 20
_FALSE_ALARM = 0.01  # white noise is taken for correlated this often


def inflation(series: np.ndarray) -> float:
    """The variance of a series' mean over what independent values would give; at least 1.

    It comes from the autoregression (Burg's) whose order has the best Schwarz criterion.
    """
    count = len(series)
    forward = backward = series - series.mean()
    best, ratio, criterion, lowest = 1.0, 1.0, 0.0, 0.0
    for order in range(1, min(30, count // 8) + 1):
        forward, backward = forward[1:], backward[:-1]
        energy = forward @ forward + backward @ backward
        if energy <= 0:
            break
        partial = float(np.clip(2 * (forward @ backward) / energy, -1 + 1e-12, 1 - 1e-12))
        forward, backward = forward - partial * backward, backward - partial * forward
        ratio *= (1 + partial) / (1 - partial)
        criterion += count * np.log1p(-(partial**2)) + np.log(count)
        if criterion < lowest or order == 1:
            best, lowest = ratio, criterion
    # With few independent values the estimate is both too low and uncertain.
    return float(np.clip(best * (1 + 6 * best / count), 1.0, max(count, 1)))


def long_run_root(pulls: np.ndarray) -> np.ndarray:
    """A symmetric matrix that widens errors of one sigma, from each row's pull on them.

    The rows are in time order. With independent noise of the stated size, the squares in each
    column sum to about 1, and the result is the identity.
    """
    count, width = pulls.shape
    if count < _FEWEST_ROWS or not width:
        return np.eye(width)
    pulls = pulls - pulls.mean(axis=0)
    sizes, axes = np.linalg.eigh(pulls.T @ pulls)
    live = sizes > 1e-8
    even = pulls @ (axes[:, live] / np.sqrt(sizes[live]))
    lagged = even[1:].T @ even[:-1]
    memories, turn = np.linalg.eigh((lagged + lagged.T) / 2)
    pairs = max(len(memories) * (len(memories) + 1) // 2, 1)
    if count * np.sum(np.maximum(memories, 0) ** 2) < special.chdtri(pairs, 2 * _FALSE_ALARM):
        return np.eye(width)
    # Each of these directions has a memory of its own.
    directions = axes[:, live] @ turn
    factors = [
        # A filter that removed noise has not made the stated sigma too small.
        max(inflation(series) * min(1.0, 2 * series @ series), 1.0)
        for series in (pulls @ directions).T
    ]
    return np.eye(width) + directions * (np.sqrt(factors) - 1) @ directions.T


def mean_inflation(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """By window and tag: how much a mean over `counts` neighbouring rows is less certain.

    `errors` has the rows in time order, and NaN where there is no reading.
    """
    factors = np.ones(counts.shape)
    for k in np.flatnonzero(counts.max(axis=0, initial=0) > 1):
        series = np.clip(errors[~np.isnan(errors[:, k]), k], -5, 5)
        series = series - np.median(series)
        if len(series) < _FEWEST_ROWS or not series.std() > 0:
            continue
        series = (series - series.mean()) / series.std()
        if series[1:] @ series[:-1] / np.sqrt(len(series)) > -special.ndtri(_FALSE_ALARM / 10):
            ratio, rows = inflation(series), np.maximum(counts[:, k], 1)
            memory = (ratio - 1) / (ratio + 1)  # of the first-order process with that ratio
            factors[:, k] = ratio - 2 * memory * (1 - memory**rows) / (rows * (1 - memory) ** 2)
    return factors

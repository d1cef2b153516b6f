"""The sigma of independent noise, from what is left when the trend is taken away."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri, fdtrc

from estimators.noise.events import Stretches

_BLOCK_LENGTHS = (6, 12, 24, 48, 96)
_AVERAGE_LENGTH = 18


def adaptive_sigma(stretches: Stretches) -> float:
    """Return the residual sigma of the stiffest trend that fits.

    It starts from a parabola through every 6 readings and stiffens until an F test objects, so a
    signal with no trend gets its sample standard deviation.
    """
    fits = _stiffening_fits(stretches)
    squares, freedom = next(fits)
    for next_squares, next_freedom in fits:
        gained = next_freedom - freedom
        if gained > 0 and freedom > 0:
            ratio = (next_squares - squares) / gained / (squares / freedom) if squares else np.inf
            if fdtrc(gained, freedom, max(ratio, 0)) < 0.003:
                break
        squares, freedom = next_squares, next_freedom
    return float(np.sqrt(squares / freedom)) if freedom else stretches.rough_sigma


def moving_average_sigma(stretches: Stretches) -> float:
    """Return the sigma around a triangular moving average of 18 readings.

    The average stops at jumps, and is tilted so that it follows a ramp where it is lopsided.
    """
    signal, labels = stretches.signal, stretches.labels
    own = _AVERAGE_LENGTH // 2
    offsets = np.arange(_AVERAGE_LENGTH)[:, None] - own
    wanted = np.arange(len(signal)) + offsets
    rows = np.clip(wanted, 0, len(signal) - 1)
    weights = (own + 1.0 - np.abs(offsets)) * ((rows == wanted) & (labels[rows] == labels))
    weights /= weights.sum(axis=0)
    times = signal.times[rows] - signal.times
    times -= np.sum(weights * times, axis=0)
    weights *= 1 + times * times[own] / np.maximum(np.sum(weights * times**2, axis=0), 1e-12)
    residuals = np.sum(weights * (signal.values[rows] - signal.values), axis=0)
    # The share of the noise's variance that the average leaves in each residual.
    left = 1 - 2 * weights[own] + np.sum(weights**2, axis=0)
    calm = np.abs(residuals) <= 5 * stretches.rough_sigma
    if left[calm].sum() < 0.5:
        return stretches.rough_sigma
    return float(np.sqrt(np.sum(residuals[calm] ** 2) / left[calm].sum()))


def _stiffening_fits(stretches: Stretches) -> Iterator[tuple[float, int]]:
    """Yield the sum of squares and freedom of trends, each a special case of the one before."""
    times, values, labels = stretches.signal.times, stretches.signal.values, stretches.labels
    places = np.arange(len(labels)) - np.searchsorted(labels, labels)

    def blocks(length: int) -> np.ndarray:
        return labels * len(stretches.signal) + places // length

    # Leave out transients that are too sharp even for the shortest parabolas.
    squares, freedom, sizes = _fit(times, values, blocks(_BLOCK_LENGTHS[0]), 2)
    calm = np.repeat(squares <= chdtri(3, 1e-6) * stretches.rough_sigma**2, sizes)
    if calm.sum() > len(calm) / 2:
        times, values, labels, places = times[calm], values[calm], labels[calm], places[calm]
    trends = [(blocks(length), 2) for length in _BLOCK_LENGTHS] + [(labels, 1), (labels, 0)]
    for groups, degree in trends:
        squares, freedom, _ = _fit(times, values, groups, degree)
        yield float(squares.sum()), int(freedom.sum())


def _fit(
    times: np.ndarray, values: np.ndarray, groups: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a polynomial to each run of one group; return its sum of squares, freedom and size."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    sizes = np.diff(starts, append=len(groups))

    def without(vector: np.ndarray, direction: np.ndarray) -> np.ndarray:
        length = np.maximum(np.add.reduceat(direction**2, starts), 1e-20)
        share = np.add.reduceat(vector * direction, starts) / length
        return vector - np.repeat(share, sizes) * direction

    times = times - np.repeat(times[starts], sizes)
    residuals = values - np.repeat(values[starts], sizes)
    basis: list[np.ndarray] = []
    for power in range(degree + 1):
        direction = times**power
        for earlier in basis:
            direction = without(direction, earlier)
        basis.append(direction)
        residuals = without(residuals, direction)
    freedom = np.maximum(sizes - degree - 1, 0)
    return np.where(freedom > 0, np.add.reduceat(residuals**2, starts), 0), freedom, sizes

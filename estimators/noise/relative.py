"""Noise that grows with the value. On a suitable scale it is the same everywhere."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from estimators.noise.signal import Signal, contrasts

_EVIDENCE = 6.6  # chi-square at 99 %, for one more constant
_NEIGHBOURS_ALIKE = 2.3  # overlapping third differences carry this much less information


def evened(signal: Signal, crossover: float) -> Signal:
    """Return the signal on the scale where a variance `r**2 * (crossover**2 + value**2)` is r**2.

    That scale is the logarithm where the noise is purely relative.
    """
    if crossover == 0:
        signal = signal[signal.values != 0]
    values = np.arcsinh(signal.values / crossover) if crossover else np.log(np.abs(signal.values))
    usual = np.hypot(crossover, np.median(np.abs(signal.values)))
    return replace(signal, values=values, resolution=signal.resolution / usual)


def find_crossover(signal: Signal) -> float:
    """Return the value at which absolute and relative noise are equal: inf for absolute alone.

    It maximises the likelihood of the differences, and takes both parts only if both are needed.
    """
    if signal.stuck:
        return np.inf
    errors = np.abs(contrasts(signal, 1))
    levels = np.abs(median_filter(signal.values, size=7, mode="mirror"))[1:-2]
    usual = np.maximum(median_filter(errors, size=51, mode="mirror"), signal.resolution / 2)
    ordinary = (errors < 6 * usual) & (levels > 0)
    errors, levels = errors[ordinary], levels[ordinary]
    if not errors.any():
        return np.inf

    def deviance(shape: np.ndarray) -> float:
        mean = np.log(np.mean((errors / shape) ** 2)) + 2 * np.mean(np.log(shape))
        return float(mean * len(errors) / _NEIGHBOURS_ALIKE)

    costs = {np.inf: deviance(np.ones(1)), 0.0: deviance(levels) + _EVIDENCE}
    for crossover in np.geomspace(np.quantile(levels, 0.02) / 4, 4 * levels.max(), 60):
        costs[float(crossover)] = deviance(np.hypot(crossover, levels)) + 2 * _EVIDENCE
    return min(costs, key=costs.__getitem__)

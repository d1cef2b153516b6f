"""The full sigma of autocorrelated noise, from the plateau of the variogram.

Differences between neighbours miss most of such noise. Differences over longer lags grow until
the noise has forgotten itself, and then level off at its variance. A trend's keep growing.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import nnls

from estimators.noise.signal import Signal, contrasts, robust_scale

_LAGS = np.array([1, 2, 3, 4, 6, 8, 11, 14, 18, 23, 29, 37, 47, 60, 76, 96, 128])
_READINGS_PER_LAG = 8
_FEWEST_LAGS = 5
_EVIDENCE = 8.0  # the fall in chi-square that a plateau must bring; set by simulation
_TREND_PRICE = 3.0
_FILTERED = 20.0  # only a smoothed signal's variogram grows this much over the first three lags


@dataclass(frozen=True)
class Plateau:
    """What the variogram shows.

    Attributes:
        sigma: The noise's full sigma, or None where no autocorrelated noise was found.
        doubtful: Whether neighbours are much alike although no plateau was found.
    """

    sigma: float | None = None
    doubtful: bool = False


def find_plateau(signal: Signal) -> Plateau:
    """Fit the variogram with trends and white noise, and see if autocorrelated noise is needed."""
    lags = _LAGS[len(signal) >= _LAGS * _READINGS_PER_LAG]
    if len(lags) < _FEWEST_LAGS:
        return Plateau()
    start = np.array([_variogram(signal, lag) for lag in lags[:3]])
    only_rounding = start[0] < signal.resolution**2 / 6
    if start.min() == 0 or (start[2] / start[0] < 1 + 3 / len(signal) ** 0.5 and not only_rounding):
        return Plateau()  # level from the first lag: the noise is white
    found = np.append(start, [_variogram(signal, lag) for lag in lags[3:]]) / start[0]
    found = np.maximum(found, 1e-3)
    error = _relative_error(lags, found, len(signal))
    waves, cycles, noises = (shapes[: len(lags)] for shapes in _shapes())
    white, walk = np.ones(len(lags)), lags

    def best_with_one_of(extras: np.ndarray, *trends: np.ndarray) -> tuple[float, float]:
        """Return the chi-square, with a price on trends, and the variance that is no trend."""
        models = np.tile(np.column_stack([white, white, *trends]), (extras.shape[1], 1, 1))
        models[:, :, 0] = extras.T
        misfits, amounts = _fit(models, found, error)
        best = misfits.argmin()
        return misfits[best] + _TREND_PRICE * len(trends), amounts[best, :2].sum()

    misfit, variance = best_with_one_of(noises)
    if found[2] > _FILTERED and misfit < 3 * len(lags):
        # Waves could mimic this too, but would leave a filtered log with no noise at all.
        return Plateau(float(np.sqrt(variance * start[0])))
    # A trend that is not there would still take its share of the plateau, hence the price.
    with_trends = best_with_one_of(noises, waves), best_with_one_of(noises, walk, waves)
    misfit, variance = min((misfit, variance), *with_trends)
    without_memory = min(
        best_with_one_of(walk[:, None], waves)[0] - _EVIDENCE,
        best_with_one_of(cycles, walk, waves)[0],
    )
    if without_memory < misfit:
        return Plateau(doubtful=bool(found[2] > 2 + 10 / len(signal) ** 0.5))
    return Plateau(float(np.sqrt(variance * start[0])))


def _variogram(signal: Signal, lag: int) -> float:
    spans = signal.times[3 * lag :] - signal.times[: -3 * lag]
    unbroken = spans <= 2 * np.median(spans)
    return robust_scale(contrasts(signal, lag)[unbroken], signal.resolution) ** 2


def _relative_error(lags: np.ndarray, found: np.ndarray, count: int) -> np.ndarray:
    """Return the rough error of each point: by chance, and where it is steep, by its shape."""
    memory = 1 + lags * np.clip(1 - found[0] / found, 0, 1) / 2
    steepness = np.gradient(np.log(found), np.log(lags))
    return np.sqrt(4 * memory / (count - 3 * lags) + 0.01**2 + (0.015 * steepness**2) ** 2)


def _fit(models: np.ndarray, found: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each model's chi-square and amounts. `models` is by model, lag and shape."""
    # Weighting by the points alone would favour those that are low by chance.
    expected = np.broadcast_to(found, models.shape[:2])
    for _ in range(2):
        weighted = models / (error * expected)[:, :, None]
        norms = np.linalg.norm(weighted, axis=1)
        problems = zip(weighted / norms[:, None], found / (error * expected), strict=True)
        amounts = np.array([nnls(*problem, maxiter=1000)[0] for problem in problems]) / norms
        fitted = (models @ amounts[:, :, None])[:, :, 0]
        expected = np.sqrt(found * fitted)
    return np.sum((np.log(fitted / found) / error) ** 2, axis=1), amounts


@cache
def _shapes() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the variograms of slow waves, quick cycles and noises of variance 1, as columns."""

    def of_waves(frequencies: np.ndarray) -> np.ndarray:
        return (2 * np.sin(np.pi * np.outer(_LAGS, frequencies))) ** 6 / 20

    waves = of_waves(1 / np.geomspace(100, 1600, 15))
    cycles = of_waves(1 / np.geomspace(12, 100, 120))
    frequencies = (np.arange(2048) + 0.5) / 4096
    spectra = [
        1 / (1 + memory**2 - 2 * memory * np.cos(2 * np.pi * frequencies))  # first-order lags
        for memory in np.exp(-1 / np.geomspace(0.5, 16, 24))
    ] + [
        1 / (1 + (np.tan(np.pi * frequencies) / np.tan(np.pi / period)) ** (2 * order))  # low-pass
        for order in (2, 4)
        for period in np.geomspace(2.5, 160, 40)
    ]
    # Softer filters: a Gaussian response, and a logger's running mean.
    spectra += [np.exp(-((frequencies * period) ** 2)) for period in np.geomspace(2.5, 160, 40)]
    spectra += [(np.sinc(frequencies * n) / np.sinc(frequencies)) ** 2 for n in range(2, 31)]
    noises = of_waves(frequencies) @ np.transpose([each / each.sum() for each in spectra])
    return waves, cycles, noises

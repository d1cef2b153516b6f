"""Levels that the largest of many test statistics exceeds with a given chance."""

import numpy as np
from scipy import special

_DRAWS = 2000
_NUMBERS = 400_000


def sidak_level(alpha: float, tests: int) -> float:
    """For two-sided normal tests. Exact if they are independent, and on the safe side if not."""
    return float(-special.ndtri(-np.expm1(np.log1p(-alpha) / max(tests, 1)) / 2))


def joint_level(alpha: float, correlations: np.ndarray) -> float:
    """For two-sided normal tests with known correlations, to about 2 % in `alpha`.

    The chance that any test fails is the sum of their chances, times the mean of one over the
    number that fail, given that a chosen one does. Sampling that mean is accurate at any level.
    """
    count = len(correlations)
    if count < 2:
        return sidak_level(alpha, 1)
    sizes, axes = np.linalg.eigh(correlations)
    draws = count * max(min(_DRAWS, _NUMBERS // count) // count, 1)
    random, chosen = np.random.default_rng(0), np.arange(draws) % count
    # This root does not depend on which axes the eigensolver picks.
    noise = random.standard_normal((draws, count)) @ (axes * np.sqrt(sizes.clip(0)) @ axes.T)
    follow = correlations[chosen]
    rest = noise - follow * noise[np.arange(draws), chosen, None]
    tail = (random.permutation(draws) + 0.5) / draws
    level = sidak_level(alpha, count)
    for _ in range(3):
        beyond = -special.ndtri(tail * special.ndtr(-level))
        failing = np.count_nonzero(np.abs(rest + follow * beyond[:, None]) >= level, axis=1)
        level = -special.ndtri(alpha / (2 * count * np.mean(1 / np.maximum(failing, 1))))
    return float(level)


def chain_level(alpha: float, chains: int, neighbours: np.ndarray) -> float:
    """For chains of tests, of which only each one's correlation with the last is known.

    Hunter's bound: the first of a chain fails, or one fails where the last did not.
    """
    chains = max(chains, 1)
    slopes = np.sqrt((1 - neighbours).clip(0) / (1 + neighbours))
    level = sidak_level(alpha, chains)
    for _ in range(4):
        chance = 2 * chains * special.ndtr(-level) + 4 * special.owens_t(level, slopes).sum()
        level = np.sqrt(max(level**2 + 2 * np.log(chance / alpha), 1e-6))
    return float(level)


def student_level(level: float, dof: np.ndarray | float) -> np.ndarray:
    """The level with the same chance, where the noise itself is an estimate."""
    known = np.isinf(dof)
    return np.where(known, level, -special.stdtrit(np.where(known, 1, dof), special.ndtr(-level)))

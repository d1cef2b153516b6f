"""The minimum of a robust objective on the linearised model.

Readings change their weights many times on the way there. Following them costs far less than
linearising again, which is then needed only as often as under least squares.
"""

from dataclasses import replace

import numpy as np

from estimators.linear.dense import factor, squares
from estimators.linear.large import LargeLocal
from estimators.linear.local import Linearised, Local
from estimators.problem.misfit import Misfit
from estimators.problem.problem import Problem

_ITERATIONS = 12
_NEWTON = 0.1  # a step, in sigmas, after which the next may use Newton's curvature
_ENOUGH = 0.02  # a share of the way that may be left to the next linearisation
_FURTHEST = 8.0  # times a step, and never beyond one sigma


def curvature(misfit: Misfit, newton: np.ndarray | bool = True) -> np.ndarray:
    """Reweighting keeps a step in its valley. Newton's curvature is quicker near the bottom."""
    return np.where(newton, np.maximum(misfit.curvature, 0.1 * misfit.weight), misfit.weight)


def anticipated(chunk: Linearised) -> Linearised:
    """With the weights and pulls that make each window's step end at its minimum."""
    if not chunk.problem.robust:
        return chunk
    groups = [
        local if isinstance(local, LargeLocal) else _ahead(chunk, local) for local in chunk.groups
    ]
    return replace(chunk, groups=groups)


def _ahead(chunk: Linearised, local: Local) -> Local:
    problem, level = chunk.problem.take(local.windows), chunk.state.level[local.windows]
    slopes, now = (
        local.response[:, :, : local.elimination.free],
        chunk.evaluation.expected[local.windows],
    )
    expected = now + local.response[:, :, -1]
    going, newton = np.arange(len(now)), np.zeros(len(now), dtype=bool)
    travelled = np.zeros(len(now))
    for _ in range(_ITERATIONS):
        some = slice(None) if len(going) == len(now) else going
        shift, length = _step(
            problem.take(going), slopes[some], expected[some], level[some], newton[some]
        )
        expected[some] += shift
        travelled[some] += length
        newton[some] = length < _NEWTON
        going = going[(length > _ENOUGH * travelled[some]) & (length > _NEWTON / 10)]
        if not len(going):
            break
    misfit = Misfit(problem, expected, level)
    weights = misfit.weights(curvature(misfit))
    pull = misfit.pull + (weights @ (expected - now)[:, :, None])[:, :, 0]
    return local.reweighted(weights.roots(), pull)


def _step(
    problem: Problem,
    slopes: np.ndarray,
    expected: np.ndarray,
    level: np.ndarray,
    newton: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """A shift of the expected readings that lowers the objective, and its length in sigmas."""
    here = Misfit(problem, expected, level)
    root, _ = here.weights(curvature(here, problem.readings.by_row(newton)[:, None])).roots()
    spread, _ = factor(root @ slopes)
    amounts = here.pull[:, None, :] @ slopes @ spread
    shift, length = (slopes @ (spread @ amounts.mT))[:, :, 0], np.sqrt(squares(amounts[:, 0]))

    # The secant of the objective's slope along the step says where it would be level.
    there = Misfit(problem, expected + shift, level)
    eased = 1 - np.einsum("wi,wi->w", there.pull, shift) / length**2
    share = np.clip(1 / np.maximum(eased, 1 / _FURTHEST), 0.1, np.maximum(1 / length, 1.0))
    beyond = Misfit(problem, expected + share[:, None] * shift, level)
    objectives = np.nan_to_num([beyond.objective, there.objective, here.objective], nan=np.inf)
    share = np.choose(objectives.argmin(axis=0), [share, 1.0, 0.0])
    return np.where(share[:, None] > 0, share[:, None] * shift, 0.0), np.nan_to_num(share * length)

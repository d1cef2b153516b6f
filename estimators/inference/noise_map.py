"""The noise as the estimator feels it, which a robust or weighted objective changes."""

from dataclasses import dataclass

import numpy as np

from estimators.linear.local import UNCHECKED, Linearised, Local
from estimators.problem.misfit import Weights
from estimators.problem.problem import Problem


def is_plain(problem: Problem) -> bool:
    """Whether this is unweighted least squares, where whitened noise has unit variance."""
    return all(loss.quadratic and loss.peak == 1 for loss, _ in problem.losses)


@dataclass(frozen=True, eq=False)
class NoiseMap:
    """Takes whitened columns to columns whose inner products are covariances."""

    to_readings: Weights
    from_pull: Weights

    def __matmul__(self, whitened: np.ndarray) -> np.ndarray:
        return self.from_pull @ (self.to_readings @ whitened)


def noise_map(chunk: Linearised, local: Local, inflation: np.ndarray | None = None) -> NoiseMap:
    """An estimator of efficiency E acts like least squares on noise of variance 1 / E.

    That holds among readings that check each other. A lone reading is simply taken as it is.
    """
    misfit, readings = chunk.misfit, chunk.problem.readings
    lone = np.zeros(readings.exact.shape, dtype=bool)
    lone[local.windows] = local.checked_share() <= UNCHECKED
    lone &= readings.total(readings.present) == 1
    efficiency = np.where(lone[readings.owner], 1.0, misfit.of_losses("efficiency"))
    variance = misfit.of_losses("slope") ** 2 / efficiency * misfit.trust
    if inflation is not None:
        variance = variance * inflation[readings.owner]
    pull = misfit.weights(variance).take(local.windows)
    return NoiseMap(local.inverse_root.transposed(), pull.roots()[0])

"""How much less the readings prove than independent ones with the stated noise would."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.diagnosis.critical import student_level
from estimators.diagnosis.probe import Probe
from estimators.inference.autocorrelation import inflation

_FEWEST_ROWS = 10
_FALSE_ALARM = 0.005  # for each of the signs that the noise is not as stated


@dataclass(frozen=True)
class Allowance:
    """A factor on the variance of every test statistic."""

    factor: float = 1.0
    dof: float = np.inf  # how well it is known
    correlated: bool = False
    worst: int = 0  # the instrument whose residuals call for it most

    def squared(self, level: np.ndarray | float) -> np.ndarray:
        """The chi-square that is as rare as `level` sigmas are with noise as stated."""
        return np.maximum(np.square(level), self.factor * student_level(level, self.dof) ** 2)


def residual_series(probe: Probe, move: np.ndarray) -> np.ndarray:
    """By row in time order and instrument, its part in the test for an offset, in sigmas.

    `move` changes the faults first, by window and cause. NaN where nothing checks the meter.
    """
    count = len(probe.problem.instruments)
    series = np.full(probe.problem.readings.values.shape, np.nan)
    for piece in probe.pieces():
        own, rows = piece.columns[:, :, :count], np.bincount(piece.owner)
        change = probe.shift(piece, move)
        if len(rows) == len(piece.owner):
            along = ((piece.residual - change)[:, None] @ own)[:, 0]
        else:
            parts = np.split(
                piece.row_residuals - (change / rows[:, None])[piece.owner], rows.cumsum()
            )
            along = np.vstack([part @ columns for part, columns in zip(parts, own, strict=False)])
        weight = (probe.weights[0][piece.windows, :count] / rows[:, None])[piece.owner]
        series[piece.rows] = np.where(weight > 0, along / np.sqrt(weight), np.nan)
    return series[probe.case.timeline.rows]


def allowance(
    series: np.ndarray, changes: int, autocorrelation: bool, given: Allowance
) -> Allowance:
    """`given`, unless the residuals show memory or more noise than stated.

    `changes` counts the steps and drifts that were taken out of them.
    """
    tested = np.flatnonzero(np.count_nonzero(~np.isnan(series), axis=0) >= _FEWEST_ROWS)
    if not len(tested):
        return given
    columns = [column[~np.isnan(column)] for column in series.T[tested]]
    columns = [column - column.mean() for column in columns]
    rows = np.array([len(column) for column in columns])
    squares = np.array([column @ column for column in columns]).clip(1e-300)
    lagged = np.array([column[1:] @ column[:-1] for column in columns]) / squares + 1 / rows
    distinct = _distinct(series[:, tested])

    signs = lagged * np.sqrt(rows)
    correlated = autocorrelation and bool(
        signs.max() > -special.ndtri(_FALSE_ALARM / len(tested))
        or signs.mean() * np.sqrt(distinct) > -special.ndtri(_FALSE_ALARM)
    )
    noisy = (special.chdtrc(rows - 1, squares) < _FALSE_ALARM / len(tested)).any()
    if not (correlated or noisy):
        return given
    memory = np.array([inflation(column) if correlated else 1.0 for column in columns])
    factors = memory * squares / (rows - 1)
    dof = np.maximum(rows / (2 * memory) if correlated else rows - 1.0, 2.0)
    # The meters share one factor, unless one of them plainly needs more.
    least = factors * np.exp(special.ndtri(0.1 / distinct) * np.sqrt(2 / dof))
    worst = int(least.argmax())
    factor, known = factors.mean(), distinct * dof.mean()
    if least[worst] > factor:
        factor, known = factors[worst], dof[worst]
    # Each fitted change has taken some of the slow wander with it.
    factor *= 1 + 2 * changes / known
    return Allowance(float(factor), float(known), correlated, int(tested[worst]))


def _distinct(series: np.ndarray) -> float:
    """How many independent series the columns are worth."""
    centred = np.nan_to_num(series - np.nanmean(series, axis=0))
    centred /= np.linalg.norm(centred, axis=0).clip(1e-300)
    count = centred.shape[1]
    return float(np.clip(count**2 / np.sum((centred.T @ centred) ** 2).clip(1e-300), 1, count))

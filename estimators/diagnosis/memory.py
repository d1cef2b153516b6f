"""How much less the readings prove than independent ones with the stated noise would."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from estimators.diagnosis.critical import student_level
from estimators.diagnosis.probe import Probe
from estimators.inference.autocorrelation import inflation

_FEWEST_ROWS = 10
_FALSE_ALARM = 0.005  # for each of the signs that the noise is not as stated
_LEAST_DOF = 6.0


@dataclass(frozen=True, eq=False)
class Allowance:
    """By cause, a factor on the variance of its test statistics."""

    factor: np.ndarray
    dof: np.ndarray  # how well it is known
    correlated: bool = False

    @classmethod
    def none(cls, causes: int, dof: float) -> "Allowance":
        return cls(np.ones(causes), np.full(causes, dof))

    def squared(self, level: float) -> np.ndarray:
        """The chi-square that is as rare as `level` sigmas are with noise as stated."""
        return np.maximum(level**2, self.factor * student_level(level, self.dof) ** 2)


def residual_series(probe: Probe, move: np.ndarray) -> np.ndarray:
    """By row in time order and cause, its part in the cause's test, in sigmas; NaN if none.

    `move` changes the faults first, by window and cause.
    """
    count = len(probe.case.causes)
    series = np.full((len(probe.problem.readings.values), count), np.nan)
    for piece in probe.pieces():
        columns = probe.by_cause(piece.columns, piece.windows)[:, :, :count]
        rows, change = np.bincount(piece.owner), probe.shift(piece, move)
        if len(rows) == len(piece.owner):
            along = ((piece.residual - change)[:, None] @ columns)[:, 0]
        else:
            left = piece.row_residuals - (change / rows[:, None])[piece.owner]
            parts = np.split(left, rows.cumsum()[:-1])
            along = np.vstack([part @ own for part, own in zip(parts, columns, strict=True)])
        weight = (np.einsum("wij,wij->wj", columns, columns) / rows[:, None])[piece.owner]
        series[piece.rows] = np.where(weight > 0, along / np.sqrt(weight), np.nan)
    return series[probe.case.timeline.rows]


def allowance(series: np.ndarray, changes: int, with_memory: bool, given: Allowance) -> Allowance:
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
    distinct, each = _distinct(series[:, tested]), 2 * _FALSE_ALARM / len(tested)

    signs = lagged * np.sqrt(rows)
    correlated = with_memory and bool(
        signs.max() > -special.ndtri(each)
        or signs.mean() * np.sqrt(distinct) > -special.ndtri(_FALSE_ALARM)
    )
    if not correlated and (special.chdtrc(rows - 1, squares) > each).all():
        return given
    memory = np.array([inflation(column) if correlated else 1.0 for column in columns])
    own = memory * squares / (rows - 1)
    own_dof = np.maximum(rows / (2 * memory) if correlated else rows - 1.0, _LEAST_DOF)
    # The causes vouch for each other, unless one plainly needs more than the rest.
    usual, usual_dof = np.median(own), distinct * np.median(own_dof)
    apart = own * np.exp(special.ndtri(0.1 / distinct) * np.sqrt(2 / own_dof)) > usual
    factor, dof = np.full(series.shape[1], usual), np.full(series.shape[1], usual_dof)
    factor[tested], dof[tested[apart]] = np.maximum(own, usual), own_dof[apart]
    # Each fitted change has taken some of the slow wander with it.
    return Allowance(factor * (1 + 2 * changes / usual_dof), dof, correlated)


def _distinct(series: np.ndarray) -> float:
    """How many independent series the columns are worth."""
    centred = np.nan_to_num(series - np.nanmean(series, axis=0))
    centred /= np.linalg.norm(centred, axis=0).clip(1e-300)
    count = centred.shape[1]
    return float(np.clip(count**2 / np.sum((centred.T @ centred) ** 2).clip(1e-300), 1, count))

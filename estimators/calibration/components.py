"""Each instrument's noise as the balances show it, however the plant moves.

With P the projection onto what the balances check, the squared residual of instrument i has the
mean `sum_j P[i, j]**2 * ratio[j]`, where `ratio` is the true variance over the assumed one.
Solving that for the ratios and repeating is Fisher scoring of the restricted likelihood.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from estimators.errors import InputError, listing
from estimators.linear.local import linearise
from estimators.objectives import LeastSquares, loss_of
from estimators.problem.misfit import noise
from estimators.problem.problem import Problem
from estimators.solvers.fitted import Fit

_GROSS = 4.5  # robust sigmas; cutting normal noise there takes 0.01 % of its variance
_MAD = 1.4826


@dataclass(frozen=True, eq=False)
class Components:
    """`shares @ ratio` is the mean of `squares`, and twice `shares` is their covariance."""

    squares: np.ndarray
    shares: np.ndarray

    @property
    def checked(self) -> np.ndarray:
        return np.diag(self.shares) > 1e-16

    def too_small(self) -> np.ndarray:
        """The instruments whose residuals are clearly below what their sigmas would give."""
        expected, sigma = self.shares.sum(axis=1), np.sqrt(2 * np.diag(self.shares))
        return self.checked & (self.squares < np.minimum(0.8 * expected, expected - 4 * sigma))

    def ratios(self, free: np.ndarray, tags: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """The ratios of the `free` instruments, with the others at 1, and their sigmas."""
        length = np.sqrt(np.diag(self.shares)[free])
        matrix = self.shares[np.ix_(free, free)] / np.outer(length, length)
        sizes, axes = np.linalg.eigh(matrix)
        if (tied := np.abs(axes[:, sizes < 1e-6]).max(axis=1, initial=0.0) > 1e-3).any():
            names = listing(np.array(tags)[free][tied])
            raise InputError(
                f"The balances show only the combined noise of {names}. State the sigma of some "
                "of them and list those in `keep`, or use a log in which the plant moves slowly, "
                "with method='log'."
            )
        inverse = (axes / sizes) @ axes.T / np.outer(length, length)
        rest = self.squares[free] - self.shares[np.ix_(free, ~free)].sum(axis=1)
        return inverse @ rest, np.sqrt(2 * np.diag(inverse))


def components(fit: Fit) -> Components:
    """From the least-squares residuals around a fit, less gross errors and steady biases."""
    _, problem, state = fit.solved()
    problem, within, repeats = _within_windows(problem, noise(problem, state.level))
    plain, count = problem.under(loss_of(LeastSquares())), len(problem.instruments)

    residuals = np.zeros((len(problem), count))
    scores = np.full(residuals.shape, np.nan)
    for chunk in linearise(plain, state, fit.eliminator, lambda misfit: misfit.weight):
        for local in chunk.groups:
            windows, share = chunk.windows[local.windows], local.checked_share()
            residuals[windows] = np.where(share > 1e-8, local.reduced[:, :, -1], 0.0)
            scores[windows] = residuals[windows] / np.sqrt(np.where(share > 1e-8, share, np.nan))
    sound = _gross(scores).sum(axis=1) == 0

    shares, squares = np.diag(repeats), within
    for chunk in linearise(plain, state, fit.eliminator, lambda misfit: misfit.weight):
        for local in chunk.groups:
            used = sound[chunk.windows[local.windows]]
            windows, fitted = chunk.windows[local.windows][used], local.fitted[used]
            if len(windows) < 2:
                continue
            checked = ~np.isnan(scores[windows])
            for k in np.array_split(np.arange(len(windows)), 1 + len(windows) * count**2 // 10**6):
                both = checked[k, :, None] & checked[k, None, :]
                projection = both * (np.eye(count) - fitted[k] @ fitted[k].mT)
                shares = shares + (1 - 1 / len(windows)) * np.sum(projection**2, axis=0)
            mean = residuals[windows].sum(axis=0) / np.maximum(checked.sum(axis=0), 1)
            squares = squares + np.sum(checked * (residuals[windows] - mean) ** 2, axis=0)
    return Components(squares, shares)


def _within_windows(problem: Problem, sigma: np.ndarray) -> tuple[Problem, np.ndarray, np.ndarray]:
    """Rows of one window check each other: their squares and degrees of freedom, by instrument.

    Also returns the problem without the rows that stand out in their window.
    """
    readings, none = problem.readings, np.zeros(len(problem.instruments))
    if readings.one_row_each:
        return problem, none, none
    owner, several = readings.owner, readings.total(readings.present)[readings.owner] > 1
    errors = (readings.values - readings.median(readings.values)[owner]) / sigma
    # The median is itself a reading, whose error of zero says nothing of the scatter.
    gross = _gross(np.where(several & (errors != 0), errors, np.nan))
    readings = replace(readings, values=np.where(gross, np.nan, readings.values))
    weights = np.where(readings.present, sigma**-2.0, 0.0)
    mean = readings.total(np.nan_to_num(weights * readings.values)) / readings.total(weights)
    squares = np.nansum(weights * (readings.values - mean[owner]) ** 2, axis=0)
    repeats = np.maximum(readings.total(readings.present) - 1, 0).sum(axis=0)
    return replace(problem, readings=readings), squares, repeats


def _gross(errors: np.ndarray) -> np.ndarray:
    """Judged by each column's own scatter, so that the assumed sigmas do not matter."""
    table = pd.DataFrame(errors)
    distance = (table - table.median()).abs()
    return (distance > _GROSS * _MAD * distance.median().where(table.count() >= 20)).to_numpy()

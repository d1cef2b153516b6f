"""The uncertainty of the parameters and biases, and of whatever moves with them."""

from dataclasses import dataclass

import numpy as np

from estimators.inference.autocorrelation import long_run_root
from estimators.inference.identifiability import metric
from estimators.inference.noise_map import is_plain, noise_map
from estimators.linear.shared import triangle
from estimators.linear.state import Status
from estimators.solvers.fitted import Fit

# How large a bias without a prior is taken to be, as a share of the reading, when asking
# whether holding it at neutral matters to some other quantity.
PLAUSIBLE = 0.2


@dataclass(frozen=True, eq=False)
class SharedErrors:
    """Each matrix has a row for each scaled shared unknown, and a column for each source."""

    spread: np.ndarray  # a root of the inverse curvature
    scatter: np.ndarray  # a root of the covariance that independent noise and priors cause
    noise: np.ndarray  # the same, widened for autocorrelation
    prior: np.ndarray  # the same for directions held at their prior
    guess: np.ndarray  # the same for plausible biases along directions held at neutral
    open: np.ndarray  # moves of about the unknowns' own size that nothing would notice
    arbitrary: np.ndarray  # those of them that involve no bias, and so have no neutral value
    widening: np.ndarray  # of each unknown's sigma, for autocorrelation

    @property
    def root(self) -> np.ndarray:
        return np.hstack([self.noise, self.prior, self.guess])

    def withheld(self, slopes: np.ndarray, variance: np.ndarray, size: np.ndarray) -> np.ndarray:
        """Whether quantities with these slopes and total variance move with what is not known."""
        guessed = np.sum((slopes @ self.guess) ** 2, axis=-1)
        return withheld(guessed, np.linalg.norm(slopes @ self.open, axis=-1), variance, size)


def withheld(
    guessed: np.ndarray, open_: np.ndarray, variance: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """`guessed` is the part of the variance that is a guess, and `open_` the unnoticed move."""
    sigma = np.sqrt(np.maximum(variance - guessed, 0.0))
    unnoticed = open_ > np.maximum(1e-6 * size, 1e-2 * sigma)
    return unnoticed | (guessed > np.maximum(variance / 2, (1e-7 * size) ** 2))


def moves(changes: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    return np.linalg.norm(changes, axis=-1) > tolerance


def shared_errors(fit: Fit, times: np.ndarray | None) -> SharedErrors:
    """`times` orders the rows, if they come from a log whose autocorrelation should count."""
    layout, seen = fit.problem.layout, fit.identifiability
    scale = fit.eliminator.scales.columns[layout.shared]
    solution = seen.system.with_priors(layout, fit.state.shared, scale).solve(seen.held)
    spread, slopes = solution.spread, seen.system.data[:, :-1]

    # A sandwich: the curvature that is real, around the noise that is there.
    false = seen.false_information @ spread
    bread = spread @ np.linalg.inv(np.eye(spread.shape[1]) - false.T @ false)
    from_readings, widen = _reading_noise(fit, spread, times)
    from_priors = (layout.prior_weight * scale)[layout.prior_weight > 0, None] * spread[
        layout.prior_weight > 0
    ]
    plain, noise = (
        bread @ np.vstack([rows, from_priors]).T for rows in (from_readings, from_readings @ widen)
    )
    before, after = (np.linalg.norm(root, axis=1) for root in (plain, noise))
    widening = np.divide(after, before, out=np.ones(len(scale)), where=before > 0)
    noise = noise / np.minimum(widening, 1.0)[:, None]

    # The error of holding a direction is the truth's own distance from neutral along it.
    held = seen.unsettled
    left = held - bread @ (
        (slopes @ spread).T @ (slopes @ held) - false.T @ (seen.false_information @ held)
    )
    priors, others = (np.sqrt(weight)[:, None] * held for weight in metric(fit.problem, scale))
    reach = left @ np.linalg.inv(priors.T @ priors + others.T @ others)
    return SharedErrors(
        spread=spread,
        scatter=plain,
        noise=noise,
        prior=reach @ priors.T[:, priors.any(axis=1)],
        guess=PLAUSIBLE * reach @ others.T[:, others.any(axis=1)],
        open=seen.open,
        arbitrary=solution.open / np.abs(solution.open).max(axis=0, initial=1e-300),
        widening=np.maximum(widening, 1.0),
    )


def _reading_noise(
    fit: Fit, spread: np.ndarray, times: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Rows whose square is the covariance of the readings' pull, and its widening over time."""
    count = spread.shape[1]
    rows, pulls = fit.identifiability.system.data[:, :-1] @ spread, fit.pulls
    if not count:
        return rows, np.eye(count)
    plain = is_plain(fit.problem)
    if not plain or (times is not None and pulls is None):
        rows, parts = rows if plain else np.zeros((0, count)), []
        for chunk in fit.linearised():
            parts.append(chunk.pulls())
            for local in () if plain else chunk.groups:
                noise = noise_map(chunk, local) @ (local.reduced[:, :, :-1] @ spread)
                rows = triangle(rows, noise.reshape(-1, count))
        pulls = np.vstack(parts)
    if times is None or pulls is None:
        return rows, np.eye(count)
    windows = np.flatnonzero(fit.state.status == Status.CONVERGED)
    order = np.argsort(times[fit.problem.readings.rows_of(windows)], kind="stable")
    return rows, long_run_root(pulls[order] @ spread)

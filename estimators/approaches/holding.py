"""The combinations of biases that a window cannot see on its own, and what moves with them."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.inference.identifiability import LOOSEST_GAIN, information
from estimators.inference.shared_errors import PLAUSIBLE
from estimators.inference.slopes import Quantities
from estimators.linear.local import Local, linearise
from estimators.linear.shared import OPEN
from estimators.linear.state import Status
from estimators.objectives import LeastSquares, loss_of
from estimators.problem.build import Setup
from estimators.problem.problem import Problem
from estimators.solvers.minimise import Method, minimise, released
from estimators.solvers.survey import survey


@dataclass(frozen=True, eq=False)
class Holding:
    """By window. The last three have a column for each quantity, and then for each bias term."""

    values: np.ndarray  # by term: where to hold it, or NaN to estimate it
    guess: np.ndarray  # the error that plausible biases along the held directions would cause
    open: np.ndarray  # the move that nothing would notice, for biases as large as the readings
    size: np.ndarray  # against which such a move is only rounding

    def widened(self, sigmas: np.ndarray) -> np.ndarray:
        """NaN for what moves with a held bias, unless that is little against its sigma."""
        unknown = self.guess > np.maximum(sigmas, 1e-7 * self.size)
        unknown |= self.open > np.maximum(1e-2 * sigmas, 1e-6 * self.size)
        return np.where(unknown, np.nan, np.hypot(sigmas, self.guess))


def find_holding(setup: Setup, problem: Problem, solver: str) -> Holding:
    """Judge each window at its fit with no biases."""
    terms = setup.biases
    shape = (len(problem), len(problem.layout.quantities) + len(terms))
    found = Holding(np.full((len(problem), len(terms)), np.nan), *np.zeros((3, *shape)))
    if all(np.isfinite(term.prior) for term in terms):
        return found
    # A robust objective would discount a biased meter, and so hide what it says of its bias.
    surveyed = survey(_with_own_parameters(setup, problem).under(loss_of(LeastSquares())))
    problem, eliminator = surveyed.problem, surveyed.eliminator
    state = minimise(problem, surveyed.start, Method(eliminator, solver, rough=True), None)
    usable = np.flatnonzero(state.status != Status.INFEASIBLE)
    problem, state = problem.take(usable), released(problem, state).take(usable)

    scale = eliminator.scales.columns[problem.layout.shared]
    priors = problem.layout.prior_weight * scale
    is_gain = np.array([term.kind == "gain" for term in terms])
    for chunk in linearise(problem, state, eliminator, information):
        for local in chunk.groups:
            windows = usable[chunk.windows[local.windows]]
            estimate, open_, weak = _directions(local, priors, is_gain)
            unsettled = np.concatenate([open_, weak], axis=2)
            if not unsettled.any():
                continue
            pinned = _pins(unsettled * (priors == 0)[:, None])
            found.values[windows] = np.where(pinned, estimate * scale, np.nan)
            slopes = Quantities(chunk, local, eliminator.scales).slopes()
            own = np.broadcast_to(np.diag(scale), open_.shape)
            moves = np.concatenate([slopes.shared, own], axis=1)
            found.guess[windows] = PLAUSIBLE * np.linalg.norm(moves @ unsettled, axis=2)
            found.open[windows] = np.linalg.norm(moves @ open_, axis=2)
            found.size[windows] = np.hstack([slopes.size, own.sum(axis=2)])
    return found


def _with_own_parameters(setup: Setup, problem: Problem) -> Problem:
    """Parameters follow the variables in a window's point, so for them only the labels change.

    The biases are the set-up's: one term each, even where they change with time.
    """
    layout, count = problem.layout, len(setup.biases)
    names = layout.variables + layout.parameters
    layout = replace(
        layout,
        variables=names,
        parameters=(),
        biases=setup.biases,
        start=np.append(layout.start[: len(names)], np.zeros(count)),
        lower=np.append(layout.lower[: len(names)], np.full(count, -np.inf)),
        upper=np.append(layout.upper[: len(names)], np.full(count, np.inf)),
    )
    profile = np.ones((len(problem), count))
    return replace(problem, layout=layout, functions=setup.functions, profile=profile)


def _directions(
    local: Local, priors: np.ndarray, is_gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scaled biases nearest to neutral that fit, and the open and the weak directions.

    Directions are columns of about length one, padded with zero columns.
    """
    count = len(priors)
    prior_rows = np.broadcast_to(np.eye(count, count + 1), (len(local.windows), count, count + 1))
    rows = np.nan_to_num(np.concatenate([local.reduced, priors[:, None] * prior_rows], axis=1))
    length = np.hypot(np.linalg.norm(local.shared, axis=1), priors)
    length = np.where(length > 0, length, 1.0)
    left, sizes, axes = np.linalg.svd(rows[:, :, :-1] / length[:, None, :], full_matrices=False)
    axes, seen = axes.mT / length[:, :, None], (sizes > OPEN)[:, None, :]
    # The unseen axes come last, and an orthonormal basis must start with them.
    open_ = np.linalg.qr(axes[:, :, ::-1])[0] * ~seen[:, :, ::-1]
    spread = axes / np.where(seen, sizes[:, None, :], np.inf)
    spread -= open_ @ (open_.mT @ spread)

    gains = spread[:, is_gain & (priors == 0)]
    variances, turn = np.linalg.eigh(gains.mT @ gains)
    spread, loose = spread @ turn, (variances > LOOSEST_GAIN**2)[:, None, :]
    estimate = (spread * ~loose) @ (turn.mT @ (left.mT @ rows[:, :, -1:]))
    return estimate[:, :, 0], open_, spread / np.sqrt(np.where(loose, variances[:, None], np.inf))


def _pins(directions: np.ndarray) -> np.ndarray:
    """As many terms as there are directions, such that holding them stops every one."""
    wanted, windows = directions.any(axis=1).sum(axis=1), np.arange(len(directions))
    left, pinned = directions @ directions.mT, np.zeros(directions.shape[:2], dtype=bool)
    for step in range(wanted.max()):
        sizes = np.diagonal(left, axis1=1, axis2=2) * ~pinned
        # The first that is large enough, so that most windows choose alike.
        chosen = (sizes >= 0.2 * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
        pinned[windows, chosen] |= step < wanted
        column = left[windows, chosen] / np.sqrt(np.maximum(sizes[windows, chosen], 1e-30))[:, None]
        left = left - column[:, :, None] * column[:, None, :]
    return pinned

"""The combinations of biases that a window cannot see on its own, and what moves with them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from estimators.inference.identifiability import LOOSEST_GAIN, information
from estimators.inference.noise_map import is_plain
from estimators.inference.shared_errors import PLAUSIBLE
from estimators.inference.slopes import Quantities, Slopes
from estimators.linear.dense import factor, squares
from estimators.linear.local import Linearised, Local, linearise
from estimators.linear.shared import OPEN
from estimators.linear.state import Scales, Status
from estimators.objectives import LeastSquares, loss_of
from estimators.problem.build import Setup
from estimators.problem.problem import Problem
from estimators.problem.views import repeated
from estimators.solvers.chord import LONG
from estimators.solvers.fitted import Fit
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


def find_holding(setup: Setup, joint: Fit, solver: str) -> Holding:
    """`joint` is the fit of all windows together."""
    terms, count = setup.biases, len(joint.problem)
    values, shape = (
        np.full((count, len(terms)), np.nan),
        (count, len(setup.model.quantity_names) + len(terms)),
    )
    found = Holding(values, *np.zeros((3, *shape)))
    if all(np.isfinite(term.prior) for term in terms):
        return found
    usable, scales, linearised = _near_the_readings(setup, joint, solver)
    scale = scales.columns[-len(terms) :]
    priors = scale / np.array([term.prior for term in terms])
    is_gain = np.array([term.kind == "gain" for term in terms])
    for chunk in linearised:
        for local in chunk.groups:
            windows = usable[chunk.windows[local.windows]]
            estimate, open_, weak = _directions(local, chunk.state.shared / scale, priors, is_gain)
            unsettled = np.concatenate([open_, weak], axis=2)
            if not unsettled.any():
                continue
            pinned = _pins(unsettled * (priors == 0)[:, None])
            found.values[windows] = np.where(pinned, estimate * scale, np.nan)
            quantities, followed = (
                Quantities(chunk, local, scales),
                Slopes.of_coordinates(local).shared,
            )
            for table, directions in (found.guess, PLAUSIBLE * unsettled), (found.open, open_):
                moves = quantities.lengths(followed @ directions)
                table[windows] = np.hstack([moves, scale * np.sqrt(squares(directions))])
            found.size[windows] = np.hstack([quantities.size, repeated(scale, len(windows))])
    return found


def _near_the_readings(
    setup: Setup, joint: Fit, solver: str
) -> tuple[np.ndarray, Scales, Iterable[Linearised]]:
    """The windows that can be solved, linearised in their own biases at a fit with none.

    To save time on a long log, the joint fit serves instead if it has the same unknowns.
    """
    problem, layout = joint.problem, joint.problem.layout
    alike = not layout.parameters and all(term.profile is None for term in layout.biases)
    # A robust objective would discount a biased meter, and so hide what it says of its bias.
    if len(problem) >= LONG and alike and is_plain(problem) and not joint.state.status.any():
        return np.arange(len(problem)), joint.eliminator.scales, joint.linearised()
    surveyed = survey(_with_own_parameters(setup, problem).under(loss_of(LeastSquares())))
    problem, eliminator = surveyed.problem, surveyed.eliminator
    state = minimise(problem, surveyed.start, Method(eliminator, solver, rough=True), None)
    usable = np.flatnonzero(state.status != Status.INFEASIBLE)
    problem, state = problem.take(usable), released(problem, state).take(usable)
    return usable, eliminator.scales, linearise(problem, state, eliminator, information)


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
    local: Local, biases: np.ndarray, priors: np.ndarray, is_gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The scaled biases nearest to neutral that fit, and the open and the weak directions.

    Directions are columns of about length one, or zero ones. `local` is linearised at `biases`.
    """
    windows, count = len(local.windows), len(priors)
    rows = np.zeros((windows, local.reduced.shape[1] + count, count + 1))
    rows[:, count:] = local.reduced
    rows[:, count:, -1] += local.reduced[:, :, :-1] @ biases
    rows[:, :count, :-1] = np.diag(priors)
    rows[~np.isfinite(rows)] = 0.0
    slopes, length = rows[:, :, :-1], np.sqrt(squares(local.shared.mT) + priors**2)
    spread, open_ = _seen_and_open(slopes, np.where(length > 0, length, 1.0))
    amounts = (slopes @ spread).mT @ rows[:, :, -1:]
    spread = spread - open_ @ (open_.mT @ spread)

    gains = spread[:, is_gain & (priors == 0)]
    if squares(gains).sum(axis=1).max() <= LOOSEST_GAIN**2:
        return (spread @ amounts)[:, :, 0], open_, spread[:, :, :0]
    variances, turn = np.linalg.eigh(gains.mT @ gains)
    spread, loose = spread @ turn, (variances > LOOSEST_GAIN**2)[:, None, :]
    estimate = (spread * ~loose) @ (turn.mT @ amounts)
    weak = spread / np.sqrt(np.where(loose, variances[:, None], np.inf))
    return estimate[:, :, 0], open_, weak[:, :, loose.any(axis=(0, 1))]


def _seen_and_open(slopes: np.ndarray, length: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A root of the covariance, and an orthonormal basis for the directions that are not seen."""
    spread, blind = factor(slopes)
    if not blind.any() and np.sum(squares(spread) * length**2, axis=1).max() < OPEN**-2:
        return spread, spread[:, :, :0]
    _, sizes, axes = np.linalg.svd(slopes / length[:, None, :], full_matrices=False)
    axes, seen = axes.mT / length[:, :, None], (sizes > OPEN)[:, None, :]
    # The unseen axes come last, and the basis must start with them.
    unseen = slice(0, np.sum(~seen, axis=2).max())
    open_ = np.linalg.qr(axes[:, :, ::-1][:, :, unseen])[0] * ~seen[:, :, ::-1][:, :, unseen]
    return axes / np.where(seen, sizes[:, None, :], np.inf), open_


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

"""From the noise of the readings to the uncertainty of any quantity of a window."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from estimators.inference.noise_map import is_plain, noise_map
from estimators.inference.shared_errors import SharedErrors, moves
from estimators.linear.large import LargeLocal
from estimators.linear.local import Linearised, Local
from estimators.linear.state import Scales


@dataclass(frozen=True, eq=False)
class Slopes:
    """Of some quantities, by window and quantity."""

    own: np.ndarray  # in the window's whitened move
    shared: np.ndarray  # in the scaled shared unknowns, with the window following
    size: np.ndarray  # of the quantity's terms
    blind: np.ndarray  # whether it moves in a direction that no reading sees

    @classmethod
    def of(cls, local: Local, response: np.ndarray, size: np.ndarray) -> "Slopes":
        """From the response to the elimination's coordinates, with rounding errors removed."""
        free, (own, shared) = local.elimination.free, _followed(local, response)
        blind = np.zeros(size.shape, dtype=bool)
        if local.blind.size:
            terms = np.abs(response[:, :, :free]) @ np.abs(local.blind)
            blind = (np.abs(response[:, :, :free] @ local.blind) > 1e-7 * terms).any(axis=2)
        return cls(own, shared, size, blind)


def quantity_slopes(
    chunk: Linearised, local: Local, scales: Scales, brief: bool = False
) -> tuple[np.ndarray, Slopes]:
    """The values of the model's quantities, and their slopes.

    With `brief`, only the length of each quantity's own slopes is sure to be right.
    """
    problem, function = chunk.problem, chunk.problem.functions.quantities
    pattern, state = function.pattern, chunk.state
    points = problem.points(state.variables, state.shared)[local.windows]
    values, entries = function.with_jacobian(points)
    entries *= scales.columns[pattern.columns]
    if state.pinned.any():
        held = np.hstack([state.pinned, np.zeros(problem.profile.shape, dtype=bool)])
        entries[held[local.windows][:, pattern.columns]] = 0.0
    size = (pattern.summing @ np.abs(entries).T).T
    if brief and isinstance(local, LargeLocal):
        return values, _brief(local, pattern.matrix(entries[0]), size)
    if local.blind.size:
        response = local.elimination.respond(pattern, entries.T, size.T, local.moves)
        return values, Slopes.of(local, response, size)
    # There are fewer unknowns than quantities, so they are the cheaper ones to transform.
    own, shared = (pattern.times(entries, moves) for moves in _followed(local, local.basis()))
    return values, Slopes(own, shared, size, np.zeros(size.shape, dtype=bool))


def _followed(local: Local, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    free = local.elimination.free
    own = response[:, :, :free] @ local.spread
    return own, response[:, :, free:-1] - own @ local.absorbed[:, :, :-1]


def _brief(local: LargeLocal, rows: sparse.csr_array, size: np.ndarray) -> Slopes:
    own = np.sqrt(local.variances(rows))[None, :, None]
    return Slopes(own, (rows @ local.followed)[None], size, local.unseen(rows)[None])


def reading_slopes(chunk: Linearised, local: Local, brief: bool = False) -> Slopes:
    size = chunk.evaluation.row_sizes[chunk.problem.layout.reading_rows, local.windows]
    if brief and isinstance(local, LargeLocal):
        return _brief(local, local.rows, size.T)
    return Slopes.of(local, local.response, size.T)


class Propagation:
    """The joint covariance of each window's own move and the shared unknowns."""

    def __init__(
        self, chunk: Linearised, local: Local, errors: SharedErrors, inflation: np.ndarray | None
    ) -> None:
        self.errors = errors
        self.plain = is_plain(chunk.problem) and inflation is None
        if not self.plain:
            noise = noise_map(chunk, local)
            own = noise @ local.fitted
            pulled = local.reduced[:, :, :-1] @ errors.spread @ errors.spread.T
            self._cross = own.mT @ (noise @ pulled)
            if inflation is not None:
                own = noise_map(chunk, local, inflation) @ local.fitted
            self._own = own.mT @ own

    def _halves(self, slopes: Slopes, root: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Pairs whose products sum to the covariance."""
        own, shared = slopes.own, slopes.shared @ root
        if self.plain:
            return [(own, own), (shared, shared)]
        crossed = own @ self._cross
        return [
            (own @ self._own, own),
            (shared, shared),
            (crossed, slopes.shared),
            (slopes.shared, crossed),
        ]

    def variance(self, slopes: Slopes, root: np.ndarray | None = None) -> np.ndarray:
        """`root` replaces the root of the shared unknowns' covariance."""
        halves = self._halves(slopes, self.errors.root if root is None else root)
        return np.maximum(sum(np.einsum("wqk,wqk->wq", *pair) for pair in halves), 0.0)

    def covariance(self, slopes: Slopes) -> np.ndarray:
        halves = self._halves(slopes, self.errors.root)
        return np.sum([left @ right.mT for left, right in halves], axis=0)

    def unobservable(self, slopes: Slopes) -> np.ndarray:
        return slopes.blind | moves(slopes.shared @ self.errors.arbitrary, 1e-6 * slopes.size)

    def sigma(self, slopes: Slopes) -> np.ndarray:
        """NaN for a quantity that is unobservable, or moves with a bias that is not known."""
        variance = self.variance(slopes)
        unknown = self.errors.withheld(slopes.shared, variance, slopes.size)
        return np.where(unknown | self.unobservable(slopes), np.nan, np.sqrt(variance))

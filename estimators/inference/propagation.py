"""From the noise of the readings to the uncertainty of any quantity of a window."""

from collections.abc import Sequence

import numpy as np

from estimators.inference.noise_map import is_plain, noise_map
from estimators.inference.shared_errors import SharedErrors, moves, withheld
from estimators.inference.slopes import Quantities, Slopes
from estimators.linear.dense import squares
from estimators.linear.large import LargeLocal
from estimators.linear.local import Linearised, Local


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
            pulled = local.reduced[:, :, :-1] @ (errors.spread @ errors.spread.T)
            self._cross = (noise @ pulled).mT @ own
            if inflation is not None:
                own = noise_map(chunk, local, inflation) @ local.fitted
            self._own = own.mT @ own

    def _sources(self, slopes: Slopes, root: np.ndarray) -> list[np.ndarray]:
        """Columns whose products sum to the variance: the first squared, the others as a pair."""
        own, sources = slopes.own, [slopes.shared @ root, slopes.own]
        return (
            sources
            if self.plain
            else [*sources, own @ self._own + slopes.shared @ (2 * self._cross)]
        )

    def variance(self, slopes: Slopes, root: np.ndarray) -> np.ndarray:
        """`root` is a root of the shared unknowns' covariance."""
        return _variance(self._sources(slopes, root))

    def covariance(self, slopes: Slopes) -> np.ndarray:
        shared, *own = self._sources(slopes, self.errors.root)
        product = own[0] @ own[-1].mT
        return shared @ shared.mT + (product + product.mT) / 2

    def unobservable(self, slopes: Slopes) -> np.ndarray:
        return slopes.blind | moves(slopes.shared @ self.errors.arbitrary, 1e-6 * slopes.size)

    def sigma(self, slopes: Slopes) -> np.ndarray:
        """NaN for a quantity that is unobservable, or moves with a bias that is not known."""
        variance = self.variance(slopes, self.errors.root)
        unknown = self.errors.withheld(slopes.shared, variance, slopes.size)
        return np.where(unknown | self.unobservable(slopes), np.nan, np.sqrt(variance))

    def of_quantities(self, quantities: Quantities) -> tuple[np.ndarray, np.ndarray]:
        """`sigma` and `unobservable`, without ever holding all the slopes."""
        local, errors = quantities.local, self.errors
        if self.plain and isinstance(local, LargeLocal):
            brief = quantities.brief_slopes(local)
            return self.sigma(brief), self.unobservable(brief)
        coordinates = Slopes.of_coordinates(local)
        sources = self._sources(coordinates, errors.root)
        ends = np.cumsum([source.shape[2] for source in sources])[:-1]
        variance = np.zeros(quantities.values.shape)
        for windows, slopes in quantities.along(np.concatenate(sources, axis=2)):
            variance[windows] = (
                squares(slopes) if self.plain else _variance(np.split(slopes, ends, axis=2))
            )
        unknown = unobservable = quantities.blind()
        if errors.guess.size or errors.open.size or errors.arbitrary.size:
            guess, open_, arbitrary = (
                quantities.lengths(coordinates.shared @ directions)
                for directions in (errors.guess, errors.open, errors.arbitrary)
            )
            unobservable = unobservable | (arbitrary > 1e-6 * quantities.size)
            unknown = unobservable | withheld(guess**2, open_, variance, quantities.size)
        return np.where(unknown, np.nan, np.sqrt(variance)), unobservable


def _variance(sources: Sequence[np.ndarray]) -> np.ndarray:
    shared, *own = sources
    return np.maximum(squares(shared) + np.einsum("wqk,wqk->wq", own[0], own[-1]), 0.0)

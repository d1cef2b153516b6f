"""Each window's linear least-squares problem, once its equations are eliminated."""

import copy
from functools import cached_property

import numpy as np

from estimators.linear.dense import factor, squares
from estimators.linear.elimination import Elimination
from estimators.linear.state import Evaluation
from estimators.problem.misfit import Weights
from estimators.problem.problem import Problem

UNCHECKED = 1e-12  # a meter is nonredundant if no more of its variance than this is checked


class Local:
    """Windows of one structure; the window is the first axis of every array.

    Their whitened problem is to bring `fitted @ a + shared @ b` close to `target`, where `a` is
    a window's own move and `b` the move of the scaled shared unknowns.
    """

    def __init__(
        self,
        problem: Problem,
        at: Evaluation,
        windows: np.ndarray,
        elimination: Elimination,
        roots: tuple[Weights, Weights],
        pull: np.ndarray,
    ) -> None:
        self.windows, self.elimination = windows, elimination
        # The first whitens expected readings, and the second a pull on them.
        self.root, self.inverse_root = (weights.take(windows) for weights in roots)
        self._pull = self.inverse_root @ pull[windows, :, None]
        rows, pattern = problem.layout.reading_rows, problem.functions.rows.pattern
        self.pattern, span = pattern.part(rows.start, pattern.shape[0])
        self.entries = at.of(at.entries[span], windows)
        self._sizes = at.of(at.row_sizes[rows], windows)

    def reweighted(self, roots: tuple[Weights, Weights], pull: np.ndarray) -> "Local":
        """With other weights and pulls for its windows."""
        other = copy.copy(self)
        for weighted in "_factors", "sides", "absorbed", "reduced":
            vars(other).pop(weighted, None)
        other.root, other.inverse_root = roots
        other._pull = other.inverse_root @ pull[:, :, None]
        return other

    @cached_property
    def moves(self) -> np.ndarray:
        return self.elimination.unit_moves()

    @cached_property
    def response(self) -> np.ndarray:
        """Of the expected readings to each of the elimination's coordinates."""
        return self.elimination.respond(self.pattern, self.entries, self._sizes, self.moves)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        slopes = self.root @ self.response[:, :, : self.elimination.free]
        spread, blind = factor(slopes)
        return slopes @ spread, spread, blind

    @property
    def fitted(self) -> np.ndarray:
        """Orthonormal columns, or zero ones."""
        return self._factors[0]

    @property
    def spread(self) -> np.ndarray:
        """Takes `a` to the free variables: a root of their covariance."""
        return self._factors[1]

    @property
    def blind(self) -> np.ndarray:
        """Moves of the free variables that no reading sees, as columns."""
        return self._factors[2]

    def _driven(self) -> np.ndarray:
        """The response to the shared unknowns and to removing the residuals."""
        return self.response[:, :, self.elimination.free :]

    @cached_property
    def sides(self) -> np.ndarray:
        """The shared columns, and then the target."""
        sides = self.root @ self._driven()
        sides[:, :, -1:] = self._pull - sides[:, :, -1:]
        return sides

    @property
    def shared(self) -> np.ndarray:
        return self.sides[:, :, :-1]

    @property
    def target(self) -> np.ndarray:
        return self.sides[:, :, -1:]

    @property
    def rank(self) -> np.ndarray:
        return self.elimination.free - np.count_nonzero(self.blind.any(axis=1), axis=1)

    @property
    def is_blind(self) -> bool:
        """Whether some window has a variable that no reading sees."""
        return bool(self.rank.min() < self.elimination.free)

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        """The free variables' best answer to each of the `sides`, and the last one's length."""
        return self.spread @ self.absorbed, np.linalg.norm(self.absorbed[:, :, -1], axis=1)

    def _leverage(self) -> np.ndarray:
        return self.root.transposed().squares(self.fitted)

    def unexplained(self, whitened: np.ndarray) -> np.ndarray:
        """The part of whitened columns that a window's own variables cannot absorb."""
        return whitened - self.fitted @ (self.fitted.mT @ whitened)

    @cached_property
    def absorbed(self) -> np.ndarray:
        """`fitted.T` times the shared columns and the target."""
        return self.fitted.mT @ self.sides

    @cached_property
    def reduced(self) -> np.ndarray:
        """The shared columns and the target, less what the window absorbs."""
        return self.sides - self.fitted @ self.absorbed

    def checked_share(self, shared_spread: np.ndarray | None = None) -> np.ndarray:
        """The share of each instrument's variance that the others check; 0 where unread.

        `shared_spread`, a root of the shared unknowns' covariance, takes off what they absorb.
        """
        count = self.target.shape[1]
        length = self.root.column_lengths()
        share = 1 - self._leverage() / np.where(length > 0, length, np.inf) ** 2
        # Near zero that difference is lost in rounding, so project the column itself.
        doubtful = np.flatnonzero(((share < 1e-6) & (length > 0)).any(axis=0))
        per_length = 1 / np.where(length > 0, length, np.inf)
        for some in np.array_split(doubtful, 1 + len(doubtful) // 256):
            unit = np.zeros((1, count, len(some)))
            unit[0, some, np.arange(len(some))] = 1.0
            columns = self.root @ (unit * per_length[:, :, None])
            share[:, some] = squares(self.unexplained(columns).mT)
        if shared_spread is not None and shared_spread.size:
            taken = self.root.transposed().squares(self.reduced[:, :, :-1] @ shared_spread)
            left = share - taken * per_length**2
            share = np.where(left > 1e-8 * share, left, 0.0)
        return np.where(length > 0, share, 0.0)

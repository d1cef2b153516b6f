"""Each window's linear least-squares problem, once its equations are eliminated."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from estimators.linear.elimination import Elimination, Eliminator
from estimators.linear.state import Evaluation, State
from estimators.problem.misfit import Misfit, Weights
from estimators.problem.problem import Problem

_NUMBERS_IN_A_CHUNK = 4_000_000
_RANK = 1e-9  # singular values below this, for columns of length one, are zero
UNCHECKED = 1e-12  # a meter is nonredundant if no more of its variance than this is checked


@dataclass(frozen=True, eq=False)
class Local:
    """Windows of one structure; the window is the first axis of every array.

    Their whitened problem is to bring `fitted @ a + shared @ b` close to `target`, where `a` is
    a window's own move and `b` the move of the scaled shared unknowns.
    """

    windows: np.ndarray
    elimination: Elimination
    moves: np.ndarray  # the elimination's unit moves
    response: np.ndarray  # of the expected readings to each of the elimination's coordinates
    root: Weights  # whitens expected readings
    inverse_root: Weights  # of its transpose: whitens a pull on them
    fitted: np.ndarray  # orthonormal columns, or zero ones
    shared: np.ndarray
    target: np.ndarray  # one column
    spread: np.ndarray  # takes `a` to the free variables: a root of their covariance
    blind: np.ndarray  # moves of the free variables that no reading sees, as columns

    @property
    def rank(self) -> np.ndarray:
        return self.elimination.free - np.count_nonzero(self.blind.any(axis=1), axis=1)

    def basis(self) -> np.ndarray:
        """The unknowns' move for each coordinate: (window, unknown, coordinate)."""
        elimination = self.elimination
        moves, idle = self.moves, np.flatnonzero(~elimination.active)
        basis = np.zeros((len(moves), elimination.coordinates, moves.shape[2]))
        basis[:, elimination.active] = moves
        basis[idle + elimination.variables - elimination.free, idle] = 1.0
        return np.ascontiguousarray(basis.transpose(2, 0, 1))

    def unexplained(self, whitened: np.ndarray) -> np.ndarray:
        """The part of whitened columns that a window's own variables cannot absorb."""
        return whitened - self.fitted @ (self.fitted.mT @ whitened)

    @cached_property
    def absorbed(self) -> np.ndarray:
        """`fitted.T` times the shared columns and the target."""
        return self.fitted.mT @ np.concatenate([self.shared, self.target], axis=2)

    @cached_property
    def reduced(self) -> np.ndarray:
        """The shared columns and the target, less what the window absorbs."""
        return np.concatenate([self.shared, self.target], axis=2) - self.fitted @ self.absorbed

    def checked_share(self, shared_spread: np.ndarray | None = None) -> np.ndarray:
        """The share of each instrument's variance that the others check; 0 where unread.

        `shared_spread`, a root of the shared unknowns' covariance, takes off what they absorb.
        """
        count = self.target.shape[1]
        seen, length = self.root.transposed() @ self.fitted, self.root.column_lengths()
        share = 1 - np.sum(seen**2, axis=2) / np.where(length > 0, length, np.inf) ** 2
        # Near zero that difference is lost in rounding, so project the column itself.
        doubtful = np.flatnonzero(((share < 1e-6) & (length > 0)).any(axis=0))
        per_length = 1 / np.where(length > 0, length, np.inf)
        for some in np.array_split(doubtful, 1 + len(doubtful) // 256):
            unit = np.zeros((1, count, len(some)))
            unit[0, some, np.arange(len(some))] = 1.0
            columns = self.root @ (unit * per_length[:, :, None])
            share[:, some] = np.sum(self.unexplained(columns) ** 2, axis=1)
        if shared_spread is not None and shared_spread.size:
            taken = self.root.transposed() @ (self.reduced[:, :, :-1] @ shared_spread)
            left = share - np.sum(taken**2, axis=2) * per_length**2
            share = np.where(left > 1e-8 * share, left, 0.0)
        return np.where(length > 0, share, 0.0)


def chunks(problem: Problem) -> list[np.ndarray]:
    """Runs of windows whose dense arrays stay small, however long the log."""
    rows, columns = problem.functions.rows.pattern.shape
    width = max(columns - len(problem.layout.equations), 0) + len(problem.layout.shared_names) + 4
    size = max(1, _NUMBERS_IN_A_CHUNK // (max(rows, columns) * width))
    count = -(-len(problem) // size)
    return np.array_split(np.arange(len(problem)), count) if count else []


@dataclass(frozen=True, eq=False)
class Linearised:
    """One chunk of windows. The windows of `groups` count from the chunk's first."""

    windows: np.ndarray
    problem: Problem
    state: State
    evaluation: Evaluation
    misfit: Misfit
    groups: list[Local]

    def lengths(self) -> np.ndarray:
        """Of each window's residuals, and of its readings, which sets the size of rounding."""
        misfit, precision = lengths = np.full((2, len(self.problem)), np.inf)
        terms = self.evaluation.terms[self.problem.layout.reading_rows].T
        for local in self.groups:
            misfit[local.windows] = np.linalg.norm(local.target[:, :, 0], axis=1)
            sizes = local.root.column_lengths() * terms[local.windows]
            precision[local.windows] = np.linalg.norm(sizes, axis=1)
        return lengths


def linearise(
    problem: Problem, state: State, eliminator: Eliminator, weigh: Callable[[Misfit], np.ndarray]
) -> Iterator[Linearised]:
    """Linearise chunk by chunk. `weigh` gives the curvature to assume for each reading."""
    for windows in problem.workers.track("Linearising", chunks(problem)):
        whole = len(windows) == len(problem)
        part, at = (problem, state) if whole else (problem.take(windows), state.take(windows))
        evaluation = Evaluation(part, at, eliminator.scales)
        misfit = Misfit(part, evaluation.expected, at.level)
        root, inverse = misfit.weights(weigh(misfit)).roots()
        pull = misfit.pull[:, :, None]
        groups = [
            _local(
                part,
                evaluation,
                group,
                elimination,
                root.take(group),
                inverse.take(group),
                pull[group],
            )
            for group, elimination in eliminator(evaluation)
        ]
        yield Linearised(windows, part, at, evaluation, misfit, groups)


def _local(
    problem: Problem,
    at: Evaluation,
    windows: np.ndarray,
    elimination: Elimination,
    root: Weights,
    inverse_root: Weights,
    pull: np.ndarray,
) -> Local:
    rows, free = problem.layout.reading_rows, elimination.free
    pattern = problem.functions.rows.pattern
    readings, entries = pattern.part(rows.start, pattern.shape[0])
    moves, sizes = elimination.unit_moves(), at.of(at.row_sizes[rows], windows)
    response = elimination.respond(readings, at.of(at.entries[entries], windows), sizes, moves)
    whitened = root @ response
    spread, blind = _factor(whitened[:, :, :free])
    return Local(
        windows=windows,
        elimination=elimination,
        moves=moves,
        response=response,
        root=root,
        inverse_root=inverse_root,
        fitted=whitened[:, :, :free] @ spread,
        shared=whitened[:, :, free:-1],
        target=inverse_root @ pull - whitened[:, :, -1:],
        spread=spread,
        blind=blind,
    )


def _factor(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`spread` and `blind`: by Cholesky where that is accurate, and else by singular values."""
    count, _, free = slopes.shape
    normal = slopes.mT @ slopes
    normal[~np.isfinite(normal.sum(axis=(1, 2)))] = 0.0
    diagonal = np.arange(free)
    length = np.sqrt(normal[:, diagonal, diagonal])
    unseen = length == 0
    per_length = 1 / np.where(unseen, 1.0, length)
    normal *= per_length[:, :, None]
    normal *= per_length[:, None, :]
    normal[:, diagonal, diagonal] = 1.0
    try:
        spread = _inverse_root(normal)
        hard = np.einsum("wij,wij->wi", spread, spread).max(axis=1, initial=0.0) > 1e4
    except np.linalg.LinAlgError:
        # A ridge only sorts the windows: those that it would disturb are factored again.
        hard = np.sum(_inverse_root(normal + 1e-9 * np.eye(free)) ** 2, axis=2).max(axis=1) > 1e4
        normal[hard] = np.eye(free)
        spread = _inverse_root(normal)

    blind = np.zeros((count, free, free if unseen.any() or hard.any() else 0))
    if unseen.any():
        blind[:, diagonal, diagonal] = unseen
        spread *= ~unseen[:, None, :]
    if hard.any():
        scaled = np.nan_to_num(slopes[hard] * per_length[hard, None, :])
        padding = np.zeros((len(scaled), max(free - scaled.shape[1], 0), free))
        _, sizes, axes = np.linalg.svd(np.hstack([scaled, padding]), full_matrices=False)
        spread[hard] = axes.mT / np.where(sizes > _RANK, sizes, np.inf)[:, None, :]
        blind[hard] = np.where(np.abs(axes.mT) > _RANK, axes.mT, 0.0) * (sizes <= _RANK)[:, None, :]
    return spread * per_length[:, :, None], blind * per_length[:, :, None]


def _inverse_root(normal: np.ndarray) -> np.ndarray:
    lower = np.linalg.cholesky(normal)
    if len(lower) < 4 * lower.shape[1]:
        return np.linalg.inv(lower).mT
    # With many small matrices, substituting row by row for all at once beats LAPACK.
    lower = np.ascontiguousarray(lower.transpose(1, 2, 0))
    inverse = np.zeros_like(lower)
    for k in range(len(lower)):
        inverse[k, k] = 1 / lower[k, k]
        inverse[k, :k] = np.einsum("jw,jiw->iw", lower[k, :k] * -inverse[k, k], inverse[:k, :k])
    return np.ascontiguousarray(inverse.transpose(2, 1, 0))

"""How the model's quantities and the expected readings move with a window's unknowns."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from estimators.linear.large import LargeLocal
from estimators.linear.local import Linearised, Local
from estimators.linear.state import Scales

_CACHED = 100_000  # numbers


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
        free = local.elimination.free
        own = response[:, :, :free] @ local.spread
        shared = response[:, :, free:-1] - own @ local.absorbed[:, :, :-1]
        return cls(own, shared, size, _blind(local, response))

    @classmethod
    def of_coordinates(cls, local: Local) -> "Slopes":
        """Of the free variables and the shared unknowns, from which all else follows."""
        count, free, shared = len(local.windows), local.elimination.free, local.elimination.shared
        own, followed = (np.zeros((count, free + shared, width)) for width in (free, shared))
        own[:, :free] = local.spread
        followed[:, :free] = local.spread @ -local.absorbed[:, :, :-1]
        followed[:, free:] = np.eye(shared)
        return cls(own, followed, np.ones(own.shape[:2]), np.zeros(own.shape[:2], dtype=bool))

    @classmethod
    def brief(cls, local: LargeLocal, rows: sparse.csr_array, size: np.ndarray) -> "Slopes":
        """Of the own slopes, only the length for each quantity is right."""
        own = np.sqrt(local.variances(rows))[None, :, None]
        return cls(own, (rows @ local.followed)[None], size, local.unseen(rows)[None])


def _blind(local: Local, response: np.ndarray) -> np.ndarray:
    if not local.blind.size:
        return np.zeros(response.shape[:2], dtype=bool)
    own = response[:, :, : local.elimination.free]
    return (np.abs(own @ local.blind) > 1e-7 * (np.abs(own) @ np.abs(local.blind))).any(axis=2)


def reading_slopes(chunk: Linearised, local: Local, brief: bool = False) -> Slopes:
    size = chunk.evaluation.row_sizes[chunk.problem.layout.reading_rows, local.windows]
    if brief and isinstance(local, LargeLocal):
        return Slopes.brief(local, local.rows, size.T)
    return Slopes.of(local, local.response, size.T)


class Quantities:
    """The model's quantities in a group of windows. Results are by window and quantity."""

    def __init__(self, chunk: Linearised, local: Local, scales: Scales) -> None:
        problem, state, function = chunk.problem, chunk.state, chunk.problem.functions.quantities
        self.local, self.pattern = local, function.pattern
        points = problem.points(state.variables, state.shared)[local.windows]
        # What is left of a zero flow is rounding, and a ratio of two such has no value.
        points[np.abs(points) < 1e-25 * scales.columns] = 0.0
        self.values, entries = function.with_jacobian(points)
        self._entries, self._scales = entries, scales.columns
        if state.pinned.any():
            held = np.hstack([state.pinned, np.zeros(problem.profile.shape, dtype=bool)])
            entries[held[local.windows][:, self.pattern.columns]] = 0.0

    @cached_property
    def _scaled(self) -> np.ndarray:
        return np.multiply(self._entries.T, self._scales[self.pattern.columns, None], order="C")

    @cached_property
    def size(self) -> np.ndarray:
        """Of each quantity's terms."""
        return (self.pattern.summing @ np.abs(self._scaled)).T

    def _response(self) -> np.ndarray:
        return self.local.elimination.respond(
            self.pattern, self._scaled, self.size.T, self.local.moves
        )

    def slopes(self) -> Slopes:
        """All at once, which takes much memory for many windows."""
        return Slopes.of(self.local, self._response(), self.size)

    def brief_slopes(self, local: LargeLocal) -> Slopes:
        return Slopes.brief(local, self.pattern.matrix(self._scaled[:, 0]), self.size)

    def blind(self) -> np.ndarray:
        """Whether each moves in a direction that no reading sees."""
        if not self.local.blind.size:
            return np.zeros(self.values.shape, dtype=bool)
        return _blind(self.local, self._response())

    def along(self, directions: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """As few windows at a time as fit the cache, with slopes by quantity and direction.

        `directions` is by window, and has a row for each free variable and shared unknown.
        """
        elimination, (count, _, width) = self.local.elimination, directions.shape
        unknowns, active = elimination.variables, elimination.active[:-1]
        unit = self.local.moves[:unknowns, :-1].transpose(2, 0, 1)
        size = min(max(_CACHED // (max(self.pattern.shape) * max(width, 1)), 1), count)
        matrix, moves = self.pattern.stacked(size), np.zeros((size, self.pattern.shape[1], width))
        entries, scales = matrix.data.reshape(size, -1), self._scales[self.pattern.columns]
        for first in range(0, count, size):
            windows = slice(min(first, count - size), min(first + size, count))
            some = directions[windows]
            np.matmul(np.ascontiguousarray(unit[windows]), some[:, active], out=moves[:, :unknowns])
            moves[:, unknowns:] = some[:, elimination.free :]
            np.multiply(self._entries[windows], scales, out=entries)
            slopes = matrix @ moves.reshape(matrix.shape[1], width)
            yield windows, slopes.reshape(size, self.pattern.shape[0], width)

    def lengths(self, directions: np.ndarray) -> np.ndarray:
        """Of each quantity's slopes along a few `directions`."""
        elimination, total = self.local.elimination, np.zeros(self.values.shape[::-1])
        coordinates = np.zeros((elimination.coordinates, 1, len(directions)))
        for direction in directions.T:
            coordinates[:-1, 0] = direction
            moves = elimination.expand(coordinates)[self.pattern.columns, 0]
            total += (self.pattern.summing @ (self._scaled * moves)) ** 2
        return np.sqrt(total.T)

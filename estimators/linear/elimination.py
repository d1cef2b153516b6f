"""Eliminates the linearised equations of many windows at once, whatever their rank."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from estimators.linear.pivots import NEGLIGIBLE, Plan, plan_elimination
from estimators.linear.state import Evaluation, Scales
from estimators.problem.functions import Pattern
from estimators.problem.problem import Problem

_LARGEST_RATIO = 100.0  # of an entry to its pivot, before a window gets a plan of its own
_PLANS_KEPT = 16
_ROUNDING = 1e-11  # a response this far below the move that causes it is none


@dataclass(frozen=True, eq=False)
class Elimination:
    """The factors of windows that share a plan. Moves are in scaled unknowns.

    A move is chosen by its *coordinates*: the free variables, the shared unknowns, and last
    the share of the present residual to remove.
    """

    plan: Plan
    slots: np.ndarray
    variables: int
    shared: int

    @property
    def free(self) -> int:
        return len(self.plan.free)

    @property
    def coordinates(self) -> int:
        return self.free + self.shared + 1

    def expand(self, coordinates: np.ndarray) -> np.ndarray:
        """From (coordinate, move, window) to (unknown, move, window), obeying the equations."""
        shape = (self.variables + self.shared + 1, coordinates.shape[1], self.slots.shape[1])
        moves = np.zeros(shape)
        moves[self.plan.free] = coordinates[: self.free]
        moves[self.variables :] = coordinates[self.free :]
        for pivot in reversed(self.plan.pivots):
            ratios, others = self.slots[pivot.rest], moves[pivot.rest_columns]
            np.einsum("jw,jkw->kw", ratios, others, out=moves[pivot.column])
        return moves[:-1]

    def move(self, free: np.ndarray, shared: np.ndarray, share: float) -> np.ndarray:
        """The variables' move, by window, for given coordinates."""
        coordinates = np.empty((self.coordinates, 1, len(free)))
        coordinates[: self.free, 0] = free.T
        coordinates[self.free :, 0] = np.append(shared, share)[:, None]
        return self.expand(coordinates)[: self.variables, 0].T

    def repair(self) -> np.ndarray:
        """Newton's move towards the equations, by window and variable."""
        return self.move(np.zeros((self.slots.shape[1], self.free)), np.zeros(self.shared), 1.0)

    def respond(
        self, pattern: Pattern, entries: np.ndarray, sizes: np.ndarray, moves: np.ndarray
    ) -> np.ndarray:
        """How the rows of a sparse Jacobian answer each coordinate: (window, row, coordinate).

        `moves` are the `unit_moves`. What cancels is exactly zero, so that no later scaling can
        mistake it for an effect.
        """
        active, starts = self.active, pattern.row_starts.tolist()
        own = moves[: self.variables]
        rounding = _ROUNDING * np.sqrt(np.einsum("nkw,nkw->kw", own, own))
        rounding[-1] = 0.0
        response = np.zeros((pattern.shape[0], self.coordinates, moves.shape[2]))
        for row, span in enumerate(map(slice, starts, starts[1:])):
            answer = np.einsum("jw,jkw->kw", entries[span], moves[pattern.columns[span]])
            response[row, active] = answer * (np.abs(answer) > sizes[row] * rounding)
        coordinates = pattern.columns - self.variables + self.free
        idle = (pattern.columns >= self.variables) & ~active[np.maximum(coordinates, 0)]
        response[pattern.rows[idle], coordinates[idle]] = entries[idle]
        return np.ascontiguousarray(response.transpose(2, 0, 1))

    @property
    def active(self) -> np.ndarray:
        """The coordinates that move a variable. Most biases are in no equation, and do not."""
        return np.append(np.ones(self.free, dtype=bool), self.plan.in_equations)

    def unit_moves(self) -> np.ndarray:
        """`expand` for each active coordinate, but quicker: most ratios are such moves already."""
        plan, active = self.plan, self.active
        unknowns = np.append(plan.free, self.variables + np.arange(self.shared + 1))[active]
        place = np.full(self.variables + self.shared + 1, -1)
        place[unknowns] = np.arange(len(unknowns))
        moves = np.zeros((len(place), len(unknowns), self.slots.shape[1]))
        moves[unknowns, place[unknowns]] = 1.0
        (variables, others, slots), chained = plan.substitution
        moves[variables, place[others]] = self.slots[slots]
        for variable, others, slots in chained:
            moves[variable] += np.einsum("jw,jkw->kw", self.slots[slots], moves[others])
        return moves[:-1]

    def compact(self) -> "Elimination":
        """With no more than `expand` needs."""
        used = self.plan.pivots[-1].rest.stop if self.plan.pivots else 0
        return replace(self, slots=self.slots[:used].copy())

    def repeated(self, at: Evaluation, windows: np.ndarray) -> "Elimination":
        """The same pivots on these windows, which they must be known to suit."""
        return replace(self, slots=_run(self.plan, at, windows))

    def leftover(self) -> np.ndarray:
        """What the dependent rows still ask: (window, row, shared unknowns and residual)."""
        rows, columns, slots = self.plan.leftover
        left = np.zeros((self.slots.shape[1], len(self.plan.dependent_rows), self.shared + 1))
        left[:, rows, columns - self.variables] = self.slots[slots].T
        return left


class Eliminator:
    """Holds a problem's scales, and remembers the pivot orders that have served it."""

    def __init__(self, problem: Problem, scales: Scales, row_rank: np.ndarray | None = None):
        self.scales = scales
        self._pattern = problem.functions.rows.pattern
        self._row_rank = np.zeros(self._pattern.shape[0]) if row_rank is None else row_rank
        # Leaving the measured variables free keeps the least-squares problem well conditioned.
        self._column_rank = np.isin(
            np.arange(len(problem.layout.variables)), problem.reads_variable
        )
        self._plans: dict[bytes, list[Plan]] = {}

    def __call__(
        self, at: Evaluation, wanted: np.ndarray | bool = True
    ) -> Iterator[tuple[np.ndarray, Elimination]]:
        """Yield groups of windows with their factors. Broken windows are left out."""
        sound = np.flatnonzero(~at.broken & wanted)
        for key, group in equal_rows(np.hstack([at.enforced, at.pinned])[sound]):
            yield from self._factor(at, sound[group], self._plans.setdefault(key, []))

    def _factor(
        self, at: Evaluation, windows: np.ndarray, plans: list[Plan]
    ) -> Iterator[tuple[np.ndarray, Elimination]]:
        variables = at.pinned.shape[1]
        untried = list(plans)
        while len(windows):
            fresh = not untried
            if fresh:
                plans.append(self._plan(at, windows[len(windows) // 2]))
                del plans[:-_PLANS_KEPT]
            plan = plans[-1] if fresh else untried.pop(0)
            slots = _run(plan, at, windows)
            suits = _sound(plan, slots, at.of(at.row_sizes, windows))
            suits[len(windows) // 2] |= fresh
            if suits.any():
                slots = slots if suits.all() else np.compress(suits, slots, axis=1)
                shared = self._pattern.shape[1] - variables
                yield windows[suits], Elimination(plan, slots, variables, shared)
            windows = windows[~suits]

    def plan_for(self, at: Evaluation, window: int) -> Plan:
        """A pivot order that suits one window, which must not be broken."""
        [(_, elimination)] = self(at, np.arange(len(at.broken)) == window)
        return elimination.plan

    def _plan(self, at: Evaluation, window: int) -> Plan:
        return plan_elimination(
            self._pattern,
            at.entries[:, window],
            at.row_sizes[:, window],
            at.enforced[window],
            at.pinned[window],
            self._column_rank,
            self._row_rank,
        )


def equal_rows(flags: np.ndarray) -> Iterator[tuple[bytes, np.ndarray]]:
    """Group the rows of a boolean array that are equal."""
    if len(flags) == 0:
        return
    packed = np.packbits(flags, axis=1)
    if (packed == packed[0]).all():
        yield packed[0].tobytes(), np.arange(len(flags))
        return
    keys, which, counts = np.unique(packed, axis=0, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(which.ravel(), kind="stable"), np.cumsum(counts)[:-1])
    yield from zip((key.tobytes() for key in keys), groups, strict=True)


def _run(plan: Plan, at: Evaluation, windows: np.ndarray) -> np.ndarray:
    slots = np.zeros((plan.slots, len(windows)))
    for (sources, places), numbers in (plan.entries, at.entries), (plan.residuals, at.residuals):
        slots[places] = at.of(numbers, windows)[sources]
    for pivot in plan.pivots:
        ratios = slots[pivot.rest]
        ratios *= -1 / slots[pivot.slot]
        if len(pivot.below):
            slots[pivot.updated] += slots[pivot.below][:, None] * ratios
    return slots


def _sound(plan: Plan, slots: np.ndarray, row_sizes: np.ndarray) -> np.ndarray:
    """For which windows the pivots were large enough, and the dependent rows did vanish."""
    rows, vanishing = plan.vanishing
    suits = (np.abs(slots[plan.pivot_slots]) > NEGLIGIBLE * row_sizes[plan.pivot_rows]).all(axis=0)
    suits &= np.abs(slots[plan.ratio_slots]).max(axis=0, initial=0.0) <= _LARGEST_RATIO
    suits &= (np.abs(slots[vanishing]) <= 10 * NEGLIGIBLE * row_sizes[rows]).all(axis=0)
    return suits

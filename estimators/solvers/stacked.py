"""Many windows as one nonlinear program, with derivatives assembled from one window's."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from estimators.linear.elimination import Eliminator
from estimators.linear.state import Evaluation, State
from estimators.problem.misfit import Misfit, noise
from estimators.problem.problem import Problem
from estimators.solvers.backends import Answer
from estimators.solvers.scaling import wobble

# A faint pull towards the start, so that the barrier cannot drive an unobservable variable to
# infinity. The Gauss-Newton steps that follow IPOPT remove its trace.
_ANCHOR = 1e-6


class Stacked:
    """A `backends.Program` in scaled unknowns. With `held` None the shared unknowns stay put."""

    def __init__(
        self, problem: Problem, state: State, eliminator: Eliminator, held: np.ndarray | None
    ) -> None:
        layout, scales, pattern = problem.layout, eliminator.scales, problem.functions.rows.pattern
        self._problem, self._state, self._scales, self._pattern = problem, state, scales, pattern
        count, shared = len(problem), len(state.shared)

        # Where each entry of each window's point lies among the unknowns; -1 if it is held.
        self._place = np.full((count, pattern.shape[1]), -1)
        own = np.count_nonzero(~state.pinned)
        self._place[:, layout.local][~state.pinned] = np.arange(own)
        self._shared = np.arange(own, own + (0 if held is None else shared))
        if held is not None:
            self._place[:, layout.shared] = self._shared
        self._moves = self._place >= 0
        self._per_unit = np.hstack([np.ones(state.pinned.shape), problem.profile]) * scales.columns
        self._point = np.hstack([state.variables, np.tile(state.shared, (count, 1))])
        self.lower, self.upper = self._unknowns(layout.lower), self._unknowns(layout.upper)
        self.start = np.clip(self._unknowns(self._point), self.lower, self.upper)
        unread = np.ones(self._place.shape)
        unread[:, layout.shared] = 0.0
        read = problem.readings.total(problem.readings.present) > 0
        for i in np.flatnonzero(problem.reads_variable >= 0):
            unread[read[:, i], problem.reads_variable[i]] = 0.0
        self._anchor = self._unknowns(_ANCHOR * unread * scales.columns)
        self._prior = np.zeros(len(self.start))
        if held is not None:
            self._prior[self._shared] = (layout.prior_weight * scales.columns[layout.shared]) ** 2

        self._used = _independent_rows(problem, state, eliminator, held is not None)
        self._used[:, layout.inequality_rows] = problem.in_force[:, layout.inequality_rows]
        self._held = np.zeros((0, len(self._shared))) if held is None else held
        targets = np.zeros(self._used.shape)
        targets[:, layout.reading_rows] = problem.readings.exact / scales.rows[layout.reading_rows]
        self.row_upper = np.append(targets[self._used], self._held @ self.start[self._shared])
        targets[:, layout.inequality_rows] = -np.inf
        self.row_lower = np.append(targets[self._used], self._held @ self.start[self._shared])

        row_place = np.cumsum(self._used).reshape(self._used.shape) - 1
        self._in_jacobian = self._used[:, pattern.rows] & self._moves[:, pattern.columns]
        held_rows, held_columns = np.nonzero(self._held)
        self.jacobian_pattern, self._jacobian_slots = _merged(
            np.append(row_place[:, pattern.rows][self._in_jacobian], held_rows + self._used.sum()),
            np.append(self._place[:, pattern.columns][self._in_jacobian], held_columns + own),
        )
        self._hessian, self._first, self._second = problem.functions.hessian(
            problem.correlations.linked
        )
        self._in_hessian = self._moves[:, self._first] & self._moves[:, self._second]
        everything = np.arange(len(self.start))
        self.hessian_pattern, self._hessian_slots = _merged(
            np.append(self._place[:, self._first][self._in_hessian], everything),
            np.append(self._place[:, self._second][self._in_hessian], everything),
        )
        self._latest: tuple | None = None

    def _unknowns(self, points: np.ndarray) -> np.ndarray:
        unknowns = np.empty(self._place.max(initial=-1) + 1)
        scaled = np.broadcast_to(points / self._scales.columns, self._place.shape)
        unknowns[self._place[self._moves]] = scaled[self._moves]
        return unknowns

    def _unscaled(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._moves, x[self._place] * self._scales.columns, self._point)

    def _at(self, x: np.ndarray) -> tuple:
        """IPOPT asks several things about each point, so the latest evaluation is kept."""
        if self._latest is None or not np.array_equal(x, self._latest[0]):
            points = self._unscaled(x) * self._per_unit / self._scales.columns
            values, entries = self._problem.functions.rows.with_jacobian(points)
            entries = _finite(entries * self._per_unit[:, self._pattern.columns])
            expected = values[:, self._problem.layout.reading_rows]
            misfit = Misfit(self._problem, expected, self._state.level)
            self._latest = x.copy(), points, values, entries, misfit
        return self._latest[1:]

    def objective(self, x: np.ndarray) -> float:
        extra = self._prior @ x**2 + self._anchor @ (x - self.start) ** 2
        return float(self._at(x)[3].objective.sum() + extra / 2)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        _, _, entries, misfit = self._at(x)
        rows = self._problem.layout.reading_rows
        readings, span = self._pattern.part(rows.start, self._pattern.shape[0])
        pull = misfit.pull[:, readings.rows]
        counts = self._moves[:, readings.columns] & (pull != 0)
        places = self._place[:, readings.columns][counts]
        pulled = np.bincount(places, (pull * entries[:, span])[counts], len(x))
        return self._prior * x + self._anchor * (x - self.start) - _finite(pulled)

    def constraints(self, x: np.ndarray) -> np.ndarray:
        values = self._at(x)[1] / self._scales.rows
        return np.append(values[self._used], self._held @ x[self._shared])

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        entries = self._at(x)[2] / self._scales.rows[self._pattern.rows]
        entries = np.append(entries[self._in_jacobian], self._held[self._held != 0])
        return np.bincount(self._jacobian_slots, entries).astype(float)

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray:
        points, _, _, misfit = self._at(x)
        by_row = self._by_row(multipliers) / self._scales.rows
        by_row[:, self._problem.layout.reading_rows] -= factor * misfit.pull
        weights = misfit.weights(factor * misfit.curvature)
        block = weights.block.reshape(len(points), -1)
        [entries] = self._hessian(points, by_row, weights.diagonal, block)
        entries *= self._per_unit[:, self._first] * self._per_unit[:, self._second]
        entries = _finite(entries[self._in_hessian])
        diagonal = factor * (self._prior + self._anchor)
        return np.bincount(self._hessian_slots, np.append(entries, diagonal))

    def _by_row(self, stacked: np.ndarray) -> np.ndarray:
        by_row = np.zeros(self._used.shape)
        by_row[self._used] = stacked[: self._used.sum()]
        return by_row

    def outcome(self, answer: Answer) -> tuple[State, np.ndarray]:
        """The state with its active limits enforced, and the shared unknowns at a bound.

        A limit is active if the barrier there is stiffer than any reading. One that is wrongly
        left out is broken by the next step, and is added then.
        """
        problem, layout, x = self._problem, self._problem.layout, answer.x
        sigma = np.where(problem.readings.present, noise(problem, self._state.level), np.inf)
        stiffness = max(np.max(self._scales.rows[layout.reading_rows] / sigma) ** 2, 1.0)
        nearest = np.where(answer.bound_multipliers > 0, self.upper, self.lower)
        pressed = np.abs(answer.bound_multipliers) > stiffness * np.abs(x - nearest)
        pressed &= np.abs(x - nearest) < 1e-6
        slack = self.row_upper - self.constraints(x)
        tight = (answer.row_multipliers > stiffness * np.abs(slack)) & (slack < 1e-6)

        point = self._unscaled(np.where(pressed, nearest, x))
        at_bound = self._moves & pressed[self._place]
        point = np.where(at_bound, np.clip(point, layout.lower, layout.upper), point)
        enforced = self._state.enforced.copy()
        enforced[:, layout.inequality_rows] = self._by_row(tight)[:, layout.inequality_rows] > 0
        state = replace(
            self._state,
            variables=point[:, layout.local],
            shared=point[0, layout.shared],
            pinned=self._state.pinned | at_bound[:, layout.local],
            enforced=enforced,
            by_ipopt=np.ones(len(problem), dtype=bool),
        )
        return state, at_bound[0, layout.shared]


def _finite(derivatives: np.ndarray) -> np.ndarray:
    return np.nan_to_num(derivatives, posinf=0.0, neginf=0.0)


def _merged(
    rows: np.ndarray, columns: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray]:
    """A pattern without repeats, sorted by column, and each entry's place in it."""
    height = rows.max(initial=0) + 1
    keys, slots = np.unique(columns.astype(np.int64) * height + rows, return_inverse=True)
    return (keys % height, keys // height), slots


def _independent_rows(
    problem: Problem, state: State, eliminator: Eliminator, shared_move: bool
) -> np.ndarray:
    """IPOPT needs independent rows, and exact inputs can make further ones dependent."""
    layout, scales = problem.layout, eliminator.scales
    shift = 1e-3 * np.abs(wobble(len(layout.start))) * scales.columns
    nearby = replace(
        state,
        variables=state.variables + shift[layout.local] * ~state.pinned,
        shared=state.shared + shift[layout.shared] * shared_move,
    )
    at, used = Evaluation(problem, nearby, scales), state.enforced.copy()
    places: list[tuple[int, int]] = []
    leftovers = []
    for windows, elimination in eliminator(at):
        rows = elimination.plan.dependent_rows
        used[np.ix_(windows, rows)] = False
        left = elimination.leftover()[:, :, :-1] / at.row_sizes[rows][:, windows].T[:, :, None]
        window, row = np.nonzero(np.abs(left).max(axis=2, initial=0.0) > 1e-8)
        places += zip(windows[window], rows[row], strict=True)
        leftovers += list(left[window, row])
    if shared_move and places:
        # Of the rows that bind only the shared unknowns, keep an independent few.
        triangle, order = qr(np.array(leftovers).T, mode="r", pivoting=True)
        sizes = np.abs(np.diagonal(triangle))
        for k in order[: np.count_nonzero(sizes > 1e-8 * sizes[0])]:
            used[places[k]] = True
    return used

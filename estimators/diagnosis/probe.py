"""A solve, linearised so that it shows what any further fault would do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from estimators.diagnosis.case import Case, Trial, excluding
from estimators.diagnosis.faults import Fault
from estimators.inference.identifiability import information
from estimators.linear.elimination import Eliminator
from estimators.linear.local import UNCHECKED, Linearised, Local, linearise
from estimators.linear.state import State
from estimators.problem.problem import Problem
from estimators.solvers.minimise import released

_NUMBERS_KEPT = 20_000_000  # the rest of a longer log is linearised anew for each pass
_NUDGED_WINDOWS = 64
_NUDGE = 0.1  # in sigmas


@dataclass(frozen=True, eq=False)
class Piece:
    """Some windows in their whitened residual space, where the noise is independent and of size 1.

    `columns` answer a unit change in each reading, each leak, and each declared shared unknown.
    """

    windows: np.ndarray
    columns: np.ndarray
    residual: np.ndarray
    raw: np.ndarray  # each column's squared length before the window's variables absorb any
    rows: np.ndarray
    owner: np.ndarray  # by row, its window's place in `windows`
    row_residuals: np.ndarray  # each row's part in its window's whitened misfit


@dataclass(frozen=True, eq=False)
class Probe:
    """Windows count as in the case. Those that were not solved never appear."""

    case: Case
    problem: Problem
    state: State
    eliminator: Eliminator
    solved: np.ndarray
    shown: np.ndarray  # the shared unknowns that get a column
    true: np.ndarray  # by window and instrument
    gains: np.ndarray  # the same: how a fitted change of gain has varied each meter's response

    @classmethod
    def of(cls, case: Case, trial: Trial) -> "Probe":
        """With all the readings, also those that the trial left out."""
        fit, count = trial.fit, len(case.leaks)
        problem, state, eliminator = fit.problem, released(fit.problem, fit.state), fit.eliminator
        true = problem.functions.true(problem.points(state.variables, state.shared))[0]
        places, leaks = trial.places, np.zeros(0, dtype=int)
        if count:
            every_leak = map(Fault, range(2 * case.devices, len(case.causes)))
            extended, places = case.with_faults(
                (*trial.terms, *every_leak), (*trial.priors, *[np.inf] * count)
            )
            leaks, scales = places[-count:], eliminator.scales
            sizes = scales.rows[[leak.members[0] for leak in case.leaks]]
            columns = np.insert(scales.columns, problem.layout.shared.start + leaks[0], sizes)
            problem = replace(extended, typical=problem.typical)
            state = replace(state, shared=np.insert(state.shared, leaks[0], np.zeros(count)))
            eliminator = Eliminator(problem, replace(scales, columns=columns))
        declared = np.setdiff1d(np.arange(len(state.shared)), places)
        return cls(
            case,
            replace(problem, readings=case.problem.readings),
            state,
            eliminator,
            np.flatnonzero(trial.solved),
            np.append(leaks, declared),
            np.nan_to_num(true, posinf=0.0, neginf=0.0),
            _changing_gains(case, trial),
        )

    def excluding(self, cells: np.ndarray) -> "Probe":
        return replace(self, problem=excluding(self.problem, cells)) if cells.any() else self

    def linearised(self, windows: np.ndarray) -> Iterator[tuple[np.ndarray, Linearised]]:
        state = self.state.take(windows)
        for chunk in linearise(self.problem.take(windows), state, self.eliminator, information):
            yield windows[chunk.windows], chunk

    def pieces(self) -> Iterator[Piece]:
        kept, rest = self._kept
        yield from kept
        yield from self._pieces(rest) if len(rest) else ()

    @cached_property
    def _kept(self) -> tuple[list[Piece], np.ndarray]:
        count = len(self.problem.instruments)
        first, rest = np.split(self.solved, [_NUMBERS_KEPT // (count * (count + len(self.shown)))])
        return list(self._pieces(first)), rest

    def _pieces(self, windows: np.ndarray) -> Iterator[Piece]:
        for some, chunk in self.linearised(windows):
            for local in chunk.groups:
                yield self._piece(some, chunk, local)

    def _piece(self, of_chunk: np.ndarray, chunk: Linearised, local: Local) -> Piece:
        scale = self.eliminator.scales.columns[self.problem.layout.shared][self.shown]
        windows = of_chunk[local.windows]
        unit = np.eye(len(self.problem.instruments)) * self.gains[windows, None, :]
        whitened = np.concatenate([local.root @ unit, local.shared[:, :, self.shown] / scale], 2)
        columns, raw = local.unexplained(whitened), _squares(whitened)
        columns *= (_squares(columns) > UNCHECKED * raw)[:, None, :]
        readings = chunk.problem.readings
        owner = np.repeat(np.arange(len(windows)), np.diff(readings.first_rows)[local.windows])
        pulls = chunk.misfit.pull_by_row[readings.rows_of(local.windows), :, None]
        return Piece(
            windows=windows,
            columns=columns,
            residual=local.reduced[:, :, -1],
            raw=raw,
            rows=self.problem.readings.rows_of(windows),
            owner=owner,
            row_residuals=(local.inverse_root.take(owner) @ pulls)[:, :, 0],
        )

    @cached_property
    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """By window and column: the information on a change in it, and the same if unabsorbed."""
        shape = (len(self.problem), len(self.problem.instruments) + len(self.shown))
        checked, raw = np.zeros(shape), np.zeros(shape)
        for piece in self.pieces():
            checked[piece.windows], raw[piece.windows] = _squares(piece.columns), piece.raw
        return checked, raw

    @cached_property
    def levels(self) -> np.ndarray:
        """By window and instrument, the true value without the scatter that noise gives a fit.

        Only real movement tells a gain from an offset.
        """
        count = len(self.problem.instruments)
        checked, raw = (part[:, :count] for part in self.weights)
        total, windows = np.maximum(raw.sum(axis=0), 1e-300), np.count_nonzero(raw, axis=0)
        mean = np.sum(raw * self.true, axis=0) / total
        scatter = np.sum(1 - checked / np.where(raw > 0, raw, 1.0), axis=0, where=raw > 0)
        ratio = np.sum(raw * (self.true - mean) ** 2, axis=0) / np.maximum(scatter, 1e-6)
        ratio /= max(self._dispersion(), 1.0)
        dof = np.maximum(windows - 1, 1)
        moves = ratio > np.maximum(special.chdtri(dof, 1e-4) / dof, 2.0)
        return mean + (self.true - mean) * np.where(moves, 1 - 1 / np.maximum(ratio, 1.0), 0.0)

    def _dispersion(self) -> float:
        """The variance of the residuals over what is stated; from differences, past any bias."""
        count = len(self.problem.instruments)
        checked = self.weights[0][:, :count]
        scores = np.zeros(checked.shape)
        for piece in self.pieces():
            scores[piece.windows] = (piece.residual[:, None] @ piece.columns)[:, 0, :count]
        scores = np.where(checked > 0, scores / np.sqrt(checked), np.nan)
        steps = np.abs(np.diff(scores[self.case.timeline.windows], axis=0))
        steps = steps[~np.isnan(steps)]
        return float(np.median(steps) / 0.954) ** 2 if len(steps) else 1.0

    def by_cause(self, columns: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """From a last axis of columns to one of causes, followed by the declared unknowns."""
        members, count = self.case.membership, len(self.problem.instruments)
        own, levels = columns[..., :count], self.levels[windows]
        gains = own * (levels if own.ndim == 2 else levels[:, None, :])
        if members.shape[1] != count or members.sum() != count:
            own, gains = own @ members, gains @ members
        return np.concatenate([own, gains, columns[..., count:]], axis=-1)

    def shift(self, piece: Piece, move: np.ndarray) -> np.ndarray:
        """The whitened residuals that a move, by window and cause, accounts for."""
        members, devices = self.case.membership, self.case.devices
        offsets, gains, rest = np.split(move[piece.windows], [devices, 2 * devices], axis=1)
        readings = offsets @ members.T + gains @ members.T * self.levels[piece.windows]
        return (piece.columns @ np.hstack([readings, rest])[:, :, None])[:, :, 0]

    @cached_property
    def scatter(self) -> np.ndarray:
        """The part of the causes' Gram matrix that only the scatter of the fitted states makes.

        In a nonlinear model it makes two faults look different that are not.
        """
        width = len(self.case.causes)
        if not self.case.problem.functions.curved_rows.any() or not len(self.solved):
            return np.zeros((width, width))
        windows = self.solved[np.linspace(0, len(self.solved) - 1, _NUDGED_WINDOWS).astype(int)]
        total = np.zeros((width, width))
        for some, chunk in self.linearised(windows):
            nudged = replace(chunk.state, variables=self._nudged(chunk))
            [after] = linearise(chunk.problem, nudged, self.eliminator, information)
            (old, old_rank), (new, new_rank) = self._dense(some, chunk), self._dense(some, after)
            change = self.by_cause(new - old, some)[old_rank == new_rank, :, :width]
            total += np.tensordot(change, change, axes=([0, 1], [0, 1]))
        return total * len(self.solved) / (_NUDGED_WINDOWS * _NUDGE**2)

    def _nudged(self, chunk: Linearised) -> np.ndarray:
        variables, random = chunk.state.variables.copy(), np.random.default_rng(chunk.windows[0])
        scale = self.eliminator.scales.columns[self.problem.layout.local]
        for local in chunk.groups:
            count, free = len(local.windows), local.elimination.free
            own = local.spread @ random.choice([-_NUDGE, _NUDGE], (count, free, 1))
            move = local.elimination.move(own[:, :, 0], np.zeros(len(self.state.shared)), 0.0)
            variables[local.windows] += move * scale
        return variables

    def _dense(self, windows: np.ndarray, chunk: Linearised) -> tuple[np.ndarray, np.ndarray]:
        count = len(self.problem.instruments)
        columns = np.zeros((len(windows), count, count + len(self.shown)))
        rank = np.full(len(windows), np.nan)
        for local in chunk.groups:
            columns[local.windows] = self._piece(windows, chunk, local).columns
            rank[local.windows] = local.rank
        return columns, rank


def _changing_gains(case: Case, trial: Trial) -> np.ndarray:
    """Without this, constant faults in a meter and its equivalent could imitate that change."""
    gains = np.ones(case.problem.readings.exact.shape)
    for fault, size in zip(trial.terms, trial.sizes, strict=True):
        if (cause := case.causes[fault.cause]).form == "gain":
            gains[:, list(cause.members)] += size * case.timeline.profile(fault)[:, None]
    return np.nan_to_num(gains / gains.mean(axis=0), nan=1.0).clip(0.5, 2.0)


def _squares(columns: np.ndarray) -> np.ndarray:
    return np.einsum("wij,wij->wj", columns, columns)

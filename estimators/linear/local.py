"""Linearises a problem, a chunk of windows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from estimators.linear.elimination import Eliminator
from estimators.linear.group import UNCHECKED, Local
from estimators.linear.large import LargeLocal
from estimators.linear.state import Evaluation, State
from estimators.problem.misfit import Misfit
from estimators.problem.problem import Problem

__all__ = ["CHUNKS_KEPT", "UNCHECKED", "Linearised", "Local", "chunks", "linearise"]

CHUNKS_KEPT = 4  # the linearisation of a longer log is worked out again where it is needed
_NUMBERS_IN_A_CHUNK = 3_000_000
_LARGE = 400  # degrees of freedom in one window, beyond which its factors are sparse


def chunks(problem: Problem) -> list[np.ndarray]:
    """Runs of windows whose dense arrays stay small, however long the log."""
    rows, columns = problem.functions.rows.pattern.shape
    width = max(columns - len(problem.layout.equations), 0) + len(problem.layout.shared_names) + 4
    size = max(1, _NUMBERS_IN_A_CHUNK // (max(rows, columns) * width))
    size = 1 if columns - len(problem.layout.equations) > 2 * _LARGE else size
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

    @property
    def blind(self) -> bool:
        """Whether some window has a variable that no reading sees."""
        return any(local.is_blind for local in self.groups)

    def pulls(self) -> np.ndarray:
        """Each row's pull on the scaled shared unknowns, less what its window absorbs."""
        readings = self.problem.readings
        effect = np.zeros((*readings.exact.shape, len(self.state.shared)))
        for local in self.groups:
            effect[local.windows] = local.inverse_root.transposed() @ local.reduced[:, :, :-1]
        return (self.misfit.pull_by_row[:, None, :] @ readings.by_row(effect))[:, 0]


def linearise(
    problem: Problem, state: State, eliminator: Eliminator, weigh: Callable[[Misfit], np.ndarray]
) -> Iterator[Linearised]:
    """Linearise chunk by chunk. `weigh` gives the curvature to assume for each reading."""
    for windows in problem.workers.track("Linearising", chunks(problem)):
        whole = len(windows) == len(problem)
        part, at = (problem, state) if whole else (problem.take(windows), state.take(windows))
        evaluation = Evaluation(part, at, eliminator.scales)
        misfit = Misfit(part, evaluation.expected, at.level)
        roots, groups = misfit.weights(weigh(misfit)).roots(), list[Local]()
        for group, elimination in eliminator(evaluation):
            parts = part, evaluation, group, elimination, roots, misfit.pull
            large = len(group) == 1 and elimination.free > _LARGE
            groups.append(LargeLocal(eliminator, *parts) if large else Local(*parts))
        yield Linearised(windows, part, at, evaluation, misfit, groups)

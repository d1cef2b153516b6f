"""A fit, with the linearisation that its statistics come from."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from estimators.inference.identifiability import Identifiability, identify, information
from estimators.linear.elimination import Eliminator
from estimators.linear.local import CHUNKS_KEPT, Linearised, chunks, linearise
from estimators.linear.shared import SharedSystem
from estimators.linear.state import State, Status
from estimators.problem.problem import Problem
from estimators.solvers.minimise import (
    released,
)
from estimators.solvers.survey import Survey


@dataclass(frozen=True, eq=False)
class Fit:
    survey: Survey
    state: State
    identifiability: Identifiability  # at the fit, from the windows that converged
    kept: list[Linearised] = field(default_factory=list)  # their linearisation, if it is small
    pulls: np.ndarray | None = None  # its `pulls`, if it is not
    blind: bool = True  # unless it is known that the readings see every variable

    @property
    def problem(self) -> Problem:
        return self.survey.problem

    @property
    def eliminator(self) -> Eliminator:
        return self.survey.eliminator

    def lean(self) -> "Fit":
        """Without its start, which takes as much memory as the fit."""
        return replace(self, survey=replace(self.survey, start=self.state))

    def solved(self) -> tuple[np.ndarray, Problem, State]:
        """The windows that converged, ready to be linearised without their active limits."""
        return up_to(self.problem, self.state, Status.CONVERGED)

    def linearised(self) -> Iterable[Linearised]:
        """The chunks of the windows that converged."""
        return self.kept or linearise(*self.solved()[1:], self.eliminator, information)


def fit_at(surveyed: Survey, state: State, earlier: Identifiability | None = None) -> Fit:
    """One pass over the windows that converged gathers all that the later stages share."""
    _, problem, at = up_to(surveyed.problem, state, Status.CONVERGED)
    system, kept, pulls, blind = SharedSystem.empty(len(state.shared)), [], [], False
    keeps = len(chunks(problem)) <= CHUNKS_KEPT
    for chunk in linearise(problem, at, surveyed.eliminator, information):
        system, blind = system + SharedSystem.of(chunk), blind or chunk.blind
        if keeps:
            kept.append(chunk)
        else:
            pulls.append(chunk.pulls())
    seen = identify(problem, at, surveyed.eliminator, earlier, system)
    return Fit(surveyed, state, seen, kept, np.vstack(pulls) if pulls else None, blind)


def up_to(problem: Problem, state: State, worst: Status) -> tuple[np.ndarray, Problem, State]:
    """The windows whose status is no worse than `worst`, without their active limits."""
    windows, state = np.flatnonzero(state.status <= worst), released(problem, state)
    if len(windows) == len(problem):
        return windows, problem, state
    return windows, problem.take(windows), state.take(windows)

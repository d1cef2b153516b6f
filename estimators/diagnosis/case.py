"""The problem under diagnosis, and its full solve with a set of faults."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from estimators.diagnosis.faults import Cause, Fault, Timeline
from estimators.diagnosis.leaks import leaking_rows, make_room, with_leaks
from estimators.linear.state import Status
from estimators.models.names import distinct
from estimators.problem.biases import BiasTerm
from estimators.problem.build import Posed, Setup, pose
from estimators.problem.functions import WindowFunctions
from estimators.problem.misfit import Misfit
from estimators.problem.problem import Problem
from estimators.solvers.fit import fit
from estimators.solvers.fitted import Fit

Slack = dict[int, float]  # by cause, the sigma of an error that is no fault


@dataclass(frozen=True, eq=False)
class Case:
    setup: Setup
    posed: Posed
    timeline: Timeline
    causes: tuple[Cause, ...]  # every device's offset, then its gain, then the leaks
    notes: tuple[str, ...]
    described: dict[str, str]  # for the options of a result

    @classmethod
    def of(cls, setup: Setup, readings: Any, window: Any, leaks: Any) -> "Case":
        names = setup.model.equation_names
        rows = leaking_rows(leaks, names)
        posed = pose(setup, readings, window)
        problem, rows, notes = make_room(posed.problem, rows)
        devices: dict[str, list[int]] = {}
        for k, instrument in enumerate(problem.instruments):
            devices.setdefault(instrument.device or instrument.tag, []).append(k)
        causes = [Cause(name, "offset", tuple(members)) for name, members in devices.items()]
        causes += [
            Cause(problem.tags[k], "offset", (k,), part=True)
            for members in devices.values()
            for k in members
            if len(members) > 1 and problem.tags[k] not in devices
        ]
        causes += [cause._replace(form="gain") for cause in causes]
        causes += [Cause(names[row], "leak", (row,)) for row in rows]
        posed = replace(posed, problem=problem)
        shown = window if window is None or np.ndim(window) == 0 else "labels"
        described = {"objective": setup.objective, "window": str(shown)}
        return cls(setup, posed, Timeline.of(posed), tuple(causes), tuple(notes), described)

    @property
    def problem(self) -> Problem:
        return self.posed.problem

    @cached_property
    def devices(self) -> int:
        return sum(cause.form == "offset" for cause in self.causes)

    @property
    def leaks(self) -> tuple[Cause, ...]:
        return self.causes[2 * self.devices :]

    @cached_property
    def membership(self) -> np.ndarray:
        """By instrument and device."""
        members = np.zeros((len(self.problem.instruments), self.devices))
        for k, cause in enumerate(self.causes[: self.devices]):
            members[list(cause.members), k] = 1.0
        return members

    @cached_property
    def tolerances(self) -> np.ndarray:
        """By cause: the tightest that its instruments state, or zero."""
        stated = np.array([i.tolerance for i in self.problem.instruments], dtype=float)
        tightest = [
            np.nan if cause.form == "leak" else np.fmin.reduce(stated[list(cause.members)])
            for cause in self.causes
        ]
        return np.nan_to_num(tightest)

    def label(self, rank: int) -> Any:
        return self.posed.windows.index[self.timeline.windows[rank]]

    def with_faults(
        self, faults: Sequence[Fault], priors: Sequence[float]
    ) -> tuple[Problem, np.ndarray]:
        """The problem with an unknown for each fault, and their places among the shared ones."""
        problem, layout = self.problem, self.problem.layout
        if not faults:
            return problem, np.zeros(0, dtype=int)
        causes = [self.causes[fault.cause] for fault in faults]
        is_leak = np.array([cause.form == "leak" for cause in causes])
        leaks, meters = np.flatnonzero(is_leak), np.flatnonzero(~is_leak)
        parts = [
            f"{f.course} from {self.label(f.onset)}" * (f.course != "constant") for f in faults
        ]
        names = distinct(f"leak at {causes[k].name} {parts[k]}".strip() for k in leaks)
        model = with_leaks(self.setup.model, [causes[k].members[0] for k in leaks], names)
        profiles = np.column_stack([self.timeline.profile(fault) for fault in faults])
        # A result shows a bias by its first term, so that one stands for the latest value.
        for k, lead in _followers(self, faults):
            profiles[:, k] -= profiles[:, lead]
        terms = layout.biases + tuple(
            BiasTerm(
                *causes[k][:3],
                prior=priors[int(k)],
                profile=None if (profiles[:, k] == 1).all() else profiles[:, k],
                part=parts[k],
                varies=bool(parts[k]),
            )
            for k in meters
        )
        # Leaks go after the parameters, and the other faults after the declared biases.
        first, last = len(layout.parameters), len(layout.shared_names)
        before = np.repeat([first, last], [len(leaks), len(meters)])
        order, at = np.append(leaks, meters), before + len(layout.variables)
        layout = replace(
            layout,
            parameters=model.parameters.names,
            quantities=model.quantity_names,
            quantity_kinds=model.quantity_kinds,
            biases=terms,
            start=np.insert(layout.start, at, 0.0),
            lower=np.insert(layout.lower, at, -np.inf),
            upper=np.insert(layout.upper, at, np.inf),
        )
        extended = replace(
            problem,
            layout=layout,
            functions=WindowFunctions(model, problem.reads.tolist(), problem.conversion, terms),
            profile=np.insert(problem.profile, before, profiles[:, order], axis=1),
        )
        return extended, (before + np.arange(len(faults)))[np.argsort(order)]


def _followers(case: Case, faults: Sequence[Fault]) -> list[tuple[int, int]]:
    """Each fault of a meter that has an earlier one of the same cause, with that one."""
    causes = [fault.cause for fault in faults]
    pairs = [(k, causes.index(cause)) for k, cause in enumerate(causes) if cause < 2 * case.devices]
    return [(k, lead) for k, lead in pairs if k != lead]


def excluding(problem: Problem, cells: np.ndarray) -> Problem:
    """The problem without some readings, by row and instrument."""
    if not cells.any():
        return problem
    values = np.where(cells, np.nan, problem.readings.values)
    return replace(problem, readings=replace(problem.readings, values=values))


@dataclass(frozen=True, eq=False)
class Trial:
    """A full nonlinear solve under one explanation of the readings."""

    faults: tuple[Fault, ...]
    slack: Slack
    excluded: np.ndarray  # by row and instrument
    terms: tuple[Fault, ...]  # the faults, and then the causes with slack
    priors: tuple[float, ...]
    sizes: np.ndarray  # of the terms
    places: np.ndarray  # of the terms among the shared unknowns
    fit: Fit

    @classmethod
    def of(
        cls, case: Case, faults: Sequence[Fault], slack: Slack, excluded: np.ndarray, solver: str
    ) -> "Trial":
        faulty = {case.causes[f.cause].name for f in faults if f.course == "constant"}
        loose = [k for k in slack if case.causes[k].name not in faulty]
        terms = (*faults, *map(Fault, loose))
        priors = (*[np.inf] * len(faults), *(slack[k] for k in loose))
        problem, places = case.with_faults(terms, priors)
        found = fit(excluding(problem, excluded), solver)
        sizes = found.state.shared[places]
        for k, lead in _followers(case, terms):
            sizes[lead] -= sizes[k]
        return cls(tuple(faults), slack, excluded, terms, priors, sizes, places, found)

    @property
    def solved(self) -> np.ndarray:
        return self.fit.state.status == Status.CONVERGED


def mean_square(found: Fit) -> float:
    """Of the adjustments in the solved windows, in sigmas."""
    _, problem, state = found.solved()
    rows = problem.functions.rows.values(problem.points(state.variables, state.shared))[0]
    chi2 = Misfit(problem, rows[:, problem.layout.reading_rows], state.level).chi2.sum()
    return float(chi2 / max(problem.readings.present.sum(), 1))


def in_one_unit(case: Case, cause: Cause) -> bool:
    return len({case.problem.instruments[i].unit for i in cause.members} - {None}) <= 1

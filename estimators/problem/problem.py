"""A validated reconciliation problem, ready for any solver."""

from dataclasses import dataclass, field, replace

import numpy as np

from estimators.objectives import Loss
from estimators.problem.biases import BiasTerm
from estimators.problem.correlations import Correlations
from estimators.problem.functions import WindowFunctions
from estimators.problem.instruments import Instrument
from estimators.problem.readings import Readings
from estimators.problem.views import repeated, take_rows
from estimators.problem.workers import Workers


@dataclass(frozen=True, eq=False)
class Layout:
    """Names and limits, in the order of a point: variables, parameters, bias terms."""

    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    biases: tuple[BiasTerm, ...]
    start: np.ndarray  # NaN where the model has none
    lower: np.ndarray
    upper: np.ndarray
    equations: tuple[str, ...]
    inequalities: tuple[str, ...]
    quantities: tuple[str, ...]
    quantity_kinds: tuple[str, ...]

    @property
    def local(self) -> slice:
        return slice(0, len(self.variables))

    @property
    def shared(self) -> slice:
        return slice(len(self.variables), len(self.start))

    @property
    def shared_names(self) -> list[str]:
        return [*self.parameters, *(term.name for term in self.biases)]

    @property
    def bound_names(self) -> list[str]:
        return [f"the bound of {name}" for name in (*self.variables, *self.shared_names)]

    @property
    def is_bias(self) -> np.ndarray:
        return np.arange(len(self.parameters) + len(self.biases)) >= len(self.parameters)

    @property
    def prior_weight(self) -> np.ndarray:
        """One over the prior's sigma for each shared unknown, and zero without a prior."""
        return np.array([0.0] * len(self.parameters) + [1 / term.prior for term in self.biases])

    @property
    def equation_rows(self) -> slice:
        return slice(0, len(self.equations))

    @property
    def inequality_rows(self) -> slice:
        return slice(len(self.equations), self.reading_rows.start)

    @property
    def reading_rows(self) -> slice:
        return slice(len(self.equations) + len(self.inequalities), None)


@dataclass(frozen=True, eq=False)
class Problem:
    layout: Layout
    functions: WindowFunctions
    instruments: tuple[Instrument, ...]
    reads: np.ndarray  # by instrument: its quantity
    reads_variable: np.ndarray  # by instrument: its variable, or -1 for any other quantity
    conversion: np.ndarray  # (factor, shift) by instrument, from the model's unit to its own
    relative: np.ndarray  # by instrument: its relative sigma
    typical: np.ndarray  # by instrument: the usual size of its readings; 0 if unknown
    correlations: Correlations
    losses: tuple[tuple[Loss, np.ndarray], ...]  # each with the instruments that it applies to
    # The rest has an entry for each window, and is read-only.
    readings: Readings
    in_force: np.ndarray  # the equations and inequalities that hold
    profile: np.ndarray  # how strongly each shared unknown acts
    workers: Workers = field(default_factory=Workers)

    def __len__(self) -> int:
        return len(self.in_force)

    @property
    def tags(self) -> list[str]:
        return [instrument.tag for instrument in self.instruments]

    @property
    def row_names(self) -> list[str]:
        inputs = [f"the exact input {tag}" for tag in self.tags]
        return [*self.layout.equations, *self.layout.inequalities, *inputs]

    @property
    def robust(self) -> bool:
        return not all(loss.quadratic for loss, _ in self.losses)

    @property
    def exact_variables(self) -> np.ndarray:
        """By window, the variables that an exact input, or equal bounds, give directly."""
        exact = repeated((self.layout.lower == self.layout.upper)[self.layout.local], len(self))
        if not self.readings.any_exact:
            return exact
        exact, given = exact.copy(), ~np.isnan(self.readings.exact)
        biased = {i for term in self.layout.biases for i in term.instruments}
        for i in set(np.flatnonzero((self.reads_variable >= 0) & given.any(axis=0))) - biased:
            exact[:, self.reads_variable[i]] |= given[:, i]
        return exact

    def take(self, windows: np.ndarray) -> "Problem":
        return replace(
            self,
            readings=self.readings.take(windows),
            in_force=take_rows(self.in_force, windows),
            profile=take_rows(self.profile, windows),
        )

    def under(self, loss: Loss) -> "Problem":
        """The same problem with one loss for all instruments."""
        return replace(self, losses=((loss, np.arange(len(self.instruments))),))

    def points(self, variables: np.ndarray, shared: np.ndarray) -> np.ndarray:
        return np.hstack([variables, self.profile * shared])

    def in_model_units(self, readings: np.ndarray) -> np.ndarray:
        return (readings - self.conversion[1]) / self.conversion[0]

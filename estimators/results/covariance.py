"""The covariance of chosen quantities, worked out when it is asked for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, suggestion
from estimators.inference.identifiability import information
from estimators.inference.propagation import Propagation
from estimators.inference.shared_errors import SharedErrors
from estimators.inference.slopes import Quantities, Slopes
from estimators.linear.elimination import Eliminator
from estimators.linear.local import linearise
from estimators.linear.state import State, Status
from estimators.models.names import name_of, resolve
from estimators.problem.problem import Problem
from estimators.solvers.minimise import released


@dataclass(frozen=True, eq=False)
class Covariances:
    problem: Problem
    state: State
    eliminator: Eliminator
    errors: SharedErrors
    inflation: np.ndarray | None
    factor: float

    def __call__(self, chosen: list[Any], window: int) -> pd.DataFrame:
        layout = self.problem.layout
        known: list[Any] = [*layout.quantities, *((t.device, t.kind) for t in layout.biases)]
        names = [self._name(item, known) for item in chosen]
        converged = self.state.status == Status.CONVERGED
        if window < 0:
            if not all(isinstance(name, tuple) or name in layout.parameters for name in names):
                raise InputError("There are several windows. Say which one, with window=.")
            window = int(converged.argmax())
        matrix = np.full((len(names), len(names)), np.nan)
        if converged[window]:
            with np.errstate(all="ignore"):
                matrix = self._matrix([known.index(name) for name in names], np.array([window]))
        index = pd.Index(names, tupleize_cols=False)
        return pd.DataFrame(self.factor**2 * matrix, index=index, columns=index)

    @staticmethod
    def _name(item: Any, known: list[Any]) -> Any:
        name = item if isinstance(item, tuple) else resolve(name_of(item) or "", known, {})
        if name not in known:
            raise InputError(
                f"{name_of(item) or item!r} is no variable, named expression, parameter or "
                f"(device, kind) of this result.{suggestion(name_of(item), known)}"
            )
        return name

    def _matrix(self, chosen: list[int], window: np.ndarray) -> np.ndarray:
        problem, scales = self.problem.take(window), self.eliminator.scales
        state, layout = released(problem, self.state.take(window)), problem.layout
        [chunk] = linearise(problem, state, self.eliminator, information)
        [local] = chunk.groups
        slopes = Quantities(chunk, local, scales).slopes()
        biases = np.diag(scales.columns[layout.shared])[layout.is_bias]
        of_biases = (np.zeros((len(biases), slopes.own.shape[2])), biases, biases.sum(axis=1))
        own, shared, size, blind = (
            np.concatenate([first[0], second])[None, chosen]
            for first, second in zip(
                (slopes.own, slopes.shared, slopes.size, slopes.blind),
                (*of_biases, np.zeros(len(biases), dtype=bool)),
                strict=True,
            )
        )
        slopes = Slopes(own, shared, size, blind)
        inflation = None if self.inflation is None else self.inflation[window]
        propagation = Propagation(chunk, local, self.errors, inflation)
        unknown = np.isnan(propagation.sigma(slopes)[0])
        return np.where(unknown | unknown[:, None], np.nan, propagation.covariance(slopes)[0])

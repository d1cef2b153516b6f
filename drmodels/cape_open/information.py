"""ICapePEDRInformation: choose a model, data and a solver, solve, and read the answer."""

import logging
import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import drmodels
from drmodels.cape_open.data import (
    ESTIMATED,
    MEASURED,
    RECONCILED,
    CapePEDRVariableType,
    ICapePEDRData,
)
from drmodels.cape_open.equation_set import EquationSet, as_tuple, examine, options
from drmodels.cape_open.errors import ECapeUnknown, cape_errors, named
from estimators.errors import InputError, listing, suggestion
from estimators.models.names import members, name_of, resolve
from estimators.results.result import Result
from estimators.solvers.minimise import check_solver

logger = logging.getLogger(__name__)

# The least known first. A fixed value is known, and is not adjusted.
_TYPES = {
    "unobservable": CapePEDRVariableType.CAPE_NONOBSERVABLE,
    "observable": CapePEDRVariableType.CAPE_OBSERVABLE,
    "nonredundant": CapePEDRVariableType.CAPE_NONREDUNDANT,
    "fixed": CapePEDRVariableType.CAPE_NONREDUNDANT,
    "redundant": CapePEDRVariableType.CAPE_REDUNDANT,
}


class _Solved(NamedTuple):
    readings: pd.DataFrame
    result: Result


class ICapePEDRInformation(ICapePEDRData):
    """Reconciliation and estimation, with their results.

    Variables have the model's names and units. Values come as a vector for one steady state, and
    with a row for each state if there are several. What cannot be determined is NaN.
    """

    def __init__(self, models: Mapping[str, EquationSet] | None = None) -> None:
        super().__init__(models)
        self._model: EquationSet | None = None
        self._experiment: str | None = None
        self._solver = "auto"
        self._solved: _Solved | None = None

    @cape_errors()
    def SetModelRef(self, modelName: str) -> None:
        """Choose one of the manager's models."""
        self._model, self._solved = named("model", modelName, self._models), None

    @cape_errors()
    def SetDataRef(self, experimentName: str) -> None:
        """Choose an experiment that has measured data."""
        self._table(experimentName, MEASURED)
        self._experiment, self._solved = experimentName, None

    @cape_errors()
    def SetSolverRef(self, solverName: str) -> None:
        """Choose a `solver` of `reconcile`. The default is "auto"."""
        check_solver(solverName)
        self._solver = solverName

    @cape_errors(bad_input=ECapeUnknown)
    def Reconcile(self) -> None:
        """Adjust the measured variables by weighted least squares, and estimate the others."""
        self._solve(estimating=False)

    @cape_errors(bad_input=ECapeUnknown)
    def Estimate(self) -> None:
        """As `Reconcile`, and fit the model's `parameters` to all rows together."""
        self._solve(estimating=True)

    @cape_errors()
    def GetVariablesType(self, variablesName: Any) -> list[CapePEDRVariableType]:
        """Whether each is redundant, nonredundant, observable or nonobservable.

        This needs no solve. After one, it is the least that holds in every solved state.
        """
        return self._classify(variablesName)[0]

    @cape_errors()
    def GetDegreeOfRedundancy(self, variableName: str) -> int:
        """-1 if the variable is not observable, and 0 if it is known but no reading is checked.

        For a redundant one it is the number of independent checks in the whole problem: in one
        row before a solve, and in the experiment after it.
        """
        types, redundancy = self._classify([variableName])
        if len(types) > 1:
            raise InputError(f"{variableName!r} is indexed. Name one of its members.")
        degrees = {_TYPES["unobservable"]: -1, _TYPES["redundant"]: redundancy}
        return degrees.get(types[0], 0)

    @cape_errors()
    def GetVariablesValue(
        self, variablesName: Any, variableLBdim: Any = None, variableUBdim: Any = None
    ) -> np.ndarray:
        """The reconciled or estimated values of variables and named expressions.

        The name of an indexed variable stands for its members. The bounds, one for each name,
        keep those from the lower to the upper: by index if that is a whole number, and otherwise
        by position from 1. A scalar has the bounds 1 and 1.
        """
        return _numbers(self.result.values, variablesName, variableLBdim, variableUBdim)

    @cape_errors()
    def GetVariablesVarianceValue(
        self, variablesName: Any, variableLBdim: Any = None, variableUBdim: Any = None
    ) -> np.ndarray:
        """The variances of what `GetVariablesValue` returns, and of parameters."""
        return _numbers(self.result.sigmas, variablesName, variableLBdim, variableUBdim) ** 2

    @cape_errors()
    def GetParametersValue(self, parametersName: Any) -> np.ndarray:
        """The parameters that `Estimate` fitted. NaN for one that the data do not determine."""
        table = self.result.parameters
        if table.empty:
            raise ECapeUnknown(
                "No parameter was fitted. Give the EquationSet `parameters`, and call Estimate."
            )
        values = table["value"].where(table["identifiable"])
        return values[_chosen(list(table.index), parametersName)].to_numpy(float, copy=True)

    @cape_errors()
    def GetObjectiveFunctionValue(self) -> float:
        """The sum of squared standardised adjustments: the statistic of the global test."""
        return float(self.result.chi2)

    @property
    def result(self) -> Result:
        """The whole `Result` of the last solve, with its notes, tests and `covariance`."""
        if (result := self._current()) is None:
            raise ECapeUnknown(
                "There is no result for this model and these data. Call Reconcile or Estimate."
            )
        return result

    def _readings(self) -> pd.DataFrame | None:
        return None if self._experiment is None else self._table(self._experiment, MEASURED)

    def _current(self) -> Result | None:
        """A result ends when `SetData` replaces its readings."""
        solved = self._solved
        return solved.result if solved and solved.readings is self._readings() else None

    def _equations(self) -> EquationSet:
        if self._model is None:
            raise ECapeUnknown("No model is chosen. Call SetModelRef first.")
        return self._model

    def _solve(self, *, estimating: bool) -> None:
        equations, readings = self._equations(), self._readings()
        if readings is None or self._experiment is None:
            raise ECapeUnknown("No experiment is chosen. Call SetData and SetDataRef first.")
        self._solved = None
        tables = self._experiments[self._experiment] = {MEASURED: readings}
        chosen = options(equations, estimating=estimating)
        result = drmodels.reconcile(
            equations.model, readings, equations.instruments, solver=self._solver, **chosen
        )
        require_solved(result)
        self._solved = _Solved(readings, result)
        values = result.values.copy()
        values[list(result.parameters.index[~result.parameters["identifiable"]])] = np.nan
        read = result.instruments.loc[result.readings.notna().any(), "variable"]
        is_read = values.columns.isin(read)
        tables |= {RECONCILED: values.loc[:, is_read], ESTIMATED: values.loc[:, ~is_read]}

    def _classify(self, names: Any) -> tuple[list[CapePEDRVariableType], int]:
        if (result := self._current()) is None:
            found = examine(self._equations(), self._readings(), estimating=False)
            classes, redundancy = found.classes.to_frame().T, found.redundancy
        else:
            classes = result.classes[result.windows["converged"].to_numpy()]
            redundancy = result.redundancy
        columns = _chosen(list(classes.columns), names)
        least = [min(set(classes[name]), key=list(_TYPES).index) for name in columns]
        return [_TYPES[kind] for kind in least], int(redundancy)


def require_solved(result: Result) -> None:
    """States that were not solved do not cost the others their answer."""
    failed = result.windows.loc[~result.windows["converged"], "status"]
    if len(failed):
        message = (
            f"{len(failed):,} of {len(result.windows):,} steady states could not be solved. "
            f"The first is {failed.index[0]} ({failed.iloc[0]})."
        )
        if len(failed) == len(result.windows):
            raise ECapeUnknown(message)
        logger.warning("%s", message)


def _numbers(table: pd.DataFrame, names: Any, lower: Any, upper: Any) -> np.ndarray:
    matrix = table[_chosen(list(table.columns), names, lower, upper)].to_numpy(float, copy=True)
    return matrix[0] if len(matrix) == 1 else matrix


def _chosen(known: list[str], names: Any, lower: Any = None, upper: Any = None) -> list[str]:
    names = as_tuple(names)
    lower, upper = (as_tuple(bounds) or (None,) * len(names) for bounds in (lower, upper))
    whole = all(isinstance(bound, Integral | None) for bound in (*lower, *upper))
    if not whole or not len(names) == len(lower) == len(upper):
        raise InputError("variableLBdim and variableUBdim need one whole number for each name.")
    chosen, present = [], set(known)
    for given, low, high in zip(names, lower, upper, strict=True):
        name = name_of(given) or str(given)
        exact = resolve(name, present, {})
        found = _numbered(members(name, known)) if exact is None else {1: exact}
        if not found:
            raise InputError(
                f"{name!r} is none of the names that this method knows.{suggestion(name, known)} "
                f"They are {listing(known)}."
            )
        first, last = min(found) if low is None else low, max(found) if high is None else high
        if not min(found) <= first <= last <= max(found):
            raise InputError(
                f"{name!r} runs from {min(found)} to {max(found)}, so it has no part from "
                f"{first} to {last}."
            )
        chosen += [member for number, member in found.items() if first <= number <= last]
    return chosen


def _numbered(names: list[str]) -> dict[int, str]:
    by_index = {int(m[1]): name for name in names if (m := re.search(r"\[(-?\d+)\]$", name))}
    return by_index if len(by_index) == len(names) else dict(enumerate(names, 1))

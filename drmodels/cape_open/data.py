"""ICapePEDRData: experiments by name."""

from collections import Counter
from collections.abc import Mapping
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from drmodels.cape_open.equation_set import EquationSet, as_tuple
from drmodels.cape_open.errors import (
    ECapeInvalidArgument,
    ECapeNoMemory,
    ECapeOutOfResources,
    cape_errors,
    named,
)
from estimators.errors import InputError, listing
from estimators.problem.filled import without_filled
from estimators.problem.table import numeric_columns

MOST_VALUES = 500_000_000


class CapePEDRVariableType(StrEnum):
    """The first three are kinds of data. The others are what `GetVariablesType` returns."""

    CAPE_MEASURED = "CAPE_MEASURED"
    CAPE_RECONCILED = "CAPE_RECONCILED"
    CAPE_ESTIMATED = "CAPE_ESTIMATED"
    CAPE_REDUNDANT = "CAPE_REDUNDANT"
    CAPE_NONREDUNDANT = "CAPE_NONREDUNDANT"
    CAPE_OBSERVABLE = "CAPE_OBSERVABLE"
    CAPE_NONOBSERVABLE = "CAPE_NONOBSERVABLE"


MEASURED, RECONCILED, ESTIMATED = list(CapePEDRVariableType)[:3]
_KINDS = {kind.value: kind for kind in (MEASURED, RECONCILED, ESTIMATED)}


class ICapePEDRData:
    """Measured, reconciled and estimated data, grouped into experiments.

    A matrix has a column for each name and a row for each observation. NaN means not known.
    """

    def __init__(self, models: Mapping[str, EquationSet] | None = None) -> None:
        models = {} if models is None else models
        if not isinstance(models, Mapping) or not all(
            isinstance(model, EquationSet) for model in models.values()
        ):
            raise ECapeInvalidArgument(
                "Give the models by name, as in {'plant': EquationSet(model, instruments)}."
            )
        self._models = dict(models)
        self._experiments: dict[str, dict[CapePEDRVariableType, pd.DataFrame]] = {}

    @cape_errors()
    def GetData(
        self, experimentName: str, variablesType: str | None = None
    ) -> tuple[CapePEDRVariableType, list[str], np.ndarray]:
        """Return `variablesType`, `variablesName` and the matrix `variablesValue`.

        Without `variablesType`, these are the measured data, or else the first that were set.
        """
        if variablesType is None:
            variablesType = next(iter(named("experiment", experimentName, self._experiments)))
        kind = named("type of data", variablesType, _KINDS)
        table = self._table(experimentName, kind)
        return kind, list(table.columns), table.to_numpy(copy=True)

    @cape_errors(no_memory=ECapeNoMemory)
    def SetData(
        self, experimentName: str, variablesType: str, variablesName: Any, variablesValue: Any
    ) -> None:
        """Store a copy of a vector, a matrix or a DataFrame, in place of the earlier one.

        Measured data are named by tag, and end all that was derived from the earlier ones.
        """
        if not isinstance(experimentName, str):
            raise InputError(f"experimentName is {experimentName!r}. Give it as text.")
        kind = named("type of data", variablesType, _KINDS)
        table = as_table(variablesName, variablesValue)
        kept = {} if kind == MEASURED else self._experiments.get(experimentName, {})
        self._experiments[experimentName] = kept | {kind: table}

    def _table(self, experiment: str, kind: CapePEDRVariableType) -> pd.DataFrame:
        tables = named("experiment", experiment, self._experiments)
        if kind not in tables:
            remedy = "SetData" if kind == MEASURED else "Reconcile or Estimate"
            raise InputError(f"Experiment {experiment!r} has no {kind} data. Call {remedy} first.")
        return tables[kind]


def as_table(names: Any, values: Any) -> pd.DataFrame:
    """Values that have labels are taken by name, and others by position."""
    names = list(as_tuple(names))
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError("variablesName must be a list of one or more names.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"variablesName repeats {listing(repeated)}. Give each name once.")
    if isinstance(values, Mapping) or (isinstance(values, pd.Series) and len(names) > 1):
        values = dict(values)
        several = any(map(pd.api.types.is_list_like, values.values()))
        values = pd.DataFrame(values if several else [values])
    if isinstance(values, pd.Series) and names[0] not in values.index:
        values = values.to_frame(names[0])
    frame = values if isinstance(values, pd.DataFrame) else _by_position(names, values)
    if not len(frame):
        raise InputError("The data have no rows. Give at least one.")
    if frame.size > MOST_VALUES:
        raise ECapeOutOfResources(
            f"The data have {frame.size:,} values, and the limit is {MOST_VALUES:,}. "
            "Split them into several experiments."
        )
    frame = without_filled(frame)  # a bare matrix could not carry their mark
    table = pd.DataFrame(numeric_columns(frame, names), frame.index, names, copy=True)
    table.attrs = dict(frame.attrs)
    return table


def _by_position(names: list[str], values: Any) -> pd.DataFrame:
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        matrix = np.asarray(values)
    except ValueError:
        raise InputError("The rows differ in length. Write NaN for a missing value.") from None
    if matrix.ndim < 2:
        matrix = matrix.reshape((-1, 1) if len(names) == 1 else (1, -1))
    if matrix.shape[1:] != (len(names),):
        raise InputError(
            f"The data have the shape {np.shape(values)}, but there are {len(names)} names "
            f"({listing(names)}). Give a column for each name, and a row for each observation."
        )
    return pd.DataFrame(matrix, columns=names, copy=False)

"""ICapePEDRGrossError: detect, identify and compensate."""

import logging
from typing import Any

import numpy as np
import pandas as pd

import drmodels
from drmodels.cape_open.data import MEASURED, ICapePEDRData, as_table
from drmodels.cape_open.equation_set import EquationSet, examine, options
from drmodels.cape_open.errors import ECapeUnknown, cape_errors, named
from drmodels.cape_open.information import require_solved
from estimators.diagnosis import Diagnosis
from estimators.errors import InputError, listing
from estimators.models.names import name_of
from estimators.problem.table import column_positions

logger = logging.getLogger(__name__)

# The most that a correction may be in doubt, in sigmas of the meter's noise. A later
# reconciliation knows nothing of that doubt, which here adds a tenth to a reading's variance.
_MOST_DOUBT = 0.1**0.5


class ICapePEDRGrossError(ICapePEDRData):
    """Faulty meters and leaks. The model's `parameters` are free throughout.

    `measuredData` is the name of an experiment, a DataFrame or dict by tag, or a vector or matrix
    with a column for each instrument, in their order. A model is an `EquationSet` or its name.
    """

    _diagnosis: Diagnosis | None = None

    @cape_errors()
    def CheckForPreconditions(self, measuredData: Any, processModel: Any) -> bool:
        """Return `operationMode`: whether there is a steady-state problem to solve.

        A model with parameters must determine them all, and any other must check some reading.
        The rows are taken to be steady; there is no dynamic mode.
        """
        equations, readings = self._problem(measuredData, processModel)
        found = examine(equations, readings, estimating=True)
        if equations.parameters:
            return all(isinstance(key, tuple) for key in found.unidentifiable)  # biases may be
        return bool((found.classes == "redundant").any() or found.redundancy > 0)

    @cape_errors()
    def GetGrossError(self, measuredData: Any, redundantModel: Any) -> tuple[bool, int, str]:
        """Return `grossError`, `isolationGrossError` and `grossErrorType` of the worst fault.

        The type is "sensor biased" or "process leak", and the index counts from 1 in the model's
        `instruments` or `leaks`. The index is 0 if the data do not single out one of them. The
        type may then also be "sensor biased or process leak", "unknown" or, with no error, "".
        """
        equations, readings = self._problem(measuredData, redundantModel)
        found = self._diagnose(equations, readings)
        if found.faults.empty:
            return (False, 0, "") if found.explained else (True, 0, "unknown")
        fault = found.faults.iloc[0]
        tags, leaks = _suspects(equations, fault)
        kind = " or ".join(["sensor biased"] * bool(tags) + ["process leak"] * bool(leaks))
        if fault["alternatives"]:
            return True, 0, kind
        if tags:
            return True, [meter.tag for meter in equations.instruments].index(tags[0]) + 1, kind
        return True, _leak_number(equations, leaks[0]), kind

    @cape_errors()
    def CompensateGrossError(self, measuredData: Any, redundantModel: Any) -> np.ndarray:
        """Return `correctedData`: a matrix with the rows and columns of `measuredData`.

        A bias is subtracted if it is singled out, and known to a third of the meter's noise.
        Otherwise the suspects' readings become NaN, as do outlying and stuck ones, and
        `Reconcile` estimates them from the rest. A bias that is itself that small is left.

        Raises:
            ECapeUnknown: If the fault may be a leak, which no change to the readings puts right.
        """
        equations, readings = self._problem(measuredData, redundantModel)
        found = self._diagnose(equations, readings)
        excluded = found.excluded
        removed, biased = excluded.copy(), set()
        for _, fault in found.faults.iterrows():
            tags, leaks = _suspects(equations, fault)
            if leaks:
                raise ECapeUnknown(
                    f"There may be a leak at {listing(leaks)}, and then the readings are not at "
                    "fault. Add the loss to the model as a variable, or use `diagnosis.result`."
                )
            slight = _MOST_DOUBT * _noise_in_a_state(found, tags[0])
            if fault["kind"] in ("outlier", "stuck"):
                removed.loc[excluded[tags[0]].to_numpy(), tags] = True
            elif not fault["alternatives"] and fault["sigma"] <= slight:
                biased |= set(tags)
            elif not abs(fault["size"]) <= slight:
                removed[tags] = True
        corrected = readings.copy()
        for tag, k in zip(removed, column_positions(readings.columns, list(removed)), strict=True):
            bias = _bias_by_row(found, tag) if tag in biased else 0.0
            corrected.isetitem(k, np.where(removed[tag], np.nan, readings.iloc[:, k] - bias))
        if not found.explained:
            logger.warning("The faults that were found do not fully explain the readings.")
        return corrected.to_numpy(copy=True)

    @property
    def diagnosis(self) -> Diagnosis:
        """All that the last search found: every fault, with its size and its alternatives."""
        if self._diagnosis is None:
            raise ECapeUnknown("There is no diagnosis. Call GetGrossError first.")
        return self._diagnosis

    def _problem(self, data: Any, model: Any) -> tuple[EquationSet, pd.DataFrame]:
        equations = model if isinstance(model, EquationSet) else named("model", model, self._models)
        tags = [meter.tag for meter in equations.instruments]
        if isinstance(data, str):
            return equations, self._table(data, MEASURED)
        labelled = isinstance(data, pd.DataFrame | pd.Series | dict)
        return equations, as_table(list(data.keys()) if labelled else tags, data)

    def _diagnose(self, equations: EquationSet, readings: pd.DataFrame) -> Diagnosis:
        self._diagnosis = None
        chosen = options(equations, estimating=True)
        found = drmodels.find_gross_errors(
            equations.model, readings, equations.instruments, leaks=equations.leaks, **chosen
        )
        require_solved(found.result)
        if found.faults.empty and found.result.redundancy <= 0:
            raise InputError(
                "The model is not redundant with these readings, so no error could show. "
                "Add a meter or an equation."
            )
        self._diagnosis = found
        return found


def _suspects(equations: EquationSet, fault: pd.Series) -> tuple[list[str], list[str]]:
    """The tags and the balances that a fault may lie in, the likeliest first."""
    tags: list[str] = []
    leaks: list[str] = []
    for k, name in enumerate([fault["name"], *fault["alternatives"]]):
        own = [meter.tag for meter in equations.instruments if name in (meter.tag, meter.device)]
        if not own or (k == 0 and fault["kind"] == "leak"):
            leaks.append(name)
        else:
            tags += [name] if k == 0 and fault["kind"] in ("outlier", "stuck") else own
    return list(dict.fromkeys(tags)), leaks


def _leak_number(equations: EquationSet, balance: str) -> int:
    """An entry of `leaks` may be the balance, or a block or indexed constraint that holds it."""
    names = [name_of(leak) or str(leak) for leak in equations.leaks]
    holders = [n for n in names if balance == n or balance.startswith((f"{n}.", f"{n}["))]
    return names.index(max(holders, key=len)) + 1 if holders else 0


def _noise_in_a_state(found: Diagnosis, tag: str) -> float:
    """Of the mean of a tag's readings in one steady state."""
    result, meter = found.result, found.result.instruments.loc[tag]
    noise = np.hypot(meter["sigma"], meter["relative_sigma"] * result.fitted[tag].abs().mean())
    return float(noise * np.sqrt(len(result.windows) / len(result.readings)))


def _bias_by_row(found: Diagnosis, tag: str) -> np.ndarray:
    """What the meter should read less the true value, which follows steps and drifts too."""
    result, meter = found.result, found.result.instruments.loc[tag]
    true = result.values[meter["variable"]] * meter["unit_factor"] + meter["unit_shift"]
    return (result.fitted[tag] - true).to_numpy()[result.row_windows.to_numpy()]

"""All approaches on the same readings, side by side."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from estimators.errors import InputError
from estimators.problem.instruments import Instrument
from estimators.results.result import Result

_FIELDS = ["value", "sigma", "low", "high"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What each approach makes of the same readings.

    Attributes:
        table: A row for each (name, kind), where the kind is "parameter", "offset" or "gain".
            A column for each (approach, field), with the fields `value`, `sigma`, `low` and
            `high`. The last three are NaN where the interval is withheld.
        results: The `Result` of "sequential", "instantaneous" and "residual", in that order.
    """

    table: pd.DataFrame
    results: Mapping[str, Result]

    def __repr__(self) -> str:
        if self.table.empty:
            return "No parameter or bias is estimated, so the approaches are the same."
        return self.table.to_string(float_format="{:.6g}".format)

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.table.to_html()}</div>'


def compare_approaches(
    model: Any, readings: Any, instruments: Iterable[Instrument], **options: Any
) -> Comparison:
    """Reconcile the readings by each approach. `options` are those of `reconcile`."""
    from estimators.reconcile import APPROACHES, reconcile  # which imports this package

    if "approach" in options:
        raise InputError("compare_approaches runs every approach. Leave out approach=.")
    instruments = tuple(instruments) if isinstance(instruments, Iterable) else instruments
    results = {
        name: reconcile(model, readings, instruments, approach=name, **options)
        for name in APPROACHES
    }
    tables = {name: _estimates(result) for name, result in results.items()}
    return Comparison(pd.concat(tables, axis=1, names=["approach", "field"]), results)


def _estimates(result: Result) -> pd.DataFrame:
    parameters, biases = result.parameters, result.biases
    names = [*parameters.index, *biases.index.get_level_values(0)]
    kinds = ["parameter"] * len(parameters) + list(biases.index.get_level_values(1))
    columns = {field: [*parameters[field], *biases[field]] for field in _FIELDS}
    index = pd.MultiIndex.from_arrays([names, kinds], names=["name", "kind"])
    return pd.DataFrame(columns, index, dtype=float)

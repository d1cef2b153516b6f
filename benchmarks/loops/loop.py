"""A loop as drmodels takes it, and the same equations as the baselines take them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

import drmodels as dr


@dataclass(frozen=True, eq=False)
class Loop:
    """`balances` and `metered` read variables as `v.flow[3]`, be they Pyomo's or CasADi's."""

    name: str
    model: Any
    instruments: list[Any]
    operating_point: Mapping[str, float]
    gains: Mapping[str, float]  # planted and estimated, by device
    variables: Mapping[str, Mapping[Any, str]]  # by family and index, the name in `model`
    balances: Callable[[Any], Iterator[Any]]  # each is zero, and none follows from the others
    metered: Callable[[Any, str], Any]  # the true value at a tag
    non_negative: bool

    @property
    def columns(self) -> list[str]:
        """The names of the baselines' variables in a result."""
        return [name for family in self.variables.values() for name in family.values()]

    def simulate(self, windows: int, **options: Any) -> Any:
        """A log of 2-minute rows, in which the plant wanders by 2 %."""
        given = (self.model, self.instruments, self.operating_point)
        return dr.simulate(*given, rows=windows, interval="2min", gains=self.gains, **options)

    def reconcile(self, readings: pd.DataFrame, **options: Any) -> Any:
        return dr.reconcile(self.model, readings, self.instruments, **options)

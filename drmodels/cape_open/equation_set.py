"""What stands in for the specification's Equation Set Object."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd

import drmodels
from drmodels.cape_open.errors import cape_errors
from estimators.errors import InputError
from estimators.models.names import name_of
from estimators.problem.build import checked_instruments
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch


@dataclass(frozen=True, eq=False)
class EquationSet:
    """A steady-state model, with the instruments that tie an experiment's names to it.

    The arguments are those of `reconcile` and `find_gross_errors`.

    Args:
        parameters: What `Estimate` fits. `Reconcile` leaves them as the model has them.
        leaks: The balances that may leak.
        window: Which rows share one state: None, "all", a number of rows or a frequency.
    """

    model: Any
    instruments: Sequence[Instrument]
    _: KW_ONLY
    parameters: Any = ()
    leaks: Any = ()
    window: str | int | None = None
    correlations: Mapping[Any, float] | None = None
    switches: Sequence[Switch] = ()
    units: Mapping[str, str] | None = None

    @cape_errors()
    def __post_init__(self) -> None:
        object.__setattr__(self, "instruments", checked_instruments(self.instruments))
        for field in ("parameters", "leaks"):
            object.__setattr__(self, field, as_tuple(getattr(self, field)))
        if pd.api.types.is_list_like(self.window):
            raise InputError(
                "window cannot be a label for each row, since it serves every experiment. "
                "Give None, 'all', a number of rows or a frequency."
            )


def as_tuple(given: Any) -> tuple[Any, ...]:
    """One name or component counts as a list of one."""
    if given is None:
        return ()
    several = name_of(given) is None and pd.api.types.is_list_like(given)
    return tuple(given) if several else (given,)


def options(equations: EquationSet, *, estimating: bool) -> dict[str, Any]:
    """The keyword arguments that `reconcile`, `check` and `find_gross_errors` share."""
    shared = ("window", "correlations", "switches", "units")
    chosen = {name: getattr(equations, name) for name in shared}
    return chosen | {"parameters": equations.parameters if estimating else ()}


def examine(equations: EquationSet, readings: pd.DataFrame | None, *, estimating: bool) -> Any:
    """What can be determined, without a solve."""
    chosen = options(equations, estimating=estimating)
    return drmodels.check(equations.model, equations.instruments, readings, **chosen)

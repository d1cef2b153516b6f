"""A problem compiled once, for readings that keep coming."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from estimators.objectives import LeastSquares
from estimators.problem.build import Setup, set_up
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch
from estimators.reconcile import checked_options, solve
from estimators.results.assemble import Options
from estimators.results.result import Result

_LEAST_SQUARES = LeastSquares()


@dataclass(frozen=True, eq=False, repr=False)
class Prepared:
    """What `prepare` returns. Later changes to the Pyomo model do not reach it."""

    _setup: Setup
    _options: Options

    def reconcile(
        self, readings: Any, *, window: Any = None, executor: Executor | None = None
    ) -> Result:
        """Give what `reconcile` would for these readings. Calls do not affect each other."""
        return solve(self._setup, readings, window, self._options, executor)


def prepare(
    model: Any,
    instruments: Iterable[Instrument],
    *,
    approach: str = "sequential",
    objective: Any = _LEAST_SQUARES,
    parameters: Any = (),
    correlations: Mapping[Any, float] | None = None,
    solver: str = "auto",
    confidence: float = 0.95,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
    rescale: bool = False,
    autocorrelation: bool = True,
) -> Prepared:
    """Compile a problem once, for Monte Carlo runs or for each new row as it arrives.

    The arguments are those of `reconcile`. Call `.reconcile(readings)` on what is returned.
    """
    options = checked_options(approach, solver, confidence, rescale, autocorrelation)
    setup = set_up(
        model,
        instruments,
        objective=objective,
        parameters=parameters,
        correlations=correlations,
        switches=switches,
        units=units,
    )
    return Prepared(setup, options)

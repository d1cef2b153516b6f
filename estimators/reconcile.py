"""The front door of the mathematics."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from estimators.approaches.instantaneous import instantaneous
from estimators.approaches.residual import residual
from estimators.errors import InputError, listing, suggestion
from estimators.linear.threads import one_blas_thread
from estimators.objectives import LeastSquares
from estimators.problem.build import Posed, Setup, pose, set_up
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch
from estimators.problem.workers import Workers
from estimators.results.assemble import Options, assemble
from estimators.results.result import Result
from estimators.solvers.fit import fit
from estimators.solvers.minimise import check_solver

_LEAST_SQUARES = LeastSquares()


def reconcile(
    model: Any,
    readings: Any,
    instruments: Iterable[Instrument],
    *,
    approach: str = "sequential",
    objective: Any = _LEAST_SQUARES,
    parameters: Any = (),
    window: Any = None,
    correlations: Mapping[Any, float] | None = None,
    solver: str = "auto",
    confidence: float = 0.95,
    executor: Executor | None = None,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
    rescale: bool = False,
    autocorrelation: bool = True,
) -> Result:
    """Find the values nearest the readings that obey the model, with its parameters and biases.

    Args:
        model: A Pyomo model or block of one steady state. It is never changed.
        readings: A DataFrame with a column for each tag, or a dict or Series for one snapshot.
            NaN means not measured.
        instruments: What each tag measures, and how well.
        approach: "sequential" solves all windows at once, with parameters and biases in common.
            "instantaneous" solves each window alone, with its own. "residual" solves each alone
            with no biases, and then fits the biases to the residuals, which underestimates them.
        objective: One of the objectives, a function of a Pyomo expression, or a `PerTag`.
        parameters: Variables or mutable parameters to estimate, or their names.
        window: Which rows share one true state: None (each row alone), "all", a number of
            rows, a frequency such as "1h", or a label for each row.
        correlations: Correlation coefficients of the noise, by pair of tags.
        solver: "auto", "ipopt", "cyipopt", "embedded-ipopt" or "gauss-newton".
        confidence: The level of intervals and tests.
        executor: Where to iterate the chunks of a long log: any `concurrent.futures` executor, or
            a Dask client or its executor.
        switches: Equations that hold only while some equipment is on, or off.
        units: The model's units by variable name, where the model does not declare them.
        rescale: Multiply the sigmas by the root of chi-square over the redundancy.
        autocorrelation: For readings indexed by time, widen the intervals if neighbouring rows
            are not independent.

    Raises:
        InputError: For bad input. A window that cannot be solved is reported in the result.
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
    return solve(setup, readings, window, options, executor)


def solve(
    setup: Setup, readings: Any, window: Any, options: Options, executor: Executor | None = None
) -> Result:
    """Reconcile readings on a model that is already compiled."""
    shown = "labels" if pd.api.types.is_list_like(window) else window
    described = {"objective": setup.objective, "window": str(shown)}
    # Trial points may lie outside the model's domain. What is not finite is dealt with.
    with one_blas_thread(setup), np.errstate(all="ignore"), Workers(executor).running() as workers:
        posed = pose(setup, readings, window)
        posed = replace(posed, problem=replace(posed.problem, workers=workers))
        return APPROACHES[options.approach](setup, posed, options, described)


def _sequential(
    setup: Setup, posed: Posed, options: Options, described: Mapping[str, str]
) -> Result:
    return assemble(posed, fit(posed.problem, options.solver).lean(), options, described)


APPROACHES = {"sequential": _sequential, "instantaneous": instantaneous, "residual": residual}


def checked_options(
    approach: str, solver: str, confidence: float, rescale: bool, autocorrelation: bool
) -> Options:
    if approach not in list(APPROACHES):
        raise InputError(
            f"approach is {approach!r}.{suggestion(approach, APPROACHES)} "
            f"The approaches are {listing(APPROACHES)}."
        )
    check_solver(solver)
    if not isinstance(confidence, Real) or not 0 < float(confidence) < 1:
        raise InputError(f"confidence is {confidence!r}. Give a fraction, such as 0.95.")
    return Options(approach, solver, float(confidence), bool(rescale), bool(autocorrelation))

"""From a fit to its `Result`."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estimators.inference.assessment import CLASSES, assess
from estimators.inference.global_test import chi2_inflation
from estimators.problem.build import Posed
from estimators.problem.problem import Problem
from estimators.problem.views import take_rows
from estimators.results.covariance import Covariances
from estimators.results.estimates import bias_history, estimate_tables
from estimators.results.notes import dependency_notes, fit_notes
from estimators.results.result import Result
from estimators.results.windows import window_table
from estimators.solvers.fitted import Fit


@dataclass(frozen=True)
class Options:
    """The choices of `reconcile` that act after the problem is posed."""

    approach: str = "sequential"
    solver: str = "auto"
    confidence: float = 0.95
    rescale: bool = False
    autocorrelation: bool = True


def assemble(
    posed: Posed, fit: Fit, options: Options, described: Mapping[str, str], with_values: bool = True
) -> Result:
    """Without values, only the global test, parameters and biases mean anything."""
    problem, layout, index = fit.problem, fit.problem.layout, posed.windows.index
    found = assess(fit, posed.times if options.autocorrelation else None, with_values)
    inflation = np.ones(len(index) + 1)  # of each window's chi-square, and of their total
    if options.autocorrelation and posed.times is not None:
        rows = np.append(np.bincount(posed.windows.owner, minlength=len(index)), len(posed.times))
        inflation = chi2_inflation(
            take_rows(found.adjustments, np.argsort(posed.times, kind="stable")), rows
        )
    windows = window_table(fit, found, index, options.confidence, options.solver, inflation[:-1])

    # A prior counts as one more reading, unless its direction was simply held.
    weight = layout.prior_weight
    scaled = weight * fit.eliminator.scales.columns[layout.shared]
    priors = np.count_nonzero(weight) - round(np.sum((scaled[:, None] * found.errors.prior) ** 2))
    solved = windows["converged"].any()
    chi2 = float(np.nansum(found.chi2) + np.sum((weight * fit.state.shared) ** 2))
    redundancy = int(found.redundancy.sum() + priors - found.errors.spread.shape[1]) * int(solved)
    rescaled = options.rescale and redundancy > 0
    factor = float(np.sqrt(chi2 / redundancy)) if rescaled else 1.0
    parameters, biases = estimate_tables(fit, found.errors, options.confidence, factor)

    notes = [*posed.notes, *fit_notes(fit, found, windows)]
    notes += dict.fromkeys(filter(None, [*parameters["reason"], *biases["reason"]]))
    notes += [f"Sigmas were rescaled by {factor:.4g}, to match chi-square."] * rescaled
    order = np.argsort(posed.windows.rows)
    in_order = bool((np.diff(order) == 1).all())
    readings = posed.readings.iloc[posed.windows.rows[order]]
    variables = np.array(layout.quantity_kinds) != "expression"
    quantities, tags = pd.Index(layout.quantities), readings.columns

    def by_row(numbers: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(
            numbers if in_order else numbers[order], readings.index, tags, copy=False
        )

    classes = np.array(CLASSES, dtype=object)[found.classes[:, variables]]
    return Result(
        values=pd.DataFrame(found.values, index, quantities, copy=False),
        sigmas=pd.DataFrame(
            np.multiply(found.sigmas, factor, out=found.sigmas), index, quantities, copy=False
        ),
        classes=pd.DataFrame(classes, index, quantities[variables], dtype=object, copy=False),
        scores=pd.DataFrame(found.scores, index, tags, copy=False),
        windows=windows,
        parameters=parameters,
        biases=biases,
        chi2=chi2 if solved else np.nan,
        redundancy=redundancy,
        chi2_inflation=float(inflation[-1]),
        chi2_excess=float(found.excess.sum()),
        readings=readings,
        row_windows=pd.Series(posed.windows.owner[order], readings.index, name="window"),
        fitted=pd.DataFrame(found.expected, index, tags, copy=False),
        adjustments=by_row(found.adjustments),
        weights=by_row(found.weights),
        discounted=by_row(found.discounted),
        instruments=_instrument_table(problem),
        window_biases=bias_history(fit, found.errors, index, factor),
        confidence=options.confidence,
        options={**described, **{name: str(value) for name, value in vars(options).items()}},
        notes=(*notes, *dependency_notes(fit)),
        _covariance=Covariances(
            problem, fit.state, fit.eliminator, found.errors, found.inflation, factor
        ),
    )


def _instrument_table(problem: Problem) -> pd.DataFrame:
    """A sigma that varies by row is shown by its mean."""
    instruments = problem.instruments
    biases = [""] * len(instruments)
    for term in problem.layout.biases:
        for i in term.instruments:
            biases[i] = "both" if biases[i] not in ("", term.kind) else term.kind
    columns = {
        "variable": [problem.layout.quantities[k] for k in problem.reads],
        "sigma": [0.0 if i.sigma is None else float(np.nanmean(i.sigma)) for i in instruments],
        "relative_sigma": problem.relative,
        "bias": biases,
        "device": [i.device for i in instruments],
        "unit": [i.unit or "" for i in instruments],
        "tolerance": np.array([i.tolerance for i in instruments], dtype=float),
        "unit_factor": problem.conversion[0],
        "unit_shift": problem.conversion[1],
    }
    return pd.DataFrame(columns, index=pd.Index(problem.tags, name="tag"))

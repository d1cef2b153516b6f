"""The instantaneous approach: each window has parameters and biases of its own."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.approaches.alone import WindowCovariance, solve_alone
from estimators.approaches.holding import find_holding
from estimators.approaches.pooling import (
    as_reference,
    by_window,
    neutral_values,
    parameter_tables,
    pooled,
    pooling_notes,
)
from estimators.errors import listing
from estimators.problem.build import Posed, Setup
from estimators.results.assemble import Options, assemble
from estimators.results.result import Result
from estimators.solvers.fit import fit


def instantaneous(
    setup: Setup, posed: Posed, options: Options, described: Mapping[str, str]
) -> Result:
    if not posed.problem.layout.shared_names:
        return assemble(posed, fit(posed.problem, options.solver), options, described)
    together = fit(posed.problem, options.solver, coarse=True)
    joint = assemble(posed, together, options, described, with_values=False)
    holding = find_holding(setup, together, options.solver)
    del together  # which holds its linearisation
    alone = solve_alone(setup, posed, setup.biases, holding.values, options, described)
    solved, index = alone.result, alone.result.values.index
    joint = as_reference(joint, solved)

    widened = holding.widened(np.hstack([solved.sigmas, alone.bias_sigmas]))
    of_values, of_biases = np.hsplit(widened, [solved.sigmas.shape[1]])
    sigmas = pd.DataFrame(of_values, index, solved.sigmas.columns)
    parameters, window_parameters = parameter_tables(replace(solved, sigmas=sigmas), joint)
    values = alone.biases + neutral_values(joint.biases)
    window_biases = by_window(index, joint.biases.index, values, of_biases)
    result = replace(
        solved,
        sigmas=sigmas,
        parameters=parameters,
        biases=pooled(window_biases, joint.biases, options.confidence),
        window_parameters=window_parameters,
        window_biases=window_biases,
        instruments=joint.instruments,
        _covariance=WindowCovariance(solved, sigmas.copy(), setup.biases, of_biases),
    )
    notes = [
        "Each window was solved alone. Parameters and biases are weighted means of the windows, "
        "and their sigmas include the distance from a fit of all windows together.",
        *pooling_notes(result, (parameters, window_parameters), (result.biases, window_biases)),
    ]
    if len(lost := sigmas.columns[(sigmas.isna() & solved.sigmas.notna()).any()]):
        notes.append(
            f"There is no sigma for {listing(lost)} where the value depends on a bias that the "
            "window cannot determine, which was held near neutral."
        )
    return replace(result, notes=(*solved.notes, *notes))

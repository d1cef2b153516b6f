"""The residual approach: each window is solved with no biases, which are fitted to what is left."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from estimators.approaches.alone import WindowCovariance, solve_alone
from estimators.approaches.instantaneous import instantaneous
from estimators.approaches.pooling import (
    as_reference,
    by_window,
    neutral_values,
    parameter_tables,
    pooling_notes,
    with_interval,
)
from estimators.problem.biases import BiasTerm
from estimators.problem.build import Posed, Setup
from estimators.problem.misfit import noise
from estimators.results.assemble import Options, assemble
from estimators.results.result import Result
from estimators.solvers.fit import fit

_NOTE = (
    "The residual approach underestimates a bias, because each window's fit spreads it over its "
    "neighbours: sound meters get some of the blame, and the values keep that error. Sigmas "
    "therefore include the distance from a fit of all windows together, and the limits of a bias "
    "reach to that fit's. Recalibrate on the sequential approach, not on these values."
)


def residual(setup: Setup, posed: Posed, options: Options, described: Mapping[str, str]) -> Result:
    if not setup.biases:
        return instantaneous(setup, posed, options, described)
    joint = assemble(posed, fit(posed.problem, options.solver), options, described)
    nothing = np.zeros((len(posed.problem), 0))
    solved = solve_alone(setup, posed, (), nothing, options, described).result
    joint = as_reference(joint, solved)

    sigmas = np.hypot(np.maximum(solved.sigmas, joint.sigmas), solved.values - joint.values)
    parameters, window_parameters = parameter_tables(replace(solved, sigmas=sigmas), joint)
    neutral, honest = neutral_values(joint.biases), joint.biases
    value, of_windows = (neutral + terms for terms in _regress(posed, solved, setup.biases))
    biases = with_interval(
        honest,
        value,
        np.hypot(honest["sigma"], value - honest["value"]).to_numpy(),
        np.minimum(honest["low"], value).to_numpy(),
        np.maximum(honest["high"], value).to_numpy(),
    )
    result = replace(
        solved,
        sigmas=sigmas,
        parameters=parameters,
        biases=biases,
        window_parameters=window_parameters,
        window_biases=by_window(sigmas.index, honest.index, of_windows, np.nan * of_windows),
        instruments=joint.instruments,
        _covariance=WindowCovariance(solved, sigmas.copy(), (), nothing),
    )
    notes = pooling_notes(result, (parameters, window_parameters))
    return replace(result, notes=(*solved.notes, _NOTE, *notes))


def _regress(
    posed: Posed, solved: Result, terms: Sequence[BiasTerm]
) -> tuple[np.ndarray, np.ndarray]:
    """Each device's terms from its residuals; and by window, each term with the other held."""
    problem, readings = posed.problem, posed.problem.readings
    true = solved.fitted.to_numpy()
    # The result has its rows in the order of the log, and the problem has them by window.
    trust = solved.weights.to_numpy()[np.argsort(np.argsort(posed.windows.rows))]
    weights = np.nan_to_num(trust / noise(problem, np.nan_to_num(true)) ** 2, posinf=0.0)
    weight = readings.total(weights)
    pull = readings.total(np.nan_to_num(weights * (readings.values - true[readings.owner])))

    overall, windows = np.zeros(len(terms)), np.zeros((len(problem), len(terms)))
    devices = pd.Series([term.device for term in terms])
    for ks in devices.groupby(devices).indices.values():
        members = list(terms[ks[0]].instruments)
        level = np.nan_to_num(true[:, members])
        slopes = np.stack([level ** (terms[k].kind == "gain") for k in ks], axis=2)
        normal = np.einsum("wi,wik,wil->wkl", weight[:, members], slopes, slopes)
        pulls = np.einsum("wi,wik->wk", pull[:, members], slopes)
        total = normal.sum(axis=0) + np.diag([terms[k].prior ** -2 for k in ks])
        length = np.sqrt(np.where(np.diag(total) > 0, np.diag(total), 1.0))
        inverse = np.linalg.pinv(total / np.outer(length, length), rcond=1e-12)
        overall[ks] = inverse @ (pulls.sum(axis=0) / length) / length
        windows[:, ks] = overall[ks] + (pulls - normal @ overall[ks]) / np.einsum("wkk->wk", normal)
    return overall, windows

"""A problem whose windows share nothing: parameters and biases become variables of each window.

The core then solves all windows in one pass, as it does any problem without shared unknowns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np
import pandas as pd

from estimators.errors import InputError
from estimators.models.compiled import CompiledModel, Unknowns
from estimators.objectives import LeastSquares, loss_of
from estimators.problem.biases import BiasTerm
from estimators.problem.build import Posed, Setup
from estimators.problem.functions import WindowFunctions
from estimators.problem.instruments import Instrument
from estimators.problem.problem import Problem
from estimators.problem.readings import Readings
from estimators.results.assemble import Options, assemble
from estimators.results.result import Result
from estimators.solvers.fit import fit

_BY_TAG = ("scores", "readings", "fitted", "adjustments", "weights", "discounted")


@dataclass(frozen=True, eq=False)
class Alone:
    """The result in the user's quantities and tags, and each window's own bias terms."""

    result: Result
    biases: np.ndarray
    bias_sigmas: np.ndarray


def solve_alone(
    setup: Setup,
    posed: Posed,
    terms: Sequence[BiasTerm],
    held: np.ndarray,
    options: Options,
    described: Mapping[str, str],
) -> Alone:
    """`held` gives, by window and term, a value to hold it at, or NaN to estimate it."""
    problem = _with_own_biases(setup, posed.problem, terms, held)
    count, tags = len(setup.model.quantity_names), posed.readings.shape[1]
    # The result labels its tables from these columns.
    blank = pd.DataFrame(np.nan, posed.readings.index, problem.tags[tags:])
    readings = pd.concat([posed.readings, blank], axis=1) if terms else posed.readings
    whole = assemble(
        replace(posed, problem=problem, readings=readings),
        fit(problem, options.solver),
        options,
        described,
    )
    result = replace(
        whole,
        values=whole.values.iloc[:, :count],
        sigmas=whole.sigmas.iloc[:, :count],
        classes=whole.classes.iloc[:, : whole.classes.shape[1] - len(terms)],
        **{name: getattr(whole, name).iloc[:, :tags] for name in _BY_TAG},
    )
    own = slice(count, count + len(terms))
    return Alone(result, whole.values.to_numpy()[:, own], whole.sigmas.to_numpy()[:, own])


def _with_own_biases(
    setup: Setup, problem: Problem, terms: Sequence[BiasTerm], held: np.ndarray
) -> Problem:
    """Each term is read by an added instrument: its prior, an exact input, or nothing at all."""
    model = _model(setup, terms)
    tags, added = len(problem.instruments), np.arange(len(terms))
    first_term, unknowns = len(setup.model.quantity_names), model.variables
    reads = np.append(problem.reads, first_term + added)
    conversion = np.hstack([problem.conversion, [np.ones(len(terms)), np.zeros(len(terms))]])
    biased = sorted({i for term in terms for i in term.instruments})

    expected = reads.copy()
    expected[biased] = first_term + len(terms) + np.arange(len(biased))
    # Relative noise grows with the true value, not with what a biased meter makes of it.
    functions = WindowFunctions(model, expected.tolist(), conversion, (), reads.tolist())

    variables = np.append(problem.reads_variable, len(unknowns.names) - len(terms) + added)
    # An exact reading with a bias does not give its variable.
    variables[[i for i in biased if not np.isnan(problem.readings.exact[:, i]).all()]] = -1
    sizes = [
        1.0 if term.kind == "gain" else problem.typical[list(term.instruments)].max() or 1.0
        for term in terms
    ]
    priors = ((loss_of(LeastSquares()), tags + added),) if terms else ()
    return replace(
        problem,
        layout=replace(
            problem.layout,
            variables=unknowns.names,
            parameters=(),
            biases=(),
            start=unknowns.start,
            lower=unknowns.lower,
            upper=unknowns.upper,
            quantities=model.quantity_names,
            quantity_kinds=model.quantity_kinds,
        ),
        functions=functions,
        instruments=(*problem.instruments, *(Instrument(term.name) for term in terms)),
        reads=reads,
        reads_variable=variables,
        conversion=conversion,
        relative=np.append(problem.relative, np.zeros(len(terms))),
        typical=np.append(problem.typical, sizes),
        losses=(*problem.losses, *priors),
        readings=_with_priors(problem.readings, terms, held),
        profile=problem.profile[:, :0],
    )


def _model(setup: Setup, terms: Sequence[BiasTerm]) -> CompiledModel:
    """Added quantities: the terms, and then what each biased instrument reads, in model units."""
    model, count = setup.model, len(terms)
    biases, names = ca.SX.sym("bias", count), tuple(term.name for term in terms)
    read: dict[int, Any] = {}
    for k, term in enumerate(terms):
        for i in term.instruments:
            true, (factor, shift) = model.quantities[int(setup.reads[i])], setup.conversion[:, i]
            effect = true + shift / factor if term.kind == "gain" else 1 / factor
            read[i] = read.get(i, true) + biases[k] * effect
    biased, own, shared = sorted(read), model.variables, model.parameters
    none = np.zeros(0)
    return replace(
        model,
        variables=Unknowns(
            ca.vertcat(own.symbols, shared.symbols, biases),
            own.names + shared.names + names,
            np.concatenate([own.start, shared.start, np.zeros(count)]),
            np.concatenate([own.lower, shared.lower, np.full(count, -np.inf)]),
            np.concatenate([own.upper, shared.upper, np.full(count, np.inf)]),
        ),
        parameters=Unknowns(ca.SX(0, 1), (), none, none, none),
        quantities=ca.vertcat(model.quantities, biases, *(read[i] for i in biased)),
        quantity_names=(
            *model.quantity_names,
            *names,
            *(f"the reading of {setup.instruments[i].tag}" for i in biased),
        ),
        quantity_kinds=model.quantity_kinds + ("variable",) * count + ("expression",) * len(read),
    )


def _with_priors(readings: Readings, terms: Sequence[BiasTerm], held: np.ndarray) -> Readings:
    prior = np.array([term.prior for term in terms])
    values = np.full((len(readings.owner), len(terms)), np.nan)
    values[readings.first_rows[:-1]] = np.where(np.isfinite(prior), 0.0, np.nan)
    sigma = np.broadcast_to(np.where(np.isfinite(prior), prior, 1.0), values.shape)
    return replace(
        readings,
        values=np.hstack([readings.values, values]),
        sigma=np.hstack([readings.sigma, sigma]),
        exact=np.hstack([readings.exact, held]),
    )


@dataclass(frozen=True, eq=False)
class WindowCovariance:
    """A window's correlations, scaled to the sigmas that its result shows."""

    result: Result  # as it was solved
    sigmas: pd.DataFrame
    terms: Sequence[BiasTerm]
    bias_sigmas: np.ndarray

    def __call__(self, chosen: list[Any], window: int) -> pd.DataFrame:
        if window < 0:
            raise InputError("Each window was solved alone. Say which one, with window=.")
        keys = {(term.device, term.kind): term.name for term in self.terms}
        named = [keys.get(item, item) if isinstance(item, tuple) else item for item in chosen]
        assert self.result._covariance is not None
        matrix = self.result._covariance(named, window)
        known = dict(zip(keys.values(), self.bias_sigmas[window], strict=True))
        known |= self.sigmas.iloc[window].to_dict()
        shown, own = np.array([known[name] for name in matrix]), np.sqrt(np.diag(matrix))
        factor = shown / np.where(own > 0, own, 1.0)
        scaled = matrix.to_numpy() * np.outer(factor, factor)
        np.fill_diagonal(scaled, shown**2)
        labels = [c if isinstance(c, tuple) else n for c, n in zip(chosen, matrix, strict=True)]
        index = pd.Index(labels, tupleize_cols=False)
        return pd.DataFrame(scaled, index, index)

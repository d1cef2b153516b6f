"""The tables of parameters and biases, with the reason for each interval that is withheld."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse.csgraph import connected_components

from estimators.errors import listing
from estimators.inference.shared_errors import SharedErrors, moves
from estimators.linear.state import Status
from estimators.problem.biases import BiasTerm
from estimators.problem.instruments import Instrument
from estimators.solvers.fitted import Fit


def shared_sigmas(fit: Fit, errors: SharedErrors) -> np.ndarray:
    """In the user's units, and NaN where the interval is withheld."""
    scale = fit.eliminator.scales.columns[fit.problem.layout.shared]
    variance = np.sum(errors.root**2, axis=1)
    withheld = errors.withheld(np.eye(len(scale)), variance, np.ones(len(scale)))
    withheld |= (fit.state.status != Status.CONVERGED).all()
    return np.where(withheld, np.nan, scale * np.sqrt(variance))


def estimate_tables(
    fit: Fit, errors: SharedErrors, confidence: float, factor: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Parameters and biases, with their sigmas multiplied by `factor`."""
    layout = fit.problem.layout
    is_bias, neutral = layout.is_bias, np.zeros(len(fit.state.shared))
    neutral[is_bias] = [term.neutral for term in layout.biases]
    value, sigma = fit.state.shared + neutral, factor * shared_sigmas(fit, errors)
    reasons = np.array(_reasons(fit, errors, np.isnan(sigma)), dtype=object)

    half = special.ndtri((1 + confidence) / 2) * sigma
    interval = {"value": value, "sigma": sigma, "low": value - half, "high": value + half}
    interval["identifiable"] = ~np.isnan(sigma)
    remarks = {"widening": errors.widening, "reason": reasons}
    significant = (interval["low"] > neutral) | (interval["high"] < neutral)
    units = [""] * len(layout.parameters) + [
        _unit(t, fit.problem.instruments) for t in layout.biases
    ]

    def table(part: np.ndarray, index: pd.Index, **columns: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({name: column[part] for name, column in columns.items()}, index)

    parameters = table(~is_bias, pd.Index(layout.parameters, name="name"), **interval, **remarks)
    keys = [[term.device for term in layout.biases], [term.kind for term in layout.biases]]
    index = pd.MultiIndex.from_arrays(keys, names=["device", "kind"])
    unit = np.array(units, dtype=object)
    biases = table(is_bias, index, **interval, significant=significant, **remarks, unit=unit)
    # The first term of a bias that changes with time is its latest value.
    if not index.is_unique:
        biases = biases[~index.duplicated()]
    if any(term.varies for term in layout.biases):
        varying = {(term.device, term.kind) for term in layout.biases if term.varies}
        biases = biases.assign(varies=[key in varying for key in biases.index])
    return parameters, biases


def _unit(term: BiasTerm, instruments: Sequence[Instrument]) -> str:
    units = (instruments[i].unit for i in term.instruments if term.kind == "offset")
    return next(filter(None, units), "")


def bias_history(fit: Fit, errors: SharedErrors, index: pd.Index, factor: float) -> pd.DataFrame:
    """By window, the value and sigma of every bias; empty if none changes with time."""
    problem, layout = fit.problem, fit.problem.layout
    if not any(term.varies for term in layout.biases):
        return pd.DataFrame()
    scale, first = fit.eliminator.scales.columns[layout.shared], len(layout.parameters)
    read = ~np.isnan(problem.readings.levels())
    history = {}
    for key, term in {(term.device, term.kind): term for term in layout.biases}.items():
        own = [first + k for k, t in enumerate(layout.biases) if (t.device, t.kind) == key]
        slopes = np.zeros(problem.profile.shape)
        slopes[:, own] = problem.profile[:, own]
        variance = np.sum((slopes @ errors.root) ** 2, axis=1)
        withheld = errors.withheld(slopes, variance, np.ones(len(slopes)))
        withheld |= (fit.state.status != Status.CONVERGED).all()
        value = term.neutral + slopes @ fit.state.shared
        sigma = np.where(withheld, np.nan, factor * scale[own[0]] * np.sqrt(variance))
        # Where a drifting device has no reading, the spline is no evidence.
        if any("(drift" in layout.biases[k - first].part for k in own):
            sigma[~read[:, list(term.instruments)].any(axis=1)] = np.nan
        history[*key, "value"] = np.where(np.isnan(sigma), np.nan, value)
        history[*key, "sigma"] = sigma
    return pd.DataFrame(history, index).rename_axis(columns=["device", "kind", "field"])


def _reasons(fit: Fit, errors: SharedErrors, withheld: np.ndarray) -> list[str]:
    layout = fit.problem.layout
    if (fit.state.status != Status.CONVERGED).all():
        return ["The fit did not converge. Try other start values, or bounds."] * len(withheld)
    reasons = [""] * len(withheld)
    exactly = withheld & moves(errors.open, np.full(len(withheld), 1e-6))
    for members, directions, explain in (
        (exactly, errors.open, _open_reason),
        (withheld & ~exactly, fit.identifiability.unsettled, _weak_reason),
    ):
        if not members.any():
            continue
        ties = np.abs(directions @ np.linalg.pinv(directions))[np.ix_(members, members)]
        sizes = np.sqrt(np.diagonal(ties))
        least = 1e-5 if explain is _open_reason else 0.05
        count, group = connected_components(ties > least * np.outer(sizes, sizes))
        for label in range(count):
            ks = np.flatnonzero(members)[group == label]
            reason = explain([layout.shared_names[k] for k in ks], bool(layout.is_bias[ks].any()))
            for k in ks:
                reasons[k] = reason
    return reasons


def _open_reason(names: list[str], with_bias: bool) -> str:
    if len(names) == 1:
        remedy = (
            "Add a meter that checks it, or give it a prior"
            if with_bias
            else "Fix it, or measure more"
        )
        return f"No reading can reveal {names[0]}. {remedy}."
    remedy = (
        "Trust one of these meters (take away its bias), or give priors (offset_sigma, gain_sigma)"
        if with_bias
        else "Fix one of them, or measure more"
    )
    return (
        f"The readings cannot separate {listing(names, 12)}: they can change together with no "
        f"effect on the fit. {remedy}."
    )


def _weak_reason(names: list[str], _: bool) -> str:
    task = "separate" if len(names) > 1 else "determine"
    return (
        f"The plant moves too little, against the noise, to {task} {listing(names, 12)}. "
        "Use readings from a wider operating range, estimate fewer biases, or give priors "
        "(offset_sigma, gain_sigma)."
    )

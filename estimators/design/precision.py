"""Which meters limit how well a quantity is known, and which would improve it most."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.design.operating import (
    OperatingPoint,
    checked_windows,
    decomposed,
    moves_unseen,
    operating_point,
)
from estimators.errors import InputError, suggestion
from estimators.models.names import name_of
from estimators.objectives.objective import positive
from estimators.problem.biases import bias_terms
from estimators.problem.build import checked_instruments, is_input
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch

_QUANTITY = "(the quantity)"  # the tag of an instrument that is never read


def variance_shares(
    model: Any,
    instruments: Iterable[Instrument],
    readings: Any = None,
    *,
    quantity: Any,
    windows: int = 1,
    parameters: Any = (),
    correlations: Mapping[Any, float] | None = None,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
) -> pd.Series:
    """Each meter's share of the variance of a reconciled quantity, the largest first.

    The plant is taken to stay at its median readings, or else at the model's start values. The
    prior of a bias counts towards its meter. A bias without one is unknown, so that its meter
    tells nothing here. Correlated noise can make a share negative.

    Args:
        quantity: A variable, named expression or estimated parameter, or its name.
        windows: How many independent windows the quantity is averaged over. Noise averages out,
            and biases do not.

    Returns:
        Shares by tag, which add up to 1. `attrs["sigma"]` is the quantity's own sigma.
    """
    meters, windows = checked_instruments(instruments), checked_windows(windows)
    options = {"parameters": parameters, "correlations": correlations, "switches": switches}
    point = _point(model, meters, (), quantity, readings, options | {"units": units})
    parts = _variances(point, meters, point.noisy, windows)
    if parts is None:
        raise InputError(
            f"These instruments do not determine {name_of(quantity)!r}, so it has no variance. "
            "rank_meters says which added meter would."
        )
    if not parts.sum() > 0:
        raise InputError(f"No meter's error reaches {name_of(quantity)!r}: it is exact.")
    tags = pd.Index([meter.tag for meter in point.instruments], name="tag")
    shares = pd.Series(parts / parts.sum(), tags, name="share")[point.noisy]
    shares = shares.sort_values(ascending=False, kind="stable")
    shares.attrs["sigma"] = float(np.sqrt(parts.sum()))
    return shares


def rank_meters(
    model: Any,
    instruments: Iterable[Instrument],
    readings: Any = None,
    *,
    quantity: Any,
    candidates: Iterable[Instrument],
    costs: Mapping[str, float] | Sequence[float] | None = None,
    windows: int = 1,
    parameters: Any = (),
    correlations: Mapping[Any, float] | None = None,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Rank meters by what each, on its own, would do for a quantity's sigma per unit of cost.

    The other arguments are those of `variance_shares`.

    Args:
        candidates: Instruments with their noise stated. One with the tag of an installed meter
            replaces it, and by default has its variable and unit. A tag may be offered twice.
        costs: By tag, or one for each candidate in order. Default: all 1.

    Returns:
        By tag, the best first: the `action` ("add" or "improve"), the quantity's `sigma_now` and
        its `sigma` with that meter (infinite while it is unobservable), the `reduction` as a
        fraction (1 if it becomes observable), the `cost`, and the `reduction_per_cost`.
    """
    meters, windows = checked_instruments(instruments), checked_windows(windows)
    offered = [candidates] if isinstance(candidates, Instrument) else list(candidates)
    installed = {meter.tag: k for k, meter in enumerate(meters)}
    others = [_candidate(meter, k, meters, installed) for k, meter in enumerate(offered)]
    prices = _prices(costs, [meter.tag for meter in offered])
    options = {"parameters": parameters, "correlations": correlations, "switches": switches}
    point = _point(model, meters, others, quantity, readings, options | {"units": units})
    _refuse_unknown_levels(point, len(meters), offered)

    def sigma(added: int | None) -> float:
        chosen, trial, at = point.noisy.copy(), [*meters, *others], point
        if added is not None:
            new = len(meters) + added
            # An improved meter takes the old one's place, and so its correlations.
            place = installed.get(offered[added].tag, new)
            order = np.arange(len(chosen))
            order[place], chosen[place], trial[place] = new, True, trial[new]
            moved = {name: getattr(point, name)[order] for name in ("values", "sigmas", "response")}
            at = replace(point, **moved)
        parts = _variances(at, trial, chosen, windows)
        return np.inf if parts is None else float(np.sqrt(parts.sum()))

    now, then = sigma(None), np.array([sigma(k) for k in range(len(offered))])
    reduction = 1.0 * np.isfinite(then) if np.isinf(now) else 1 - then / now if now else 0 * then
    reduction = np.where(np.abs(reduction) < 1e-12, 0.0, reduction)
    columns = {
        "action": ["improve" if meter.tag in installed else "add" for meter in offered],
        "sigma_now": now,
        "sigma": then,
        "reduction": reduction,
        "cost": prices,
        "reduction_per_cost": reduction / prices,
    }
    table = pd.DataFrame(columns, pd.Index([meter.tag for meter in offered], name="tag"))
    return table.sort_values(
        ["reduction_per_cost", "sigma"], ascending=[False, True], kind="stable"
    )


def _candidate(
    meter: Any, position: int, meters: Sequence[Instrument], installed: Mapping[str, int]
) -> Instrument:
    """Under a tag of its own."""
    if not isinstance(meter, Instrument):
        raise InputError(f"candidates holds {meter!r}. Give Instrument objects, with their noise.")
    if meter.sigma_by_row or not (meter.sigma or meter.relative_sigma):
        raise InputError(f"Candidate {meter.tag!r} needs one sigma or relative_sigma above zero.")
    if meter.tag in installed:
        old = meters[installed[meter.tag]]
        if is_input(old):
            raise InputError(f"Candidate {meter.tag!r} would replace an exact input. Remove it.")
        if name_of(meter.variable) in (meter.tag, name_of(old.variable)):
            meter = replace(meter, variable=old.variable, unit=meter.unit or old.unit)
    return replace(meter, tag=f"{meter.tag} (candidate {position + 1})")


def _prices(costs: Any, tags: Sequence[str]) -> np.ndarray:
    if isinstance(costs, Mapping | pd.Series):
        for tag in (tag for tag in tags if tag not in costs):
            raise InputError(f"costs has no entry for {tag!r}.{suggestion(tag, costs.keys())}")
        costs = [costs[tag] for tag in tags]
    costs = [1.0] * len(tags) if costs is None else costs
    if not tags or np.ndim(costs) != 1 or len(costs) != len(tags):
        raise InputError("Give one or more candidates, and costs by tag or one for each of them.")
    return np.array([positive(c, f"The cost of {t!r}") for t, c in zip(tags, costs, strict=True)])


def _point(
    model: Any,
    meters: Sequence[Instrument],
    others: Sequence[Instrument],
    quantity: Any,
    readings: Any,
    options: Mapping[str, Any],
) -> OperatingPoint:
    """With the quantity as its last instrument."""
    try:
        probe = Instrument(_QUANTITY, quantity, sigma=1.0)
        return operating_point(model, meters, [*others, probe], readings, options)
    except InputError as error:
        raise InputError(str(error).replace(f"Instrument {_QUANTITY!r}", "quantity")) from None


def _refuse_unknown_levels(
    point: OperatingPoint, first: int, offered: Sequence[Instrument]
) -> None:
    """Slopes and relative noise need a value; an unobservable variable has only its start."""
    for k, meter in enumerate(offered, first):
        if (meter.relative_sigma or point.curved) and not point.located[k]:
            raise InputError(
                f"What candidate {meter.tag!r} would gain depends on the size of what it reads, "
                "which no installed meter shows. Give that variable a start value."
            )


def _variances(
    point: OperatingPoint, meters: Sequence[Instrument], chosen: np.ndarray, windows: int
) -> np.ndarray | None:
    """What each instrument adds to the quantity's variance; None if that is not determined."""
    used = np.flatnonzero(chosen)
    terms = bias_terms([meters[k] for k in used.tolist()])
    effects = np.zeros((len(used), len(terms)))
    for k, term in enumerate(terms):
        members = list(term.instruments)
        effects[members, k] = point.values[used[members]] if term.kind == "gain" else 1.0
    whitening, sigmas = point.whitening(chosen), point.sigmas[used] / np.sqrt(windows)
    priors = np.diag([1 / term.prior for term in terms]).reshape(len(terms), len(terms))
    slopes = np.vstack(
        [
            whitening @ (np.hstack([point.response[used], effects]) / sigmas[:, None]),
            np.hstack([np.zeros((len(terms), point.response.shape[1])), priors]),
        ]
    )
    basis, moves, blind = decomposed(slopes)
    wanted = np.append(point.response[-1], np.zeros(len(terms)))
    if moves_unseen(wanted, blind):
        return None
    of_noise, of_priors = np.split(basis @ (wanted @ moves), [len(used)])
    parts = np.zeros(len(chosen))
    parts[used] = (whitening @ of_noise) * np.linalg.solve(whitening, of_noise)
    for term, pull in zip(terms, of_priors, strict=True):
        parts[used[list(term.instruments)]] += pull**2 / len(term.instruments)
    return parts

"""One estimate for the whole log, with an interval that allows for the approach's own error.

That error does not shrink with the length of the log. It is measured as the distance from the
fit of all windows together, which is free of it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from estimators.errors import listing
from estimators.results.result import Result

_FIELDS = ("value", "sigma")
_FALSE_ALARM = 1e-3


def as_reference(joint: Result, alone: Result) -> Result:
    """The joint fit, without its intervals if it had to leave out windows that can be solved."""
    lost = joint.windows["status"].str.startswith("no feasible").to_numpy()
    if not (count := np.count_nonzero(lost & alone.windows["converged"].to_numpy())):
        return joint
    reason = (
        f"No common parameters and biases fit {count:,} of the windows, so their means have no "
        "interval. See the estimates by window."
    )

    def withheld(table: pd.DataFrame) -> pd.DataFrame:
        nothing = np.full((3, len(table)), np.nan)
        return with_interval(table, table["value"], *nothing).assign(reason=reason)

    return replace(joint, parameters=withheld(joint.parameters), biases=withheld(joint.biases))


def by_window(
    index: pd.Index, names: pd.Index, values: np.ndarray, sigmas: np.ndarray
) -> pd.DataFrame:
    """Columns are (name, field) or (device, kind, field)."""
    levels = [names.get_level_values(k).repeat(2) for k in range(names.nlevels)]
    columns = pd.MultiIndex.from_arrays(
        [*levels, list(_FIELDS) * len(names)], names=[*names.names, "field"]
    )
    numbers = np.stack([values, sigmas], axis=2).reshape(len(index), 2 * len(names))
    return pd.DataFrame(numbers, index, columns)


def pooled(windows: pd.DataFrame, joint: pd.DataFrame, confidence: float) -> pd.DataFrame:
    """The weighted mean of the windows that give an interval, in the shape of `joint`."""
    values, weights = _weighted(windows)
    seen = weights.any(axis=0)
    # Without any interval, the plain mean; without any value, that of the joint fit.
    plain = pd.DataFrame(values).mean().to_numpy()
    value = np.where(np.isnan(plain), joint["value"], plain)
    value = np.where(seen, np.nansum(weights * values, axis=0) / weights.sum(axis=0), value)
    own = np.sqrt(np.nansum((weights * _field(windows, "sigma")) ** 2, axis=0))
    noise = np.maximum(joint["widening"] * own / weights.sum(axis=0), joint["sigma"])
    sigma = np.hypot(noise, value - joint["value"]).to_numpy()
    half = special.ndtri((1 + confidence) / 2) * sigma
    table = with_interval(joint, value, sigma, value - half, value + half)
    if len(hidden := joint.index[~seen & joint["identifiable"]]):
        table.loc[hidden, "reason"] = (
            f"No window on its own can determine {listing(map(described, hidden), 12)}. "
            "Use the sequential approach, which joins the windows."
        )
    return table


def with_interval(
    joint: pd.DataFrame, value: np.ndarray, sigma: np.ndarray, low: np.ndarray, high: np.ndarray
) -> pd.DataFrame:
    table = joint.assign(value=value, sigma=sigma, low=low, high=high)
    table["identifiable"] = ~np.isnan(sigma)
    if "significant" in table:
        neutral = neutral_values(joint)
        table["significant"] = (low > neutral) | (high < neutral)
    return table


def neutral_values(biases: pd.DataFrame) -> np.ndarray:
    return 1.0 * (biases.index.get_level_values("kind") == "gain")


def described(key: str | tuple[str, str]) -> str:
    return f"the {key[1]} of {key[0]}" if isinstance(key, tuple) else key


def pooling_notes(result: Result, *pairs: tuple[pd.DataFrame, pd.DataFrame]) -> Iterator[str]:
    """For each pair of a pooled table and its table by window."""
    yield from dict.fromkeys(filter(None, [*result.parameters["reason"], *result.biases["reason"]]))
    varying = []
    for table, windows in pairs:
        values, weights = _weighted(windows)
        sigmas = np.maximum(_field(windows, "sigma"), 1e-9 * np.abs(values))
        chi2 = np.nansum(((values - table["value"].to_numpy()) / sigmas) ** 2, axis=0)
        freedom = np.count_nonzero(weights, axis=0) - 1
        varying += list(table.index[(freedom > 0) & (special.chdtrc(freedom, chi2) < _FALSE_ALARM)])
    if varying:
        yield (
            f"The windows disagree on {listing(map(described, varying))} by more than the noise "
            "explains. The pooled value is only their mean: see the estimates by window."
        )


def _field(windows: pd.DataFrame, field: str) -> np.ndarray:
    return windows.to_numpy()[:, _FIELDS.index(field) :: 2]


def _weighted(windows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Values, and weights that are 1 for the best window and 0 for one without an interval."""
    sigmas = np.nan_to_num(_field(windows, "sigma"), nan=np.inf, posinf=np.inf)
    best = sigmas.min(axis=0)
    weights = np.where(sigmas == best, 1.0, (best / sigmas) ** 2)
    return _field(windows, "value"), np.where(np.isfinite(sigmas), weights, 0.0)


def parameter_tables(alone: Result, joint: Result) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Pooled, and by window."""
    names = joint.parameters.index
    values, sigmas = (frame[names].to_numpy() for frame in (alone.values, alone.sigmas))
    windows = by_window(alone.values.index, names, values, sigmas)
    return pooled(windows, joint.parameters, joint.confidence), windows

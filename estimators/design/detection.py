"""The smallest bias that each meter could have without the balances missing it."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from estimators.design.operating import checked_windows, decomposed, operating_point
from estimators.diagnosis.critical import sidak_level
from estimators.errors import InputError
from estimators.linear.local import UNCHECKED
from estimators.problem.build import checked_instruments
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch


def detectability(
    model: Any,
    instruments: Iterable[Instrument],
    readings: Any = None,
    *,
    power: float = 0.9,
    confidence: float = 0.95,
    windows: int = 1,
    parameters: Any = (),
    correlations: Mapping[Any, float] | None = None,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """For each meter, the smallest bias that would be found if all the others were sound.

    A bias is found when that meter fails the measurement test, pooled over the windows, at the
    level that keeps the chance of any false alarm within `1 - confidence`. The plant is taken at
    its median readings, or else at the model's start values. `bias` settings are ignored.

    Args:
        power: The chance of finding a bias of that size.
        windows: How many independent readings of each meter there are.

    Returns:
        By tag, in the instrument's `unit`: its `value`, `sigma` and `smallest_bias`, which is
        infinite if nothing checks it. `detectability` runs from 0 to 1: the root of the share of
        its variance that the balances check. `confused_with` are the meters whose bias would
        explain that smallest one about as well, the likeliest first.
    """
    for name, chance in ("power", power), ("confidence", confidence):
        if not isinstance(chance, Real) or not 0 < float(chance) < 1:
            raise InputError(f"{name} is {chance!r}. Give a fraction, such as 0.9.")
    windows = checked_windows(windows)
    options = {"parameters": parameters, "correlations": correlations, "switches": switches}
    point = operating_point(
        model, checked_instruments(instruments), (), readings, options | {"units": units}
    )
    noisy = point.noisy
    meters = [meter for meter, used in zip(point.instruments, noisy, strict=True) if used]
    sigmas, whitening = point.sigmas[noisy], point.whitening(noisy)
    absorbed = decomposed(whitening @ (point.response[noisy] / sigmas[:, None]))[0]
    # What a bias of one sigma in each meter leaves in the residuals.
    traces = whitening - absorbed @ (absorbed.T @ whitening)
    strength = np.linalg.norm(traces, axis=0)
    share = strength / np.linalg.norm(whitening, axis=0)
    checked = share**2 > UNCHECKED
    traces = traces / np.where(checked, strength, np.inf)

    shift = _shift(sidak_level(1 - confidence, int(checked.sum())), power)
    smallest = np.full(len(meters), np.inf)
    smallest[checked] = shift * sigmas[checked] / strength[checked] / np.sqrt(windows)
    # Blaming another meter instead raises chi-square by this much.
    penalty = shift**2 * (1 - (traces.T @ traces) ** 2)
    rivals = (penalty < special.chdtri(1, 1 - confidence)) & np.outer(checked, checked)
    np.fill_diagonal(rivals, False)
    order = np.argsort(penalty.round(9), axis=1, kind="stable")
    columns = {
        "value": point.values[noisy],
        "sigma": sigmas,
        "smallest_bias": smallest,
        "unit": [meter.unit or "" for meter in meters],
        "detectability": share * checked,
        "confused_with": [
            tuple(meters[j].tag for j in js[own[js]]) for js, own in zip(order, rivals, strict=True)
        ],
    }
    return pd.DataFrame(columns, pd.Index([meter.tag for meter in meters], name="tag"))


def _shift(level: float, power: float) -> float:
    """The mean at which a normal statistic lies beyond plus or minus `level` with that chance."""
    from scipy.optimize import brentq

    def surplus(mean: float) -> float:
        return special.ndtr(mean - level) + special.ndtr(-mean - level) - power

    return 0.0 if surplus(0.0) >= 0 else float(brentq(surplus, 0.0, level + 10))

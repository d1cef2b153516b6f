"""True states: the model solved with its independent quantities as exact inputs."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, listing
from estimators.problem.build import pose, set_up
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch
from estimators.results.assemble import Options, assemble
from estimators.results.result import Result
from estimators.solvers.fit import fit


def true_states(
    model: Any, given: pd.DataFrame, status: pd.DataFrame, switches: Sequence[Switch]
) -> pd.DataFrame:
    """Every quantity by row; NaN where a switch leaves it open."""
    if given.empty:
        raise InputError("operating_point is empty. Give a value for each independent quantity.")
    inputs = [Instrument(name, sigma=0.0) for name in given]
    try:
        setup = set_up(model, inputs, switches=switches)
    except InputError as error:
        message = re.sub(r"^Instrument .*? refers to", "operating_point names", str(error))
        raise InputError(message) from None
    table = pd.concat([given.reset_index(drop=True), status.reset_index(drop=True)], axis=1)
    table = table.loc[:, ~table.columns.duplicated()]
    # A plant that stands still is solved once.
    kind = table.groupby(list(table), dropna=False, sort=False).ngroup().to_numpy()
    first = np.unique(kind, return_index=True)[1]
    with np.errstate(all="ignore"):
        posed = pose(setup, table.iloc[first].set_axis(given.index[first]))
        result = assemble(posed, fit(posed.problem), Options(autocorrelation=False), {})
    _refuse_unsolved(result, kind)
    _refuse_open(result.values[list(setup.model.variables.names)], bool(switches))
    return result.values.iloc[kind].set_axis(given.index)


def _refuse_unsolved(result: Result, kind: np.ndarray) -> None:
    failed = result.windows["status"][~result.windows["converged"]]
    if failed.empty:
        return
    count = np.count_nonzero(~result.windows["converged"].to_numpy()[kind])
    remedy = (
        "If operating_point holds more quantities than are independent, leave one of these out. "
        "Otherwise check its values against the model's limits."
        if count == len(kind)
        else "Make trend and jump_size smaller, or check the values given for that row. "
        "A quantity that follows from the others must be left out of operating_point."
    )
    raise InputError(
        f"The model has no solution in {count:,} of {len(kind):,} rows, first in row "
        f"{failed.index[0]} ({failed.iloc[0]}). {remedy}"
    )


def _refuse_open(variables: pd.DataFrame, switched: bool) -> None:
    """Equipment that is switched off may leave its variables open."""
    missing = variables.isna()
    lacking = missing.all() if switched else missing.any()
    if lacking.any():
        first = missing.loc[:, lacking].any(axis=1).idxmax()
        where = "" if missing.loc[:, lacking].all(axis=None) else f", first in row {first}"
        raise InputError(
            f"operating_point holds too few quantities: it leaves "
            f"{listing(lacking.index[lacking])} open{where}. "
            "Give a value for one of these, and so on until none is left."
        )

"""A simulated log, and the truth behind it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, listing, suggestion
from estimators.problem.build import Setup, set_up
from estimators.problem.instruments import Instrument
from estimators.problem.switches import Switch
from estimators.simulation.checks import over_rows
from estimators.simulation.course import course, jump_rows, named, row_index
from estimators.simulation.meters import Errors, Meters
from estimators.simulation.truth import true_states


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated readings, with everything that a real log would hide.

    Attributes:
        readings: By row, a column for each tag and for the status of each switch.
        truth: By row, the variables and named expressions, as in `Result.values`.
        biases: By device and kind, as in `Result.biases`: the planted offsets and gains, and
            0 or 1 for the others that the instruments estimate. Of one that varies, its mean.
        outliers: By row and tag, whether the reading is an outlier.
        jumps: The first row after each plant-wide jump.
    """

    readings: pd.DataFrame
    truth: pd.DataFrame
    biases: pd.Series
    outliers: pd.DataFrame
    jumps: pd.Index
    _meters: Meters = field(kw_only=True)
    _errors: Errors = field(kw_only=True)
    _status: pd.DataFrame = field(kw_only=True)

    def redraw(self, seed: int, **changes: Any) -> "Simulation":
        """New readings of the same truth. Nothing is solved, so this suits a Monte Carlo study.

        Args:
            seed: For the noise, the outliers and the gaps.
            changes: New values for `offsets`, `gains`, `correlations`, `autocorrelation`,
                `outliers`, `outlier_size` or `gaps`.
        """
        known = [entry.name for entry in fields(Errors)]
        for name in changes.keys() - set(known):
            raise InputError(
                f"redraw cannot change {name!r}.{suggestion(name, known)} "
                f"It takes {listing(known)}. For another truth, simulate again."
            )
        errors = replace(self._errors, **changes)
        return _drawn(self.truth, self.jumps, self._meters, errors, self._status, seed)

    def __repr__(self) -> str:
        rows, tags = self.outliers.shape
        return f"Simulation of {rows:,} rows and {tags:,} tags"


def simulate(
    model: Any,
    instruments: Iterable[Instrument],
    operating_point: Any,
    *,
    rows: int | None = None,
    seed: int = 0,
    start: Any = "2025-01-01",
    interval: Any = "1min",
    trend: float | Mapping[str, float] = 0.02,
    jumps: int | Sequence[int] = 0,
    jump_size: float | Mapping[str, float] | None = None,
    parameters: Mapping[Any, float] | None = None,
    offsets: Mapping[str, Any] | None = None,
    gains: Mapping[str, Any] | None = None,
    correlations: Mapping[Any, float] | None = None,
    autocorrelation: float | Mapping[str, float] = 0.0,
    outliers: float | Mapping[str, float] = 0.0,
    outlier_size: float | Mapping[str, float] = 10.0,
    gaps: float | Mapping[str, float] = 0.0,
    switches: Sequence[Switch] = (),
    status: Any = None,
    units: Mapping[str, str] | None = None,
) -> Simulation:
    """Make true states that obey the model, and readings of them with known faults.

    A size or share is one number for all, or a dict by name that leaves the others at zero.

    Args:
        model: A Pyomo model or block of one steady state. It is never changed.
        instruments: Their sigmas give the noise.
        operating_point: The independent quantities, as a dict or DataFrame. A number moves
            with the trend and the jumps. Values for each row are taken as they are, and NaN
            leaves the quantity to the equations in that row.
        rows: The length of the log, unless something is given for each row.
        seed: The same seed gives the same log.
        start: The time of the first row, unless a Series brings its own index.
        interval: The time between rows.
        trend: The standard deviation of each quantity's slow movement, as a share of its value.
        jumps: How many times all quantities jump at once, or the rows at which they do.
        jump_size: The standard deviation of the levels between jumps, as a share of the value.
            Default: as `trend`.
        parameters: True values that stay constant, where they differ from the model's.
        offsets: By tag or device: a number, or one for each row to make a step or a drift.
        gains: The same for gains; 1.05 reads 5 % high.
        correlations: Correlation coefficients of the noise, by pair of tags.
        autocorrelation: The correlation of each tag's noise between neighbouring rows.
        outliers: The share of readings that are outliers.
        outlier_size: How far an outlier is moved, up or down, in sigmas.
        gaps: The share of readings that are missing. Exact inputs have no gaps or outliers.
        switches: As for `reconcile`.
        status: For each switch's column, its value or its values by row.
        units: As for `reconcile`.

    Raises:
        InputError: If the quantities are too few or too many, or a row has no solution.
    """
    setup = set_up(model, instruments, switches=switches, units=units)
    point, states = named(operating_point, "operating_point"), named(status, "status")
    index = row_index(point | states, rows, start, interval)
    at = jump_rows(jumps, len(index), seed)
    given = course(point, index, trend, at, jump_size, seed)
    for name, value in named(parameters, "parameters").items():
        if name in point:
            raise InputError(f"{name!r} is in both operating_point and parameters. Keep one.")
        given[name] = over_rows(value, index, f"Parameter {name!r}")

    columns = _status_columns(setup, states, index)
    truth = true_states(model, given, columns, setup.switches)
    errors = Errors(offsets, gains, correlations, autocorrelation, outliers, outlier_size, gaps)
    truth, meters = _metered(setup, truth)
    return _drawn(truth, index[at], meters, errors, columns, seed)


def _status_columns(setup: Setup, states: Mapping[str, Any], index: pd.Index) -> pd.DataFrame:
    needed = [switch.column for switch in setup.switches if isinstance(switch, Switch)]
    for name in states.keys() - set(needed):
        raise InputError(f"status names {name!r}, which no switch reads.{suggestion(name, needed)}")
    for name in set(needed) - states.keys():
        raise InputError(f"Say when switch {name!r} is on, with status={{{name!r}: ...}}.")
    columns = {name: over_rows(on, index, f"Status {name!r}") for name, on in states.items()}
    return pd.DataFrame(columns, index)


def _metered(setup: Setup, truth: pd.DataFrame) -> tuple[pd.DataFrame, Meters]:
    names, variables = setup.model.quantity_names, setup.model.variables
    read = [names[k] for k in setup.reads]
    # A mutable parameter that is read as an exact input, but not driven, keeps its value.
    starts = dict(zip(variables.names, variables.start, strict=True))
    truth = truth.assign(**{name: starts.get(name, np.nan) for name in read if name not in truth})
    true = truth[read].to_numpy() * setup.conversion[0] + setup.conversion[1]
    tags = [instrument.tag for instrument in setup.instruments]
    return truth, Meters(setup.instruments, pd.DataFrame(true, truth.index, tags))


def _drawn(
    truth: pd.DataFrame,
    jumps: pd.Index,
    meters: Meters,
    errors: Errors,
    status: pd.DataFrame,
    seed: int,
) -> Simulation:
    readings, biases, wild = meters.read(errors, seed)
    for name in status.columns.difference(readings.columns, sort=False):
        readings[name] = status[name].to_numpy()
    return Simulation(
        readings, truth, biases, wild, jumps, _meters=meters, _errors=errors, _status=status
    )

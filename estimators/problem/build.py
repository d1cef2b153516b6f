"""From what the user passes to a `Problem`."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, listing
from estimators.models.compile import compile_parts
from estimators.models.compiled import CompiledModel
from estimators.models.names import find_quantity
from estimators.models.parts import model_parts
from estimators.objectives import LeastSquares, Loss, loss_of, objectives_by_tag
from estimators.problem.bias_timing import in_time
from estimators.problem.biases import BiasTerm, bias_terms
from estimators.problem.copies import copied_tags
from estimators.problem.correlations import correlations_of
from estimators.problem.functions import WindowFunctions
from estimators.problem.instruments import Instrument
from estimators.problem.problem import Layout, Problem
from estimators.problem.readings import Readings, gather_readings
from estimators.problem.switches import Switch, equations_in_force
from estimators.problem.table import as_frame, column_positions, numeric_columns
from estimators.problem.units import ModelUnits, model_units, unit_conversions, unit_notes
from estimators.problem.views import compact, repeated
from estimators.problem.windows import Windows, group_rows


@dataclass(frozen=True, eq=False)
class Setup:
    """All of a problem that does not depend on the readings."""

    model: CompiledModel
    instruments: tuple[Instrument, ...]
    reads: np.ndarray
    conversion: np.ndarray
    biases: tuple[BiasTerm, ...]
    functions: WindowFunctions
    objective: str
    losses: tuple[tuple[Loss, np.ndarray], ...]
    correlations: Mapping[Any, float] | None
    switches: tuple[Switch, ...]
    units: ModelUnits

    def with_biases(self, biases: Sequence[BiasTerm]) -> "Setup":
        functions = WindowFunctions(self.model, self.reads.tolist(), self.conversion, biases)
        return replace(self, biases=tuple(biases), functions=functions)


@dataclass(frozen=True, eq=False)
class Posed:
    """A problem, with the labels and remarks that its result will carry."""

    problem: Problem
    windows: Windows
    readings: pd.DataFrame  # a column for each instrument
    notes: tuple[str, ...]

    @property
    def times(self) -> np.ndarray | None:
        """The time of each row of the problem, as a number, if the readings are a log."""
        index = self.readings.index
        is_log = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
        return index.asi8[self.windows.rows] if is_log else None


def set_up(
    model: Any,
    instruments: Iterable[Instrument],
    *,
    objective: Any = None,
    parameters: Any = (),
    correlations: Mapping[Any, float] | None = None,
    switches: Sequence[Switch] = (),
    units: Mapping[str, str] | None = None,
) -> Setup:
    """Compile the model and tie the instruments to it."""
    instruments = checked_instruments(instruments)
    exact = [instrument.variable for instrument in instruments if is_input(instrument)]
    parts = model_parts(model)
    compiled = compile_parts(parts, parameters, exact)
    reads = [find_quantity(compiled, i.variable, f"Instrument {i.tag!r}") for i in instruments]
    known_units = model_units(parts, compiled, reads, units)
    conversion = unit_conversions(compiled, known_units, instruments, reads)
    biases = bias_terms(instruments)

    tags = [instrument.tag for instrument in instruments]
    by_objective: dict[Any, list[int]] = {}
    objective = LeastSquares() if objective is None else objective
    for k, own in enumerate(objectives_by_tag(objective, tags)):
        by_objective.setdefault(own, []).append(k)
    return Setup(
        model=compiled,
        instruments=instruments,
        reads=np.array(reads),
        conversion=conversion,
        biases=biases,
        functions=WindowFunctions(compiled, reads, conversion, biases),
        objective=listing(map(repr, by_objective)),
        losses=tuple((loss_of(own), np.array(ks)) for own, ks in by_objective.items()),
        correlations=correlations,
        switches=(switches,) if isinstance(switches, Switch) else tuple(switches),
        units=known_units,
    )


def pose(setup: Setup, readings: Any, window: Any = None) -> Posed:
    """Join a set-up and its readings."""
    frame, tags = as_frame(readings), [instrument.tag for instrument in setup.instruments]
    # The one copy of the readings, so that the user's later changes do not reach it.
    table = pd.DataFrame(numeric_columns(frame, tags).copy(), frame.index.copy(), tags, copy=False)
    windows = group_rows(table.index, window)
    instruments, notes = _with_noise(setup.instruments, table)
    notes = [*_source_notes(setup, frame), *notes]
    if any(term.changes for term in setup.biases):
        terms, table, remarks = in_time(setup.biases, table, windows)
        setup, notes = setup.with_biases(terms), notes + remarks
    idle = {i.device for i in instruments if i.calibrations or i.drift}
    if idle := idle - {i.device for i in instruments if i.bias}:
        notes.append(
            f"No bias is estimated for {listing(sorted(idle, key=str))}, so calibrations and "
            "drift have no effect there."
        )
    gathered = gather_readings(table, instruments, windows)
    layout = _layout(setup)
    in_force = equations_in_force(
        [*layout.equations, *layout.inequalities], setup.switches, frame, windows
    )
    position = {name: k for k, name in enumerate(layout.variables)}
    problem = Problem(
        layout=layout,
        functions=setup.functions,
        instruments=instruments,
        reads=setup.reads,
        reads_variable=np.array([position.get(layout.quantities[k], -1) for k in setup.reads]),
        conversion=setup.conversion,
        relative=np.array([i.relative_sigma or 0.0 for i in instruments], dtype=float),
        typical=_typical(gathered),
        correlations=correlations_of(setup.correlations, tags),
        losses=setup.losses,
        readings=gathered,
        in_force=compact(in_force),
        profile=_profile(layout, len(windows.index)),
    )
    noisy = gathered.present.any(axis=0)
    notes += copied_tags(table if noisy.all() else table.loc[:, noisy])
    if unread := [tags[k] for k in np.flatnonzero(~noisy) if table.iloc[:, k].isna().all()]:
        notes.append(f"There is no reading at all of {listing(unread)}.")
    if left_out := len(frame) - len(windows.rows):
        notes.append(f"{left_out} rows have no window label and were left out.")
    return Posed(problem, windows, table, tuple(notes))


def _source_notes(setup: Setup, frame: pd.DataFrame) -> list[str]:
    """What was assumed in reading and conditioning, and the units that the source states."""
    notes, units = frame.attrs.get("notes", ()), frame.attrs.get("units")
    stated = {}
    if isinstance(units, Mapping) and units:
        tags, columns = [i.tag for i in setup.instruments], frame.columns.tolist()
        for tag, k in zip(tags, column_positions(frame.columns, tags), strict=True):
            if unit := units.get(columns[k]):
                stated[tag] = str(unit)
    return [
        *map(str, notes if isinstance(notes, list | tuple) else [notes]),
        *unit_notes(setup.model, setup.units, setup.instruments, setup.reads.tolist(), stated),
    ]


def checked_instruments(instruments: Iterable[Instrument]) -> tuple[Instrument, ...]:
    given = tuple(instruments) if isinstance(instruments, Iterable) else (instruments,)
    if not given or not all(isinstance(instrument, Instrument) for instrument in given):
        swapped = isinstance(instruments, pd.DataFrame | pd.Series | Mapping)
        hint = " These look like readings: check the order of the arguments." * swapped
        raise InputError(f"instruments must be a list of one or more Instrument objects.{hint}")
    for tag, count in Counter(instrument.tag for instrument in given).items():
        if count > 1:
            raise InputError(
                f"Tag {tag!r} has {count} instruments, so its readings would count {count} times. "
                "Keep one."
            )
    return given


def is_input(instrument: Instrument) -> bool:
    """Whether all its readings are exact."""
    if instrument.sigma is None or instrument.relative_sigma:
        return False
    if not instrument.sigma_by_row:
        return bool(instrument.sigma == 0)
    return bool((np.nan_to_num(np.asarray(instrument.sigma, dtype=float)) == 0).all())


def _with_noise(
    instruments: Sequence[Instrument], table: pd.DataFrame
) -> tuple[tuple[Instrument, ...], list[str]]:
    """Fill in the noise that was not stated."""
    unstated = [i.tag for i in instruments if i.sigma is None and i.relative_sigma is None]
    unstated = [tag for tag in unstated if table[tag].notna().any()]
    if not unstated:
        return tuple(instruments), []
    from estimators.noise import estimate_noise

    sigmas = estimate_noise(table[unstated])
    listed = listing(f"{tag} ({sigmas[tag]:.3g})" for tag in unstated)
    return (
        tuple(
            replace(i, sigma=float(sigmas[i.tag])) if i.tag in sigmas else i for i in instruments
        ),
        [f"The noise was estimated from the readings for {listed}."],
    )


def _layout(setup: Setup) -> Layout:
    model, count = setup.model, len(setup.biases)
    variables, parameters = model.variables, model.parameters
    return Layout(
        variables=variables.names,
        parameters=parameters.names,
        biases=setup.biases,
        start=np.concatenate([variables.start, parameters.start, np.zeros(count)]),
        lower=np.concatenate([variables.lower, parameters.lower, np.full(count, -np.inf)]),
        upper=np.concatenate([variables.upper, parameters.upper, np.full(count, np.inf)]),
        equations=model.equation_names,
        inequalities=model.inequality_names,
        quantities=model.quantity_names,
        quantity_kinds=model.quantity_kinds,
    )


def _profile(layout: Layout, count: int) -> np.ndarray:
    profile = repeated(np.ones(len(layout.shared_names)), count)
    if any(term.profile is not None for term in layout.biases):
        profile = profile.copy()
    for k, term in enumerate(layout.biases, len(layout.parameters)):
        if term.profile is not None:
            profile[:, k] = term.profile
    return profile


def _typical(readings: Readings) -> np.ndarray:
    """The upper quartile of the sizes that are not zero: neither a spike nor a shutdown."""
    sizes = np.vstack([readings.values] + [readings.exact] * readings.any_exact)
    np.fmax(np.abs(sizes, out=sizes), 0.0, out=sizes).sort(axis=0)  # NaN counts as zero
    count = np.count_nonzero(sizes, axis=0)
    quartile = np.minimum(len(sizes) - count + 3 * np.maximum(count - 1, 0) // 4, len(sizes) - 1)
    noise = readings.sigma.min(axis=0, where=readings.present, initial=np.inf)
    return np.maximum(sizes[quartile, np.arange(len(count))], np.nan_to_num(noise, posinf=0.0))

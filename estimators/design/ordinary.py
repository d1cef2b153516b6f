"""Ordinary points of a plant, at which its structure can be read off without fitting anything."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth

from estimators.design.points import irregular_points
from estimators.inference.identifiability import Identifiability, information
from estimators.linear.elimination import Eliminator, equal_rows
from estimators.linear.local import linearise
from estimators.linear.shared import SharedSystem
from estimators.linear.state import State, Status
from estimators.problem.build import Posed, Setup, is_input, pose
from estimators.problem.instruments import Instrument
from estimators.problem.problem import Problem
from estimators.problem.readings import Readings
from estimators.solvers.fitted import Fit
from estimators.solvers.survey import Survey, dependent_equations, survey

_NOISE = 1e-4  # of a reading's size; structure does not depend on it
_MOST_MODES = 64


@dataclass(frozen=True, eq=False)
class OrdinaryPoints:
    """A mode is a set of windows in which the same equations hold. The commonest comes first."""

    posed: Posed
    fit: Fit  # has a window for each point, whose readings obey the model exactly
    modes: list[np.ndarray]  # the windows of `posed`
    firsts: np.ndarray  # each mode's first point


def blank_readings(setup: Setup) -> pd.DataFrame:
    """One row with no reading, in which all equipment is on."""
    row = dict.fromkeys((instrument.tag for instrument in setup.instruments), np.nan)
    return pd.DataFrame([row | {getattr(switch, "column", ""): 1.0 for switch in setup.switches}])


def ordinary_points(setup: Setup, readings: Any, window: Any) -> OrdinaryPoints:
    """Enough points to show all that a moving plant could, and no more than there are windows."""
    planned = readings is None
    # What can be found of a constant bias can be found of each of its periods.
    steady = tuple(replace(term, calibrations=(), drift=None) for term in setup.biases)
    setup = replace(setup, instruments=tuple(map(_plain, setup.instruments)), biases=steady)
    posed = pose(setup, blank_readings(setup)) if planned else pose(setup, readings, window)
    problem, layout = posed.problem, posed.problem.layout
    if planned:
        # A start of zero is a default, and no hint of where the plant runs.
        start = np.where(layout.start == 0, np.nan, layout.start)
        problem = replace(problem, layout=replace(layout, start=start))
    surveyed = survey(problem)

    modes = sorted((ws for _, ws in equal_rows(problem.in_force)), key=len, reverse=True)
    modes, levels = modes[:_MOST_MODES], problem.readings.levels()
    read = [planned | ~np.isnan(levels[ws]).all(axis=0) for ws in modes]

    def examined(count: int) -> OrdinaryPoints:
        chosen = [
            np.zeros(count, dtype=int) if planned else _varied(problem.readings.exact, ws, count)
            for ws in modes
        ]
        counts, windows = [len(ws) for ws in chosen], np.concatenate(chosen)
        fit = _as_fit(
            surveyed, windows, irregular_points(surveyed, windows), np.repeat(read, counts, 0)
        )
        return OrdinaryPoints(posed, fit, modes, np.cumsum(counts) - counts)

    # A log's exact inputs need not be ordinary, so there the next point may still show more.
    if not layout.shared_names or not np.isnan(problem.readings.exact).all():
        return examined(2 * len(layout.shared_names) + 1)
    count, fewer = 2, examined(1)
    while _determined(more := examined(count)) > _determined(fewer):
        count, fewer = 2 * count, more
    return more


def _determined(points: OrdinaryPoints) -> int:
    """How many combinations of parameters and biases the readings see."""
    system = points.fit.identifiability.system
    return system.solve(np.zeros((0, len(system.raw)))).spread.shape[1]


def _plain(instrument: Instrument) -> Instrument:
    """With noise that needs no readings to be known."""
    noise: dict[str, Any] = {"sigma": 0.0} if is_input(instrument) else {"relative_sigma": _NOISE}
    return Instrument(instrument.tag, instrument.variable, unit=instrument.unit, **noise)


def _varied(exact: np.ndarray, windows: np.ndarray, count: int) -> np.ndarray:
    """Some of the windows, with as many different exact inputs as they offer."""
    inputs = np.nan_to_num(exact[windows][:, ~np.isnan(exact).all(axis=0)], nan=np.inf)
    different = np.unique(inputs, axis=0, return_index=True)[1] if inputs.size else np.zeros(1, int)
    different = np.random.default_rng(0).permutation(different)
    return windows[np.resize(different, min(count, len(windows)))]


def _as_fit(surveyed: Survey, windows: np.ndarray, points: np.ndarray, read: np.ndarray) -> Fit:
    problem, layout = surveyed.problem.take(windows), surveyed.problem.layout
    [true] = problem.functions.true(points)
    exact = np.array([is_input(instrument) for instrument in problem.instruments])
    usual = np.fmax(np.nanmax(np.abs(true), axis=0), problem.typical)
    readings = Readings(
        values=np.where(read & ~exact, true, np.nan),
        sigma=np.tile(_NOISE * usual, (len(windows), 1)),
        owner=np.arange(len(windows)),
        exact=np.where(read & exact, true, np.nan),
    )
    problem = replace(problem, readings=readings, relative=0 * problem.relative)
    start = surveyed.start.take(windows)
    enforced = start.enforced.copy()
    enforced[:, layout.reading_rows] = False
    enforced[:, layout.equation_rows] = problem.in_force[:, layout.equation_rows]
    dependent: dict[int, dict[int, float]] = {}
    for _, ks in equal_rows(problem.in_force):
        scales, part = surveyed.eliminator.scales, problem.take(ks[:1])
        aside = dependent_equations(part, scales, points[ks[0]], enforced[ks[0]])
        enforced[ks[:, None], sorted(aside)] = False
        dependent |= aside
    enforced[:, layout.reading_rows] = read & exact
    state = replace(
        start,
        shared=points[0, layout.shared],
        variables=points[:, layout.local],
        level=true,
        pinned=problem.exact_variables,
        enforced=enforced,
        status=np.full(len(windows), Status.CONVERGED),
    )
    found = _structure(problem, state, surveyed.eliminator)
    return Fit(replace(surveyed, problem=problem, dependent=dependent), state, found)


def _structure(problem: Problem, state: State, eliminator: Eliminator) -> Identifiability:
    """What `identify` would find if there were no noise."""
    layout, count = problem.layout, len(state.shared)
    scale, nothing = eliminator.scales.columns[layout.shared], np.zeros((0, count))
    chunks = linearise(problem, state, eliminator, information) if count else ()
    system = sum(map(SharedSystem.of, chunks), SharedSystem.empty(count))
    open_ = system.with_priors(layout, state.shared, scale).solve(nothing).open
    moved = (open_ * system.length[:, None])[layout.is_bias]
    moved = np.where(np.abs(moved) > 1e-7, moved, 0.0)
    of_biases = open_ @ orth(moved.T, rcond=1e-9) if moved.any() else nothing.T
    of_biases = of_biases / np.abs(of_biases[layout.is_bias]).max(axis=0, initial=1e-300)
    return Identifiability(
        system=system,
        open=open_ / np.abs(open_).max(axis=0, initial=1e-300),
        unsettled=of_biases,
        weak=0,
        loose=0,
        held=(layout.is_bias[:, None] * of_biases).T,
        false_information=nothing,
        parameter_shares=np.zeros(len(layout.parameters)),
    )

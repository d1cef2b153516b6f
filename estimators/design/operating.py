"""How each meter answers the plant's free moves, at one operating point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from estimators.design.ordinary import blank_readings
from estimators.errors import InputError, listing
from estimators.inference.identifiability import information
from estimators.linear.elimination import equal_rows
from estimators.linear.local import linearise
from estimators.problem.build import Setup, is_input, pose, set_up
from estimators.problem.correlations import Correlations
from estimators.problem.instruments import Instrument
from estimators.problem.problem import Problem
from estimators.problem.readings import Readings
from estimators.problem.table import as_frame
from estimators.solvers.fit import fit
from estimators.solvers.survey import column_medians

RANK = 1e-9  # singular values below this, for columns of length one, are zero
_TURNDOWN = 1e-2  # relative noise stops shrinking below this share of the usual reading
_FAR = 0.5  # a fit that moves a reading by this share is not of the same plant


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """By instrument, in its own unit: first those installed, then the others."""

    instruments: tuple[Instrument, ...]  # with their noise stated, and without biases
    values: np.ndarray
    sigmas: np.ndarray  # of one reading
    response: np.ndarray  # to each move that the equations allow, parameters included
    noisy: np.ndarray  # installed, read and not exact
    located: np.ndarray  # its value is known: from the readings, or as a start value
    curved: bool  # the response depends on the point
    correlations: Correlations

    def whitening(self, chosen: np.ndarray) -> np.ndarray:
        """The symmetric matrix that makes the standardised errors of `chosen` independent."""
        matrix, linked = np.eye(len(chosen)), self.correlations.linked
        if len(linked):
            matrix[np.ix_(linked, linked)] = self.correlations.whitening(chosen[None])[0]
        return matrix[np.ix_(chosen, chosen)]


def checked_windows(windows: Any) -> int:
    if isinstance(windows, bool) or not isinstance(windows, Integral) or int(windows) < 1:
        raise InputError(f"windows is {windows!r}. Give a whole number, 1 or more.")
    return int(windows)


def decomposed(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An orthonormal basis of the columns, the moves that give it, and the moves with no effect."""
    length = np.linalg.norm(slopes, axis=0)
    length, count = np.where(length > 0, length, 1.0), slopes.shape[1]
    padding = np.zeros((max(count - len(slopes), 0), count))
    left, sizes, axes = np.linalg.svd(np.vstack([slopes / length, padding]), full_matrices=False)
    seen, axes = sizes > RANK, axes.T
    blind = np.where(np.abs(axes) > RANK, axes, 0.0)[:, ~seen] / length[:, None]
    return left[: len(slopes), seen], axes[:, seen] / sizes[seen] / length[:, None], blind


def moves_unseen(response: np.ndarray, blind: np.ndarray) -> np.ndarray:
    """Whether what has this response changes along a move that no meter sees."""
    return (np.abs(response @ blind) > 1e-7 * (np.abs(response) @ np.abs(blind))).any(axis=-1)


def operating_point(
    model: Any,
    installed: Sequence[Instrument],
    others: Sequence[Instrument],
    readings: Any,
    options: Mapping[str, Any],
) -> OperatingPoint:
    """At the fit to the median readings of the commonest mode, or else at the start values."""
    setup = set_up(model, [_steady(i) for i in (*installed, *others)], **options)
    blank = dict.fromkeys((i.tag for i in others), np.nan)
    curved = bool(setup.functions.curved_rows.any())
    matters = curved or any(
        i.relative_sigma or (others and i.bias in ("gain", "both")) for i in (*installed, *others)
    )
    frame = _at_start(setup, len(installed), matters) if readings is None else as_frame(readings)
    with np.errstate(all="ignore"):
        problem = _snapshot(pose(setup, frame.assign(**blank)).problem)
        found = fit(problem)
        solved, problem, state = found.solved()
        if not len(solved):
            raise InputError(
                "No operating point was found near the readings or start values. "
                "Give readings that `reconcile` can solve."
            )
        [chunk] = linearise(problem, state, found.eliminator, information)
    [local] = chunk.groups
    [[values]] = problem.functions.true(problem.points(state.variables, state.shared))
    response, elimination = local.response[0, :, :-1], local.elimination
    # Equations in the parameters alone leave them fewer moves.
    rows = elimination.plan.dependent_rows
    binding = elimination.leftover()[0, :, :-1] / chunk.evaluation.row_sizes[rows]
    if len(binding := binding[np.abs(binding).max(axis=1, initial=0.0) > 1e-8]):
        own, shared = np.hsplit(response, [elimination.free])
        response = np.hstack([own, shared @ null_space(binding, rcond=1e-8)])

    noisy = problem.readings.present[0]
    read = np.where(noisy, problem.readings.values[0], values)
    far = np.abs(values - read) > _FAR * np.abs(read) + 5 * problem.readings.sigma[0]
    if far.any() and matters:
        given = "start values" if readings is None else "usual readings"
        raise InputError(
            f"The {given} of {listing(np.array(problem.tags)[far])} are far from obeying the "
            "equations, so they do not say where the plant runs. Give sound readings, such as one "
            "typical snapshot."
        )
    level = np.maximum(np.abs(values), _TURNDOWN * problem.typical)
    sigmas = np.hypot(problem.readings.sigma[0], problem.relative * level)
    unseen = moves_unseen(response, decomposed(response[noisy] / sigmas[noisy, None])[2])
    located = ~unseen | (np.abs(problem.functions.true(problem.layout.start[None])[0][0]) > 0)
    return OperatingPoint(
        problem.instruments, values, sigmas, response, noisy, located, curved, problem.correlations
    )


def _steady(instrument: Instrument) -> Instrument:
    """Without biases, and with the usual one of sigmas that vary by row."""
    sigma = instrument.sigma
    if instrument.sigma_by_row:
        sizes = np.asarray(sigma, dtype=float)
        sigma = float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 0.0
    return Instrument(
        instrument.tag,
        instrument.variable,
        sigma=sigma,
        relative_sigma=instrument.relative_sigma,
        unit=instrument.unit,
    )


def _at_start(setup: Setup, installed: int, matters: bool) -> pd.DataFrame:
    """What the installed meters would read at the model's start values, if the point `matters`."""
    model, meters = setup.model, setup.instruments[:installed]
    if silent := [i.tag for i in meters if i.sigma is None and i.relative_sigma is None]:
        raise InputError(f"The noise of {listing(silent)} is not stated. Give it, or readings.")
    start = np.append(model.variables.start, model.parameters.start)
    true = setup.functions.true((start if matters else np.nan_to_num(start))[None])[0][
        0, :installed
    ]
    lacking = ~np.isfinite(true) | (not np.nan_to_num(start).any())
    if matters and lacking.any():
        tags = listing(meter.tag for meter, lacks in zip(meters, lacking, strict=True) if lacks)
        raise InputError(
            "The answer depends on where the plant runs, and the model has no start value for "
            f"{tags}. Give readings, such as one typical snapshot, or start values."
        )
    return blank_readings(setup).assign(**dict(zip((i.tag for i in meters), true, strict=False)))


def _snapshot(problem: Problem) -> Problem:
    windows = max((ws for _, ws in equal_rows(problem.in_force)), key=len)
    usual = column_medians(problem.readings.levels()[windows])[None]
    exact = np.array([is_input(instrument) for instrument in problem.instruments])
    readings = Readings(
        values=np.where(exact, np.nan, usual),
        sigma=problem.readings.sigma[:1],
        owner=np.zeros(1, dtype=int),
        exact=np.where(exact, usual, np.nan),
    )
    return replace(problem.take(windows[:1]), readings=readings)

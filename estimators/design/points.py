"""Irregular points that obey a model's equations.

No flow at all obeys most balances, and hides their structure. So where values collapse on the way
to the equations, smaller shifts and other origins are tried, and the fullest point is kept.
"""

import numpy as np

from estimators.errors import InputError
from estimators.linear.state import Scales
from estimators.problem.problem import Layout, Problem
from estimators.solvers.scaling import wobble
from estimators.solvers.settle import settle
from estimators.solvers.survey import Survey

_SPREAD = 0.1  # how far the points lie from the usual one, as a share of each value
_SETTLED = 1e-10
_SHIFTS = 4
_ORIGINS = 8


def irregular_points(surveyed: Survey, windows: np.ndarray) -> np.ndarray:
    """A point for each window. The first settles the parameters for all."""
    problem, start, sizes = surveyed.problem, surveyed.start, surveyed.eliminator.scales.columns
    layout, shared = problem.layout, start.shared
    points = np.empty((len(windows), len(layout.start)))
    firsts: dict[bytes, np.ndarray] = {}  # the variables at each mode's first point
    for k, window in enumerate(windows):
        pinned, equations = start.pinned[window], np.zeros(start.enforced.shape[1])
        equations[layout.equation_rows] = problem.in_force[window, layout.equation_rows]
        mode, reference = equations.tobytes(), surveyed.reference[window]
        found: list[np.ndarray] = []
        # Exact inputs keep their values, unless the equations leave them no choice.
        for held in pinned, np.zeros_like(pinned):
            movable = np.append(~held, ~layout.is_bias & (k == 0))
            for attempt in range(_ORIGINS):
                seed = _ORIGINS * k + attempt
                origin = _elsewhere(layout, seed) if attempt else firsts.get(mode, reference)
                usual = np.append(np.where(pinned, start.variables[window], origin), shared)
                found += _near(problem, usual, sizes, equations, movable, seed)
                if found and (mode in firsts or not problem.functions.curved_rows.any()):
                    break
                if found and found[-1][layout.local][~held].all():
                    break
            if found or not pinned.any():
                break
        if not found:
            raise InputError(
                surveyed.trouble
                or "No point was found that obeys the equations. Give the variables start values."
            )
        points[k] = max(found, key=np.count_nonzero)
        firsts.setdefault(mode, points[k, layout.local])
        shared = points[k, layout.shared]
    return points


def _elsewhere(layout: Layout, seed: int) -> np.ndarray:
    """The model's start values, and for the rest any positive values within the bounds."""
    start, lower, upper = (
        part[layout.local] for part in (layout.start, layout.lower, layout.upper)
    )
    size = 0.2 + np.abs(wobble(len(start), seed))
    margin = 0.4 * size * np.minimum(upper - lower, 1.0)
    return np.where(np.abs(start) > 0, start, np.clip(size, lower + margin, upper - margin))


def _near(
    problem: Problem,
    usual: np.ndarray,
    sizes: np.ndarray,
    equations: np.ndarray,
    movable: np.ndarray,
    seed: int,
) -> list[np.ndarray]:
    """The point near `usual` at which the fewest values shrink, or none."""
    found: list[tuple[int, np.ndarray]] = []
    at_zero = np.abs(usual) <= 1e-9 * sizes
    for attempt in range(_SHIFTS):
        irregular = wobble(len(usual), _SHIFTS * seed + attempt + 1)
        shift = np.where(at_zero, sizes * np.abs(irregular), usual * irregular)
        moved = usual + _SPREAD / 4**attempt * shift * movable
        point = _onto(problem, moved, np.abs(moved), equations, movable)
        if point is None:  # some values must grow many times over
            point = _onto(problem, moved, sizes, equations, movable)
        if point is not None:
            shrunk = np.abs(point) < np.array([[0.2], [1e-6]]) * np.abs(moved * ~at_zero)
            found.append((int(shrunk.sum()), point))
            if not shrunk.any():
                break
    return [min(found, key=lambda pair: pair[0])[1]] if found else []


def _onto(
    problem: Problem,
    start: np.ndarray,
    size: np.ndarray,
    equations: np.ndarray,
    movable: np.ndarray,
) -> np.ndarray | None:
    """The point on the equations that is nearest, counting in units of `size`, if one is found."""
    rows = problem.functions.rows
    values, slopes = (
        np.abs(np.nan_to_num(a[0], posinf=0.0, neginf=0.0)) for a in rows.with_jacobian(start[None])
    )
    terms = values + rows.pattern.summing @ (slopes * size[rows.pattern.columns])
    scales = Scales(size, np.where(terms > 0, terms, 1.0))
    point, residuals = settle(
        problem, scales, start, equations, 0 * equations, movable, bounded=False, patience=1e-8
    )
    # What the equations force to zero must not keep a slope from rounding.
    point = np.where(np.abs(point) < _SETTLED * size, 0.0, point)
    return point if np.abs(residuals).max(initial=0.0) < _SETTLED else None

"""Irregular points that obey a model's equations.

No flow at all obeys most balances, and hides their structure. So where values collapse on the way
to the equations, other origins are tried, and the fullest point is kept.
"""

import numpy as np

from estimators.errors import InputError
from estimators.problem.problem import Layout
from estimators.solvers.nearby import nearby
from estimators.solvers.scaling import wobble
from estimators.solvers.survey import Survey

_SPREAD = 0.1  # how far the points lie from the usual one, as a share of each value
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
                found += nearby(problem, usual, sizes, equations, movable, seed, _SPREAD)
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

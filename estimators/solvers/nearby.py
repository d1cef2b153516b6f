"""An irregular point near a given one that obeys the equations.

No flow at all obeys most balances, and hides their structure. So where values collapse on the way
to the equations, smaller shifts are tried.
"""

import numpy as np

from estimators.linear.state import Scales
from estimators.problem.problem import Problem
from estimators.solvers.scaling import wobble
from estimators.solvers.settle import settle

_SETTLED = 1e-10
_SHIFTS = 4


def nearby(
    problem: Problem,
    usual: np.ndarray,
    sizes: np.ndarray,
    equations: np.ndarray,
    movable: np.ndarray,
    seed: int,
    spread: float,
) -> list[np.ndarray]:
    """The point near `usual` at which the fewest values shrink, or none.

    `spread` is the largest shift, as a share of each value.
    """
    found: list[tuple[int, np.ndarray]] = []
    at_zero = np.abs(usual) <= 1e-9 * sizes
    for attempt in range(_SHIFTS):
        irregular = wobble(len(usual), _SHIFTS * seed + attempt + 1)
        shift = np.where(at_zero, sizes * np.abs(irregular), usual * irregular)
        moved = usual + spread / 4**attempt * shift * movable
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

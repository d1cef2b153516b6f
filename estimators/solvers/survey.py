"""What is learnt before optimising: scales, start values, and the dependent equations."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf
from scipy.sparse.linalg import splu

from estimators.errors import InputError, listing
from estimators.linear.elimination import Eliminator, equal_rows
from estimators.linear.state import Evaluation, Scales, State, Status
from estimators.problem.problem import Problem
from estimators.problem.views import compact, repeated, take_rows
from estimators.solvers.settle import DENSE, dense_matrix
from estimators.solvers.start import at_readings, column_medians, explore


@dataclass(frozen=True, eq=False)
class Survey:
    problem: Problem  # with a typical size for every instrument
    eliminator: Eliminator
    start: State
    reference: np.ndarray  # for each window, the variables at the plant's usual readings
    # Each equation that was set aside, as a combination of those that were kept.
    dependent: dict[int, dict[int, float]]
    trouble: str | None  # why no point was found that obeys the equations
    astray: bool = False  # whether the start is far from the readings


def survey(problem: Problem) -> Survey:
    """Raises InputError for linear equations that contradict each other."""
    layout, levels = problem.layout, problem.readings.levels()
    references, mode = list[np.ndarray](), np.zeros(len(problem), dtype=int)
    enforced = np.zeros((len(problem), problem.functions.rows.pattern.shape[0]), dtype=bool)
    enforced[:, layout.reading_rows] = ~np.isnan(problem.readings.exact)
    dependent: dict[int, dict[int, float]] = {}
    all_scales, trouble, astray = [], None, False
    for _, windows in equal_rows(problem.in_force):
        weights = np.zeros(enforced.shape[1])
        weights[layout.equation_rows] = problem.in_force[windows[0], layout.equation_rows]
        point, scales, generic, failure, far = explore(
            problem, weights, column_medians(take_rows(levels, windows))
        )
        aside = dependent_equations(problem.take(windows[:1]), scales, generic, weights > 0)
        weights[list(aside)] = 0
        enforced[windows] |= weights > 0
        mode[windows] = len(references)
        references.append(point[layout.local])
        dependent |= aside
        all_scales.append(scales)
        trouble, astray = trouble or failure, astray or far

    scales = Scales(
        np.max([s.columns for s in all_scales], axis=0),
        np.max([s.rows for s in all_scales], axis=0),
    )
    typical = np.where(problem.typical > 0, problem.typical, scales.rows[layout.reading_rows])
    problem = replace(problem, typical=typical)
    reference = np.array(references)[mode] if mode.any() else repeated(references[0], len(mode))
    usable = (levels > 0) | (levels < 0)
    start = State(
        shared=point[layout.shared],
        variables=at_readings(problem, reference, levels),
        level=levels if usable.all() else np.where(usable, levels, typical),
        pinned=problem.exact_variables,
        enforced=compact(enforced),
        status=np.full(len(problem), Status.INFEASIBLE),
        by_ipopt=np.zeros(len(problem), dtype=bool),
    )
    return Survey(
        problem, Eliminator(problem, scales), start, reference, dependent, trouble, astray
    )


def dependent_equations(
    problem: Problem, scales: Scales, point: np.ndarray, equations: np.ndarray
) -> dict[int, dict[int, float]]:
    """Curved equations are set aside before linear ones, which keep their meaning at no flow."""
    layout, pattern = problem.layout, problem.functions.rows.pattern
    nothing = np.zeros((1, 0))
    pinned = np.zeros((1, len(layout.variables)), dtype=bool)
    state = State(
        point[layout.shared],
        point[None, layout.local],
        nothing,
        pinned,
        equations[None],
        nothing,
        nothing,
    )
    at = Evaluation(problem, state, scales)
    if at.broken[0] or _plainly_independent(problem, at):
        return {}
    [(_, elimination)] = Eliminator(problem, scales, problem.functions.curved_rows)(at)
    plan = elimination.plan
    left = elimination.leftover()[0] / at.row_sizes[plan.dependent_rows]
    # A row that still says something about the parameters is no mere repeat.
    repeats = np.abs(left[:, :-1]).max(axis=1, initial=0.0) < 1e-8
    if not repeats.any():
        return {}

    slopes = pattern.matrix(at.entries[:, 0])[:, [pivot.column for pivot in plan.pivots]]
    factors = splu(slopes[plan.pivot_rows].T.tocsc()) if plan.pivots else None
    dependent = {}
    for row in plan.dependent_rows[repeats].tolist():
        shares = factors.solve(slopes[[row]].toarray()[0]) if factors else np.zeros(0)
        part = np.abs(shares) * at.row_sizes[plan.pivot_rows, 0] > 1e-8 * at.row_sizes[row, 0]
        dependent[row] = dict(zip(plan.pivot_rows[part].tolist(), shares[part], strict=True))
    _refuse_contradictions(problem, at, dependent)
    return dependent


def _plainly_independent(problem: Problem, at: Evaluation) -> bool:
    """Whether the least singular value is so large that no elimination could lose a row."""
    pattern, [equations] = problem.functions.rows.pattern, at.enforced
    if pattern.shape[1] >= DENSE or not 0 < equations.sum() < DENSE:
        return False
    slopes = (dense_matrix(pattern, at.entries[:, 0]) / at.row_sizes)[
        equations, problem.layout.local
    ]
    _, failed = dpotrf(slopes @ slopes.T - 1e-10 * np.eye(len(slopes)))
    return not failed


def _refuse_contradictions(
    problem: Problem, at: Evaluation, dependent: dict[int, dict[int, float]]
) -> None:
    residuals, terms = at.residuals[:, 0], at.terms[:, 0]
    guilty: set[int] = set()
    for row, shares in dependent.items():
        gap = residuals[row] - sum(share * residuals[k] for k, share in shares.items())
        size = terms[row] + sum(abs(share) * terms[k] for k, share in shares.items())
        if abs(gap) > 1e-10 * size and not problem.functions.curved_rows[[row, *shares]].any():
            guilty |= {row, *shares}
    if guilty:
        names = listing((repr(problem.row_names[row]) for row in sorted(guilty)), most=None)
        raise InputError(f"These equations contradict each other: {names}. Correct or remove one.")

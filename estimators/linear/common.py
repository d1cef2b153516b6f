"""Dense factors of one mean window, which stand in for those of its neighbours."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.linear.dense import factor, squares
from estimators.linear.elimination import Eliminator
from estimators.linear.pivots import Plan
from estimators.linear.state import Evaluation, State
from estimators.problem.misfit import Weights
from estimators.problem.problem import Problem

_SAMPLE = 48  # windows whose slopes are averaged


@dataclass(frozen=True, eq=False)
class CommonFactors:
    """Newton's step on a window's optimality conditions, as matrices in the user's units.

    Each of their rows is a step: the move of the variables, the pull that is then left on the
    shared unknowns, and the change in the multiplier of each row of the model.
    """

    plan: Plan
    of_gradient: np.ndarray  # for a unit of pull that the multipliers leave on each unknown
    of_rows: np.ndarray  # for a unit of an equation's residual, or of a reading's pull
    of_shared: np.ndarray  # for a unit move of each shared unknown
    weights: np.ndarray  # of the readings
    leverage: np.ndarray  # of the readings on their own fit

    def correction(self, weights: Weights) -> np.ndarray:
        """The factor on a reading's pull that makes up for a weight of its own, or for a gap."""
        per_weight = self.leverage / np.where(self.weights > 0, self.weights, 1.0)
        return 1 / np.maximum(1 - self.leverage + per_weight * weights.diagonal, 0.1)


def common_factors(
    problem: Problem, state: State, eliminator: Eliminator, weights: Weights, plan: Plan | None
) -> CommonFactors | None:
    """For windows of one structure. None if the equations of their mean cannot be solved."""
    layout, pattern = problem.layout, problem.functions.rows.pattern
    few = np.linspace(0, len(problem) - 1, _SAMPLE).astype(int)
    sample = replace(problem.take(few), profile=np.ones((_SAMPLE, len(state.shared))))
    usual = replace(state.take(few), shared=state.shared * problem.profile.mean(axis=0))
    at = Evaluation(sample, usual, eliminator.scales)
    sound = np.flatnonzero(~at.broken)
    if not len(sound):
        return None
    plan = plan or eliminator.plan_for(at, sound[len(sound) // 2])
    slopes = np.zeros(pattern.shape)
    slopes[pattern.rows, pattern.columns] = at.entries[:, sound].mean(axis=1)
    own, readings = slopes[:, layout.local], slopes[layout.reading_rows]

    # By row: the scaled move that removes a unit of its residual.
    repair, basic = np.zeros(own.shape), np.array([p.column for p in plan.pivots], dtype=int)
    try:
        repair[np.ix_(plan.pivot_rows, basic)] = -np.linalg.inv(own[plan.pivot_rows][:, basic]).T
    except np.linalg.LinAlgError:
        return None
    basis = repair.T @ own[:, plan.free]
    basis[plan.free] = np.eye(len(plan.free))
    response, mean = readings[:, layout.local] @ basis, weights.mean()
    # What cancels must be exactly zero, or it would pass for an effect.
    response *= np.abs(response) > 1e-10 * np.abs(readings).sum(axis=1, keepdims=True)
    spread = basis @ factor(mean.roots()[0] @ response[None])[0][0]

    weight = (mean @ np.eye(len(readings))[None])[0]
    exact = state.enforced[0, layout.reading_rows]
    steps = _unit_steps(slopes, weight * np.outer(~exact, ~exact), repair, spread, ~exact)
    scale, rows = eliminator.scales.columns, np.ones(pattern.shape[0])
    steps *= np.concatenate([scale[layout.local], 1 / scale[layout.shared], rows])
    steps *= np.concatenate([scale, rows, 1 / scale[layout.shared]])[:, None]
    leverage = mean.diagonal[0] * squares(readings[:, layout.local] @ spread)
    parts = np.split(steps, np.cumsum(pattern.shape[::-1]))
    return CommonFactors(plan, parts[0], parts[1], parts[2], np.diagonal(weight), leverage)


def _unit_steps(
    slopes: np.ndarray,
    weight: np.ndarray,
    repair: np.ndarray,
    spread: np.ndarray,
    noisy: np.ndarray,
) -> np.ndarray:
    """The rows of `of_gradient`, `of_rows` and `of_shared`, for scaled unknowns.

    The columns of `spread` are the moves of one sigma that obey the equations.
    """
    (rows, unknowns), variables = slopes.shape, len(spread)
    causes = np.eye(2 * unknowns + rows - variables)
    gradient, given, shared = np.split(causes, [unknowns, unknowns + rows], axis=1)
    own, read = slopes[:, :variables], slice(rows - len(weight), rows)
    driven, unbalanced = shared @ slopes[:, variables:].T, given[:, read] * noisy

    moves = (given + driven) @ repair
    pull = unbalanced - (driven[:, read] + moves @ own[read].T) @ weight
    along = (gradient[:, :variables] + pull @ own[read]) @ spread @ spread.T
    pulls = np.zeros(given.shape)
    pulls[:, read] = pull - along @ own[read].T @ weight
    pulls += (gradient[:, :variables] + pulls @ own) @ repair.T
    left = gradient[:, variables:] + pulls @ slopes[:, variables:]
    return np.hstack([moves + along, left, pulls])

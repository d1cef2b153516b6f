"""Dense factors of one mean window, which stand in for those of its neighbours."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimators.linear.dense import factor
from estimators.linear.elimination import Eliminator
from estimators.linear.pivots import Plan
from estimators.linear.state import Evaluation, State
from estimators.problem.misfit import Weights
from estimators.problem.problem import Problem

_SAMPLE = 48  # windows whose slopes are averaged


class Answer(NamedTuple):
    """A step for each window."""

    moves: np.ndarray  # of the scaled variables
    pulls: np.ndarray  # the change in each row's multiplier
    gradient: np.ndarray  # the pull that is then left on the shared unknowns
    lengths: np.ndarray  # in sigmas


@dataclass(frozen=True, eq=False)
class CommonFactors:
    """All in scaled unknowns."""

    plan: Plan
    equations: np.ndarray  # slopes of the plan's pivot rows
    readings: np.ndarray  # slopes of the expected readings
    weights: np.ndarray  # a matrix over the instruments
    repair: np.ndarray  # by pivot row: the move that removes one unit of its residual
    spread: np.ndarray  # by variable: moves of one sigma along the equations
    rows: int

    @classmethod
    def of(
        cls,
        problem: Problem,
        state: State,
        eliminator: Eliminator,
        weights: Weights,
        earlier: "CommonFactors | None" = None,
    ) -> "CommonFactors | None":
        """None if the windows, which must have one structure, have no ordinary mean."""
        few = np.linspace(0, len(problem) - 1, _SAMPLE).astype(int)
        plain = replace(problem.take(few), profile=np.ones((_SAMPLE, len(state.shared))))
        at = state.take(few)
        at = Evaluation(
            plain, replace(at, shared=at.shared * problem.profile.mean(axis=0)), eliminator.scales
        )
        sound = np.flatnonzero(~at.broken)
        if not len(sound):
            return None
        plan = earlier.plan if earlier else eliminator.plan_for(at, sound[len(sound) // 2])
        pattern, local = problem.functions.rows.pattern, problem.layout.local
        slopes = np.zeros(pattern.shape)
        slopes[pattern.rows, pattern.columns] = at.entries[:, sound].mean(axis=1)
        equations, readings = slopes[plan.pivot_rows], slopes[problem.layout.reading_rows]
        basic = [pivot.column for pivot in plan.pivots]
        repair = np.zeros((len(basic), local.stop))
        try:
            repair[:, basic] = -np.linalg.inv(equations[:, basic]).T
        except np.linalg.LinAlgError:
            return None
        basis = repair.T @ equations[:, plan.free]
        basis[plan.free] = np.eye(len(plan.free))

        mean = weights.mean()
        response = readings[:, local] @ basis
        # What cancels must be exactly zero, or it would pass for an effect.
        response *= np.abs(response) > 1e-10 * np.abs(readings).sum(axis=1)[:, None]
        spread = basis @ factor(mean.roots()[0] @ response[None])[0][0]
        matrix = (mean @ np.eye(len(readings))[None])[0]
        return cls(plan, equations, readings, matrix, repair, spread, pattern.shape[0])

    def answer(self, gradient: np.ndarray, values: np.ndarray, unbalanced: np.ndarray) -> Answer:
        """Newton's step, with the shared unknowns held.

        `gradient` is what the rows' multipliers leave on the unknowns, `values` holds the rows'
        residuals, and `unbalanced` is each reading's pull less its multiplier.
        """
        return self._answer(gradient, values[:, self.plan.pivot_rows], unbalanced, 0.0)

    @cached_property
    def following(self) -> Answer:
        """The answer to a unit move of each shared unknown."""
        count = len(self.spread)
        residuals, shift = self.equations[:, count:].T, self.readings[:, count:].T
        nothing = np.zeros((len(shift), self.readings.shape[1]))
        return self._answer(nothing, residuals, 0 * shift, shift)

    def _answer(
        self,
        gradient: np.ndarray,
        residuals: np.ndarray,
        unbalanced: np.ndarray,
        shift: np.ndarray | float,
    ) -> Answer:
        count, readings = len(self.spread), self.readings
        own = np.where(self._moving, gradient[:, :count], 0.0)
        moves = residuals @ self.repair
        shift = shift + moves @ readings[:, :count].T
        amounts = own @ self.spread + (unbalanced - shift @ self.weights) @ self._fitted
        moves += amounts @ self.spread.T
        shift += amounts @ self._fitted.T
        taken = shift @ self.weights
        pulls = np.zeros((len(moves), self.rows))
        pulls[:, self.rows - len(readings) :] = on_readings = unbalanced - taken
        on_equations = (own + on_readings @ readings[:, :count]) @ self.repair.T
        pulls[:, self.plan.pivot_rows] += on_equations
        left = on_readings @ readings[:, count:] + on_equations @ self.equations[:, count:]
        lengths = np.sqrt(np.abs(np.einsum("wi,wi->w", taken, shift)))
        return Answer(moves, pulls, gradient[:, count:] + left, lengths)

    @cached_property
    def _moving(self) -> np.ndarray:
        return self.repair.any(axis=0) | self.spread.any(axis=1)

    @cached_property
    def _fitted(self) -> np.ndarray:
        return self.readings[:, : len(self.spread)] @ self.spread

    def correction(self, weights: Weights) -> np.ndarray:
        """The factor on a reading's pull that makes up for a weight of its own, or for a gap."""
        mean = np.diagonal(self.weights)
        leverage = mean * np.sum(self._fitted**2, axis=1)
        leverage[weights.linked] = 0.0
        per_weight = leverage / np.where(mean > 0, mean, 1.0)
        return 1 / np.maximum(1 - leverage + per_weight * weights.diagonal, 0.1)

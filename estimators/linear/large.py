"""One window with thousands of variables: sparse factors in place of a dense basis."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from estimators.linear.elimination import Eliminator
from estimators.linear.group import Local
from estimators.linear.selected import quadratic_forms
from estimators.linear.state import Evaluation
from estimators.problem.problem import Problem


class LargeLocal(Local):
    """Steps, sigmas, classes and tests come from the factors of the optimality conditions.

    Whatever else is asked of it falls back on the dense arrays of its base class.
    """

    def __init__(self, eliminator: Eliminator, problem: Problem, at: Evaluation, *rest: Any):
        super().__init__(problem, at, *rest)
        [window], plan = self.windows, self.elimination.plan
        self.rows = self.pattern.matrix(self.entries[:, 0])
        self._root = self.root.matrix(0)

        # With the readings taken as equations too, what stays free is unobservable.
        read = copy.copy(at)
        read.enforced = at.enforced.copy()
        read.enforced[window, problem.layout.reading_rows] |= self.root.column_lengths()[0] > 0
        [(_, self._unread)] = eliminator(read, np.arange(len(at.broken)) == window)
        moving = ~at.pinned[window]
        moving[self._unread.plan.free] = False
        self._moving = np.flatnonzero(moving)

        # In units of sigma, and with equations of length one, the pivots are comparable.
        slopes = (self._root @ self.rows)[:, self._moving]
        lengths = np.sqrt((slopes**2).sum(axis=0))
        usual = np.median(lengths[lengths > 0]) if lengths.any() else 1.0
        self._unit = sparse.diags_array(1 / np.where(lengths > 0, lengths, usual))
        self._slopes = slopes @ self._unit
        equations = problem.functions.rows.pattern.matrix(at.entries[:, window])
        equations = equations[plan.pivot_rows][:, self._moving] @ self._unit
        equations = sparse.diags_array(1 / np.sqrt((equations**2).sum(axis=1))) @ equations
        blocks = [[self._slopes.T @ self._slopes, equations.T], [equations, None]]
        self._conditions = sparse.block_array(blocks, format="csc")
        self._lu = splu(self._conditions, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})

    def _solve(self, whitened: np.ndarray) -> np.ndarray:
        """The moves, in sigmas, that best fit whitened columns."""
        sides = np.zeros((self._conditions.shape[0], whitened.shape[1]))
        sides[: len(self._moving)] = self._slopes.T @ whitened
        solution = self._lu.solve(sides)
        solution += self._lu.solve(sides - self._conditions @ solution)
        return solution[: len(self._moving)]

    @cached_property
    def _drives(self) -> np.ndarray:
        """The unknowns' moves for the shared unknowns and the residual, with none of their own."""
        coordinates = np.eye(
            self.elimination.coordinates, self.elimination.shared + 1, -self.elimination.free
        )
        return self.elimination.expand(coordinates[:, :, None])[:, :, 0]

    def _driven(self) -> np.ndarray:
        response, terms = self.rows @ self._drives, abs(self.rows) @ np.abs(self._drives)
        return (response * (np.abs(response) > 1e-11 * terms))[None]

    @cached_property
    def _answers(self) -> np.ndarray:
        return self._solve(self.sides[0])

    def _as_moves(self, answers: np.ndarray) -> np.ndarray:
        moves = np.zeros((self.rows.shape[1], answers.shape[1]))
        moves[self._moving] = self._unit @ answers
        return moves

    @property
    def rank(self) -> np.ndarray:
        return np.array([self.elimination.free - self._unread.free])

    def step(self) -> tuple[np.ndarray, np.ndarray]:
        free = self._as_moves(self._answers)[None, self.elimination.plan.free]
        return free, np.linalg.norm(self._slopes @ self._answers[:, -1:], axis=0)

    def unexplained(self, whitened: np.ndarray) -> np.ndarray:
        return whitened - self._slopes @ self._solve(whitened[0])

    @cached_property
    def reduced(self) -> np.ndarray:
        return self.sides - self._slopes @ self._answers

    @property
    def followed(self) -> np.ndarray:
        """The unknowns' move for each shared unknown, with the window's fit following."""
        return (self._drives - self._as_moves(self._answers))[:, :-1]

    def _leverage(self) -> np.ndarray:
        return self.variances(self._root.T @ self._root @ self.rows)[None]

    def variances(self, rows: sparse.csr_array) -> np.ndarray:
        """Of linear combinations of the unknowns, with the shared ones taken as known."""
        rows = sparse.csr_array(rows[:, self._moving] @ self._unit)
        rows.eliminate_zeros()
        several = np.diff(rows.indptr) > 1
        variances = rows**2 @ self._diagonal
        variances[several] = quadratic_forms(self._lu, rows[several])
        return np.maximum(variances, 0.0)

    @cached_property
    def _diagonal(self) -> np.ndarray:
        return quadratic_forms(self._lu, sparse.eye_array(len(self._moving), format="csr"))

    def unseen(self, rows: sparse.csr_array) -> np.ndarray:
        """Which combinations move in a direction that no reading sees: tried on random ones."""
        coordinates = np.zeros((self._unread.coordinates, 2, 1))
        coordinates[: self._unread.free] = np.random.default_rng(0).uniform(
            1, 2, (self._unread.free, 2, 1)
        )
        moves = self._unread.expand(coordinates)[:, :, 0]
        moves *= np.abs(moves) > 1e-11 * np.abs(moves).max()
        return (np.abs(rows @ moves) > 1e-7 * (abs(rows) @ np.abs(moves))).any(axis=1)

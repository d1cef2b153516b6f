"""The small system that the windows share: their Schur complement, kept as a square root."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from estimators.linear.local import Linearised
from estimators.problem.problem import Layout

OPEN = 1e-7  # a direction with less than this share of its raw effect left is not determined
_BINDING = 1e-8


def triangle(*rows: np.ndarray) -> np.ndarray:
    """The few rows that have the same sum of squares and products as all these."""
    return np.asarray(np.linalg.qr(np.vstack(rows), mode="r"))


@dataclass(frozen=True, eq=False)
class SharedSystem:
    """All in scaled shared unknowns. The last column of each matrix is its right side."""

    data: np.ndarray  # least-squares rows from the readings
    raw: np.ndarray  # each unknown's squared effect before the windows absorb any of it
    binding: np.ndarray  # equations left over for the shared unknowns alone

    @classmethod
    def empty(cls, count: int) -> "SharedSystem":
        return cls(np.zeros((0, count + 1)), np.zeros(count), np.zeros((0, count + 1)))

    @classmethod
    def of(cls, chunk: Linearised) -> "SharedSystem":
        total = cls.empty(len(chunk.state.shared))
        for local in chunk.groups:
            rows = local.elimination.plan.dependent_rows
            left = local.elimination.leftover()
            left /= chunk.evaluation.row_sizes[rows][:, local.windows].T[:, :, None]
            left = left[np.abs(left[:, :, :-1]).max(axis=2, initial=0.0) > _BINDING]
            left /= np.linalg.norm(left[:, :-1], axis=1, keepdims=True)
            left[:, -1] *= -1
            data = local.reduced.reshape(-1, local.reduced.shape[2])
            total += cls(data, np.einsum("wik,wik->k", local.shared, local.shared), left)
        return total

    def __add__(self, other: "SharedSystem") -> "SharedSystem":
        return SharedSystem(
            triangle(self.data, other.data),
            self.raw + other.raw,
            triangle(self.binding, other.binding),
        )

    def with_priors(self, layout: Layout, shared: np.ndarray, scale: np.ndarray) -> "SharedSystem":
        weight = layout.prior_weight
        rows = np.column_stack([np.diag(weight * scale), -weight * shared])[weight > 0]
        return SharedSystem(np.vstack([self.data, rows]), self.raw, self.binding)

    @property
    def length(self) -> np.ndarray:
        """Dividing the columns by this makes them comparable."""
        length = np.sqrt(np.maximum(self.raw, np.sum(self.data[:, :-1] ** 2, axis=0)))
        return np.where(length > 0, length, 1.0)

    def solve(self, held: np.ndarray) -> "SharedSolution":
        """Solve by least squares, with no move along the rows of `held`."""
        count, length = len(self.raw), self.length
        left, sizes, axes = np.linalg.svd(self.binding[:, :-1], full_matrices=False)
        binds = sizes > _BINDING * sizes.max(initial=0.0)
        amounts = (left.T @ self.binding[:, -1])[binds] / sizes[binds]
        rules = np.vstack([axes[binds], held]) / length
        norms = np.linalg.norm(rules, axis=1)
        rules /= norms[:, None]
        needed, allowed = np.zeros(count), np.eye(count)
        if len(rules):
            amounts = np.append(amounts, np.zeros(len(held))) / norms
            needed = np.linalg.lstsq(rules, amounts, rcond=1e-12)[0]
            allowed = null_space(rules, rcond=1e-12)

        slopes = np.vstack([self.data[:, :-1] / length, np.zeros((count, count))])
        target = np.append(self.data[:, -1], np.zeros(count)) - slopes @ needed
        left, sizes, axes = np.linalg.svd(slopes @ allowed, full_matrices=False)
        # However ill-conditioned, a direction is taken if it would remove much of the misfit.
        needs = (sizes > 1e-11) & ((left.T @ target) ** 2 > 25 + 0.1 * target @ target)
        directions, seen = allowed @ axes.T / length[:, None], (sizes > OPEN) | needs
        return SharedSolution(
            needed / length,
            directions[:, seen] / sizes[seen],
            sizes[seen],
            (left.T @ target)[seen],
            directions[:, ~seen],
        )


@dataclass(frozen=True, eq=False)
class SharedSolution:
    needed: np.ndarray  # the move that the binding equations ask for
    spread: np.ndarray  # columns of one sigma each: a root of the covariance
    sizes: np.ndarray  # their singular values
    amounts: np.ndarray  # the best move along each, in sigmas
    open: np.ndarray  # directions that nothing determines, as columns

    def move(self, damping: float = 0.0) -> np.ndarray:
        return self.needed + self.spread @ (self.amounts / (1 + damping / self.sizes**2))

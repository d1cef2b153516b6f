"""How far the readings lie from what a state predicts, and which way the objective pulls."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from estimators.problem.problem import Problem
from estimators.problem.views import repeated, stored_rows

# Beyond this many sigmas, a robust objective's lower weight marks a reading as suspect
# rather than as ordinary noise.
SUSPECT = 3.0
# Relative noise stops shrinking below this share of an instrument's usual reading.
_TURNDOWN = 1e-2


@dataclass(frozen=True, eq=False)
class Weights:
    """For each window a matrix over the instruments: a diagonal, plus one block."""

    diagonal: np.ndarray  # zero for the linked instruments
    linked: np.ndarray
    block: np.ndarray

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        product = self.diagonal[:, :, None] * columns
        if len(self.linked):
            product[:, self.linked] = self.block @ columns[:, self.linked]
        return product

    def squares(self, columns: np.ndarray) -> np.ndarray:
        """The sum of squares in each row of `self @ columns`."""
        squares = self.diagonal**2 * np.einsum("wik,wik->wi", columns, columns)
        squares[:, self.linked] = np.sum((self.block @ columns[:, self.linked]) ** 2, axis=2)
        return squares

    def take(self, windows: np.ndarray) -> "Weights":
        return Weights(self.diagonal[windows], self.linked, self.block[windows])

    def mean(self) -> "Weights":
        diagonal, block = (a.mean(axis=0, keepdims=True) for a in (self.diagonal, self.block))
        return Weights(diagonal, self.linked, block)

    def matrix(self, window: int) -> sparse.csr_array:
        rows, columns = (k.ravel() for k in np.meshgrid(self.linked, self.linked, indexing="ij"))
        shape = (self.diagonal.shape[1],) * 2
        block = sparse.csr_array((self.block[window].ravel(), (rows, columns)), shape)
        return block + sparse.diags_array(self.diagonal[window])

    def transposed(self) -> "Weights":
        return Weights(self.diagonal, self.linked, self.block.mT)

    def column_lengths(self) -> np.ndarray:
        lengths = self.diagonal.copy()
        lengths[:, self.linked] = np.linalg.norm(self.block, axis=1)
        return lengths

    def roots(self) -> tuple["Weights", "Weights"]:
        """`root` with `root.T @ root` equal to this, and the pseudo-inverse of `root.T`."""
        root = np.sqrt(self.diagonal)
        if not len(self.linked):
            return replace(self, diagonal=root), replace(self, diagonal=_reciprocal(root))
        # Equilibrate, since linked instruments may have units many orders apart.
        scale = np.sqrt(np.diagonal(self.block, axis1=1, axis2=2))
        per_scale = _reciprocal(scale)
        sizes, axes = np.linalg.eigh(self.block * per_scale[:, :, None] * per_scale[:, None, :])
        sizes = np.sqrt(np.where(sizes > 1e-13, sizes, 0.0))[:, None, :]
        inverse = (axes * _reciprocal(sizes)) @ axes.mT * per_scale[:, None, :]
        return (
            Weights(root, self.linked, (axes * sizes) @ axes.mT * scale[:, None, :]),
            Weights(_reciprocal(root), self.linked, inverse),
        )


def _reciprocal(numbers: np.ndarray) -> np.ndarray:
    return np.divide(1.0, numbers, out=np.zeros_like(numbers), where=numbers > 1e-300)


def noise(problem: Problem, level: np.ndarray) -> np.ndarray:
    """The sigma of each reading, where `level` holds each window's true values."""
    readings = problem.readings
    if not problem.relative.any():
        return readings.sigma
    true = readings.by_row(np.abs(level))
    if not (true >= _TURNDOWN * problem.typical).all():
        # Without a floor a reading of zero, once fitted, would get infinite weight.
        size = np.abs(readings.values)
        floor = _TURNDOWN * np.where(
            size > 1e-9 * problem.typical, np.minimum(size, problem.typical), problem.typical
        )
        true = np.fmax(true, np.where(readings.sigma > 0, 0.0, floor))
    return np.sqrt(stored_rows(readings.sigma) ** 2 + (problem.relative * true) ** 2)


class Misfit:
    """The objective at given expected readings. Missing readings count as zero everywhere."""

    def __init__(self, problem: Problem, expected: np.ndarray, level: np.ndarray) -> None:
        self._problem, self._readings = problem, problem.readings
        present = self._readings.present
        self._linked = linked = problem.correlations.linked
        with np.errstate(divide="ignore"):  # an exact input has no noise, and is not present
            self.precision = 1.0 / noise(problem, level)
        self.residuals = self._readings.values - self._readings.by_row(expected)
        if not present.all():
            self.precision[~present] = self.residuals[~present] = 0.0
        self.errors = self.residuals * self.precision  # standardised and independent
        self._whitening = np.zeros((len(present), 0, 0))
        if len(linked):
            whitening = problem.correlations.whitening(present)
            self._whitening = whitening * self.precision[:, None, linked]
            self.errors[:, linked] = (self._whitening @ self.residuals[:, linked, None])[..., 0]
        self._loss, self._psi, self.curvature = self._evaluate(self.errors)

    def _evaluate(self, errors: np.ndarray) -> tuple[np.ndarray, ...]:
        if len(self._problem.losses) == 1:
            return self._problem.losses[0][0].evaluate(errors)
        parts = np.empty((3, *errors.shape))
        for loss, columns in self._problem.losses:
            parts[:, :, columns] = loss.evaluate(errors[:, columns])
        return tuple(parts)

    def of_losses(self, field: str) -> np.ndarray:
        """A property of each instrument's loss."""
        values = np.empty(len(self._problem.instruments))
        for loss, columns in self._problem.losses:
            values[columns] = getattr(loss, field)
        return values

    @property
    def objective(self) -> np.ndarray:
        return self._readings.total(np.sum(self._loss, axis=1, where=self._readings.present))

    @property
    def chi2(self) -> np.ndarray:
        return self._readings.total(np.einsum("ri,ri->r", self.errors, self.errors))

    @cached_property
    def pull_by_row(self) -> np.ndarray:
        """Minus the objective's gradient in the expected readings."""
        return self.on_readings(self._psi)

    def on_readings(self, on_errors: np.ndarray) -> np.ndarray:
        """Turn a pull on the standardised errors into one on the expected readings."""
        pull = on_errors * self.precision
        pull[:, self._linked] = (self._whitening.mT @ on_errors[:, self._linked, None])[..., 0]
        return pull

    @property
    def pull(self) -> np.ndarray:
        return self._readings.total(self.pull_by_row)

    @cached_property
    def weight(self) -> np.ndarray:
        """The weight with which least squares would pull as hard on each reading."""
        weight = repeated(self.of_losses("peak"), len(self.errors))
        if not self._problem.robust:
            return weight
        weight = weight.copy()
        np.divide(self._psi, self.errors, out=weight, where=np.abs(self.errors) > 1e-6)
        return np.maximum(weight, 0.0)

    @cached_property
    def trust(self) -> np.ndarray:
        """The share of each reading's information that counts: below 1 only for a suspect."""
        if not self._problem.robust:
            return np.ones_like(self.errors)
        suspect = np.full((1, self.errors.shape[1]), SUSPECT)
        at_suspect = np.maximum(self._evaluate(suspect)[1] / SUSPECT, 0.0)
        share = self.weight / np.maximum(at_suspect, 1e-3 * self.of_losses("peak"))
        return np.where(np.abs(self.errors) > SUSPECT, np.minimum(share, 1.0) ** 2, 1.0)

    def weights(self, by_reading: np.ndarray) -> Weights:
        """Sum weights on the standardised errors into weights on the expected readings."""
        diagonal = self._readings.total(by_reading * self.precision**2)
        diagonal[:, self._linked] = 0.0
        block = self._whitening.mT @ (by_reading[:, self._linked, None] * self._whitening)
        return Weights(diagonal, self._linked, self._readings.total(block))

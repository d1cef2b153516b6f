"""The functions of one window, evaluated for many windows at once.

Every function takes a window's *point*: its variables, then the parameters, then the bias terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from estimators.models.compiled import CompiledModel
from estimators.problem.biases import BiasTerm

_BATCH = 40  # windows for each call into CasADi


class Batched:
    """Calls a CasADi function of dense columns on arrays with a row for each window."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self._widths = [function.nnz_out(k) for k in range(function.n_out())]

    @cached_property
    def _batch(self) -> ca.Function:
        return self.function.map(_BATCH)

    def __call__(self, *arguments: np.ndarray) -> list[np.ndarray]:
        count = len(arguments[0])
        inputs = [np.require(argument, float, ["C", "W"]) for argument in arguments]
        outputs = [np.empty((count, width)) for width in self._widths]
        whole = count - count % _BATCH
        for size, starts in (_BATCH, range(0, whole, _BATCH)), (1, range(whole, count)):
            if starts:
                # Buffers let CasADi read and write the arrays in place.
                buffer, run = (self._batch if size > 1 else self.function).buffer()
                for start in starts:
                    for arrays, attach in (inputs, buffer.set_arg), (outputs, buffer.set_res):
                        for k, array in enumerate(arrays):
                            if array.size:
                                attach(k, array[start : start + size].data)
                    run()
        return outputs


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where a sparse matrix has entries, row by row."""

    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, int]

    @cached_property
    def row_starts(self) -> np.ndarray:
        return np.searchsorted(self.rows, np.arange(self.shape[0] + 1))

    @cached_property
    def summing(self) -> sparse.csr_array:
        """Multiplies an array with a row for each entry into sums for each matrix row."""
        entries = np.arange(len(self.rows))
        shape = (self.shape[0], len(entries))
        return sparse.csr_array((np.ones(len(entries)), entries, self.row_starts), shape)

    def row_max(self, entries: np.ndarray) -> np.ndarray:
        """The largest entry of each row, for entries that are not negative."""
        largest = np.zeros((self.shape[0], *entries.shape[1:]))
        filled = np.diff(self.row_starts) > 0
        if filled.any():
            largest[filled] = np.maximum.reduceat(entries, self.row_starts[:-1][filled], axis=0)
        return largest

    def stacked(self, count: int) -> sparse.csr_array:
        """The matrices of so many windows along a diagonal. Their entries are yet to be set."""
        (height, width), windows = self.shape, np.arange(count)[:, None]
        starts = np.append(0, windows * len(self.rows) + self.row_starts[1:])
        columns = (windows * width + self.columns).ravel()
        parts = np.zeros(len(columns)), columns.astype(np.int32), starts.astype(np.int32)
        return sparse.csr_array(parts, (count * height, count * width))

    def matrix(self, entries: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((entries, self.columns, self.row_starts), self.shape)

    def part(self, first: int, end: int) -> tuple["Pattern", slice]:
        """The pattern of some rows, and where their entries lie."""
        span = slice(self.row_starts[first], self.row_starts[end])
        shape = (end - first, self.shape[1])
        return Pattern(self.rows[span] - first, self.columns[span], shape), span


class Differentiable:
    """A column of expressions with its sparse Jacobian."""

    def __init__(self, point: ca.SX, expressions: ca.SX) -> None:
        expressions = ca.densify(expressions)
        by_row = ca.jacobian(expressions, point).T
        columns, rows = (np.array(k, dtype=int) for k in by_row.sparsity().get_triplet())
        self.pattern = Pattern(rows, columns, (expressions.numel(), point.numel()))
        self.values = Batched(ca.Function("values", [point], [expressions]))
        self.with_jacobian = Batched(ca.Function("jacobian", [point], [expressions, by_row]))

    @property
    def curved(self) -> np.ndarray:
        """Which entries of the Jacobian change from point to point."""
        return np.unique(self.with_jacobian.function.jac_sparsity(1, 0, True).row()).astype(int)


def _true(model: CompiledModel, reads: Sequence[int], conversion: np.ndarray) -> ca.SX:
    factor, shift = (ca.DM(part) for part in conversion)
    return model.quantities[list(reads), 0] * factor + shift


class WindowFunctions:
    """What the solvers and the statistics evaluate.

    `rows` are the equations, the inequalities, and then what each instrument should read.
    """

    def __init__(
        self,
        model: CompiledModel,
        reads: Sequence[int],
        conversion: np.ndarray,
        terms: Sequence[BiasTerm],
        unbiased: Sequence[int] | None = None,
    ) -> None:
        """`unbiased` gives the true values, if the quantities in `reads` already hold a bias."""
        biases = ca.SX.sym("bias", len(terms))
        point = ca.vertcat(model.variables.symbols, model.parameters.symbols, biases)
        true = _true(model, reads, conversion)
        expected = ca.SX(true)
        for k, term in enumerate(terms):
            for i in term.instruments:
                expected[i] += biases[k] * true[i] if term.kind == "gain" else biases[k]
        rows = ca.vertcat(model.equations, model.inequalities, expected)

        self.rows = Differentiable(point, rows)
        true = true if unbiased is None else _true(model, unbiased, conversion)
        self.true = Batched(ca.Function("true", [point], [ca.densify(true)]))
        self.quantities = Differentiable(point, model.quantities)
        pattern, curved = self.rows.pattern, self.rows.curved
        self.curved_rows = np.isin(np.arange(pattern.shape[0]), pattern.rows[curved])
        self.curved_columns = np.isin(np.arange(pattern.shape[1]), pattern.columns[curved])
        self._instruments = len(reads)

    @cached_property
    def pulled(self) -> Batched:
        """From a point and a multiplier for each row: the rows, `true`, and the rows' gradient."""
        point = ca.SX.sym("point", self.rows.pattern.shape[1])
        rows = self.rows.values.function(point)
        multipliers = ca.SX.sym("multiplier", rows.numel())
        gradient = ca.densify(ca.gradient(ca.dot(multipliers, rows), point))
        outputs = [rows, self.true.function(point), gradient]
        return Batched(ca.Function("pulled", [point, multipliers], outputs))

    def hessian(self, linked: np.ndarray) -> tuple[Batched, np.ndarray, np.ndarray]:
        """The upper triangle of one window's Hessian of the Lagrangian, and its pattern.

        Its arguments are the point, a multiplier for each row, and the objective's curvature
        in the expected readings: a diagonal, and a block for the `linked` instruments.
        """
        point = ca.SX.sym("point", self.rows.pattern.shape[1])
        rows = self.rows.values.function(point)
        multipliers = ca.SX.sym("multiplier", rows.numel())
        diagonal = ca.SX.sym("diagonal", self._instruments)
        block = ca.SX.sym("block", len(linked), len(linked))
        slopes = ca.jacobian(rows[rows.numel() - self._instruments :, 0], point)
        hessian = ca.hessian(ca.dot(multipliers, rows), point)[0]
        hessian += slopes.T @ ca.diag(diagonal) @ slopes
        if len(linked):
            hessian += slopes[linked.tolist(), :].T @ block @ slopes[linked.tolist(), :]
        upper = ca.triu(hessian)
        function = ca.Function("hessian", [point, multipliers, diagonal, ca.vec(block)], [upper])
        first, second = (np.array(k, dtype=int) for k in upper.sparsity().get_triplet())
        return Batched(function), first, second

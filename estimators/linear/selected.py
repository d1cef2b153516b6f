"""Chosen entries of a sparse matrix's inverse, at about the cost of its factors."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

_DENSE_TAIL = 600  # the last pivots hold most of the fill, and go quicker as a dense matrix
_BLOCK = 1024


def quadratic_forms(factors: Any, rows: sparse.csr_array) -> np.ndarray:
    """`row @ inverse @ row` for each row, which may stop short of the matrix's last columns.

    With SuperLU's factors that is the product of two half solves, and both stay sparse.
    """
    count, size = rows.shape[0], factors.shape[0]
    if not count:
        return np.zeros(0)
    columns = sparse.csc_array((rows.data, rows.indices, rows.indptr), (size, count)).tocsr()
    halves = [
        (_Triangle(lower), columns[np.argsort(order)].tocsc())
        for lower, order in ((factors.L, factors.perm_r), (factors.U.T, factors.perm_c))
    ]
    forms = np.empty(count)
    for first in range(0, count, _BLOCK):
        block = slice(first, first + _BLOCK)
        (head, tail), (other_head, other_tail) = (t.solve(sides[:, block]) for t, sides in halves)
        forms[block] = (head * other_head).sum(axis=0) + np.einsum("ij,ij->j", tail, other_tail)
    return forms


class _Triangle:
    """A lower triangular matrix: a sparse head, whose inverse is sparse too, and a dense tail."""

    def __init__(self, lower: Any) -> None:
        lower = sparse.csr_array(lower)
        self._split = split = max(lower.shape[0] - _DENSE_TAIL, 1)
        self._inverse = _inverse(lower[:split, :split])
        self._corner, self._tail = lower[split:, :split], lower[split:, split:].toarray()

    def solve(self, sides: sparse.csc_array) -> tuple[sparse.csr_array, np.ndarray]:
        head = self._inverse @ sides[: self._split]
        rest = (sides[self._split :] - self._corner @ head).toarray()
        return head, solve_triangular(self._tail, rest, lower=True, check_finite=False)


def _inverse(lower: sparse.csr_array) -> sparse.csr_array:
    """By doubling: the inverses of diagonal blocks give those of blocks twice their size."""
    entries, inverse = lower.tocoo(), sparse.diags_array(1 / lower.diagonal(), format="csr")
    levels = np.frexp(entries.row ^ entries.col)[1]
    for level in np.unique(levels[levels > 0]):
        at = levels == level
        links = sparse.csr_array(
            (entries.data[at], (entries.row[at], entries.col[at])), lower.shape
        )
        inverse = inverse - inverse @ (links @ inverse)
    return inverse

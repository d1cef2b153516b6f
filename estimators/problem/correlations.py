"""Correlation between the noise of instruments in one row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from estimators.errors import InputError, listing, suggestion


@dataclass(frozen=True, eq=False)
class Correlations:
    linked: np.ndarray  # the instruments that are correlated with some other
    matrix: np.ndarray  # among those

    def whitening(self, present: np.ndarray) -> np.ndarray:
        """For each row, the matrix that makes the linked readings it has independent.

        The symmetric root is used, so the order of the instruments does not matter.
        """
        patterns, which = np.unique(present[:, self.linked], axis=0, return_inverse=True)
        both = patterns[:, :, None] & patterns[:, None, :]
        sizes, axes = np.linalg.eigh(np.where(both, self.matrix, np.eye(len(self.linked))))
        return (both * ((axes / np.sqrt(sizes)[:, None, :]) @ axes.mT))[which.ravel()]


def correlations_of(pairs: Mapping[Any, float] | None, tags: Sequence[str]) -> Correlations:
    """Check a mapping from pairs of tags to correlation coefficients."""
    if not isinstance(pairs, Mapping | None):
        raise InputError("correlations must map pairs of tags to numbers: {('FT1', 'FT2'): 0.3}.")
    position = {tag: k for k, tag in enumerate(tags)}
    coefficients: dict[tuple[int, ...], float] = {}
    for pair, coefficient in (pairs or {}).items():
        if not isinstance(pair, tuple | frozenset) or len(pair) != 2 or len(set(pair)) != 2:
            raise InputError(f"correlations has the key {pair!r}. Give two different tags.")
        for tag in set(pair) - position.keys():
            raise InputError(
                f"correlations names {tag!r}, which has no instrument.{suggestion(tag, tags)}"
            )
        if not isinstance(coefficient, Real) or not abs(float(coefficient)) < 1:
            raise InputError(
                f"The correlation of {listing(pair)} is {coefficient!r}. Give a number strictly "
                "between -1 and 1, or the correlation matrix is not positive definite."
            )
        key = tuple(sorted(position[tag] for tag in pair))
        if coefficients.setdefault(key, coefficient) != coefficient:
            raise InputError(f"The correlation of {listing(pair)} is given twice. Keep one.")

    linked = sorted({k for key in coefficients for k in key})
    matrix = np.eye(len(linked))
    for key, coefficient in coefficients.items():
        first, second = np.searchsorted(linked, key)
        matrix[first, second] = matrix[second, first] = coefficient
    sizes, axes = np.linalg.eigh(matrix)
    if (sizes < 1e-10).any():
        guilty = np.abs(axes[:, sizes < 1e-10]).max(axis=1) > 1e-6
        raise InputError(
            f"The correlations of {listing(tags[k] for k in np.array(linked)[guilty])} cannot "
            "hold together: their matrix is not positive definite. Check their sizes and signs."
        )
    return Correlations(np.array(linked, dtype=int), matrix)

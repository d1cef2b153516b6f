"""Conversion from the model's units to the instruments' own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimators.models.compiled import CompiledModel
from estimators.problem.instruments import Instrument


def unit_conversions(
    model: Any,
    compiled: CompiledModel,
    instruments: Sequence[Instrument],
    reads: Sequence[int],
    units: Mapping[str, str] | None,
) -> np.ndarray:
    """Rows of factors and shifts: `in its own unit = factor * in the model's + shift`."""
    return np.array([np.ones(len(instruments)), np.zeros(len(instruments))])

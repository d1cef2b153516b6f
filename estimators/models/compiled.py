"""One steady state of a plant as CasADi expressions: all that the core knows of a model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np


@dataclass(frozen=True, eq=False)
class Unknowns:
    """A column of symbols, with their names, start values (NaN if none) and bounds."""

    symbols: ca.SX
    names: tuple[str, ...]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Fixed variables and the parameters that are not estimated are folded in as numbers."""

    variables: Unknowns  # each window has its own
    parameters: Unknowns  # all windows share them
    equations: ca.SX  # left side minus right side
    equation_names: tuple[str, ...]
    inequalities: ca.SX  # at most zero; a range gives two rows of one name
    inequality_names: tuple[str, ...]
    # What a result reports and an instrument can read: every variable, fixed and estimated
    # ones too, in the model's order, and then every named expression.
    quantities: ca.SX
    quantity_names: tuple[str, ...]
    quantity_kinds: tuple[str, ...]  # "variable", "fixed", "parameter" or "expression"
    aliases: Mapping[str, str]  # other spellings of a quantity's name, such as a Reference's

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.quantity_names)}

"""Equations that hold in some windows only, as a status column says."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError, suggestion
from estimators.models.names import label
from estimators.problem.table import numeric_columns
from estimators.problem.windows import Windows


@dataclass(frozen=True)
class Switch:
    """Ties equations to a status column of the readings, such as a pump's run signal.

    Where the status is missing or changes within a window, neither group holds.

    Args:
        column: The status column. Zero or False is off, and any other number is on.
        on: Blocks or constraints, or their names, that hold only while it is on.
        off: Those that hold only while it is off.
    """

    column: str
    on: Any = ()
    off: Any = ()

    def __post_init__(self) -> None:
        for side in ("on", "off"):
            parts = getattr(self, side)
            parts = parts if isinstance(parts, list | tuple) else [parts]
            names = tuple(part if isinstance(part, str) else label(part) for part in parts)
            object.__setattr__(self, side, names)


def equations_in_force(
    names: Sequence[str], switches: Sequence[Switch], readings: pd.DataFrame, windows: Windows
) -> np.ndarray:
    """Which of the named equations hold in each window."""
    in_force = np.ones((len(windows.index), len(names)), dtype=bool)
    for switch in switches:
        if not isinstance(switch, Switch):
            raise InputError(f"switches holds {switch!r}. Give a list of Switch objects.")
        status = numeric_columns(readings, [switch.column])[windows.rows, 0]
        seen_on = np.bincount(windows.owner, np.abs(status) > 0, len(in_force)) > 0
        seen_off = np.bincount(windows.owner, status == 0, len(in_force)) > 0
        for parts, holds in (switch.on, seen_on & ~seen_off), (switch.off, seen_off & ~seen_on):
            for part in parts:
                in_force[:, _members(part, names, switch.column)] &= holds[:, None]
    return in_force


def _members(part: str, names: Sequence[str], column: str) -> list[int]:
    inside = (f"{part}.", f"{part}[")
    members = [k for k, name in enumerate(names) if name == part or name.startswith(inside)]
    if not members:
        raise InputError(
            f"Switch {column!r}: {part!r} is no active constraint of the model, "
            f"nor a block that holds one.{suggestion(part, names)}"
        )
    return members

"""What passes between the readers of formats and the interpretation that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from estimators.errors import InputError, listing, suggestion


@dataclass(frozen=True)
class Options:
    """The user's settings, as `read_readings` documents them."""

    time: tuple[str, ...] | None = None
    dayfirst: bool | None = None
    time_format: str | None = None
    timezone: str | None = None
    index: str | None = None
    tags: tuple[str, ...] | None = None
    long: tuple[str, ...] | None = None
    quality: str | bool | None = None
    good: tuple[str, ...] | None = None
    missing: tuple[str, ...] = ()
    unreadable: str = "refuse"
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | int | None = None


@dataclass
class Notes:
    """Sentences on what was assumed and dropped, each with whether it deserves a warning."""

    entries: list[tuple[str, bool]] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        self.entries.append((sentence, False))

    def warn(self, sentence: str) -> None:
        self.entries.append((sentence, True))


@dataclass(frozen=True)
class Grid:
    """Cells before the header is known: stripped text or, from a workbook, also floats."""

    cells: np.ndarray
    rows: np.ndarray  # as the user's editor numbers them
    separator: str | None = None
    lengths: np.ndarray | None = None  # of each line of text, in cells


@dataclass(frozen=True)
class Table:
    """Named columns. Each is an array of cells, an array of floats or a DatetimeIndex."""

    names: list[str]
    columns: list[Any]
    rows: np.ndarray
    units: list[str]
    separator: str | None = None

    def take(self, keep: np.ndarray) -> "Table":
        if keep.all():
            return self
        return replace(self, columns=[cells[keep] for cells in self.columns], rows=self.rows[keep])

    def position(self, name: str, option: str) -> int:
        """Find the column that an option names."""
        if name in self.names:
            return self.names.index(name)
        folded = [known.casefold() for known in self.names]
        if name.strip().casefold() in folded:
            return folded.index(name.strip().casefold())
        raise InputError(
            f"{option}= names {name!r}, but the columns are {listing(map(shown, self.names))}."
            + suggestion(name, self.names)
        )


def text_of(cell: Any) -> str:
    """A cell as the user sees it."""
    if isinstance(cell, float):
        return "" if cell != cell else repr(float(cell)).removesuffix(".0")
    return str(cell)


def texts_of(cells: Any) -> list[str]:
    return [cell if type(cell) is str else text_of(cell) for cell in cells.tolist()]


def shown(cell: Any) -> str:
    """A cell quoted for a message."""
    text = text_of(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def rows_named(rows: Sequence[int] | np.ndarray) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing(rows, 5)}"

"""Calculate cells on demand, with some of them standing for unknowns."""

import contextlib
import datetime as dt
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from openpyxl.utils.datetime import to_excel
from pyomo.core import Expression, Var

from drmodels.readings.words import squashed
from drmodels.studies.workbook.book import Address, Book, Cell
from drmodels.studies.workbook.formulas import Area, Formula
from drmodels.studies.workbook.syntax import Cells, Name, parse
from drmodels.studies.workbook.values import (
    ExcelError,
    Unsupported,
    grid,
    is_numeric,
    is_symbolic,
    number,
)
from estimators.errors import InputError, suggestion

MAX_STEPS = 10_000_000  # cells passed through functions and operators, in the whole workbook
_READ = 5  # the steps that the first reading of a range costs for each cell
_LONG = 2000  # terms, if written out in full


class _Waiting(Exception):
    """A formula needs these cells first."""


class Calculator:
    """Gives each cell as a value or a Pyomo expression, and works none out twice.

    Attributes:
        variables: The unknowns, by name.
        definitions: For an unknown whose cell is a formula in others, that formula.
        expressions: Intermediate cells that the model shows, by name.
        readings: The cells that hold readings.
        rests_on: For a cell that is computed from readings, one of them.
        empty: The empty cells that formulas referred to singly.
        from_saved: The readings that were taken as last saved.
        numbers_as_text: Those that were met in ranges.
    """

    def __init__(self, book: Book) -> None:
        self.book = book
        self.variables: dict[str, Any] = {}
        self.definitions: dict[Address, tuple[str, Any]] = {}
        self.expressions: dict[str, Any] = {}
        self.readings: set[Address] = set()
        self.rests_on: dict[Address, Address] = {}
        self.empty: dict[Address, None] = {}
        self.from_saved: list[Address] = []
        self.numbers_as_text: dict[Address, None] = {}
        self._unknowns: dict[Address, str] = {}
        self._homes: dict[str, Address] = {}
        self._values: dict[Address, Any] = {}
        self._arrays: dict[Address, np.ndarray] = {}
        self._areas: dict[Area, tuple[np.ndarray, int, list[Address]]] = {}
        self._trees: dict[str, Any] = {}
        self._lengths: dict[Address, int] = {}
        self._length = self._steps = 0
        self._met: list[Address] = []
        self._used_names: set[str] = set()
        self.cell_names = dict(self._named_cells())

    def declare(self, unknowns: Mapping[Address, str]) -> None:
        """Make these cells the unknowns, and forget what was worked out before."""
        self._unknowns = dict(unknowns)
        for memory in (self._values, self._arrays, self._areas):
            memory.clear()
        for address, name in unknowns.items():
            if name not in self.variables:
                self.variables[name] = Var()
                self.variables[name].construct()
                self._homes.setdefault(name.casefold(), address)
        for address, name in self.cell_names.items():
            home = self._homes.get(name.casefold())
            if home and unknowns.get(address, "").casefold() != name.casefold():
                raise InputError(
                    f"The name {name} stands for {address}, but the value of the variable {name} "
                    f"is in {home}. If rows were sorted or renamed, correct or delete the name "
                    "under Formulas > Name Manager."
                )

    def value(self, target: Address) -> Any:
        """What a cell comes to. The stack is our own, as a chain of cells may be very long."""
        path: dict[Address, list[Address]] = {target: []}
        while target not in self._values:
            address, waiting = next(reversed(path.items()))
            if not waiting:
                try:
                    self._values[address] = self._calculate(address)
                    path.popitem()
                except _Waiting as pause:
                    waiting += reversed(pause.args[0])
                except InputError as error:
                    raise type(error)(f"{address}: {error}") from None
                except RecursionError:
                    raise InputError(f"{address}: Its names are nested too deeply.") from None
            elif (needed := waiting.pop()) in path:
                loop = [*list(path)[list(path).index(needed) :], needed]
                shown = loop if len(loop) < 10 else [*loop[:6], "...", *loop[-2:]]
                raise InputError(
                    f"{needed}: There is a circular reference: {' -> '.join(map(str, shown))}. "
                    "Break it with a variable, and close the loop with a balance."
                )
            elif needed not in self._values:
                path[needed] = []
        return self._values[target]

    def reading(self, address: Address) -> Any:
        """A reading may come from a historian's add-in, of which we have only the saved value."""
        try:
            return self.value(address)
        except Unsupported:
            if address not in self.book.saved:
                raise
        self.from_saved.append(address)
        self._values[address] = self._constant(address, self.book.saved[address])
        return self._values[address]

    def work_out_named_cells(self) -> None:
        """Add to `expressions` those that no balance needs, such as a yield, where we can."""
        for address in self.cell_names:
            with contextlib.suppress(InputError):
                self.value(address)

    def misleading_names(self) -> list[str]:
        """Names in use that stand for a variable of another name, as when a row was typed over."""
        return [
            f"{name} for {variable}"
            for address, name in self._named_cells()
            if name.casefold() in self._used_names
            and squashed(variable := self._unknowns.get(address, name)) != squashed(name)
        ]

    def read(self, area: Area) -> np.ndarray:
        if area not in self._areas:
            rows, columns = range(area.top, area.bottom + 1), range(area.left, area.right + 1)
            self.spend(_READ * len(rows) * len(columns))
            addresses = [Address(area.sheet, row, column) for row in rows for column in columns]
            if waiting := [address for address in addresses if not self._is_ready(address)]:
                raise _Waiting(waiting)
            cells = np.empty(len(addresses), dtype=object)
            for at, address in enumerate(addresses):
                cells[at] = value = self._values.get(address)
                if isinstance(value, str) and value.strip()[-1:].isdigit():
                    self._note_if_number(address, value, len(addresses))
            length = sum(self._lengths.get(address, 0) for address in addresses)
            met = [a if a in self.readings else self.rests_on.get(a) for a in addresses]
            first = [reading for reading in met if reading][:1]
            self._areas[area] = cells.reshape(len(rows), len(columns)), length, first
        cells, length, first = self._areas[area]
        self._met += first
        self._length += length
        if cells.size == 1:
            self._check_single(Address(area.sheet, area.top, area.left))
        return cells

    def look_up(self, name: Name, sheet: str) -> Any:
        """A defined name's formula. A variable's name needs no definition."""
        folded, names = name.name.casefold(), self.book.names
        if defined := names.get((sheet, folded)) or names.get((None, folded)):
            self._used_names.add(folded)
            return self._tree(defined[1])
        if home := self._homes.get(folded):
            return Cells(home.sheet, home.row, home.column, home.row, home.column, True)
        known = [*self.variables, *(spelt for spelt, _ in names.values())]
        raise InputError(
            f"The name {name.name} is not defined (#NAME?).{suggestion(name.name, known)}"
        )

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise InputError(
                f"The formulas take more than {MAX_STEPS:,} steps, which is the limit. "
                "Refer to smaller ranges."
            )

    def _is_ready(self, address: Address) -> bool:
        if address in self._values:
            return True
        cell = self.book.cells.get(address)
        if address in self._unknowns or (cell and cell.kind not in ("value", "error")):
            return False
        if cell:
            self._values[address] = self._constant(address, cell)
        return True

    def _check_single(self, address: Address) -> None:
        if self._values.get(address) is not None:
            return
        if home := self._homes.get(address.cell.casefold()):
            raise InputError(
                f"Excel takes {address.cell} for an empty cell, not for the variable of that "
                f"name. Refer to {home}, or give that cell a name with an underscore in it."
            )
        self.empty[address] = None

    def _note_if_number(self, address: Address, value: str, count: int) -> None:
        with contextlib.suppress(ExcelError):
            if count > 1 and is_numeric(number(value.replace(",", "."))):
                self.numbers_as_text[address] = None

    def _constant(self, address: Address, cell: Cell) -> Any:
        content = cell.content
        if cell.kind == "error":
            return ExcelError(content, place=address)
        if isinstance(content, dt.date | dt.time | dt.timedelta):
            return float(to_excel(content, self.book.epoch))
        return content if isinstance(content, str | bool) else float(content)

    def _tree(self, formula: str) -> Any:
        if formula not in self._trees:
            self._trees[formula] = parse(formula)
        return self._trees[formula]

    def _calculate(self, address: Address) -> Any:
        self._length, self._met = 1, []
        value = self._content(address)
        if isinstance(value, ExcelError) and value.place is None:
            value = ExcelError(value.code, value.cause, address)
        if address in self._unknowns:
            return self._unknown(address, value)
        if self._met:
            self.rests_on[address] = self._met[0]
        if is_symbolic(value):
            name = self.cell_names.get(address)
            # Cells that each use the one before twice would double in length at every step.
            if is_numeric(value) and (name or self._length > _LONG):
                name = name if name and name not in self.expressions else str(address)
                value = self.expressions[name] = Expression(expr=value)
                value.construct()
                self._length = 1
            self.spend(self._length // _LONG)
            self._lengths[address] = self._length
        return value

    def _content(self, address: Address) -> Any:
        cell = self.book.cells.get(address)
        if cell is None or cell.kind in ("value", "error"):
            return cell and self._constant(address, cell)
        anchor = cell.content if cell.kind == "part" else address
        if (cells := self._arrays.get(anchor)) is None:
            tree = self._tree(self.book.cells[anchor].content)
            cells = grid(Formula(self, anchor).result(tree, array=cell.kind != "formula"))
            self._arrays[anchor] = cells
        offsets = address.row - anchor.row, address.column - anchor.column
        place = tuple(k if size > 1 else 0 for k, size in zip(offsets, cells.shape, strict=True))
        if place[0] >= cells.shape[0] or place[1] >= cells.shape[1]:
            return ExcelError("#N/A", "it lies outside the result of its array formula")
        return 0.0 if cells[place] is None else cells[place]

    def _unknown(self, address: Address, content: Any) -> Any:
        """The cell of an unknown holds a start value, or a formula that defines it."""
        name = self._unknowns[address]
        variable = self.variables[name]
        if isinstance(content, ExcelError):
            return content
        if is_symbolic(content):
            self.definitions[address] = name, number(content)
        elif isinstance(content, float) and content != 0 and variable.value is None:
            variable.set_value(content, skip_validation=True)
        self._lengths[address] = 1
        return variable

    def _named_cells(self) -> Iterator[tuple[Address, str]]:
        for name, formula in self.book.names.values():
            with contextlib.suppress(InputError):  # a broken name matters only where it is used
                tree = self._tree(formula)
                if isinstance(tree, Cells) and (tree.top, tree.left) == (tree.bottom, tree.right):
                    sheet = self.book.sheets.get((tree.sheet or "").casefold())
                    # Solver leaves hidden names of its own in a workbook.
                    if sheet and tree.absolute and not name.startswith(("solver_", "_xl")):
                        yield Address(sheet, tree.top, tree.left), name

"""Work out one formula, given a way to read other cells."""

import inspect
import math
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from drmodels.studies.workbook import syntax
from drmodels.studies.workbook.book import Address, Book
from drmodels.studies.workbook.functions import FUNCTIONS
from drmodels.studies.workbook.syntax import Call, Cells, Chain, Constants, Name
from drmodels.studies.workbook.values import ExcelError, Unsupported, each, finite, grid, operate
from estimators.errors import InputError, listing, suggestion

_SIGNATURES = {name: inspect.signature(function.apply) for name, function in FUNCTIONS.items()}


class Area(NamedTuple):
    sheet: str
    top: int
    left: int
    bottom: int
    right: int


class Reader(Protocol):
    book: Book

    def read(self, area: Area) -> np.ndarray: ...
    def look_up(self, name: Name, sheet: str) -> Any: ...
    def spend(self, steps: int) -> None: ...


class Formula:
    """The formula in the cell `here`.

    Outside an array formula, a range that stands where one value is needed gives its cell in the
    formula's own row or column, as in Excel.
    """

    def __init__(self, reader: Reader, here: Address) -> None:
        self.reader, self.here = reader, here
        self.open_names: list[str] = []

    def result(self, tree: Any, array: bool) -> Any:
        return self._operand(self._evaluate(tree, array), array)

    def _evaluate(self, node: Any, array: bool) -> Any:
        """A value, an array, or an `Area` that is not yet read."""
        if isinstance(node, Cells):
            return self._area(node)
        if isinstance(node, Name):
            return self._named(node)
        if isinstance(node, Call):
            return self._call(node, array)
        if isinstance(node, Chain):
            value = self._evaluate(node.first, array)
            for sign, operand in node.rest:
                sides = value, self._evaluate(operand, array)
                if sign == ":":
                    value = _spanning(*sides)
                else:
                    value = self._each(partial(operate, sign), sides, array)
            return value
        if isinstance(node, Constants):
            return np.block([[grid(self.result(v, False)) for v in row] for row in node.rows])
        return each(finite, float, node) if isinstance(node, float) else node

    def _each(self, function: Any, arguments: Any, array: bool) -> Any:
        values = [self._operand(argument, array) for argument in arguments]
        if shapes := [value.shape for value in values if isinstance(value, np.ndarray)]:
            self.reader.spend(math.prod(map(max, zip(*shapes, strict=True))))
        return each(function, *values)

    def _operand(self, value: Any, array: bool) -> Any:
        if not isinstance(value, Area):
            return value
        if not array:
            top = value.top if value.top == value.bottom else self.here.row
            left = value.left if value.left == value.right else self.here.column
            if not (value.top <= top <= value.bottom and value.left <= left <= value.right):
                cause = "a range stands where one value is needed; SUMPRODUCT multiplies ranges"
                return ExcelError("#VALUE!", cause)
            value = Area(value.sheet, top, left, top, left)
        cells = self.reader.read(value)
        return cells[0, 0] if cells.size == 1 else cells

    def _area(self, cells: Cells) -> Area:
        book = self.reader.book
        if self.open_names and not cells.absolute:
            raise InputError(
                f"The name {self.open_names[-1]} moves with the cell that uses it. "
                "Put $ signs in its definition, under Formulas > Name Manager."
            )
        bottom = book.last_row if cells.bottom == syntax.LAST_ROW else cells.bottom
        right = book.last_column if cells.right == syntax.LAST_COLUMN else cells.right
        top, left = cells.top, cells.left
        return Area(self._sheet(cells.sheet), top, left, max(top, bottom), max(left, right))

    def _sheet(self, name: str | None) -> str:
        sheets = self.reader.book.sheets
        if name is not None and name.casefold() not in sheets:
            raise Unsupported(
                f"There is no sheet {name!r} in this workbook.{suggestion(name, sheets.values())}"
            )
        return self.here.sheet if name is None else sheets[name.casefold()]

    def _named(self, name: Name) -> Any:
        if name.name.casefold() in map(str.casefold, self.open_names):
            raise InputError(f"The name {name.name} has a circular reference to itself.")
        self.reader.spend(10)
        tree = self.reader.look_up(name, self._sheet(name.sheet))
        self.open_names.append(name.name)
        try:
            return self._evaluate(tree, True)
        finally:
            self.open_names.pop()

    def _call(self, call: Call, array: bool) -> Any:
        if call.name not in FUNCTIONS:
            raise Unsupported(
                f"The function {call.name} is not supported. Write it with arithmetic and "
                f"{listing(FUNCTIONS, most=None)}."
            )
        try:
            _SIGNATURES[call.name].bind(*call.arguments)
        except TypeError:
            raise InputError(
                f"{call.name} does not take {len(call.arguments)} arguments."
            ) from None
        function = FUNCTIONS[call.name]
        given = [self._evaluate(node, array or function.arrays) for node in call.arguments]
        whole = {
            at: self.reader.read(value) if isinstance(value, Area) else value
            for at, value in enumerate(given)
            if at in function.ranges
        }
        sizes = [grid(value).size for value in whole.values()]
        if call.name == "MMULT":
            sizes = [sizes[0] * grid(whole[1]).shape[1]]

        def apply(*singles: Any) -> Any:
            self.reader.spend(sum(sizes))
            rest = iter(singles)
            return function.apply(
                *(whole[k] if k in whole else next(rest) for k in range(len(given)))
            )

        result = self._each(apply, [v for at, v in enumerate(given) if at not in whole], array)
        if isinstance(result, np.ndarray) and any(isinstance(v, np.ndarray) for v in result.flat):
            raise Unsupported(f"{call.name} gives an array of arrays here. Split the formula up.")
        return result


def _spanning(first: Any, second: Any) -> Area:
    if not (isinstance(first, Area) and isinstance(second, Area) and first.sheet == second.sheet):
        raise Unsupported("A range must lie between two cells of one sheet.")
    top, left = min(first.top, second.top), min(first.left, second.left)
    bottom, right = max(first.bottom, second.bottom), max(first.right, second.right)
    return Area(first.sheet, top, left, bottom, right)

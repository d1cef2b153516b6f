"""Excel's functions, on numbers and on expressions in the unknowns alike."""

import math
import re
from collections.abc import Callable, Container, Iterable
from decimal import ROUND_HALF_UP, Decimal
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from drmodels.studies.workbook.values import (
    ExcelError,
    Unsupported,
    each,
    finite,
    grid,
    is_numeric,
    is_relation,
    is_symbolic,
    known,
    number,
    operate,
    relation,
    text,
)

_ALL = range(255)


class Function(NamedTuple):
    apply: Callable[..., Any]
    ranges: Container[int] = ()  # the arguments that it takes whole; others go cell by cell
    arrays: bool = False  # whether arithmetic on ranges works inside it without Ctrl+Shift+Enter


def _numbers(arguments: Iterable[Any]) -> list[Any]:
    found = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            found += [
                number(v) for v in argument.flat if is_numeric(v) or isinstance(v, ExcelError)
            ]
        else:
            found.append(number(argument))
    return found


def _fold(sign: str, terms: Iterable[Any], start: float) -> Any:
    return reduce(partial(operate, sign), terms, start)


def _sum(*arguments: Any) -> Any:
    return _fold("+", _numbers(arguments), 0.0)


def _product(*arguments: Any) -> Any:
    return _fold("*", _numbers(arguments) or [0.0], 1.0)


def _extreme(of_numbers: Callable[..., float], node: type, *arguments: Any) -> Any:
    terms = _numbers(arguments) or [0.0]
    return node(tuple(terms)) if any(map(is_symbolic, terms)) else of_numbers(terms)


def _same_shape(arguments: Iterable[Any]) -> list[np.ndarray]:
    arrays = list(map(grid, arguments))
    if len({array.shape for array in arrays}) != 1:
        raise ExcelError("#VALUE!", "its ranges differ in size")
    return arrays


def _sum_product(*arguments: Any) -> Any:
    def factor(value: Any) -> Any:
        return value if is_numeric(value) or isinstance(value, ExcelError) else 0.0

    rows = zip(*(array.flat for array in _same_shape(arguments)), strict=True)
    return _fold("+", (_fold("*", map(factor, row), 1.0) for row in rows), 0.0)


def _sum_ifs(amounts: Any, cells: Any, criterion: Any, *more: Any) -> Any:
    if len(more) % 2:
        raise ExcelError("#VALUE!", "a range lacks its criterion")
    amounts, *ranges = _same_shape([amounts, cells, *more[::2]])
    chosen = np.ones(amounts.shape, dtype=bool)
    for array, wanted in zip(ranges, [criterion, *more[1::2]], strict=True):
        key = _key(0.0 if wanted is None else wanted)
        if re.search(r"^[<>=]|[*?~]|^$", key):
            raise Unsupported(f"The criterion {key!r} is not supported, only a name or a number.")
        chosen &= np.reshape([_key(value) == key for value in array.flat], array.shape)
    return _sum(amounts[chosen])


def _key(value: Any) -> str:
    return (value if isinstance(value, str) else text(known(value, "A criterion"))).casefold()


def _index(cells: Any, row: Any, column: Any = None) -> Any:
    cells = grid(cells)
    if column is None:
        row, column = (1.0, row) if len(cells) == 1 else (row, 0.0)
    places = [int(known(number(place), "The position in INDEX")) for place in (row, column)]
    if not all(0 <= place <= size for place, size in zip(places, cells.shape, strict=True)):
        raise ExcelError("#REF!", "INDEX points outside its range")
    part = cells[tuple(slice(place - 1, place) if place else slice(None) for place in places)]
    return part[0, 0] if part.size == 1 else part


def _matrix_product(left: Any, right: Any) -> Any:
    left, right = grid(left), grid(right)
    if not all(
        is_numeric(number(v) if isinstance(v, ExcelError) else v) for v in [*left.flat, *right.flat]
    ):
        raise ExcelError("#VALUE!", "MMULT needs a number in every cell")
    rows, columns = np.arange(len(left))[:, None], np.arange(right.shape[1])[None, :]
    return each(lambda row, column: _sum_product(left[row], right[:, column]), rows, columns)


def _truth(value: Any) -> Any:
    if is_relation(value):
        return value
    return relation("<>", value, 0.0) if is_symbolic(value) else number(value) != 0


def _if(condition: Any, then: Any, otherwise: Any = False) -> Any:
    if isinstance(condition := _truth(condition), bool):
        return then if condition else otherwise
    if isinstance(then, str) or isinstance(otherwise, str):
        raise Unsupported("An IF that depends on the variables must choose between numbers.")
    return nodes.Expr_if(condition, number(then), number(otherwise))


def _logic(sign: str, start: float, *arguments: Any) -> Any:
    values = [
        v for cells in map(grid, arguments) for v in cells.flat if not isinstance(v, str | None)
    ]
    return _truth(_fold(sign, map(_truth, values), start))


def _round(value: Any, digits: Any) -> float:
    value, digits = known(number(value), "ROUND"), int(known(number(digits), "ROUND"))
    digits = max(-308, min(308, digits))
    return float(Decimal(f"{value:.15g}").scaleb(digits).to_integral(ROUND_HALF_UP).scaleb(-digits))


def _of_one(of_number: Callable[[float], float], of_unknown: Callable[[Any], Any]) -> Function:
    def apply(value: Any) -> Any:
        value = number(value)
        return finite(of_unknown if is_symbolic(value) else of_number, value)

    return Function(apply)


def _log(value: Any, base: Any = 10.0) -> Any:
    return operate("/", FUNCTIONS["LN"].apply(value), FUNCTIONS["LN"].apply(base))


def _sum_if(cells: Any, criterion: Any, amounts: Any = None) -> Any:
    return _sum_ifs(cells if amounts is None else amounts, cells, criterion)


_AS_IN_PYTHON = "exp log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
FUNCTIONS: dict[str, Function] = {
    "SUM": Function(_sum, _ALL),
    "SUMPRODUCT": Function(_sum_product, _ALL, arrays=True),
    "SUMSQ": Function(lambda *all_: _sum(*(operate("^", v, 2.0) for v in _numbers(all_))), _ALL),
    "SUMIF": Function(_sum_if, (0, 2)),
    "SUMIFS": Function(_sum_ifs, (0, *_ALL[1::2])),
    "PRODUCT": Function(_product, _ALL),
    "AVERAGE": Function(lambda *all_: operate("/", _sum(*all_), float(len(_numbers(all_)))), _ALL),
    "COUNT": Function(
        lambda *all_: float(sum(is_numeric(v) for a in all_ for v in grid(a).flat)), _ALL
    ),
    "MIN": Function(partial(_extreme, min, MinExpression), _ALL),
    "MAX": Function(partial(_extreme, max, MaxExpression), _ALL),
    "MMULT": Function(_matrix_product, _ALL, arrays=True),
    "TRANSPOSE": Function(lambda cells: grid(cells).T, _ALL),
    "INDEX": Function(_index, (0,), arrays=True),
    **{
        name.upper(): _of_one(getattr(math, name), getattr(nodes, name))
        for name in _AS_IN_PYTHON.split()
    },
    "LN": _of_one(math.log, nodes.log),
    "LOG": Function(_log),
    "ABS": _of_one(abs, abs),
    "POWER": Function(partial(operate, "^")),
    "RADIANS": Function(partial(operate, "*", math.pi / 180)),
    "DEGREES": Function(partial(operate, "*", 180 / math.pi)),
    "PI": Function(lambda: math.pi),
    "ROUND": Function(_round),
    "IF": Function(_if),
    "IFERROR": Function(lambda value, other: other if isinstance(value, ExcelError) else value),
    "AND": Function(partial(_logic, "*", 1.0), _ALL),
    "OR": Function(partial(_logic, "+", 0.0), _ALL),
    "NOT": Function(lambda value: operate("=", number(value), 0.0)),
    "ISNUMBER": Function(is_numeric),
    "ISBLANK": Function(lambda value: value is None),
    "TRUE": Function(lambda: True),
    "FALSE": Function(lambda: False),
    "NA": Function(lambda: ExcelError("#N/A")),
}

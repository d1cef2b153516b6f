"""What a cell can come to, and Excel's operators on that.

A value is a float, text, a bool, None for an empty cell, an `ExcelError`, or a Pyomo expression
in the unknowns. A range is a two-dimensional array of them.
"""

import math
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import expr as nodes
from pyomo.core.expr.relational_expr import NotEqualExpression, RelationalExpression

from estimators.errors import InputError

_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_ORDER |= {"=": operator.eq, "<>": operator.ne}


class Unsupported(InputError):
    """Excel can calculate this, and we cannot."""


class ExcelError(Exception):
    """An error value such as #DIV/0!. It is passed along until something needs a number."""

    def __init__(self, code: str, cause: str = "", place: object = None) -> None:
        super().__init__(code)
        self.code, self.cause, self.place = code, cause, place


def is_symbolic(value: Any) -> bool:
    return hasattr(value, "is_expression_type")


def is_numeric(value: Any) -> bool:
    """Whether a sum over a range counts it: it skips text, TRUE, FALSE and empty cells."""
    return isinstance(value, float) or (is_symbolic(value) and not is_relation(value))


def is_relation(value: Any) -> bool:
    return isinstance(value, RelationalExpression)


def number(value: Any) -> Any:
    """A value as arithmetic takes it."""
    if isinstance(value, float):
        return value
    if isinstance(value, ExcelError):
        raise value.with_traceback(None)
    if value is None or isinstance(value, bool):
        return float(bool(value))
    if isinstance(value, str):
        if not _NUMBER.fullmatch(value.strip()):
            raise ExcelError("#VALUE!", f"the text {value[:40]!r} is used as a number")
        return finite(float, value)
    return nodes.Expr_if(value, 1.0, 0.0) if is_relation(value) else value


def known(value: Any, user: str) -> Any:
    """A value that must not depend on the unknowns."""
    if isinstance(value, ExcelError):
        raise value.with_traceback(None)
    if is_symbolic(value):
        raise Unsupported(f"{user} is not supported on a cell that depends on the variables.")
    return value


def finite(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function of numbers, with Excel's error where it has no finite, real value."""
    try:
        result = function(*arguments)
        if is_symbolic(result) or math.isfinite(result := float(result)):
            return result
    except ZeroDivisionError:
        raise ExcelError("#DIV/0!", "it divides by zero") from None
    except (OverflowError, ValueError, TypeError):
        pass
    raise ExcelError("#NUM!", "it has no finite, real value")


def _is_zero(value: Any) -> bool:
    return isinstance(value, float) and value == 0


def _multiply(left: Any, right: Any) -> Any:
    """The zeros of an incidence matrix must not tie every variable to every balance."""
    return 0.0 if _is_zero(left) or _is_zero(right) else left * right


def _power(base: Any, exponent: Any) -> Any:
    return math.nan if _is_zero(base) and _is_zero(exponent) else base**exponent


_ARITHMETIC = {"+": operator.add, "-": operator.sub, "/": operator.truediv}
_ARITHMETIC |= {"*": _multiply, "^": _power}


def operate(sign: str, left: Any, right: Any) -> Any:
    if sign in _ARITHMETIC:
        return finite(_ARITHMETIC[sign], number(left), number(right))
    if sign == "&":
        return text(known(left, "&")) + text(known(right, "&"))
    if is_symbolic(left) or is_symbolic(right):
        if not (isinstance(left, str) or isinstance(right, str)):
            return relation(sign, number(left), number(right))
        left, right = (0.0 if is_symbolic(side) else side for side in (left, right))
    left, right = known(left, sign), known(right, sign)
    return _ORDER[sign](_ranked(left, right), _ranked(right, left))


def relation(sign: str, left: Any, right: Any) -> Any:
    """Python's operators would swap the sides when the left one is a number."""
    if sign in ("=", "<>"):
        return (nodes.EqualityExpression if sign == "=" else NotEqualExpression)((left, right))
    rising = (left, right) if sign[0] == "<" else (right, left)
    return nodes.InequalityExpression(rising, len(sign) == 1)


def _ranked(value: Any, other: Any) -> tuple[int, Any]:
    """Numbers (to 15 digits) come before text, and that before FALSE; empty is like the other."""
    if value is None:
        value = 0.0 if other is None else type(other)()
    if isinstance(value, str):
        return 1, value.casefold()
    return (2, value) if isinstance(value, bool) else (0, float(f"{value:.15g}"))


def text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.15g}"
    return str(value).upper() if isinstance(value, bool) else (value or "")[:32767]


def grid(value: Any) -> np.ndarray:
    """Any value as a two-dimensional array."""
    if isinstance(value, np.ndarray):
        return value
    cells = np.empty((1, 1), dtype=object)
    cells[0, 0] = value
    return cells


def each(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a function of single values, cell by cell where some are arrays."""

    def attempt(*values: Any) -> Any:
        try:
            return function(*values)
        except ExcelError as error:
            return error

    if not any(isinstance(argument, np.ndarray) for argument in arguments):
        return attempt(*arguments)
    try:
        spread = np.broadcast_arrays(*map(grid, arguments))
    except ValueError:
        return ExcelError("#N/A", "its ranges differ in size")
    results = np.empty(spread[0].size, dtype=object)
    for at, values in enumerate(zip(*(cells.flat for cells in spread), strict=True)):
        results[at] = attempt(*values)
    return results.reshape(spread[0].shape)

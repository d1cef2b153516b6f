"""A parser for equations. Text is matched against this grammar, and never executed.

relation = sum ("=" | "==" | "<=" | ">=") sum, or a range: sum "<=" sum "<=" sum
sum      = product (("+" | "-") product)*
product  = factor (("*" | "/") factor)*
factor   = ("+" | "-")* atom (("**" | "^") factor)?
atom     = number | name | function "(" sum ("," sum)* ")" | "(" sum ")"
"""

import math
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from estimators.errors import InputError, suggestion

MAX_LENGTH = 500_000  # characters in one equation
MAX_NESTING = 100  # brackets, functions and powers inside one another

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    name: getattr(nodes, name)
    for name in (
        *("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
}
_FUNCTIONS |= {f"arc{name[1:]}": f for name, f in _FUNCTIONS.items() if name.startswith("a")}
_FUNCTIONS |= {"ln": nodes.log, "log2": lambda x: nodes.log(x) / math.log(2), "abs": abs}
_EXTREMES = {"min": (min, MinExpression), "max": (max, MaxExpression)}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_SYNONYMS = {"==": "=", "**": "^", "≤": "<=", "≥": ">=", "−": "-", "–": "-", "÷": "/"}
_SYNONYMS |= dict.fromkeys("×·⋅∗", "*")
_HINTS = {
    **dict.fromkeys("<>", " Write an inequality with <= or >=."),
    **dict.fromkeys("²³", " Write a power with ^."),
    **dict.fromkeys("[]{}", " Use round brackets; names hold only letters, digits and _."),
    ",": " Write decimals with a point, and no thousands separator.",
    "=": " Give each equation one equals sign.",
}
# Superscripts and fractions count as letters for `re`, but x² must not pass for a name.
_NOT_LETTERS = "¹²³¼-¾\u2070-\u207f\u2150-\u215f"
_NAME = rf"[^\W\d{_NOT_LETTERS}](?:[^\W{_NOT_LETTERS}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−–]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})|(?P<sign>\*\*|[=<>]=|[^\s\ufeff\u200b])"
)


class _Token(NamedTuple):
    kind: str | None
    text: str
    start: int


def parse_relation(text: str, lookup: Callable[[str], Any]) -> Any:
    """Return the Pyomo relation that `text` states; `lookup` gives what a name stands for."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"It is longer than {MAX_LENGTH:,} characters. Split it up.")
    return _Parser(text, lookup).relation()


def _is_number(term: Any) -> bool:
    return isinstance(term, int | float)


class _Parser:
    def __init__(self, text: str, lookup: Callable[[str], Any]) -> None:
        self.text, self.lookup, self.depth = text, lookup, 0
        self.tokens = (
            _Token(match.lastgroup, _SYNONYMS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(text)
        )
        self.next = self.end = _Token("end", "", len(text))
        self.take()

    def take(self) -> _Token:
        token, self.next = self.next, next(self.tokens, self.end)
        return token

    def fail(self, token: _Token, problem: str, remedy: str = "") -> NoReturn:
        place = f"character {token.start + 1} ({self.text[token.start : token.start + 20]!r})"
        raise InputError(f"{problem} at {'the end' if token is self.end else place}.{remedy}")

    def expected(self, what: str) -> NoReturn:
        adjacent = self.next.kind in ("name", "number") or self.next.text == "("
        hint = " Write a product with *, and a name without spaces." if adjacent else ""
        self.fail(self.next, f"Expected {what}", _HINTS.get(self.next.text, hint))

    def relation(self) -> Any:
        sides = [self.sum()]
        sign = self.next.text
        if sign not in ("=", "<=", ">="):
            self.expected("an operator or '='")
        while self.next.text == sign and len(sides) < (2 if sign == "=" else 3):
            self.take()
            sides.append(self.sum())
        if self.next is not self.end:
            self.expected("an operator or the end of the equation")
        if all(map(_is_number, sides)):
            raise InputError("It depends on no variable. Remove it.")
        # Python's operators would swap the sides when the left one is a number.
        if sign == "=":
            return nodes.EqualityExpression(tuple(sides))
        rising = tuple(sides if sign == "<=" else reversed(sides))
        if len(sides) == 2:
            return nodes.InequalityExpression(rising, False)
        return nodes.RangedExpression(rising, (False, False))

    def sum(self) -> Any:
        total = self.product()
        while self.next.text in ("+", "-"):
            token = self.take()
            total = self.apply(token, _OPERATORS[token.text], total, self.product())
        return total

    def product(self) -> Any:
        total = self.factor()
        while self.next.text in ("*", "/"):
            token = self.take()
            total = self.apply(token, _OPERATORS[token.text], total, self.factor())
        return total

    def factor(self) -> Any:
        if self.depth > MAX_NESTING:
            self.fail(self.next, f"Nested more than {MAX_NESTING} deep", " Split it up.")
        self.depth += 1
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self.take().text == "-"
        term = self.atom()
        if self.next.text == "^":
            term = self.apply(self.take(), operator.pow, term, self.factor())
        self.depth -= 1
        return -term if negative else term

    def atom(self) -> Any:
        if self.next.kind not in ("number", "name") and self.next.text != "(":
            self.expected("a number, a name or '('")
        token = self.take()
        if token.kind == "number":
            return self.apply(token, float, token.text.replace("−", "-").replace("–", "-"))
        if token.kind == "name":
            return self.call(token) if self.next.text == "(" else self.lookup(token.text)
        inner = self.sum()
        self.close()
        return inner

    def close(self) -> None:
        if self.next.text != ")":
            self.expected("an operator or ')'")
        self.take()

    def call(self, token: _Token) -> Any:
        name = token.text
        if name not in _FUNCTIONS and name not in _EXTREMES:
            hint = suggestion(name, [*_FUNCTIONS, *_EXTREMES]) or " Write a product with *."
            self.fail(token, f"Unknown function {name[:40]!r}", hint)
        self.take()
        args = [self.sum()]
        while self.next.text == ",":
            self.take()
            args.append(self.sum())
        self.close()
        if name in _FUNCTIONS:
            if len(args) > 1:
                self.fail(token, f"'{name}' takes one argument")
            return self.apply(token, _FUNCTIONS[name], args[0])
        if len(args) < 2:
            self.fail(token, f"'{name}' takes two or more arguments")
        of_numbers, node = _EXTREMES[name]
        return of_numbers(args) if all(map(_is_number, args)) else node(tuple(args))

    def apply(self, token: _Token, operation: Callable[..., Any], *args: Any) -> Any:
        """Numbers stay floats, so that 9^9^9 overflows at once instead of growing for ever."""
        try:
            result = operation(*args)
            if _is_number(result):
                result = float(result)
        except (ArithmeticError, ValueError):
            result = math.nan
        if isinstance(result, complex) or (_is_number(result) and not math.isfinite(result)):
            self.fail(token, "The arithmetic has no finite real value")
        return result

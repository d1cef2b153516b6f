"""Pyomo expressions as CasADi expressions."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from numbers import Real
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression

from estimators.errors import InputError
from estimators.models.names import label

# CasADi's Python operators spend ten times as long choosing an overload as these take in all.
_unary, _binary = ca.SX.unary, ca.SX.binary

_FUNCTIONS = {
    name: getattr(ca, f"OP_{name.upper()}")
    for name in (
        *("exp", "log", "sqrt", "ceil", "floor", "sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
} | {"abs": ca.OP_FABS}
_UNDEFINED = ca.SX(math.nan)

Rule = Callable[[Any, Sequence[ca.SX]], ca.SX]


def _chain(operation: int) -> Rule:
    join = partial(_binary, operation)
    return lambda _, args: reduce(join, args or [ca.SX(0)])


def _named(_: Any, args: Sequence[ca.SX]) -> ca.SX:
    return args[0]


def _function(node: Any, args: Sequence[ca.SX]) -> ca.SX:
    name = node.getname()
    if name == "log10":
        return ca.log10(args[0])
    if name not in _FUNCTIONS:
        raise InputError(f"The function '{name}' is not supported. Write it out algebraically.")
    return _unary(_FUNCTIONS[name], args[0])


def _less(left: ca.SX, right: ca.SX, strict: bool) -> ca.SX:
    return _binary(ca.OP_LT if strict else ca.OP_LE, left, right)


def _within(node: Any, args: Sequence[ca.SX]) -> ca.SX:
    low, body, high = args
    return _binary(ca.OP_AND, _less(low, body, node.strict[0]), _less(body, high, node.strict[1]))


def _choice(_: Any, args: Sequence[ca.SX]) -> ca.SX:
    condition, then, otherwise = args
    if condition is _UNDEFINED:
        return _UNDEFINED
    return ca.if_else(condition, then, otherwise)


# Subclasses (linear sums, monomials, abs, the parameter-only variants) follow their base.
_RULES: dict[type, Rule] = {
    nodes.SumExpression: _chain(ca.OP_ADD),
    nodes.ProductExpression: _chain(ca.OP_MUL),
    nodes.DivisionExpression: _chain(ca.OP_DIV),
    nodes.PowExpression: _chain(ca.OP_POW),
    nodes.NegationExpression: lambda _, args: _unary(ca.OP_NEG, args[0]),
    nodes.UnaryFunctionExpression: _function,
    MinExpression: _chain(ca.OP_FMIN),
    MaxExpression: _chain(ca.OP_FMAX),
    nodes.Expr_ifExpression: _choice,
    nodes.EqualityExpression: _chain(ca.OP_EQ),
    NotEqualExpression: _chain(ca.OP_NE),
    nodes.InequalityExpression: lambda node, args: _less(args[0], args[1], node.strict),
    nodes.RangedExpression: _within,
    nodes.AndExpression: _chain(ca.OP_AND),
    nodes.OrExpression: _chain(ca.OP_OR),
    nodes.NotExpression: lambda _, args: _unary(ca.OP_NOT, args[0]),
}


def is_operation(node: Any) -> bool:
    """Say whether a node has arguments, as against a number, variable, parameter or unit."""
    return hasattr(node, "is_expression_type") and node.is_expression_type()


def current_value(leaf: Any) -> float:
    """Return the number that a leaf holds now, or NaN if it holds none."""
    value = leaf(exception=False) if hasattr(leaf, "is_expression_type") else leaf
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return float(value) if isinstance(value, Real | np.bool_) else math.nan


def _constant(leaf: Any) -> ca.SX:
    if type(leaf) in (float, int) and math.isfinite(leaf):
        return ca.SX(float(leaf))
    if hasattr(leaf, "is_indexed") and (leaf.is_indexed() or not callable(leaf)):
        raise InputError(f"'{label(leaf)}' is not a single number or variable.")
    value = current_value(leaf)
    if math.isfinite(value):
        return ca.SX(value)
    if hasattr(leaf, "parent_block"):
        kind = "Variable" if leaf.is_variable_type() else "Parameter"
        raise InputError(f"{kind} '{label(leaf)}' has no finite value. Give it one.")
    raise InputError(f"{leaf!r} is not a finite number.")


def _rule(node: Any) -> Rule:
    for base in type(node).__mro__:
        if base in _RULES:
            return _RULES[base]
    if node.is_named_expression_type():
        if node.expr is None:
            raise InputError(f"Expression '{label(node)}' is empty. Give it a formula.")
        return _named
    external = isinstance(node, nodes.ExternalFunctionExpression)
    what = f"The external function '{node.getname()}'" if external else type(node).__name__
    raise InputError(f"{what} is not supported. Write it out algebraically.")


def _apply(rule: Rule, node: Any, args: Sequence[ca.SX]) -> ca.SX:
    # A constant such as 1/0 spoils all that is built on it, so that a caller can see it.
    for arg in args:
        if arg is _UNDEFINED and rule is not _choice:
            return _UNDEFINED
    result = rule(node, args)
    return _UNDEFINED if result.is_constant() and not result.is_regular() else result


class Translator:
    """Translates the expressions of one model; what they share is translated once."""

    def __init__(self, symbols: Mapping[int, ca.SX]) -> None:
        self._symbols = symbols
        self._done = dict(symbols)
        self._alive: list[Any] = []  # an id is unique only while its object lives

    def is_unknown(self, leaf: Any) -> bool:
        """Say whether a leaf stands for a symbol."""
        return id(leaf) in self._symbols

    def __call__(self, expression: Any) -> ca.SX:
        self._alive.append(expression)
        return self._fold(expression, self._done, None)

    def _fold(self, expression: Any, done: dict[int, ca.SX], gate: ca.SX | None) -> ca.SX:
        """Translate into `done`. With a `gate`, the unknowns count only where it is true."""
        stack: list[tuple[Any, Rule | None]] = [(expression, None)]
        while stack:
            node, rule = stack.pop()
            key = id(node)
            if rule is not None:
                args = [done[id(arg)] for arg in node.args]
                done[key] = _apply(rule, node, self._gated(node, args) if rule is _choice else args)
            elif key in done:
                continue
            elif gate is not None and self._done[key].is_constant():
                done[key] = self._done[key]
            elif gate is not None and (key in self._symbols or _rule(node) is _choice):
                done[key] = _binary(ca.OP_IF_ELSE_ZERO, gate, self._done[key])
            elif is_operation(node):
                stack.append((node, _rule(node)))
                for arg in node.args:
                    if id(arg) not in done:
                        stack.append((arg, None))
            else:
                done[key] = _constant(node)
        return done[id(expression)]

    def _gated(self, node: Any, args: list[ca.SX]) -> list[ca.SX]:
        """Give each branch of an Expr_if its own copy, which no derivative leaves when it is off.

        if_else alone lets 0 * NaN into a gradient when two conditions share a term like sqrt(x).
        """
        condition, (_, then, otherwise) = args[0], node.args
        if condition.is_constant():
            return args
        opposite = _unary(ca.OP_NOT, condition)
        return [condition, self._fold(then, {}, condition), self._fold(otherwise, {}, opposite)]


def to_casadi(expression: Any, symbols: Mapping[int, ca.SX]) -> ca.SX:
    """Translate a Pyomo expression.

    `symbols` maps the id() of a variable or parameter to its symbol. Any other leaf is folded in
    as its current value. The result is the constant NaN if it rests on a constant such as 1/0.
    """
    return Translator(symbols)(expression)

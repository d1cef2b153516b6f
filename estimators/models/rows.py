"""A Pyomo constraint as rows that must be zero, or at most zero."""

import math
from typing import Any

import casadi as ca
from pyomo.core import expr as nodes

from estimators.errors import InputError
from estimators.models.translate import Translator, current_value, is_operation

ROUNDING = 1e-12  # relative to the terms; room for thousands of additions


def constraint_rows(relation: Any, translate: Translator) -> tuple[list[ca.SX], list[ca.SX]]:
    """Return the equations and the inequalities (at most zero) that a relation stands for."""
    if isinstance(relation, nodes.EqualityExpression):
        left, right = relation.args
        return [_equation(left, right, translate)], []
    if not isinstance(relation, nodes.InequalityExpression | nodes.RangedExpression):
        raise InputError("It is neither an equation nor an inequality.")
    sides = list(relation.args)
    if _is_open(sides[0], -math.inf, translate):
        sides.pop(0)
    if _is_open(sides[-1], math.inf, translate):
        sides.pop()
    if len(sides) == 3:
        width = _difference(sides[2], sides[0], translate)
        if width.is_zero():
            return [_equation(sides[1], sides[2], translate)], []
        if width.is_constant() and float(width) < 0:
            raise InputError("Its lower limit is above its upper limit.")
    rows = []
    for low, high in zip(sides, sides[1:], strict=False):
        row = _difference(low, high, translate)
        if not row.is_constant():
            rows.append(row)
        elif not float(row) <= 0:
            _require_rounding(low, high, translate)
    return [], rows


def _is_open(side: Any, infinity: float, translate: Translator) -> bool:
    if side is None:
        return True
    return not (is_operation(side) or translate.is_unknown(side)) and (
        current_value(side) == infinity
    )


def _difference(left: Any, right: Any, translate: Translator) -> ca.SX:
    sides = translate(left), translate(right)
    if any(side.is_constant() and not side.is_regular() for side in sides):
        raise InputError(
            "It cannot be evaluated with the fixed values. Look for a division by zero, or a "
            "logarithm or root of a negative number."
        )
    return ca.SX.binary(ca.OP_SUB, *sides)


def _equation(left: Any, right: Any, translate: Translator) -> ca.SX:
    row = _difference(left, right, translate)
    if not row.is_constant() or row.is_zero():
        return row
    _require_rounding(left, right, translate)
    return ca.SX(0)


def _require_rounding(left: Any, right: Any, translate: Translator) -> None:
    gap = abs(float(_difference(left, right, translate)))
    if not gap <= ROUNDING * (_size(left, translate) + _size(right, translate)):
        raise InputError(
            f"It has no unknown left in it, and misses by {gap:.6g}. Correct the fixed values, "
            "unfix a variable, or remove the constraint."
        )


def _size(expression: Any, translate: Translator) -> float:
    """Return what a constant expression would come to if none of its terms cancelled."""
    sizes: dict[int, float] = {}
    stack = [expression]
    while stack:
        node = stack.pop()
        additive = isinstance(node, nodes.SumExpression | nodes.NegationExpression) or (
            is_operation(node) and node.is_named_expression_type()
        )
        if additive or isinstance(node, nodes.ProductExpression | nodes.DivisionExpression):
            if waiting := [arg for arg in node.args if id(arg) not in sizes]:
                stack += [node, *waiting]
                continue
            terms = [sizes[id(arg)] for arg in node.args]
            if isinstance(node, nodes.DivisionExpression):
                terms[1] = 1 / (_magnitude(node.args[1], translate) or math.inf)
            sizes[id(node)] = sum(terms) if additive else math.prod(terms)
        else:
            sizes[id(node)] = _magnitude(node, translate)
    return sizes[id(expression)]


def _magnitude(node: Any, translate: Translator) -> float:
    value = translate(node)
    return abs(float(value)) if value.is_constant() else 0.0

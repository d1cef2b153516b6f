"""From a Pyomo model of one steady state to CasADi expressions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core import Var, value
from pyomo.core.expr import identify_mutable_parameters

from estimators.errors import InputError, listing
from estimators.models.choose import estimated_names, input_names
from estimators.models.compiled import CompiledModel, Unknowns
from estimators.models.parts import ModelParts
from estimators.models.rows import constraint_rows
from estimators.models.translate import Translator, current_value

Rows = list[tuple[str, ca.SX]]


def compile_parts(parts: ModelParts, parameters: Sequence, inputs: Sequence) -> CompiledModel:
    """Compile the parts of a Pyomo model or block, leaving them unchanged.

    `parameters` names the variables and mutable Params to estimate. The fixed variables and
    mutable Params among `inputs` become variables, for instruments to read exactly.
    """
    leaves = {**parts.variables, **parts.params}
    shared = {name: leaves[name] for name in estimated_names(parts, parameters)}
    exact = input_names(parts, inputs) - shared.keys()
    kinds = {name: "fixed" if var.fixed else "variable" for name, var in parts.variables.items()}
    kinds |= {name: "variable" for name in leaves if name in exact}
    kinds |= dict.fromkeys(shared, "parameter")
    own = {name: leaves[name] for name, kind in kinds.items() if kind == "variable"}
    _refuse_discrete({name: data for name, data in (own | shared).items() if name not in exact})

    x, p = ca.SX.sym("x", len(own)), ca.SX.sym("p", len(shared))
    keys = map(id, [*own.values(), *shared.values()])
    translate = Translator(dict(zip(keys, ca.vertsplit(ca.vertcat(x, p)), strict=True)))
    quantities = [translate(leaves[name]) for name in kinds]
    for name, expression in parts.expressions.items():
        with _blame(f"Expression '{name}'"):
            quantities.append(translate(expression))
    kinds |= dict.fromkeys(parts.expressions, "expression")

    equations: Rows = []
    inequalities: Rows = []
    for name, constraint in parts.constraints.items():
        with _blame(f"Constraint '{name}'"):
            zero, negative = constraint_rows(constraint.expr, translate)
        equations += [(name, row) for row in zero]
        inequalities += [(name, row) for row in negative]
    variables, moving = _unknowns(x, own, translate)
    estimated, moving_too = _unknowns(p, shared, translate)
    inequalities += moving + moving_too

    return CompiledModel(
        variables=variables,
        parameters=estimated,
        equations=_column([row for _, row in equations]),
        equation_names=tuple(name for name, _ in equations),
        inequalities=_column([row for _, row in inequalities]),
        inequality_names=tuple(name for name, _ in inequalities),
        quantities=_column(quantities),
        quantity_names=tuple(kinds),
        quantity_kinds=tuple(kinds.values()),
        aliases={other: name for other, name in parts.aliases.items() if name in kinds},
    )


@contextmanager
def _blame(culprit: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"{culprit}: {error}") from None


def _column(rows: Sequence[ca.SX]) -> ca.SX:
    return ca.densify(ca.vcat(rows)) if rows else ca.SX(0, 1)


def _domain(data: Any) -> Any:
    return data.domain if data.ctype is Var else data.parent_component().domain


def _refuse_discrete(unknowns: Mapping[str, Any]) -> None:
    domains = {id(domain): domain for domain in map(_domain, unknowns.values())}
    discrete = {key for key, domain in domains.items() if domain.isdiscrete()}
    if names := [f"'{name}'" for name, data in unknowns.items() if id(_domain(data)) in discrete]:
        raise InputError(
            f"Integer and binary unknowns are not supported: {listing(names)}. "
            "Fix each at its value, or give it a continuous domain."
        )


def _unknowns(
    symbols: ca.SX, chosen: Mapping[str, Any], translate: Translator
) -> tuple[Unknowns, Rows]:
    """Return the record, and as inequalities the bounds that depend on other unknowns."""
    start = np.array([current_value(data) for data in chosen.values()], dtype=float)
    start[~np.isfinite(start)] = np.nan
    lower, upper = np.empty(len(chosen)), np.empty(len(chosen))
    ranges: dict[int, tuple[float, float]] = {}
    rows: Rows = []
    for i, (name, data) in enumerate(chosen.items()):
        domain = _domain(data)
        if id(domain) not in ranges:
            low, high = domain.bounds()
            ranges[id(domain)] = (
                -math.inf if low is None else low,
                math.inf if high is None else high,
            )
        low, high = ranges[id(domain)]
        if data.ctype is Var:
            for side, sign, bound in (("lower", -1, data.lower), ("upper", 1, data.upper)):
                if bound is None:
                    continue
                with _blame(f"The {side} bound of '{name}'"):
                    if _moves(bound, translate):
                        row = sign * (translate(data) - translate(bound))
                        rows.append((f"{side} bound of {name}", row))
                    elif sign < 0:
                        low = max(low, _number(bound))
                    else:
                        high = min(high, _number(bound))
        if low > high or low == math.inf or high == -math.inf:
            raise InputError(
                f"Variable '{name}' has a lower bound of {low:g} and an upper bound of {high:g}, "
                "so no value fits. Correct its bounds or its domain."
            )
        lower[i], upper[i] = low, high
    return Unknowns(symbols, tuple(chosen), start, lower, upper), rows


def _moves(bound: Any, translate: Translator) -> bool:
    if isinstance(bound, int | float):
        return False
    params = list(identify_mutable_parameters(bound))
    for param in params:
        if not translate.is_unknown(param) and math.isnan(current_value(param)):
            translate(param)  # refuses it by name
    return any(map(translate.is_unknown, params))


def _number(bound: Any) -> float:
    number = current_value(value(bound))
    if math.isnan(number):
        raise InputError("It is not a number.")
    return number

"""Balances that may leak, and the dependent equations that must give way to them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from estimators.errors import InputError, listing, suggestion
from estimators.models.compiled import CompiledModel, Unknowns
from estimators.models.names import name_of, resolve
from estimators.problem.problem import Problem
from estimators.solvers.survey import survey

_OVERALL = re.compile("overall|global|envelope|whole", re.IGNORECASE)


def leaking_rows(leaks: Any, names: Sequence[str]) -> list[int]:
    """The equations that `leaks` names. A block or an indexed constraint stands for its members."""
    single = name_of(leaks) is not None or not isinstance(leaks, Iterable)
    rows: list[int] = []
    for leak in [] if leaks is None else [leaks] if single else leaks:
        name = name_of(leak) or str(leak)
        exact = resolve(name, names, {})
        inside = [k for k, other in enumerate(names) if other.startswith((f"{name}.", f"{name}["))]
        # Of a unit from the block library, only the total material balance can leak.
        total = [k for k in inside if names[k] == f"{name}.balance"]
        if exact is None and not inside:
            raise InputError(
                f"leaks names {name!r}, which is no active equation of the model, nor a block "
                f"that holds one.{suggestion(name, names)} "
                f"The equations are {listing(map(repr, names))}."
            )
        rows += (total or inside) if exact is None else [names.index(exact)]
    return list(dict.fromkeys(rows))


def with_leaks(model: CompiledModel, rows: Sequence[int], names: Sequence[str]) -> CompiledModel:
    """The model with a parameter for each leak: its equation's left side less its right side."""
    leaks, old, count = ca.SX.sym("leak", len(rows)), model.parameters, len(rows)
    equations = ca.SX(model.equations)
    for k, row in enumerate(rows):
        equations[row] -= leaks[k]
    parameters = Unknowns(
        ca.vertcat(old.symbols, leaks),
        (*old.names, *names),
        np.append(old.start, np.zeros(count)),
        np.append(old.lower, np.full(count, -np.inf)),
        np.append(old.upper, np.full(count, np.inf)),
    )
    return replace(
        model,
        equations=equations,
        parameters=parameters,
        quantities=ca.vertcat(model.quantities, leaks),
        quantity_names=(*model.quantity_names, *names),
        quantity_kinds=model.quantity_kinds + ("parameter",) * count,
    )


def make_room(problem: Problem, rows: list[int]) -> tuple[Problem, list[int], list[str]]:
    """Take out of force each equation that follows from others of which one may leak.

    An overall balance would otherwise forbid the leak. Without a leak it holds anyway.
    Returns the problem, the rows that can still leak, and notes.
    """
    if not rows:
        return problem, rows, []
    names, in_force = problem.layout.equations, problem.in_force.copy()
    relations = [
        {row: 1.0, **{k: -share for k, share in shares.items()}}
        for row, shares in survey(problem).dependent.items()
    ]
    leaking, notes = list(rows), []
    while live := [r for r in relations if len(r) > 1 and not r.keys().isdisjoint(leaking)]:
        options = [(_aptness(r, row, leaking, names), r, row) for r in live for row in r]
        _, relation, implied = max(options, key=lambda option: option[0])
        parts = sorted(relation.keys() - {implied})
        in_force[problem.in_force[:, parts].all(axis=1), implied] = False
        relations = [_without(r, implied, relation) for r in relations if r is not relation]
        if implied in leaking:
            leaking.remove(implied)
            leaking += parts if set(parts).isdisjoint(leaking) else []
        notes.append(
            f"{names[implied]!r} follows from {listing((repr(names[k]) for k in parts), 4)}. "
            "A leak is sought at those, and counts in it too."
        )
    return replace(problem, in_force=in_force), leaking, notes


def _aptness(
    relation: dict[int, float], row: int, leaking: list[int], names: Sequence[str]
) -> tuple[int, ...]:
    """How much a member of a dependent group looks like the sum of the others.

    The algebra alone cannot tell, since any member follows from the rest.
    """
    unit = next(abs(share) for k, share in relation.items() if k in leaking)
    alike = [k for k, share in relation.items() if np.isclose(abs(share), unit)]
    odd_sign = sum(relation[k] * relation[row] > 0 for k in alike) == 1 and len(alike) > 2
    return bool(_OVERALL.search(names[row])), row in alike, odd_sign, row not in leaking, row


def _without(relation: dict[int, float], row: int, other: dict[int, float]) -> dict[int, float]:
    """A relation with one equation substituted from another relation."""
    factor = relation.get(row, 0.0) / other[row]
    pairs = {k: (relation.get(k, 0.0), factor * other.get(k, 0.0)) for k in relation | other}
    return {k: a - b for k, (a, b) in pairs.items() if abs(a - b) > 1e-8 * abs(a)}

"""Which parts of a model the user means by `parameters` and `inputs`."""

from collections.abc import Iterable, Mapping
from typing import Any

from pyomo.core import Param

from estimators.errors import InputError, suggestion
from estimators.models.names import members, name_of, resolve
from estimators.models.parts import ModelParts

_MAKE_MUTABLE = "Declare it with mutable=True, or as a Var."


def estimated_names(parts: ModelParts, parameters: Any) -> list[str]:
    """Return the labels of the variables and mutable parameters to estimate, in the order given."""
    known = {**parts.variables, **parts.params, **parts.expressions}
    chosen: dict[str, None] = {}
    for entry in _entries(parameters):
        names = _matches(entry, known, parts.aliases)
        if not names:
            raise InputError(_why_unknown(entry, parts))
        for name in names:
            if name in parts.expressions:
                raise InputError(
                    f"Parameter '{name}' is a named expression, which cannot be estimated. "
                    "Name a variable or a mutable Param in it."
                )
            if name in chosen:
                raise InputError(f"Parameter '{name}' is listed twice. Name it once.")
            chosen[name] = None
    return list(chosen)


def input_names(parts: ModelParts, inputs: Any) -> set[str]:
    """Return the labels of the fixed variables and mutable parameters among `inputs`."""
    known = {**parts.variables, **parts.params, **parts.expressions}
    names = {name for entry in _entries(inputs) for name in _matches(entry, known, parts.aliases)}
    return {
        name
        for name in names
        if name in parts.params or (name in parts.variables and parts.variables[name].fixed)
    }


def _entries(given: Any) -> list[Any]:
    if given is None:
        return []
    lone = name_of(given) is not None or not isinstance(given, Iterable)
    return [given] if lone else list(given)


def _matches(entry: Any, known: Mapping[str, Any], aliases: Mapping[str, str]) -> list[str]:
    name = name_of(entry)
    if name is None:
        return []
    if found := resolve(name, known, aliases):
        return [found]
    spellings = members(name, known) or members(name, aliases)
    return list(dict.fromkeys(aliases.get(spelling, spelling) for spelling in spellings))


def _why_unknown(entry: Any, parts: ModelParts) -> str:
    name = name_of(entry)
    if name is None:
        return (
            f"Parameter '{entry}' is not a name, a variable or a mutable Param. "
            f"A member of an immutable Param is just a number. {_MAKE_MUTABLE}"
        )
    for param in parts.owner.component_objects(Param, descend_into=True):
        for spelling in (param.name, param.local_name):
            if not param.mutable and f"{name}[".startswith(f"{spelling}["):
                return f"Parameter '{name}' is an immutable Param. {_MAKE_MUTABLE}"
    return (
        f"Parameter '{name}' is not a variable or a mutable Param in the active part of the model."
        + suggestion(name, [*parts.variables, *parts.params, *parts.aliases])
    )

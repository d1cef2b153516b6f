"""The names that results show, and the other spellings that users type."""

import re
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import Any

from pyomo.core.base.component_namer import index_repr, name_repr

from estimators.errors import InputError, listing, suggestion
from estimators.models.arcs import lineage
from estimators.models.compiled import CompiledModel

LABELS = "drmodels_labels"  # a Suffix from component to the name that the user typed

_QUOTED = r"""'[^']*'|"[^"]*\""""
_INDEX = re.compile(rf"""\[((?:{_QUOTED}|[^\[\]'"])*)\]""")
_MEMBER = re.compile(rf"""{_QUOTED}|[^,()'"\s](?:[^,()'"]*[^,()'"\s])?""")


def label(component: Any) -> str:
    """Return a component's name as results show it: as typed, or else its full Pyomo name."""
    block = component.parent_block()
    while block is not None:
        typed = vars(block).get(LABELS)
        if typed is not None and component in typed:
            return prefix_of(block) + typed[component]
        block = block.parent_block()
    return component.name


def labels(components: Iterable[Any]) -> list[str]:
    """Return the `label` of each. Pyomo would spell out the same blocks again for every one."""
    prefixes: dict[int, str | None] = {}
    names = []
    for data in components:
        whole = data.parent_component()
        block = whole.parent_block()
        if id(block) not in prefixes:
            prefixes[id(block)] = None if block is None or _has_labels(block) else prefix_of(block)
        if (prefix := prefixes[id(block)]) is None:
            names.append(label(data))
        else:
            index = "" if data is whole else index_repr(data.index())
            names.append(prefix + name_repr(whole.local_name) + index)
    return names


def prefix_of(block: Any) -> str:
    """Return what the full names of a block's components start with."""
    return "" if block.parent_block() is None else f"{block.name}."


def _has_labels(block: Any) -> bool:
    return any(LABELS in vars(outer) for outer in lineage(block))


def distinct(names: Iterable[str]) -> list[str]:
    """Number the repeats of a name: "a", "a (2)", "a (3)"."""
    names = list(names)
    taken, count, result = set(names), Counter[str](), []
    if len(taken) == len(names):
        return names
    for name in names:
        count[name] += 1
        if count[name] > 1:
            while f"{name} ({count[name]})" in taken:
                count[name] += 1
            name = f"{name} ({count[name]})"
        result.append(name)
    return result


def respell(name: str, *, quotes: bool) -> str:
    """Write the indices in a name without spaces, and with Pyomo's quotes or with none."""

    def member(text: str) -> str:
        if text[0] not in "'\"":
            return text
        return name_repr(text[1:-1]) if quotes else text[1:-1]

    def index(match: re.Match[str]) -> str:
        return f"[{','.join(map(member, _MEMBER.findall(match[1])))}]"

    return _INDEX.sub(index, name.strip())


def resolve(name: str, known: Container[str], aliases: Mapping[str, str]) -> str | None:
    """Return the known name that `name` spells, if any."""
    if name in known:
        return name
    for spelling in (name, respell(name, quotes=True), respell(name, quotes=False)):
        if spelling in known:
            return spelling
        if spelling in aliases:
            return aliases[spelling]
    return None


def members(name: str, known: Iterable[str]) -> list[str]:
    """Return the known names that are `name` with an index."""
    stem = respell(name, quotes=False)
    return [
        other
        for other in known
        if other.endswith("]")
        and (last := list(_INDEX.finditer(other)))
        and respell(other[: last[-1].start()], quotes=False) == stem
    ]


def name_of(name_or_component: Any) -> str | None:
    """Return the name to look up for a string or a component, and None for anything else."""
    if isinstance(name_or_component, str):
        return name_or_component
    return label(name_or_component) if hasattr(type(name_or_component), "parent_block") else None


def find_quantity(compiled: CompiledModel, name_or_component: Any, role: str) -> int:
    """Return the position of a variable or named expression among `compiled.quantities`.

    `role` opens the message if there is none, as in "Instrument 'FT1'". A component is looked up
    by its name, so it may belong to a copy of the model.
    """
    name = name_of(name_or_component)
    if name is None:
        raise InputError(
            f"{role} must refer to a variable or a named expression, not to "
            f"'{name_or_component}'. Give a formula a name in the model with pyomo's Expression."
        )
    found = resolve(name, compiled.positions, compiled.aliases)
    if found is not None:
        return compiled.positions[found]
    known = [*compiled.quantity_names, *compiled.aliases]
    if indexed := members(name, known):
        raise InputError(
            f"{role} refers to '{name}', which is indexed. "
            f"Give one of its members with its index: {listing(indexed, 4)}."
        )
    raise InputError(
        f"{role} refers to '{name}', which is not a variable or named expression in the active "
        f"part of the model.{suggestion(name, known)} For a block, name one of its variables. "
        "A mutable Param can be read with sigma=0, or if it is among the parameters."
    )

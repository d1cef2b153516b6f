"""What is active in a Pyomo model: its variables, named expressions and constraints, by name."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import Block, Constraint, Expression, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.base.component_namer import index_repr, name_repr
from pyomo.network import Arc, Port

from estimators.errors import InputError
from estimators.models.arcs import expand_arcs, is_on, joins_live_ports, lineage
from estimators.models.names import distinct, label, labels, prefix_of, respell
from estimators.models.translate import is_operation

_COLLECTED = (Var, Param, Expression, Constraint, Arc, Port)
_DISCRETISE = "Discretise the model first, or write its steady state."
_ONE_MODE = "Deactivate it, and write the mode that the plant runs in as ordinary constraints."
_REFUSED = {
    "DerivativeVar": ("a derivative that is not discretised", _DISCRETISE),
    "Integral": ("an integral that is not discretised", _DISCRETISE),
    "Disjunct": ("a disjunct", _ONE_MODE),
    "Disjunction": ("a disjunction", _ONE_MODE),
    "SOSConstraint": ("an SOS constraint", _ONE_MODE),
    "LogicalConstraint": ("a logical constraint", _ONE_MODE),
    "Complementarity": ("a complementarity condition", _ONE_MODE),
    "ExternalGreyBoxBlock": ("an external model", "Write it out algebraically."),
}


@dataclass(frozen=True, eq=False)
class ModelParts:
    """Component data by label, in the model's order. They are the user's own objects, to be read
    and never changed, except for those that the expansion of arcs adds."""

    variables: Mapping[str, Any]  # fixed ones too; all that the constraints and expressions use
    params: Mapping[str, Any]  # the mutable ones
    expressions: Mapping[str, Any]
    constraints: Mapping[str, Any]
    aliases: Mapping[str, str]  # other spellings of variables, params and expressions
    owner: Any  # keeps alive the model that holds what the arcs added


def model_parts(model: Any) -> ModelParts:
    """Collect the active parts of a model or block, with arcs expanded.

    What lies outside the block, or in a deactivated one, is included only where it is used.
    """
    blocks = _blocks_of(model)
    owner = lineage(blocks[0])[-1]
    found, spellings = _collect(blocks)
    if found[Arc] or any(port.arcs(active=True) for port in found[Port].values()):
        owner, copies = expand_arcs(blocks)
        found, spellings = _collect(copies)
    for data in _used([*found[Constraint].values(), *found[Expression].values()]):
        found[data.ctype].setdefault(id(data), data)

    quantities = {**found[Var], **found[Param], **found[Expression]}
    named = dict(zip(quantities, distinct(labels(quantities.values())), strict=True))
    variables, params, expressions = (
        {named[key]: data for key, data in found[kind].items()} for kind in (Var, Param, Expression)
    )
    names = distinct(labels(found[Constraint].values()))
    constraints = dict(zip(names, found[Constraint].values(), strict=True))
    others = [(name, named[id(data)]) for name, data in spellings if id(data) in named]
    prefix = prefix_of(blocks[0]) if len(blocks) == 1 else ""
    aliases = _aliases(named.values(), others, prefix)
    return ModelParts(variables, params, expressions, constraints, aliases, owner)


def _blocks_of(model: Any) -> list[Any]:
    if not isinstance(model, Block | BlockData):
        raise InputError(
            f"The model must be a Pyomo ConcreteModel or Block (from pyomo.environ), not "
            f"{type(model).__name__}. For equations as text, use model_from_equations."
        )
    if not model.parent_component().is_constructed():
        raise InputError(
            f"Model '{model.name}' is abstract or not yet constructed. Pass the result of "
            "create_instance(), or build it on a ConcreteModel."
        )
    _refuse_unsupported(model.parent_component())
    if not model.is_indexed():
        return [model]
    if not (blocks := [block for block in model.values() if block.active]):
        raise InputError(f"Block '{model.name}' has no active member.")
    return blocks


def _refuse_unsupported(component: Any) -> None:
    if component.ctype.__name__ in _REFUSED:
        what, remedy = _REFUSED[component.ctype.__name__]
        for data in component.values():
            if getattr(data, "active", True):
                raise InputError(f"'{label(data)}' is {what}, which is not supported. {remedy}")


def _members(component: Any) -> Iterable[tuple[Any, Any]]:
    if isinstance(component, Param):
        # Asking for a member that rests on the default would add it to the user's model.
        return component.sparse_items() if component.mutable else ()
    return component.items()


def _walk(blocks: Sequence[Any]) -> Iterator[tuple[Any, Any, str | None]]:
    """Yield kind, data and, if it was reached through a Reference, the name that led there."""
    stack: list[tuple[Any, str, bool, tuple[int, ...]]]
    stack = [(block, prefix_of(block), False, (id(block),)) for block in reversed(blocks)]
    while stack:
        block, prefix, borrowed, path = stack.pop()
        children = []
        for component in block.component_objects(descend_into=False):
            _refuse_unsupported(component)
            nested = isinstance(component, Block)
            if not nested and component.ctype not in _COLLECTED:
                continue
            reference = borrowed or component.is_reference()
            for index, data in _members(component):
                name = None
                if nested or reference:
                    name = prefix + name_repr(component.local_name)
                    name += "" if index is None else index_repr(index)
                if not nested:
                    yield component.ctype, data, name
                elif data.active and id(data) not in path:
                    children.append((data, f"{name}.", reference, (*path, id(data))))
        stack.extend(reversed(children))


def _collect(blocks: Sequence[Any]) -> tuple[dict[Any, dict[int, Any]], list[tuple[str, Any]]]:
    """Return the active data of each kind by id, and the names that References give them."""
    given = {id(outer) for block in blocks for outer in lineage(block)}
    # A Reference must not move a variable from its own place in the order.
    entries = sorted(_walk(blocks), key=lambda entry: entry[2] is not None)
    cut = {
        id(data.expanded_block)
        for kind, data, _ in entries
        if kind is Arc and data.expanded_block is not None and not joins_live_ports(data, given)
    }
    found: dict[Any, dict[int, Any]] = defaultdict(dict)
    spellings = []
    for kind, data, name in entries:
        if name is not None:
            spellings.append((name, data))
            if not (hasattr(data, "parent_block") and is_on(data, given)):
                continue
        if cut and id(data.parent_block()) in cut:
            continue
        if kind in (Constraint, Arc) and not data.active:
            continue
        if kind is Constraint and not hasattr(data, "expr"):
            raise InputError(f"'{label(data)}' is in matrix form. Write it as a Constraint.")
        if kind not in (Constraint, Expression) or data.expr is not None:
            found[kind][id(data)] = data
    return found, spellings


def _used(holders: Sequence[Any]) -> Iterator[Any]:
    """Yield the variables, mutable parameters and named expressions inside constraints."""
    seen: dict[int, Any] = {}
    for holder in holders:
        for node in _components_in(holder.expr, seen):
            kind, is_leaf = node.ctype, not is_operation(node)
            if is_leaf and hasattr(node, "parent_component") and node.parent_component() is None:
                raise InputError(
                    f"'{label(holder)}' uses a deleted component. Rebuild or remove it."
                )
            if kind in (Var, Expression) or (kind is Param and node.parent_component().mutable):
                yield node
            elif kind is not None and kind.__name__ in _REFUSED:
                _refuse_unsupported(node.parent_component())
            elif kind is not None and node.is_variable_type() and not node.fixed:
                raise InputError(f"'{label(node)}' is not an ordinary Var. Fix it at its value.")


def _components_in(expression: Any, seen: dict[int, Any]) -> Iterator[Any]:
    """Yield, from left to right, the components that are not in `seen`, which grows."""
    stack = [expression]
    while stack:
        node = stack.pop()
        if type(node) not in native_types and id(node) not in seen:
            seen[id(node)] = node
            if hasattr(node, "ctype"):
                yield node
            if is_operation(node):
                stack += node.args[::-1]


def _aliases(names: Iterable[str], others: list[tuple[str, str]], prefix: str) -> dict[str, str]:
    """Add names relative to the block, and names without quotes where those are unambiguous."""
    spelt = dict(others) | {name: name for name in names}
    if prefix:
        inside = {k.removeprefix(prefix): v for k, v in spelt.items() if k.startswith(prefix)}
        spelt = inside | spelt
    bare = {(respell(k, quotes=False), v) for k, v in spelt.items() if "'" in k or '"' in k}
    count = Counter(spelling for spelling, _ in bare)
    spelt = {k: v for k, v in sorted(bare) if count[k] == 1} | spelt
    return {spelling: name for spelling, name in spelt.items() if spelling != name}

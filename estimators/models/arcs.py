"""Arcs between ports as constraints, without touching the user's model."""

from collections.abc import Sequence
from typing import Any

from pyomo.core import Block, Expression, Param, Var
from pyomo.network import Arc, Port
from pyomo.network.plugins.expand_arcs import ExpandArcs

from estimators.errors import InputError


def lineage(component: Any) -> list[Any]:
    """Return a component and the blocks around it, from the inside out."""
    chain = []
    while component is not None:
        chain.append(component)
        component = component.parent_block()
    return chain


def is_on(component: Any, given: set[int]) -> bool:
    """Say whether no block around a component is deactivated, bar those with ids in `given`."""
    return all(id(block) in given or block.active for block in lineage(component)[1:])


def joins_live_ports(arc: Any, given: set[int]) -> bool:
    """Say whether neither end of an arc lies in a deactivated block."""
    return all(is_on(port, given) for port in arc.ports or ())


def expand_arcs(blocks: Sequence[Any]) -> tuple[Any, list[Any]]:
    """Expand the arcs on a clone; return the clone and its counterparts of `blocks`.

    Only blocks, ports and arcs are copied. All else is shared, so the new constraints are written
    in the user's own variables. The whole model is expanded, because the balance at a port
    depends on all its arcs.
    """
    model = lineage(blocks[0])[-1]
    memo: dict[Any, Any] = {}
    for component in model.component_objects(descend_into=True):
        if not isinstance(component, Block | Port | Arc):
            memo[id(component)] = component
            if isinstance(component, Var | Expression | Param):
                stored = component.sparse_values if component.ctype is Param else component.values
                memo.update((id(data), data) for data in stored())
    clone = model.clone(memo)
    copies = [clone if block is model else memo[id(block)] for block in blocks]
    for copy in copies:
        for block in lineage(copy):
            if not block.active:
                block.activate()
    for arc in clone.component_data_objects(Arc, descend_into=True):
        if not (arc.ports and is_on(arc, set()) and joins_live_ports(arc, set())):
            arc.deactivate()
    for port in clone.component_data_objects(Port, active=True, descend_into=True):
        _refuse_half_expanded(port)
    try:
        ExpandArcs().apply_to(clone)
    except (ValueError, KeyError) as error:
        raise InputError(f"The model's arcs cannot be turned into equations. {error}") from error
    return clone, copies


def _has_equations(arc: Any) -> bool:
    block = arc.expanded_block
    return block is not None and block.active and bool(block.component_map())


def _refuse_half_expanded(port: Any) -> None:
    """A second expansion would send the port's whole flow down the old arcs and the new alike."""
    for arcs in (port.sources(), port.dests()):
        waiting = [arc for arc in arcs if arc.active]
        done = any(not arc.active and _has_equations(arc) for arc in arcs)
        if waiting and done and any(map(port.is_extensive, port.vars)):
            raise InputError(
                f"Arc '{waiting[0].name}' shares the flow of port '{port.name}' with arcs that are "
                "already expanded. Expand the arcs only after adding them all, or not at all."
            )

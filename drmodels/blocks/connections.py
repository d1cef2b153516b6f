"""Questions about a whole flowsheet: what is joined to what, and where it may leak."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables
from pyomo.network import Arc

from drmodels.blocks.stream import Stream
from drmodels.blocks.unit import Unit
from estimators.errors import InputError, listing

ENDS = ("source", "destination")


@dataclass(frozen=True)
class Link:
    """A stream or an Arc, by Pyomo name. An end that no block holds is None."""

    name: str
    source: str | None
    destination: str | None
    quantities: tuple[str, ...]  # the names under which a meter on it may read it


@dataclass(frozen=True)
class Topology:
    """The units, each with its kind ("Mixer"; "Block" for a user's own), and their links."""

    units: dict[str, str]
    links: tuple[Link, ...]


def topology(model: Any) -> Topology:
    """Return what is joined to what, by library streams and by Arcs, expanded or not."""
    units = {unit.name: type(unit).__name__ for unit in _blocks(model, Unit)}
    links = []
    for stream, ends in _stream_ends(model):
        source, destination = (next(iter(ends[end]), None) for end in ENDS)
        parts = stream.component_data_objects((pyo.Var, pyo.Expression))
        links.append(Link(stream.name, source, destination, tuple(part.name for part in parts)))
    for arc in _arcs(model):
        if all(_stream_at(port) is None for port in arc.ports):
            members = [v for port in arc.ports for v in port.iter_vars() if hasattr(v, "name")]
            source, destination = (port.parent_block().name for port in arc.ports)
            links.append(Link(arc.name, source, destination, tuple(v.name for v in members)))
    others = [end for link in links for end in (link.source, link.destination) if end]
    return Topology(units | {name: "Block" for name in others if name not in units}, tuple(links))


def check_connections(model: Any) -> None:
    """Raise an `InputError` that names every stream with a loose or a doubled end.

    An end is held by a unit (a `Feed` or `Product` at the plant's edge), by an Arc, or by an
    equation of your own on the stream's flow. Call this when the flowsheet is complete; every
    other wrong connection is refused as its unit is made.
    """
    in_own_equations = {
        id(variable)
        for equation in model.component_data_objects(pyo.Constraint, active=True)
        if not isinstance(equation.parent_block(), Unit | Stream)
        for variable in identify_variables(equation.expr)
    }
    faults = []
    for stream, ends in _stream_ends(model):
        for end, verb, loose, edge in (
            ("source", "leaves", "comes from nowhere", "Feed"),
            ("destination", "enters", "goes nowhere", "Product"),
        ):
            if len(ends[end]) > 1:
                faults.append(f"{stream.name} {verb} {listing(ends[end])} (keep one)")
            elif not ends[end] and id(stream.flow) not in in_own_equations:
                faults.append(f"{stream.name} {loose} (connect it to a unit or a {edge})")
    if faults:
        raise InputError(f"Wrong connections: {listing(faults, most=20)}.")


def leaking_balances(model: Any) -> list[str]:
    """Return the names of the units' total material balances, as `leaks` for a fault search.

    A leak at one is a loss, in the unit of the streams' `flow`, of material with the
    composition and temperature of the unit's first outlet. The component and energy balances
    are written so that they hold in spite of it. Deactivated balances are left out.

    >>> m.a, m.b, m.c = Stream(), Stream(), Stream()
    >>> m.tee = Splitter(m.a, [m.b, m.c])
    >>> leaking_balances(m)
    ['tee.balance']
    """
    balances = (unit.component(name) for unit in _blocks(model, Unit) for name in unit._leaks)
    return [balance.name for balance in balances if balance is not None and balance.active]


def _blocks(model: Any, kind: type) -> Iterator[Any]:
    return (block for block in model.block_data_objects(active=True) if isinstance(block, kind))


def _arcs(model: Any) -> Iterator[Any]:
    for block in model.block_data_objects(active=True):
        for arc in block.component_data_objects(Arc, descend_into=False):
            if arc.active or (arc.expanded_block is not None and arc.expanded_block.active):
                yield arc


def _stream_at(port: Any) -> Stream | None:
    block = port.parent_block()
    if isinstance(block, Unit):
        streams = block._streams_at.get(port.parent_component().local_name)
        return streams[(port.index() or 1) - 1] if streams else None
    return block if isinstance(block, Stream) else None


def _stream_ends(model: Any) -> list[tuple[Stream, dict[str, list[str]]]]:
    """Return each stream with the names of the blocks at its two ends."""
    found = {
        id(stream): (stream, {end: [unit.name for unit in stream._units_at(end)] for end in ENDS})
        for stream in _blocks(model, Stream)
    }
    for arc in _arcs(model):
        for port, other, end in zip(arc.ports, arc.ports[::-1], ENDS[::-1], strict=True):
            if id(_stream_at(port)) in found:
                _, ends = found[id(_stream_at(port))]
                if not arc.directed:
                    end = "destination" if ends["source"] else "source"
                beyond = _stream_at(other)
                units = [] if beyond is None else beyond._units_at(end)
                ends[end].append((units or [other.parent_block()])[0].name)
    return list(found.values())

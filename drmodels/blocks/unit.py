"""What all units share: their ports, the checks on their streams, and their balances."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NoReturn

import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock
from pyomo.network import Port

from drmodels.blocks.chemistry import Substance
from drmodels.blocks.stream import Stream
from estimators.errors import InputError, listing

Streams = Stream | Sequence[Stream]


class Unit(ScalarBlock):
    """A block between streams. A list of streams gives a port indexed from 1."""

    def __init__(self, inlets: Mapping[str, Streams], outlets: Mapping[str, Streams]) -> None:
        super().__init__(concrete=True)
        self._streams_at: dict[str, tuple[Stream, ...]] = {}
        self._leaks: list[str] = []
        self.inlets = tuple(s for port in inlets for s in self._add_port(port, inlets[port]))
        self.outlets = tuple(s for port in outlets for s in self._add_port(port, outlets[port]))
        streams = self.inlets + self.outlets
        if twice := {s.name for s in streams if sum(s is other for other in streams) > 1}:
            self._refuse(f"{listing(sorted(twice))} is connected to it twice. Use it once.")
        self._claim(self.inlets, "destination", "enters", "Divide it with a Splitter")
        self._claim(self.outlets, "source", "leaves", "Join two streams with a Mixer")

    def _add_port(self, name: str, given: Any) -> tuple[Stream, ...]:
        several = isinstance(given, Iterable) and not isinstance(given, str | pyo.Component)
        streams = tuple(given) if several else (given,)
        where = f"{type(self).__name__}: its {name}"
        if not streams:
            raise InputError(f"{where} has no stream. Give at least one.")
        for stream in streams:
            if not isinstance(stream, Stream):
                raise InputError(
                    f"{where} is {getattr(stream, 'name', stream)!r}, which is no Stream. "
                    "Give one such as model.s1; an Arc can join its `port` to a block of your own."
                )
            if stream.parent_block() is None:
                raise InputError(f"{where} is in no model. Add it first: model.s1 = Stream().")
        if several:
            members = {i: stream._members() for i, stream in enumerate(streams, start=1)}
            self.add_component(name, Port(list(members), rule=lambda _, i: members[i]))
        else:
            self.add_component(name, Port(initialize=given._members()))
        self._streams_at[name] = streams
        return streams

    def _claim(self, streams: Sequence[Stream], end: str, verb: str, remedy: str) -> None:
        for stream in streams:
            for other in stream._units_at(end):
                self._refuse(
                    f"{stream.name} already {verb} {other.name}. "
                    f"{remedy}, or delete {other.name} before replacing it."
                )
            stream._ends[end].append(self)

    def _refuse(self, complaint: str) -> NoReturn:
        sides = (("from", self.inlets), ("to", self.outlets))
        route = " ".join(f"{word} {listing(s.name for s in side)}" for word, side in sides if side)
        raise InputError(f"{type(self).__name__} {route}: {complaint}")

    def _single(self, *ports: str) -> None:
        for port in ports:
            if len(self._streams_at[port]) > 1:
                self._refuse(f"its {port} takes one stream. Add a Mixer or a Splitter.")

    def _substances(self, streams: Sequence[Stream]) -> dict[str, Substance]:
        """Return all that these streams carry, which they must describe alike."""
        first = streams[0]
        carriers: dict[str, Stream] = {}
        for stream in streams:
            if stream.basis != first.basis:
                self._refuse(
                    f"{first.name} is on a {first.basis} basis and {stream.name} on a "
                    f"{stream.basis} basis. Use one; a stream also reports itself on the other."
                )
            if bool(stream.substances) != bool(first.substances):
                self._refuse(
                    f"only one of {first.name} and {stream.name} has components. "
                    "Give them to both or to neither."
                )
            for name, known in stream.substances.items():
                if (other := carriers.setdefault(name, stream)).substances[name] != known:
                    self._refuse(
                        f"{name} has another formula or molar mass in {stream.name} than in "
                        f"{other.name}. Give both the same components."
                    )
        return {name: stream.substances[name] for name, stream in carriers.items()}

    def _check_routes(
        self,
        inlets: Sequence[Stream],
        outlets: Sequence[Stream],
        consumed: Collection[str] = (),
        formed: Collection[str] = (),
    ) -> None:
        self._substances([*inlets, *outlets])
        for here, there, excused, fault in (
            (inlets, outlets, consumed, "has nowhere to go"),
            (outlets, inlets, formed, "comes from nowhere"),
        ):
            served = {*excused, *(name for stream in there for name in stream.substances)}
            for stream in here:
                if lost := [name for name in stream.substances if name not in served]:
                    self._refuse(
                        f"{listing(lost)} in {stream.name} {fault}. Add it to "
                        f"{' or '.join(s.name for s in there)}, or take it out of {stream.name}."
                    )

    def _balance_total(
        self, inlets: Sequence[Stream], outlets: Sequence[Stream], name: str, formed: Any = 0
    ) -> None:
        entering, leaving = (sum(s.flow for s in side) for side in (inlets, outlets))
        self.add_component(name, pyo.Constraint(expr=entering + formed == leaving))
        self._leaks.append(name)

    def _pass_on(self, inlet: Stream, outlets: Sequence[Stream], prefix: str = "") -> None:
        """Balance a flow whose composition stays, in a form that also holds at zero flow."""
        for outlet in outlets:
            self._check_routes([inlet], [outlet])
            if None not in (inlet.cp, outlet.cp) and inlet.cp != outlet.cp:
                self._refuse(
                    f"{inlet.name} and {outlet.name} differ in cp. Give both the mean; "
                    "a change of phase needs an energy balance of your own."
                )
        self._balance_total([inlet], outlets, f"{prefix}balance")
        self._copy_composition(inlet, outlets, prefix)

    def _copy_composition(self, inlet: Stream, outlets: Sequence[Stream], prefix: str = "") -> None:
        self._add_equations(
            f"{prefix}same_composition",
            {
                (outlet.name, c): inlet.fraction[c] == outlet.fraction[c]
                for outlet in outlets
                if not outlet._shares_composition(inlet)
                for c in list(inlet.substances)[1:]  # the closures give the first
            },
        )

    def _balance_material(self, formed: Mapping[str, Any] | None = None) -> None:
        """Balance the total and the components; `formed` is what reactions make of each.

        Each component's balance has the total's, times its fraction in the first outlet,
        subtracted. The solutions are the same, but a leak of that outlet's mixture then
        upsets the total alone. With the closures, one component follows from the others.
        """
        formed = formed or {}
        first, *others = self.outlets
        total = sum(formed.values()) if first.basis == "mole" else 0
        self._balance_total(self.inlets, self.outlets, "balance", total)

        def share(stream: Stream, c: str) -> Any:
            return stream.fraction[c] if c in stream.substances else 0

        def excess(streams: Sequence[Stream], c: str) -> Any:
            unlike = (s for s in streams if not s._shares_composition(first))
            return sum(s.flow * (share(s, c) - share(first, c)) for s in unlike)

        equations = {
            c: excess(self.inlets, c) + formed.get(c, 0) - total * share(first, c)
            == excess(others, c)
            for c in list(self._substances(self.outlets + self.inlets))[1:]
        }
        self._add_equations(
            "component_balance", {c: e for c, e in equations.items() if e is not True}
        )

    def _heat_above(self, streams: Sequence[Stream], reference: Stream) -> Any:
        """Return the heat that streams would give up in reaching the reference's temperature.

        Such differences make a balance the same in degC and in K.
        """
        for stream in (*streams, reference):
            if not stream._has("temperature") or (stream.cp is None and stream is not reference):
                self._refuse(
                    f"its energy balance needs the temperature and heat capacity of "
                    f"{stream.name}. Use Stream(..., temperature=True, cp=...)."
                )
        return sum(
            s._heat_capacity_flow() * (s.temperature - reference.temperature)
            for s in streams
            if s is not reference
        )

    def _balance_energy(self, added: Any = 0) -> None:
        first = self.outlets[0]
        entering, leaving = (self._heat_above(s, first) for s in (self.inlets, self.outlets))
        self.energy_balance = pyo.Constraint(expr=entering + added == leaving)

    def _equate(self, quantity: str, streams: Sequence[Stream]) -> None:
        """Give one temperature or pressure to those of the streams that have any."""
        having = [s for s in streams if s._has(quantity)]
        self._add_equations(
            f"same_{quantity}",
            {s.name: having[0].component(quantity) == s.component(quantity) for s in having[1:]},
        )

    def _add_equations(self, name: str, equations: Mapping[Any, Any]) -> None:
        if equations:
            self.add_component(name, pyo.Constraint(list(equations), rule=dict(equations)))

    def _add_expressions(self, name: str, expressions: Mapping[Any, Any]) -> None:
        if expressions:
            self.add_component(name, pyo.Expression(list(expressions), initialize=expressions))

"""The stoichiometric reactor."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyomo.environ as pyo

from drmodels.blocks.chemistry import is_number, stoichiometry
from drmodels.blocks.stream import Stream
from drmodels.blocks.unit import Streams, Unit
from estimators.errors import listing, suggestion


class Reactor(Unit):
    """Runs given reactions, each to an extent that the readings decide.

    Args:
        inlet: A stream, or several.
        outlet: A reactant that it does not carry is used up.
        reactions: Text such as "CO + 0.5 O2 -> CO2": one, a list (numbered from 1), or a
            mapping from name to text. Each must conserve the elements, or the mass where
            a component has only a molar mass.
        reactant: The one that `conversion` is of. Default: the first that is written.
        product: The one that `selectivity` is to.
        heats: The enthalpy of each reaction at the outlet temperature, for a mole of extent
            and negative if exothermic: a list or a mapping. It adds the energy balance.

    Ports: `inlet` and `outlet`.

    Variables:
        `extent[reaction]`: in moles, so kmol/h for flows in kg/h.
        `conversion`: the share of the entering reactant that reacts.
        `selectivity`, with `product`: the share of the converted reactant that becomes it.
        `duty`, with `heats`: the heat supplied. Fix it at 0 for an adiabatic reactor.

    Equations:
        `balance` and `component_balance[component]`: what enters or is formed leaves.
        `conversion_definition`, `selectivity_definition` and `energy_balance`.

    >>> gas = formulas("C2H4", "O2", "CO2", "H2O", EO="C2H4O")
    >>> m.feed = Stream(gas, only=["C2H4", "O2"], basis="mole")
    >>> m.effluent = Stream(gas, basis="mole")
    >>> reactions = ["C2H4 + 1/2 O2 -> EO", "C2H4 + 3 O2 -> 2 CO2 + 2 H2O"]
    >>> m.R1 = Reactor(m.feed, m.effluent, reactions, product="EO")
    >>> solve(m, {"feed.flow": 100, "feed.fraction[O2]": 0.5,
    ...           "R1.conversion": 0.1, "R1.selectivity": 0.8})
    >>> show(m.R1.extent[1], m.R1.extent[2], m.effluent.flow)
    R1.extent[1] = 4
    R1.extent[2] = 1
    effluent.flow = 98
    """

    def __init__(
        self,
        inlet: Streams,
        outlet: Stream,
        reactions: str | Sequence[str] | Mapping[str, str],
        *,
        reactant: str | None = None,
        product: str | None = None,
        heats: float | Sequence[float] | Mapping[str, float] | None = None,
    ) -> None:
        super().__init__({"inlet": inlet}, {"outlet": outlet})
        self._single("outlet")
        known = self._substances(self.inlets + self.outlets)
        table = {name: stoichiometry(text, known) for name, text in _by_name(reactions).items()}
        if not table:
            self._refuse("it has no reaction. Give one, such as 'CO + 0.5 O2 -> CO2'.")
        consumed = [c for row in table.values() for c, moles in row.items() if moles < 0]
        made = [c for row in table.values() for c, moles in row.items() if moles > 0]
        self._check_reaction_routes(consumed, made)

        self.extent = pyo.Var(list(table))
        moles: dict[str, Any] = {
            c: sum(row[c] * self.extent[name] for name, row in table.items() if c in row)
            for c in dict.fromkeys(consumed + made)
        }
        formed = moles
        if self.outlets[0].basis == "mass":
            formed = {c: n * known[c].molar_mass for c, n in moles.items()}
        self._balance_material(formed)

        fed = [c for c in consumed if any(c in s.substances for s in self.inlets)]
        reactant = self._choose("reactant", reactant or next(iter(fed), consumed[0]), fed)
        entering = sum(s.component_flow(reactant) for s in self.inlets)
        self.conversion = pyo.Var(initialize=0.5)
        self.conversion_definition = pyo.Constraint(
            expr=self.conversion * entering == -formed[reactant]
        )
        if product is not None:
            self._add_selectivity(table, moles, reactant, product)
        if heats is not None:
            self._add_heats(_by_name(heats))

    def _check_reaction_routes(self, consumed: list[str], made: list[str]) -> None:
        # Either fault would force an extent to zero.
        (outlet,) = self.outlets
        for c in made:
            if c not in outlet.substances and c not in consumed:
                self._refuse(f"{c} is formed but has nowhere to go. Add it to {outlet.name}.")
        for c in consumed:
            if c not in made and not any(c in s.substances for s in self.inlets):
                self._refuse(f"{c} reacts but comes from nowhere. Add it to an inlet.")
        self._check_routes(self.inlets, self.outlets, consumed, made)

    def _choose(self, role: str, name: str, options: list[str]) -> str:
        if name not in options:
            self._refuse(
                f"{name!r} cannot be its {role}; the reactions allow "
                f"{listing(dict.fromkeys(options)) or 'none'}.{suggestion(name, options)}"
            )
        return name

    def _add_selectivity(
        self, table: dict[Any, dict[str, float]], moles: dict[str, Any], reactant: str, product: str
    ) -> None:
        reactant_for_a_mole = {
            c: -row[reactant] / row[c]
            for row in reversed(table.values())  # the first reaction that makes it counts
            for c in row
            if row.get(reactant, 0) < 0 < row[c]
        }
        needed = reactant_for_a_mole[self._choose("product", product, list(reactant_for_a_mole))]
        self.selectivity = pyo.Var(initialize=0.5)
        self.selectivity_definition = pyo.Constraint(
            expr=self.selectivity * -moles[reactant] == needed * moles[product]
        )

    def _add_heats(self, heats: dict[Any, Any]) -> None:
        if set(heats) != set(self.extent) or not all(map(is_number, heats.values())):
            self._refuse(f"`heats` needs a number for each reaction: {listing(self.extent)}.")
        self.duty = pyo.Var()
        self._balance_energy(self.duty - sum(heats[r] * self.extent[r] for r in heats))


def _by_name(given: Any) -> dict[Any, Any]:
    if isinstance(given, Mapping):
        return dict(given)
    return dict(enumerate(given if isinstance(given, list | tuple) else [given], start=1))

"""A stream: the variables that the units at its two ends share."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock
from pyomo.network import Port

from drmodels.blocks.chemistry import Substance, is_number, substance
from estimators.errors import InputError, listing, suggestion


class Stream(ScalarBlock):
    """Material on its way from one unit to the next.

    Args:
        components: Their names, or a mapping from name to formula or molar mass (see
            `formulas`). With none, the stream is a total flow.
        only: Those of `components` that this stream carries. The others are no variables.
        basis: Whether `flow` and `fraction` are by "mass" (the default) or by "mole".
        composition_of: A stream whose fractions, basis and `cp` this one shares, as the
            outlets of a splitter do. That saves variables and equations.
        temperature: Whether it has one.
        pressure: Whether it has one.
        cp: Heat capacity for a unit of `flow`: one number, or one for each component.
            Energy balances need it. `flow * cp * temperature` sets the unit of a duty.

    Variables:
        `flow`, `fraction[component]`, `temperature`, `pressure`; `port` holds them all.

    Equations:
        `closure`: the fractions add up to 1.

    Expressions, where all molar masses are known:
        `molar_flow` and `mole_fraction[component]` on a mass basis;
        `mass_flow` and `mass_fraction[component]` on a mole basis.

    >>> m.air = Stream(formulas("N2", "O2"), basis="mole")
    >>> solve(m, {"air.flow": 100, "air.fraction[O2]": 0.21})
    >>> show(m.air.mass_flow, m.air.mass_fraction["O2"])
    air.mass_flow = 2885.1
    air.mass_fraction[O2] = 0.23291
    """

    def __init__(
        self,
        components: Iterable[str] | Mapping[str, str | float | None] = (),
        *,
        only: Iterable[str] | None = None,
        basis: str | None = None,
        composition_of: "Stream | None" = None,
        temperature: bool = False,
        pressure: bool = False,
        cp: float | Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(concrete=True)
        # Units are kept in containers, since Pyomo would adopt one that is assigned directly.
        self._ends: dict[str, list[Any]] = {"source": [], "destination": []}
        self.flow = pyo.Var()
        if composition_of is None:
            self._own_composition(_substances(components, only), basis or "mass")
        elif components or only or basis:
            raise InputError("A stream with `composition_of` takes no components or basis.")
        else:
            self._share_composition(composition_of)
            cp = composition_of.cp if cp is None else cp
        self.cp: Any = _checked_cp(cp, self.substances)
        for name, wanted in (("temperature", temperature), ("pressure", pressure)):
            if not isinstance(wanted, bool):
                raise InputError(
                    f"A stream's {name} is True or False, not {wanted!r}. "
                    f"For a known value, use stream.{name}.fix({wanted!r})."
                )
            if wanted:
                self.add_component(name, pyo.Var())
        self._add_other_basis()
        self.port = Port(initialize=self._members())

    def component_flow(self, component: str) -> Any:
        """Return the flow of one component, which is 0 if the stream does not carry it."""
        return self.flow * self.fraction[component] if component in self.substances else 0

    def _own_composition(self, substances: dict[str, Substance], basis: str) -> None:
        if basis not in ("mass", "mole"):
            raise InputError(f"A stream's basis is 'mass' or 'mole', not {basis!r}.")
        self.substances, self.basis = substances, basis
        self._fraction_owner: tuple[Stream] = (self,)
        if substances:
            self.fraction = pyo.Var(list(substances), initialize=1 / len(substances))
        if len(substances) == 1:
            self.fraction.fix()
        elif substances:
            self.closure = pyo.Constraint(expr=sum(self.fraction.values()) == 1)

    def _share_composition(self, other: "Stream") -> None:
        if not isinstance(other, Stream):
            raise InputError(f"`composition_of` is {other!r}. Give a Stream, such as model.s1.")
        self.substances, self.basis = other.substances, other.basis
        self._fraction_owner = other._fraction_owner
        if self.substances:
            shared = dict(self._fraction_owner[0].fraction.items())
            self.fraction = pyo.Expression(list(shared), initialize=shared)

    def _shares_composition(self, other: "Stream") -> bool:
        return self._fraction_owner[0] is other._fraction_owner[0]

    def _add_other_basis(self) -> None:
        masses = {c: known.molar_mass for c, known in self.substances.items() if known.molar_mass}
        if not masses or len(masses) < len(self.substances):
            return
        power, flow, fraction = {
            "mole": (1, "mass_flow", "mass_fraction"),
            "mass": (-1, "molar_flow", "mole_fraction"),
        }[self.basis]
        parts = {c: mass**power * self.fraction[c] for c, mass in masses.items()}
        total = sum(parts.values())
        shares = {c: part / total for c, part in parts.items()}
        self.add_component(flow, pyo.Expression(expr=self.flow * total))
        self.add_component(fraction, pyo.Expression(list(shares), initialize=shares))

    def _has(self, name: str) -> bool:
        return self.component(name) is not None

    def _members(self) -> dict[str, Any]:
        names = ("flow", "fraction", "temperature", "pressure")
        return {name: self.component(name) for name in names if self._has(name)}

    def _heat_capacity_flow(self) -> Any:
        if isinstance(self.cp, Mapping):
            return self.flow * sum(self.cp[c] * self.fraction[c] for c in self.substances)
        return self.flow * self.cp

    def _units_at(self, end: str) -> list[Any]:
        """Return the units at one end, except those since deleted or deactivated."""
        return [u for u in self._ends[end] if u.parent_block() is not None and u.active]


def _substances(components: Any, only: Iterable[str] | None) -> dict[str, Substance]:
    names = _names(components)
    given = components if isinstance(components, Mapping) else dict.fromkeys(names)
    carried = names if only is None else _names(only)
    for name in carried:
        if name not in given:
            raise InputError(
                f"`only` names {name!r}, which is not among the stream's components "
                f"({listing(given)}).{suggestion(name, given)}"
            )
    return {name: substance(name, given[name]) for name in carried}


def _names(given: Any) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError(f"A stream's components are {given!r}. Give each one's name, once.")
    return names


def _checked_cp(cp: Any, substances: Mapping[str, Substance]) -> Any:
    if isinstance(cp, Mapping) and substances:
        if missing := [name for name in substances if name not in cp]:
            raise InputError(f"A stream's cp has no value for {listing(missing)}. Add one.")
        cp = {name: cp[name] for name in substances}
        values = list(cp.values())
    else:
        values = [] if cp is None else [cp]
    if not all(is_number(value) and value > 0 for value in values):
        raise InputError(
            f"A stream's cp is {cp!r}. Give a positive number, or one for each of its components."
        )
    return cp

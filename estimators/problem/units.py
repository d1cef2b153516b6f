"""Conversion from the model's units to the instruments' own, and the checks that go with it."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import casadi as ca
import numpy as np
from pyomo.core.base.units_container import UnitsError
from pyomo.core.base.units_container import units as pyomo_units
from pyomo.core.expr import identify_variables

from estimators.errors import InputError, listing, suggestion
from estimators.models.compiled import CompiledModel
from estimators.models.names import members, name_of, resolve
from estimators.models.parts import ModelParts
from estimators.problem.instruments import Instrument
from estimators.problem.unit_text import Unit, from_pint, parse_unit

_EXAMPLES = "Write it like kg/s, m3/h, degC, barg or %."


@dataclass(frozen=True, eq=False)
class ModelUnits:
    """The unit of each quantity. Nothing is parsed, nor Pint imported, until one is asked for."""

    stated: Mapping[str, str]  # by the argument `units`
    declared: Mapping[str, Any]  # in Pyomo, as Pint's units

    def __contains__(self, name: str) -> bool:
        return name in self.stated or name in self.declared

    def text(self, name: str) -> str:
        return self.stated[name] if name in self.stated else from_pint(self.declared[name]).text

    def unit(self, name: str) -> Unit | None:
        """None if it has none, or one that is not understood."""
        declared = from_pint(self.declared[name]) if name in self.declared else None
        if name not in self.stated:
            return declared
        stated = parse_unit(self.stated[name], f"In units, {name!r}")
        # Pyomo cannot declare degC or barg, so a model in those declares K or bar.
        if declared and not (stated and stated.same_step(declared)):
            raise InputError(
                f"The model declares {name!r} in {declared.text}, but units gives it "
                f"{self.stated[name]!r}. Remove it from units."
            )
        return stated


def model_units(
    parts: ModelParts,
    compiled: CompiledModel,
    reads: Sequence[int],
    units: Mapping[str, str] | None,
) -> ModelUnits:
    stated = _stated(compiled, units)
    # Asking Pyomo for its units imports Pint, which a model without any need not wait for.
    if "pint" not in sys.modules:
        return ModelUnits(stated, {})
    declared = {}
    for name, data in {**parts.variables, **parts.params}.items():
        if (unit := data.get_units()) is not None:
            declared[name] = pyomo_units._get_pint_units(unit)
    for name in {compiled.quantity_names[k] for k in reads} & parts.expressions.keys():
        if name not in stated and (unit := _of_expression(parts.expressions[name])) is not None:
            declared[name] = unit
    return ModelUnits(stated, declared)


def _stated(compiled: CompiledModel, units: Mapping[str, str] | None) -> dict[str, str]:
    """A member's own entry goes before that of its indexed variable."""
    if not isinstance(units, Mapping | None):
        raise InputError("units must map the model's names to text: {'feed': 'kg/s'}.")
    known, own = compiled.quantity_names, {}
    of_group: dict[str, str] = {}
    for key, text in (units or {}).items():
        name = name_of(key) or str(key)
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"In units, {name!r} has the unit {text!r}. {_EXAMPLES}")
        if found := resolve(name, known, compiled.aliases):
            own[found] = text
        elif group := members(name, [*known, *compiled.aliases]):
            of_group |= {compiled.aliases.get(member, member): text for member in group}
        else:
            raise InputError(
                f"units names {name!r}, which is not a variable or named expression of the "
                f"model.{suggestion(name, known)}"
            )
    return of_group | own


def _of_expression(expression: Any) -> Any:
    """Pyomo takes a variable without a unit as dimensionless, which is only a guess."""
    variables = list(identify_variables(expression))
    if not variables or any(variable.get_units() is None for variable in variables):
        return None
    try:
        return pyomo_units._get_pint_units(expression)
    except UnitsError:
        return None


def unit_conversions(
    compiled: CompiledModel,
    units: ModelUnits,
    instruments: Sequence[Instrument],
    reads: Sequence[int],
) -> np.ndarray:
    """Rows of factors and shifts: `in its own unit = factor * in the model's + shift`."""
    conversion = np.array([np.ones(len(instruments)), np.zeros(len(instruments))])
    names = [compiled.quantity_names[k] for k in reads]
    for k, (instrument, name) in enumerate(zip(instruments, names, strict=True)):
        if instrument.unit and name in units and instrument.unit != units.stated.get(name):
            own, theirs = _both(instrument, name, units)
            if own.zero != theirs.zero and name not in units.stated:
                _refuse_difference(compiled, units, instrument, reads[k])
            factor = 1.0 if own.same_step(theirs) else theirs.scale / own.scale
            conversion[:, k] = factor, (theirs.zero - own.zero) / own.scale
    _refuse_mixed_labels(units, instruments, names)
    return conversion


def _both(instrument: Instrument, name: str, units: ModelUnits) -> tuple[Unit, Unit]:
    who = f"Instrument {instrument.tag!r}"
    own, theirs = parse_unit(instrument.unit or "", who), units.unit(name)
    if own is None or theirs is None:
        raise InputError(
            f"{who} is in {instrument.unit!r} and {name!r} in {units.text(name)!r}, but "
            f"{units.text(name) if own else instrument.unit!r} is not a known unit. {_EXAMPLES}"
        )
    if not own.measures_as(theirs):
        raise InputError(
            f"{who} is in {own.text}, which cannot be converted to {theirs.text}, the unit of "
            f"{name!r}. Correct a unit, or let it read a named expression that converts (with "
            "a density, say) and give that its unit in `units`."
        )
    return own, theirs


def _refuse_difference(
    compiled: CompiledModel, units: ModelUnits, instrument: Instrument, quantity: int
) -> None:
    """An expression such as `hot - cold` is in kelvin too, but has no 273.15 in it."""
    name, symbols = compiled.quantity_names[quantity], compiled.variables.symbols
    slopes = ca.jacobian(compiled.quantities[quantity], symbols)
    if slopes.nnz() > 1 and slopes.is_constant():
        numbers = np.array(ca.DM(slopes))
        if abs(numbers.sum()) < 1e-12 * np.abs(numbers).sum():
            raise InputError(
                f"Instrument {instrument.tag!r} is in {instrument.unit}, but {name!r} is a "
                f"difference, in {units.text(name)}. Give the instrument a unit of difference, "
                "such as K, delta_degF, bar or psi."
            )


def _refuse_mixed_labels(
    units: ModelUnits, instruments: Sequence[Instrument], names: Sequence[str]
) -> None:
    """Where the model gives no unit it is taken to be in the instrument's, if that can be so."""
    pairs = list(zip(instruments, names, strict=True))
    labels: dict[Unit, tuple[str, str]] = {}
    for instrument, name in pairs:
        who = f"Instrument {instrument.tag!r}"
        if instrument.unit and name not in units and (unit := parse_unit(instrument.unit, who)):
            labels.setdefault(unit, (f"{who} is in {unit.text}", name))
    if not labels:
        return
    known = {
        unit: f"{name!r} is in {unit.text}"
        for name in {**units.stated, **units.declared}
        if (unit := units.unit(name))
    }
    others = {unit: said for unit, (said, _) in labels.items()} | known
    for unit, (said, name) in labels.items():
        for other, also in others.items():
            if unit.dimension == other.dimension and not _alike(unit, other):
                raise InputError(
                    f"{said} and {also.replace('Instrument', 'instrument', 1)}, but the model "
                    f"gives {name!r} no unit, so nothing can be converted. Say which units the "
                    f"equations are written in, as in units={{{name!r}: {other.text!r}}}, for "
                    "each such variable."
                )


def _alike(one: Unit, other: Unit) -> bool:
    return math.isclose(one.scale, other.scale) and math.isclose(one.zero, other.zero)


@dataclass(frozen=True, eq=False)
class _Column:
    """A tag's unit as the readings state it."""

    tag: str
    text: str

    @cached_property
    def unit(self) -> Unit | None:
        # In the heading of a log these are no coulombs or farads.
        text = {"C": "degC", "F": "degF"}.get(self.text.strip(), self.text)
        try:
            return parse_unit(text, "")
        except InputError:
            return None


def unit_notes(
    compiled: CompiledModel,
    units: ModelUnits,
    instruments: Sequence[Instrument],
    reads: Sequence[int],
    stated: Mapping[str, str],
) -> list[str]:
    """Compare with the units that the readings state by tag, and refuse a clear disagreement."""
    notes, unconverted = [], {}
    for instrument, k in zip(instruments, reads, strict=True):
        name, text = compiled.quantity_names[k], stated.get(instrument.tag)
        if text and (instrument.unit or name in units):
            notes += _compare(_Column(instrument.tag, text), instrument, name, units)
        if name not in units and (label := instrument.unit or text):
            unconverted[name] = _Column(instrument.tag, label)
    if len({column.text for column in unconverted.values()}) > 1:
        notes += _added_up(compiled, unconverted)
    return notes


def _compare(column: _Column, instrument: Instrument, name: str, units: ModelUnits) -> list[str]:
    expected = instrument.unit or units.text(name)
    if column.text == expected:
        return []
    whose = "its instrument" if instrument.unit else f"the model's {name!r}"
    said = f"The readings give {column.tag} in {column.text}, but {whose} is in {expected}."
    theirs = _Column("", expected).unit if instrument.unit else units.unit(name)
    if column.unit is None or theirs is None:
        return [f"{said} They were taken to be the same."]
    if column.unit.same(theirs):
        return []
    # Logs often say bar for barg, and degC for a difference.
    loose = "delta" in expected or (theirs.zero > 1e6 and not column.unit.zero)
    if instrument.unit and loose and column.unit.same_step(theirs):
        return [f"{said} The instrument's unit was used."]
    raise InputError(
        f"{said} Give the instrument unit={column.text!r}, with its sigma in that unit. If the "
        "readings are mislabelled or were converted, correct readings.attrs['units']."
    )


def _added_up(compiled: CompiledModel, columns: Mapping[str, _Column]) -> list[str]:
    """Name readings in different units that plain sums and differences tie together."""
    group: dict[str, set[str]] = {}
    slopes = ca.jacobian(compiled.equations, compiled.variables.symbols).T
    for row in ca.horzsplit(slopes):
        if row.is_constant() and len(set(np.abs(ca.DM(row).nonzeros()))) == 1:
            names = [compiled.variables.names[k] for k in row.sparsity().row()]
            sets = [group.setdefault(name, {name}) for name in names]
            largest = max(sets, key=len)
            for name in {name for own in sets if own is not largest for name in own}:
                largest.add(name)
                group[name] = largest
    notes = []
    for tied in {id(names): names for names in group.values()}.values():
        examples = {columns[name].text: columns[name] for name in sorted(tied & columns.keys())}
        for one, other in combinations(examples.values(), 2):
            if not (one.unit and other.unit and one.unit.same(other.unit)):
                said = listing(f"{column.tag} ({column.text})" for column in examples.values())
                notes.append(
                    f"The balances add up {said} as they are, with NO conversion. If those units "
                    "differ, the result is wrong: give the model `units`, and each instrument "
                    "its `unit`."
                )
                break
    return notes

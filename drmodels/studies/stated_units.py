"""Compare the units that a log states with those that the study assumes."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from estimators.errors import InputError, listing
from estimators.problem.instruments import Instrument


def compare_units(
    stated: Mapping[str, str],
    instruments: Sequence[Instrument],
    model: Any,
    units: Mapping[str, str],
) -> list[str]:
    """Refuse a plain disagreement, and note what cannot be settled."""
    folded = {tag.strip().casefold(): unit for tag, unit in stated.items()}
    notes, unassumed = [], {}
    for meter in instruments:
        found = stated.get(meter.tag) or folded.get(meter.tag.strip().casefold())
        assumed = meter.unit or units.get(str(meter.variable))
        if not found or found in ("-", assumed):
            continue
        whose = "its instrument" if meter.unit else f"the model's {meter.variable}"
        if not assumed:
            unassumed[meter.tag] = found
        elif None in (_meaning(found), _meaning(assumed)):
            notes.append(
                f"The readings give {meter.tag} in {found}, and {whose} is in {assumed}. "
                "These were taken to be the same: check that they are."
            )
        elif _meaning(found) != _meaning(assumed):
            raise InputError(
                f"The readings give {meter.tag} in {found}, but {whose} is in {assumed}. Give the "
                f'instrument unit = "{found}", with its sigma in that unit. If the readings are '
                "mislabelled, add ignore_units = true to [readings]."
            )
    return notes + _mixed(unassumed)


def _mixed(found: Mapping[str, str]) -> list[str]:
    """Nothing converts t/h to kg/h unless the model's units are known."""
    kinds: dict[str, dict[Any, str]] = {}
    for tag, unit in found.items():
        if meaning := _meaning(unit):
            kinds.setdefault(meaning[0], {}).setdefault(meaning, f"{tag} in {unit}")
    return [
        f"The readings give {listing(examples.values())}, and these were NOT converted. Unless "
        "the equations allow for that, give units to the model and the instruments."
        for examples in kinds.values()
        if len(examples) > 1
    ]


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _meaning(unit: str) -> tuple[str, str] | None:
    """The dimension, and what 1 and 2 are in base units; None if the unit is not known."""
    try:
        one, two = (
            _registry().Quantity(k, re.sub(r"(?<=[a-z])([23])", r"**\1", unit)).to_base_units()
            for k in (1, 2)
        )
    except Exception:
        return None
    return str(one.units), f"{one.magnitude:.9g} {two.magnitude:.9g}"

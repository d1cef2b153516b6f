"""The [instruments] table: a file of them, or the plant's own, and entries by tag."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from drmodels.studies.files import beside
from drmodels.studies.instrument_table import FIELDS, FRACTIONS, read_instrument_table
from drmodels.studies.keys import checked, typed, undotted, within
from drmodels.studies.model import Plant
from drmodels.studies.readings import column_from
from estimators.errors import InputError, suggestion
from estimators.problem.instruments import Instrument

_READING = {"sheet": str | int, "decimal": str, "separator": str, "encoding": str}
_KEYS = {"file": str, **_READING, "plant": bool, "arguments": dict, "omit": list}
# A new value for one of these replaces the others too.
_RIVALS = {"sigma": ["half_width"], "half_width": ["sigma"]}


@dataclass(frozen=True, eq=False)
class Meters:
    instruments: tuple[Instrument, ...]
    notes: tuple[str, ...]
    sources: tuple[Path, ...]


def instruments_from(given: Any, folder: Path, plant: Plant, readings: pd.DataFrame) -> Meters:
    settings, entries = _split({"file": given} if isinstance(given, str) else given)
    known: dict[str, dict[str, Any]] = {}
    notes: list[str] = []
    sources = []
    if settings.get("plant", plant.instruments is not None and "file" not in settings):
        known = {meter.tag: _stated(meter) for meter in _of_plant(plant, settings)}
    elif "arguments" in settings:
        raise InputError("arguments is for the plant's own instruments. Add plant = true.")
    if "file" in settings:
        sources = [beside(folder, settings["file"])]
        reading = {key: settings[key] for key in _READING if key in settings}
        rows, notes = read_instrument_table(sources[0], **reading)
        for tag, row in rows.items():
            known[tag] = _overridden(known.get(tag, {}), row)
    for tag, entry in entries.items():
        with within(tag):
            if known and tag not in known and "variable" not in entry and suggestion(tag, known):
                raise InputError(
                    f"There is no such instrument to change.{suggestion(tag, known)} "
                    "To add one, give its variable."
                )
            known[tag] = _overridden(known.get(tag, {}), _entry(entry, readings))
    for tag in settings.get("omit", []):
        if known.pop(str(tag), None) is None:
            raise InputError(
                f"omit names {tag!r}, which has no instrument.{suggestion(tag, known)}"
            )
    if not known:
        raise InputError(
            'There are none. Add some, as in FT1 = { variable = "feed", sigma = 0.5 }.'
        )
    meters = tuple(Instrument(tag, **row) for tag, row in known.items())
    return Meters(meters, (*notes, *doubtful_noise(meters)), tuple(sources))


def doubtful_noise(instruments: Iterable[Instrument]) -> list[str]:
    """A relative sigma of 2 is far more often a percentage than 200 %."""
    return [
        f"The relative_sigma of {meter.tag} is {100 * share:g} %. "
        f"If {share:g} % is meant, write {share / 100:g}."
        for meter in instruments
        if (share := meter.relative_sigma or 0) >= 0.5
    ]


def _split(given: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The settings of the table, and its entries by tag."""
    if isinstance(given, dict):
        tagged = {k: v for k, v in given.items() if isinstance(v, dict) and k != "arguments"}
        for key, value in given.items():
            if type(value) in (int, float) and key not in _KEYS:
                raise InputError(f"{key} is {value}. Write it as {key} = {{ sigma = {value} }}.")
        settings = checked({k: v for k, v in given.items() if k not in tagged}, _KEYS)
        return settings, undotted(tagged, _is_entry)
    entries = {}
    for number, entry in enumerate(given, 1):
        with within(f"Entry {number}"):
            entry = checked(entry, dict.fromkeys(FIELDS, Any), required=("tag",))
            if (tag := typed("tag", entry.pop("tag"), str)) in entries:
                raise InputError(f"The tag {tag!r} is listed twice. Keep one.")
        entries[tag] = entry
    return {}, entries


def _is_entry(table: dict[str, Any]) -> bool:
    return any(key in FIELDS or not isinstance(value, dict) for key, value in table.items())


def _of_plant(plant: Plant, settings: Mapping[str, Any]) -> list[Instrument]:
    if plant.instruments is None:
        raise InputError("plant is true, but the model comes with no instruments(). Remove it.")
    meters = plant.instruments(settings.get("arguments", {}))
    if not isinstance(meters, list | tuple) or not all(isinstance(m, Instrument) for m in meters):
        raise InputError("The model's instruments() must return a list of Instrument objects.")
    if len({meter.tag for meter in meters}) < len(meters):
        raise InputError("The model's instruments() lists a tag twice. Keep one.")
    return list(meters)


def _stated(meter: Instrument) -> dict[str, Any]:
    return {f.name: getattr(meter, f.name) for f in fields(meter) if f.init and f.name != "tag"}


def _entry(entry: Mapping[str, Any], readings: pd.DataFrame) -> dict[str, Any]:
    """`false` or "none" takes a field away, and { column = ... } gives a sigma for each row."""
    row: dict[str, Any] = {}
    for key, value in checked(entry, {key: Any for key in FIELDS if key != "tag"}).items():
        if value is False or (key == "bias" and value in ("none", "")):
            row[key] = None
        elif isinstance(value, dict) and key in _RIVALS:
            row[key] = column_from(value, readings)
        elif key in FRACTIONS and (percent := re.fullmatch(r"(\d+(?:\.\d+)?)\s*%", str(value))):
            row[key] = float(percent[1]) / 100
        else:
            row[key] = typed(key, value, str if key == "variable" else FIELDS[key])
    return row


def _overridden(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    gone = {rival for key in new for rival in _RIVALS.get(key, ())}
    if "bias" in new and new["bias"] != "both":
        gone |= {f"{kind}_sigma" for kind in ("offset", "gain") if kind != new["bias"]}
    merged = {key: value for key, value in old.items() if key not in gone} | dict(new)
    return {key: value for key, value in merged.items() if value is not None}

"""Units as engineers and historians write them.

The text is split by a fixed grammar, and Pint is only asked about single names. Its own parser
evaluates arithmetic, and reads "cfm" as centifermi and "Nm3" as a yarn count.
"""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

from estimators.errors import InputError

LONGEST = 60
_ATMOSPHERE = 101_325_000.0  # in Pint's root units, whose mass is the gram

_PRESSURES = {"bar": "bar", "mbar": "mbar", "psi": "psi", "pa": "Pa", "kpa": "kPa", "mpa": "MPa"}
_PRESSURES |= {f"kg{f}/cm{two}": "at" for f in ("", "f") for two in ("2", "^2", "**2")}
_PRESSURE = re.compile(r"(.+?)[\s_-]*(?:[(\[]?(g|gauge|a|abs|d|diff)[)\]]?)?", re.IGNORECASE)
_TEMPERATURE = re.compile(r"(?i)(?:°|\bdeg(?:ree)?s?[._]?)\s*(c|f|k|r)(?:elsius|ahrenheit)?\b")
_FACTOR = re.compile(
    r"(?P<number>\d+(?:\.\d+)?(?:e-?\d{1,2})?)(?![\d.])"
    r"|(?P<name>(?i:[a-z]*h2o)|[^\W\d]+|[%‰])(?:(?:\^|\*\*)?(?P<power>-?[1-4]))?(?![\d^])"
)
_BETWEEN = re.compile(r"[\s*·⋅.()]*")
_BASIS = re.compile(
    r"(wt|w|mass|mole?|vol|v)?[\s.-]*(%|ppm|ppb)[\s(]*(wt|w|w/w|mass|mole?|vol|v|v/v)?\)?"
)

# Any letter case will do for these. Each stands for text in Pint's own names.
_SPELLINGS = {
    spelling: meaning
    for meaning, spellings in {
        "h": "h hr hrs hour hours",
        "s": "s sec",
        "min": "min mins",
        "d": "d day days",
        "kg": "kg kgs",
        "t": "t te tonne tonnes",
        "1e3 t": "kt",
        "lb": "lb lbs lbm",
        "klb": "klb klbs",
        "L": "l lt ltr",
        "mL": "ml",
        "kL": "kl",
        "oil_barrel": "bbl barrel barrels",
        "453.59237 mol": "lbmol lbmole",
        "kmol": "kmol kgmol kgmole",
        "1e6 Btu": "mmbtu",
        "1e3 Btu": "kbtu",
        "refrigeration_ton": "tr rt",
        "percent": "% pct percent",
        "1e-3": "‰",
        "1e-9": "ppb",
        "1": "frac fraction dimensionless",
        "t/h": "tph",
        "t/d": "tpd",
        "lb/h": "pph",
        "klb/h": "kpph",
        "gal/min": "gpm usgpm",
        "1e6 gal/d": "mgd",
        "L/min": "lpm",
        "L/h": "lph",
        "L/s": "lps",
        "ft3/min": "cfm acfm",
        "ft3/s": "cfs",
        "m3/h": "cmh",
        "oil_barrel/d": "bpd",
        "scf/min": "scfm",
        "scf/h": "scfh",
        "scf/d": "scfd",
        "1e6 scf": "mmscf",
        "1e6 scf/d": "mmscfd",
        "mmH2O": "mmwc mmwg",
        "inH2O": "inwc inwg",
        "mH2O": "mwc",
        "degC": "celsius",
        "degF": "fahrenheit",
        "K": "k kelvin degk",
    }.items()
    for spelling in spellings.split()
}
_SYMBOLS = "g mol kW kWh kJ GJ kcal Gcal Btu W J ft gal atm ppm mmHg mmH2O inH2O degC degF degR"
_SPELLINGS |= {symbol.casefold(): symbol for symbol in _SYMBOLS.split()} | _PRESSURES
_SHORT = {"m", "in", "N", "V", "A", "a", "yr", "at", "hp", "Hz", "oz", "cP", "cSt", "VA"}
_PREFIXES = {"nano", "micro", "milli", "centi", "deci", "hecto", "kilo", "mega", "giga", "tera"}
_PREFIXED = {"gram", "meter", "second", "liter", "pascal", "bar", "watt", "watt_hour", "joule"}
_PREFIXED |= {"mole", "newton", "volt", "ampere", "volt_ampere", "hertz", "calorie", "siemens"}
# Their size differs from place to place, or needs a factor of 2 pi, so they stay apart.
_OWN_KINDS = {"scf": "standard cubic foot", "sm3": "standard cubic metre", "rpm": "rpm"}
_AMBIGUOUS = {
    "c": "degC",
    "f": "degF",
    **dict.fromkeys(["ton", "tons"], "t for the tonne, short_ton, long_ton, or TR for cooling"),
    "mt": "t, or 1e6 t",
    "mlb": "klb, or 1e6 lb",
    "mbtu": "kBtu or MMBtu",
    "mbbl": "1e3 bbl or 1e6 bbl",
    **dict.fromkeys(["mscf", "mscfd", "mscfh"], "1e3 scf or MMscf, then /d or /h"),
}


@dataclass(frozen=True)
class Unit:
    """A value of `x` in it is `zero + scale * x` in root units."""

    text: str
    scale: float
    dimension: frozenset[tuple[str, float]]
    zero: float = 0.0
    basis: str = ""  # of a fraction, where its text says: "mass", or "amount" for mol and vol

    def measures_as(self, other: "Unit") -> bool:
        bases = {self.basis, other.basis} - {""}
        return self.dimension == other.dimension and len(bases) < 2

    def same_step(self, other: "Unit") -> bool:
        return self.measures_as(other) and math.isclose(self.scale, other.scale, rel_tol=1e-9)

    def same(self, other: "Unit") -> bool:
        return self.same_step(other) and math.isclose(self.zero, other.zero, rel_tol=1e-9)


def _registry() -> Any:
    """Pyomo's, which also knows the units that a user has defined."""
    from pyomo.core.base.units_container import units

    return units.pint_registry


def from_pint(unit: Any) -> Unit:
    registry = _registry()
    dimension = frozenset(registry.get_dimensionality(unit).items())
    return Unit(f"{unit:~C}" or "1", float(registry.get_root_units(unit)[0]), dimension)


def parse_unit(text: str, owner: str) -> Unit | None:
    """None for text that is not known. `owner` opens the message if it is ambiguous."""
    plain = re.sub("[º˚]", "°", text[: LONGEST + 1])
    plain = unicodedata.normalize("NFKC", plain).replace("−", "-").replace("⁄", "/").strip()
    plain = _TEMPERATURE.sub(lambda found: f"deg{found[1].upper()}", plain)
    plain = re.sub(r"(?i)\s+per\s+", "/", plain)
    if len(text) > LONGEST or not plain:
        return None
    try:
        unit = _whole(plain) or _product(plain)
    except _Ambiguous as doubt:
        raise InputError(f"{owner}: the unit {text!r} is ambiguous. Write {doubt}.") from None
    return replace(unit, text=text) if unit and 0 < unit.scale < math.inf else None


def differ(one: str, other: str) -> bool:
    """Whether two texts are clearly units of different sizes."""
    try:
        first, second = (parse_unit(text, "") if one != other else None for text in (one, other))
    except InputError:
        return False
    return bool(first and second and not first.same_step(second))


class _Ambiguous(Exception):
    """Holds what to write instead."""


def _whole(text: str) -> Unit | None:
    """Units with a zero or a basis of their own, which they have only when they stand alone."""
    folded = text.casefold()
    if text == "-":
        return Unit(text, 1.0, frozenset())
    if (found := _BASIS.fullmatch(folded)) and (unit := _product(found[2])):
        basis = found[1] or found[3] or ""
        return replace(
            unit, basis=basis and ("mass" if basis[0] == "w" or "ss" in basis else "amount")
        )
    if (name := _SPELLINGS.get(folded)) in ("degC", "degF") and (unit := _product(name)):
        return replace(unit, zero=273.15 if name == "degC" else 459.67 / 1.8)
    for name, kind in (
        (text, ""),
        (found.groups("") if (found := _PRESSURE.fullmatch(text)) else ("", "")),
    ):
        if name != "mPa" and (unit := _product(_PRESSURES.get(name.casefold(), ""))):
            return replace(unit, zero=_ATMOSPHERE * kind.casefold().startswith("g"))
    return None


def _product(text: str) -> Unit | None:
    """All that follows a stroke divides, as in kJ/kg K."""
    if (
        not text
        or text.count("(") != text.count(")")
        or re.search(r"\([^)]*/|\)\s*[\d^*-]{2}|\)\d", text)
    ):
        return None
    scale, dimension = 1.0, Counter[str]()
    for k, part in enumerate(text.split("/")):
        at, factors = _skip(part, 0), 0
        while found := _FACTOR.match(part, at):
            unit, power = _factor(found)
            if unit is None or not 1e-30 < unit.scale < 1e30:
                return None
            power *= -1 if k else 1
            scale *= unit.scale**power
            dimension.update({name: power * own for name, own in unit.dimension})
            at, factors = _skip(part, found.end()), factors + 1
        if at < len(part) or not factors:
            return None
    return Unit(text, scale, frozenset(item for item in dimension.items() if item[1]))


def _skip(text: str, at: int) -> int:
    found = _BETWEEN.match(text, at)
    return found.end() if found and "**" not in found[0] else at


def _factor(found: re.Match[str]) -> tuple[Unit | None, int]:
    if found["number"]:
        return Unit(found[0], float(found["number"]), frozenset()), 1
    name, power = found["name"], int(found["power"] or 1)
    folded = name.casefold()
    if folded in ("nm", "knm") and abs(power) == 3:
        # Ideal gas at 0 degC and one atmosphere.
        moles = 101_325 / (8.31446261815324 * 273.15) * (1000 if folded == "knm" else 1)
        return Unit(name, moles, frozenset({("[substance]", 1)})), power // 3
    if folded == "sm" and abs(power) == 3:
        folded, power = "sm3", power // 3
    if folded in _OWN_KINDS:
        return Unit(name, 1.0, frozenset({(_OWN_KINDS[folded], 1)})), power
    if folded in _AMBIGUOUS:
        raise _Ambiguous(_AMBIGUOUS[folded])
    if name in ("mw", "mwh", "Mw", "Mwh", "ML", "MG"):
        raise _Ambiguous("its prefix in full, as in megawatt or milliliter")
    if name == "M" and abs(power) > 1:
        name = "m"
    meaning = name if name == "mPa" else _SPELLINGS.get(folded, name)
    if meaning.isidentifier():
        return _named(meaning, trusted=folded in _SPELLINGS or name in _SHORT), power
    return _product(meaning), power


def _named(name: str, *, trusted: bool) -> Unit | None:
    """Pint finds some unit in nearly any two or three letters, so those must be usual ones."""
    registry = _registry()
    for prefix, stem, _ in registry.parse_unit_name(name):
        usual = prefix in _PREFIXES and stem in _PREFIXED if prefix else len(name) > 2
        if trusted or usual:
            return from_pint(registry.Unit(registry.UnitsContainer({registry.get_name(name): 1})))
    return None

"""Chemical formulas, molar masses and reactions, read from text."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real

from estimators.errors import InputError, listing, suggestion

# IUPAC's abridged standard atomic weights, for the elements that process plants meet.
_WEIGHTS = """
    H 1.008 He 4.0026 Li 6.94 Be 9.0122 B 10.81 C 12.011 N 14.007 O 15.999 F 18.998 Ne 20.180
    Na 22.990 Mg 24.305 Al 26.982 Si 28.085 P 30.974 S 32.06 Cl 35.45 Ar 39.95 K 39.098
    Ca 40.078 Ti 47.867 V 50.942 Cr 51.996 Mn 54.938 Fe 55.845 Co 58.933 Ni 58.693 Cu 63.546
    Zn 65.38 Ga 69.723 Ge 72.630 As 74.922 Se 78.971 Br 79.904 Kr 83.798 Sr 87.62 Zr 91.224
    Nb 92.906 Mo 95.95 Pd 106.42 Ag 107.87 Cd 112.41 Sn 118.71 Sb 121.76 Te 127.60 I 126.90
    Xe 131.29 Cs 132.91 Ba 137.33 La 138.91 Ce 140.12 W 183.84 Pt 195.08 Au 196.97 Hg 200.59
    Pb 207.2 Bi 208.98 Th 232.04 U 238.03
"""
ATOMIC_WEIGHTS = {symbol: float(w) for symbol, w in re.findall(r"(\w+) ([\d.]+)", _WEIGHTS)}
LONGEST_TEXT = 1000  # characters in a formula or a reaction

_FORMULA_PART = re.compile(r"(\()|([A-Z][a-z]?|\))([0-9]{1,9}(?:\.[0-9]+)?)?")
_TERM = re.compile(r"([0-9]{0,9}\.?[0-9]{1,20})(?:/([1-9][0-9]{0,8}))?\s*\*?\s*(.+)")


def formulas(*named_by_formula: str, **others: str | float) -> dict[str, str | float]:
    """Return the `components` of a `Stream`: a formula, or else a molar mass, for each name.

    >>> formulas("C2H4", "O2", EO="C2H4O", tar=250)
    {'C2H4': 'C2H4', 'O2': 'O2', 'EO': 'C2H4O', 'tar': 250}
    """
    return {**{formula: formula for formula in named_by_formula}, **others}


def is_number(value: object) -> bool:
    """Tell a finite number from text, None, True and NaN."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


@dataclass(frozen=True)
class Substance:
    """What is known of a component: nothing, its molar mass, or its atoms too."""

    molar_mass: float | None = None
    atoms: Mapping[str, float] | None = None


def substance(name: str, given: str | float | None) -> Substance:
    """Read a component's formula or molar mass."""
    if given is None:
        return Substance()
    if isinstance(given, str):
        atoms = _atoms(given)
        if atoms:
            return Substance(math.fsum(ATOMIC_WEIGHTS[e] * n for e, n in atoms.items()), atoms)
    elif is_number(given) and given > 0:
        return Substance(float(given))
    raise InputError(
        f"Component {name!r}: {given!r} is not a formula of known elements. "
        "Give one such as 'C2H4O' or 'Ca(OH)2', or a positive molar mass."
    )


def _atoms(formula: str) -> dict[str, float]:
    """Count the atoms in a formula; there are none in what is no formula."""
    if len(formula) > LONGEST_TEXT or _FORMULA_PART.sub("", formula):
        return {}
    groups: list[dict[str, float]] = [{}]
    for opening, symbol, count in _FORMULA_PART.findall(formula):
        if opening:
            groups.append({})
            continue
        if symbol not in ATOMIC_WEIGHTS and (symbol != ")" or len(groups) == 1):
            return {}
        if count.startswith("0") and "." not in count:  # C02, typed for CO2
            return {}
        for element, n in (groups.pop() if symbol == ")" else {symbol: 1.0}).items():
            groups[-1][element] = groups[-1].get(element, 0) + n * float(count or 1)
    return groups[0] if len(groups) == 1 and all(groups[0].values()) else {}


def stoichiometry(reaction: str, known: Mapping[str, Substance]) -> dict[str, float]:
    """Read "A + 1/2 B -> C" as the moles formed of each, and check that it conserves matter."""
    sides = re.split("<?[-=]+>|[=→⇌]", reaction) if isinstance(reaction, str) else []
    if len(sides) != 2 or len(reaction) > LONGEST_TEXT:
        raise InputError(
            f"Reaction {reaction!r:.200} cannot be read. Write it like 'CO + 0.5 O2 -> CO2', "
            f"in at most {LONGEST_TEXT} characters."
        )
    plus = r"\s\+\s" if any("+" in name for name in known) else r"\+"
    formed: dict[str, float] = {}
    for sign, side in zip((-1, 1), sides, strict=True):
        for term in re.split(plus, side):
            name, moles = term.strip(), 1.0
            if name not in known and (match := _TERM.fullmatch(name)):
                name, moles = match[3], float(match[1]) / float(match[2] or 1)
            if name not in known:
                raise InputError(
                    f"Reaction {reaction!r}: the reactor's streams carry no {name!r}, only "
                    f"{listing(known)}.{suggestion(name, known)}"
                )
            formed[name] = formed.get(name, 0) + sign * moles
    formed = {name: moles for name, moles in formed.items() if moles}
    if not formed:
        raise InputError(f"Reaction {reaction!r} changes nothing. Correct it or leave it out.")
    _check_conservation(reaction, formed, known)
    return formed


def _check_conservation(
    reaction: str, formed: Mapping[str, float], known: Mapping[str, Substance]
) -> None:
    if unknown := [name for name in formed if known[name].molar_mass is None]:
        raise InputError(
            f"Reaction {reaction!r} cannot be checked without a formula or a molar mass for "
            f"{listing(unknown)}. Give the streams components=formulas('O2', EO='C2H4O', tar=250)."
        )
    by_element = all(known[name].atoms for name in formed)
    left: Counter = Counter()
    right: Counter = Counter()
    for name, moles in formed.items():
        content = known[name].atoms if by_element else {"mass": known[name].molar_mass}
        for what, amount in (content or {}).items():
            (right if moles > 0 else left)[what] += abs(moles) * amount  # type: ignore
    tolerance = 1e-6 if by_element else 2e-3  # molar masses are typed rounded
    if wrong := [
        f"{what} ({left[what]:.7g} on the left, {right[what]:.7g} on the right)"
        for what in left | right
        if not math.isclose(left[what], right[what], rel_tol=tolerance)
    ]:
        raise InputError(
            f"Reaction {reaction!r} does not conserve {listing(wrong)}. "
            "Correct its coefficients; fractions such as 1/3 are allowed."
        )

"""Sizes are from the definitions of the units (NIST SP 811, DIN 1343)."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.errors import InputError
from estimators.problem.unit_text import parse_unit

PSI = 0.45359237 * 9.80665 / 0.0254**2


@pytest.mark.parametrize(
    ("texts", "value", "other", "expected"),
    [
        ("m3/h|m³/h|M3/H|m^3/hr|m**3/h|m3 h-1|m³·h⁻¹|m3 per hour|CMH", 3.6, "L/s", 1),
        ("t/h|T/H|tph|tonne/hr|1000 kg/h|te/h", 3.6, "kg/s", 1),
        ("°C|degC|℃|ºC|deg C|DEG C|DEGC|° C|Celsius|degrees Celsius|deg. C", 25, "K", 298.15),
        ("°F|degF|℉|deg F", 212, "degC", 100),
        ("delta_degF|degR", 9, "K", 5),
        ("barg|bar(g)|bar g|BARG|bar_g|bar gauge", 1, "kPa", 201.325),
        ("bar|bara|bar(a)|BAR|bar abs|bard", 1, "kPa", 100),
        ("psig|PSIG", 10, "Pa", 10 * PSI + 101325),
        ("psia|psi|PSI", 1, "Pa", PSI),
        ("kPag|kPa(g)|KPAG", 100, "barg", 1),
        ("MPa|MPA", 1, "bar", 10),
        ("kg/cm2g|kgf/cm²(g)", 1, "kPag", 98.0665),
        ("mmH2O|mmWC|MMH2O|mmH₂O", 1, "Pa", 9.80665),
        ("%|pct|percent|wt%|mol %|% w/w|vol-%", 50, "-", 0.5),
        ("ppm|ppmv|PPM", 1e4, "%", 1),
        ("ppb", 1000, "ppm", 1),
        ("Nm3/h|Nm³/h|NM3/H|nm3/hr", 22.41396954, "kmol/h", 1),
        ("Sm3/h", 1, "Sm³/d", 24),
        ("kJ/kg K|kJ/(kg*K)|kJ/kg/K|kJ/kg.°C|J/(g·K)", 1, "J/kg/K", 1000),
        ("MW|megawatt", 1, "KW", 1000),
        ("mW", 1000, "W", 1),
        ("mPa.s|mPa s|cP", 1000, "Pa*s", 1),
        ("gpm|GPM|gal/min", 1, "l/min", 3.785411784),
        ("bbl/d|bpd", 1, "gal/d", 42),
        ("cfm", 1, "L/min", 28.316846592),
        ("klb/h|kpph", 1, "kg/h", 453.59237),
        ("MMBtu/h", 1, "Btu/h", 1e6),
        ("µg/L|ug/l", 1, "mg/m3", 1),
    ],
)
def test_spellings(texts, value, other, expected):
    target = parse_unit(other, "")
    for text in texts.split("|"):
        unit = parse_unit(text, "")
        assert unit and unit.measures_as(target), text
        converted = (unit.zero + unit.scale * value - target.zero) / target.scale
        assert converted == pytest.approx(expected, 1e-8), text


@pytest.mark.parametrize(
    ("one", "other"), [("Sm3", "Nm3"), ("Nm3", "m3"), ("wt%", "mol%"), ("rpm", "Hz")]
)
def test_lookalikes_do_not_convert(one, other):
    assert not parse_unit(one, "").measures_as(parse_unit(other, ""))


@pytest.mark.parametrize(
    ("text", "remedy"), [("C", "degC"), ("F", "degF"), ("ton/h", "short_ton"), ("mw", "megawatt")]
)
def test_ambiguous_text_gets_its_remedy(text, remedy):
    with pytest.raises(InputError, match=f"FT1.*ambiguous.*{remedy}"):
        parse_unit(text, "FT1")


@pytest.mark.parametrize(
    "text",
    ["pH", "NTU", "9**9**9**9", "m**99", "__import__('os')", "kg/", "0 kg", "(m/s)2", "m" * 10**6],
    ids=lambda text: text[:20],
)
def test_other_text_is_not_understood(text):
    assert parse_unit(text, "") is None


@settings(max_examples=400)
@given(
    st.text(max_size=20)
    | st.lists(
        st.sampled_from([*"/*^().-0139 °%_e", "kg", "m", "Nm", "bar", "g", "degC", "1e29"])
    ).map("".join)
)
def test_any_text_is_a_unit_or_unknown_or_refused(text):
    try:
        unit = parse_unit(text, "")
    except InputError:
        return
    assert unit is None or (unit.scale > 0 and unit.same(unit))

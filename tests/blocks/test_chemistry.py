from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drmodels import InputError
from drmodels.blocks.chemistry import stoichiometry, substance

SPECIES = {"H2": "H2", "O2": "O2", "H2O": "H2O", "1-butene": "C4H8", "n-butane": "C4H10"}
KNOWN = {name: substance(name, formula) for name, formula in SPECIES.items()}


@pytest.mark.parametrize(
    ("formula", "handbook"),
    [("H2O", 18.015), ("C2H4O", 44.053), ("Al2(SO4)3", 342.15), ("CH3(CH2)4CH3", 86.18)],
)
def test_molar_mass(formula, handbook):
    assert substance("x", formula).molar_mass == pytest.approx(handbook, rel=1e-4)


@pytest.mark.parametrize(
    "wrong", ["", "EO", "h2o", "C02", "H20 ", "Ca(OH", "OH)2", "()", "H0", "H" * 1001, 0, True]
)
def test_what_is_no_formula_is_refused(wrong):
    with pytest.raises(InputError, match="Component 'x'"):
        substance("x", wrong)


@pytest.mark.parametrize("text", ["H2 + 1/2 O2 -> H2O", "H2+.5O2=H2O", "H2 + 0.5*O2 <=> H2O"])
def test_spellings_of_a_reaction(text):
    assert stoichiometry(text, KNOWN) == {"H2": -1, "O2": -0.5, "H2O": 1}


def test_a_name_may_start_with_a_digit():
    formed = stoichiometry("1-butene + H2 -> n-butane", KNOWN)
    assert formed == {"1-butene": -1, "H2": -1, "n-butane": 1}


def test_molar_masses_stand_in_for_formulas():
    known = {"A": substance("A", 50), "B": substance("B", 100)}
    with pytest.raises(InputError, match=r"mass \(50 on the left, 100 on the right"):
        stoichiometry("A -> B", known)


@given(st.lists(st.sampled_from([*SPECIES, *"()+/.0 2", "->", "²"]), max_size=12).map("".join))
def test_parsers_raise_only_input_errors(text):
    with suppress(InputError):
        assert substance("x", text).molar_mass > 0
    with suppress(InputError):
        formed = stoichiometry(text, KNOWN)
        assert sum(n * KNOWN[c].molar_mass for c, n in formed.items()) == pytest.approx(0, abs=1e-3)

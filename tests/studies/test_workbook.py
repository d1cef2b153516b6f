import datetime as dt
import re
import zipfile

import numpy as np
import openpyxl
import pytest

import drmodels as dr
from drmodels.studies.workbook.template import OBJECTIVES, READINGS, template_bytes
from tests.studies.folders import SAMPLES, saved_by_libreoffice, write_book

SPLITTER = {
    "Variables": [
        ["Name", "Value", "Reading", "Tolerance"],
        ["feed", None, 103, 2],
        ["top", None, 60, 1],
        ["bottom", None, 40, 1],
    ],
    "Balances": [["Name", "In", "Out"], ["split", "=feed", "=top+Variables!B4"]],
}
RECYCLE = [
    "feed_a + feed_b + recycle = reactor_in",
    "reactor_in = reactor_out",
    "reactor_out = gas + liquid",
    "liquid = product + bottoms",
    "bottoms = recycle + purge",
]
IN_PYTHON = [dr.LeastSquares(), dr.Fair(15), dr.Lorentzian(1), dr.ContaminatedNormal(10, 0.05)]


def load(folder, cells=None, names=None, styles=None, **sheets):
    return dr.load_study(write_book(folder / "plant.xlsx", SPLITTER | sheets, names, cells, styles))


def feed(study):
    return study.reconcile().values["feed"].tolist()


def rewrite(path, part, *changes):
    """Change the XML itself, for what Excel writes and openpyxl does not."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for old, new in changes:
        assert old.encode() in parts[part]
        parts[part] = parts[part].replace(old.encode(), new.encode())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return dr.load_study(path)


def example(folder, objective):
    (path := folder / f"{objective[:4]}.xlsx").write_bytes(template_bytes())
    book = openpyxl.load_workbook(path)
    book["Options"]["B8"] = objective
    book.save(path)
    return path


def assert_as_in_python(path, objective):
    readings = {tag: value for tag, value in READINGS.items() if value}
    meters = [dr.Instrument(tag, sigma=0.01 * value) for tag, value in readings.items()]
    expected = dr.reconcile(dr.model_from_equations(RECYCLE), readings, meters, objective=objective)
    result = dr.load_study(path).reconcile()
    for table in ("values", "sigmas"):
        ours, theirs = getattr(result, table), getattr(expected, table)
        np.testing.assert_allclose(ours[theirs.columns], theirs, rtol=1e-6)
    assert (result.chi2, result.redundancy) == (pytest.approx(expected.chi2), 4)
    return result.values.iloc[0]


@pytest.mark.parametrize(("name", "objective"), [*zip(OBJECTIVES, IN_PYTHON, strict=True)])
def test_the_example_gives_the_answer_of_the_same_study_in_python(tmp_path, name, objective):
    values = assert_as_in_python(example(tmp_path, name), objective)
    assert values["yield_pct"] == pytest.approx(100 * values["product"] / values["fresh_feed"])
    discounts = isinstance(objective, dr.Lorentzian | dr.ContaminatedNormal)
    assert (abs(values["recycle"] - 1505) < 10) == discounts


def test_the_sample_of_version_1():
    assert_as_in_python(SAMPLES / "version1.xlsx", dr.LeastSquares())
    study = dr.load_study(SAMPLES / "version1.xlsx")
    assert study.diagnosis == {"leaks": ["reactor", "column"]}
    assert len(study.notes) == 1  # its own, and no false alarm


def header_network(folder):
    """1,000 streams: a main with 499 draws, and one more meter after them."""
    rng = np.random.default_rng(1)
    draws = rng.uniform(1, 3, 499)
    main = 5 + np.r_[np.cumsum(draws[::-1])[::-1], 0]
    names = [f"main_{k}" for k in range(500)] + [f"draw_{k}" for k in range(499)] + ["last"]
    true = np.r_[main, draws, 5]
    readings = true * rng.normal(1, 0.01, 1000)
    incidence = np.zeros((500, 1000))
    for k in range(499):
        incidence[k, [k, k + 1, 500 + k]] = 1, -1, -1
    incidence[499, [499, 999]] = 1, -1
    variables = [[n, None, readings[k], f"=1%*C{k + 2}"] for k, n in enumerate(names)]
    balances = [[None, f"=main_{k}", f"=Variables!B{k + 3}+draw_{k}"] for k in range(499)]
    balances += [[None, "=main_499", "=last"], ["overall", "=main_0", "=SUM(Variables!B502:B1001)"]]
    path = write_book(
        folder / "header.xlsx",
        {
            "Variables": [SPLITTER["Variables"][0], *variables],
            "Balances": [SPLITTER["Balances"][0], *balances],
        },
        {name: f"Variables!$B${k + 2}" for k, name in enumerate(names)},
    )
    spread = incidence * (0.01 * readings) ** 2
    best = readings - spread.T @ np.linalg.solve(spread @ incidence.T, incidence @ readings)
    return path, best


@pytest.mark.slow
def test_libreoffice_round_trip_and_a_thousand_variables(tmp_path):
    large, best = header_network(tmp_path)
    np.testing.assert_allclose(dr.load_study(large).reconcile().values.iloc[0], best, rtol=1e-6)
    large, *saved = saved_by_libreoffice(large, *(example(tmp_path, name) for name in OBJECTIVES))
    np.testing.assert_allclose(dr.load_study(large).reconcile().values.iloc[0], best, rtol=1e-6)
    for path, objective in zip(saved, IN_PYTHON, strict=True):
        assert_as_in_python(path, objective)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"Balances": [["Formula"], ["=feed=top+bottom"]]},
        {"Balances": [["Formula"], ["=feed-SUM(Variables!B3:B4)"]]},
        {"Balances": [["In", "Relation", "Out"], ["=feed", "<=", "=top+bottom"]]},
        {"Balances": [["In", "Relation", "Out"], ["=feed", "=", "=top+bottom"]]},
        {"Balances": [["Formula"], ["=top+bottom>=feed"]]},
        {
            "cells": {
                "Variables!C2": "=AVERAGE('Raw data'!A1:A2)",
                "Raw data!A1": 102,
                "Raw data!A2": 104,
            }
        },
        {"cells": {"Variables!C3": " 60 ", "Variables!B2": "=C2", "Variables!D2": "=D3*2"}},
        {
            "cells": {
                "Variables!B2": "=top+bottom",
                "Balances!B2": "=top",
                "Balances!C2": "=feed-bottom",
            }
        },
        {"cells": {"Notes!A1": "=1/0", "Notes!A2": "=A2+NOW()"}, "names": {"old": "#REF!"}},
    ],
)
def test_ways_to_write_one_balance(tmp_path, changes):
    assert feed(load(tmp_path, **changes)) == pytest.approx([101])


def test_shared_formulas(tmp_path):
    load(tmp_path, {"Variables!D3": "=C3/60", "Variables!D4": "=C4/60"})
    study = rewrite(
        tmp_path / "plant.xlsx",
        "xl/worksheets/sheet1.xml",
        ("<f>C3/60</f>", '<f t="shared" ref="D3:D4" si="0">C3/60</f>'),
        ("<f>C4/60</f>", '<f t="shared" si="0"/>'),
    )
    assert [meter.sigma for meter in study.instruments] == pytest.approx([2, 1, 2 / 3])


def test_a_reading_from_an_add_in_is_taken_as_saved_and_said_to_be(tmp_path):
    with pytest.raises(dr.InputError, match="Variables!C2: The function HISTORY"):
        load(tmp_path, {"Variables!C2": "=HISTORY(1)", "Variables!D2": "=C2*2/103"})
    change = ("HISTORY(1)</f>", "HISTORY(1)</f><v>103</v>")
    study = rewrite(tmp_path / "plant.xlsx", "xl/worksheets/sheet1.xml", change)
    assert feed(study) == pytest.approx([101])
    assert "last saved with were used: Variables!C2" in study.notes[0]


def test_a_long_chain_of_cells_that_each_use_the_last_twice(tmp_path):
    steps = [["=top+bottom"], *([f"=0.25*A{k}+0.75*A{k}"] for k in range(1, 1500))]
    assert feed(load(tmp_path, {"Balances!C2": "=Steps!A1500"}, Steps=steps)) == pytest.approx(
        [101]
    )


def test_a_second_meter_bounds_and_correlations(tmp_path):
    variables = [
        ["Name", "Value", "Reading", "Sigma", "Tag", "Upper", "Unit"],
        ["feed", None, 102, 8**0.5, "FT1", None, "t/h"],
        ["feed", None, 104_000, 8**0.5 * 1000, "FT1b", None, "kg/h"],
        ["top", None, 60, 1, None, None, "t/h"],
        ["bottom", None, 40, 1, None, None, "t/h"],
    ]
    cells = {"Balances!C2": "=top+bottom"}
    assert feed(load(tmp_path, cells, Variables=variables)) == pytest.approx([101])
    bounded = load(tmp_path, cells | {"Variables!F2": 100}, Variables=variables)
    assert feed(bounded) == pytest.approx([100])
    pairs = [["First", "Second", "Correlation"], ["top", "bottom", 0.5]]
    assert feed(load(tmp_path, Correlations=pairs)) == pytest.approx([103 - 3 * 4 / 7])


def test_a_log_on_its_own_sheet(tmp_path):
    log = [
        ["Time", "feed", "top", "bottom"],
        [dt.datetime(2025, 1, 1), 1.03, "=0.3*2", 0.4],
        ["=A2+1/24", 1.06, 0.6, "=NA()"],
    ]
    styles = {"Readings!A3": "yyyy-mm-dd hh:mm", "Readings!B2": "0%", "Readings!B3": "0%"}
    study = load(tmp_path, styles=styles, Readings=log)
    assert feed(study) == pytest.approx([1.01, 1.06])
    assert study.readings.index[1] == dt.datetime(2025, 1, 1, 1)
    options = [
        ["Option", "Value"],
        ["Window", 2],
        ["Rescale", "yes"],
        ["parameters", "top; bottom"],
    ]
    assert load(tmp_path, styles=styles, Readings=log, Options=options).options == {
        "window": 2,
        "rescale": True,
        "parameters": ["top", "bottom"],
    }


@pytest.mark.parametrize(
    ("cells", "note"),
    [
        ({"Balances!B2": "=Variables!C2"}, "exact numbers.*Variables!C2"),
        ({"Balances!B2": "=feed+Z1", "Balances!Z1": "=SUM(Variables!C3:C4)"}, "exact numbers.*C3"),
        ({"Variables!C2": "=SUM(C3:C4)"}, "computed from others.*Variables!C2"),
        ({"Balances!B2": "=feed-Z9"}, "count as 0.*Balances!Z9"),
        ({"Balances!B2": "=feed-SUM(Z1:Z2)", "Balances!Z2": "1.5"}, "as text.*Balances!Z2"),
    ],
)
def test_likely_slips_are_noted(tmp_path, cells, note):
    assert re.search(note, load(tmp_path, cells).notes[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"cells": {"Balances!B2": "='My sums'!A1", "My sums!A1": "=OFFSET(A2,1,1)"}},
            "'My sums'!A1: The function OFFSET",
        ),
        (
            {
                "cells": {
                    "Balances!B2": "=feed+E1",
                    "Balances!E1": "=E2",
                    "Balances!E2": "=SUM(E1:F1)",
                }
            },
            "circular reference: Balances!E1 -> Balances!E2 -> Balances!E1",
        ),
        ({"cells": {"Balances!B2": "=loop"}, "names": {"loop": "loop+1"}}, "Balances!B2.*circular"),
        (
            {"cells": {"Balances!B2": "=feed*E9", "Balances!E9": "#N/A"}},
            "Balances!E9: .*#N/A.*Balances!B2",
        ),
        ({"cells": {"Variables!C2": "=1/0"}}, "Variables!C2: .*#DIV/0!"),
        ({"cells": {"Variables!C2": "1,03"}}, "Variables!C2: It holds '1,03'"),
        ({"cells": {"Variables!D2": None}}, "Variables!C2: .*no tolerance"),
        ({"cells": {"Variables!D2": -1}}, "Variables!A2: .*negative"),
        ({"cells": {"Variables!D2": "=1%*B2"}}, "Variables!D2: .*depends on a variable"),
        (
            {"cells": {"Variables!D2": 0.02}, "styles": {"Variables!D2": "0%"}},
            "Variables!D2: .*percentage",
        ),
        ({"cells": {"Variables!A3": "feed"}}, "Variables!A3: 'feed' is in Variables!A2 too"),
        ({"cells": {"Variables!A3": None}}, "Variables!A3: The row has no name"),
        ({"cells": {"Variables!E1": "Uper"}}, "Did you mean 'upper'"),
        ({"cells": {"Variables!A2": "FT1", "Balances!B2": "=FT1"}}, "takes FT1 for an empty cell"),
        ({"cells": {"Balances!B2": "=fed"}}, "Balances!B2: .*Did you mean 'feed'"),
        ({"cells": {"Balances!B2": "feed"}}, "Balances!B2: .*starts with ="),
        ({"cells": {"Balances!C2": None}}, "Balances!C2: It is empty"),
        ({"cells": {"Balances!B2": "=Variables!C2", "Balances!C2": 5}}, "depends on no variable"),
        ({"names": {"top": "Variables!$B$4"}}, "The name top stands for Variables!B4"),
        ({"names": {"top": "Variables!B3"}}, r"Put \$ signs"),
        (
            {"Options": [["Option", "Value"], ["future", 1], ["version", 2]]},
            "Options!B3: .*Upgrade",
        ),
        ({"Options": [["Option", "Value"], ["objektive", "fair"]]}, "Options!A2: .*'objective'"),
        ({"Options": [["Option", "Value"], ["objective", "fare"]]}, "Options!B2: .*'fair'"),
        ({"Balances": [["nothing"]]}, "Sheet Balances: No row has the headings"),
    ],
)
def test_mistakes_are_named_by_sheet_and_cell(tmp_path, changes, message):
    with pytest.raises(dr.InputError, match=f"plant.xlsx: .*{message}"):
        load(tmp_path, **changes)


def test_a_file_that_is_no_workbook(tmp_path):
    (tmp_path / "plant.xlsx").write_bytes(template_bytes()[:2000])
    with pytest.raises(dr.InputError, match="cannot be read as a workbook"):
        dr.load_study(tmp_path)


def test_a_tolerance_of_an_empty_reading_does_not_make_a_logged_meter_exact(tmp_path):
    log = [["feed", "top", "bottom"], [103, 60, 40], [104, 61, 40]]
    with pytest.raises(dr.InputError, match="D2: It comes to 0, as it rests on Variables!C2"):
        load(tmp_path, {"Variables!C2": None, "Variables!D2": "=1%*C2"}, Readings=log)
    assert feed(load(tmp_path, {"Variables!D2": 0}, Readings=log)) == [103, 104]


def test_a_misspelt_tag_gets_the_column_that_was_meant(tmp_path):
    study = load(tmp_path, Readings=[["fed", "top", "bottom"], [103, 60, 40], [104, 61, 40]])
    assert "not measured: feed. Did you mean 'fed'?" in " ".join(study.notes)


def test_a_name_left_over_from_another_variable_is_noted_if_it_is_used(tmp_path):
    names = {"gas": "Variables!$B$2"}
    assert not load(tmp_path, names=names).notes
    assert "gas for feed" in " ".join(load(tmp_path, {"Balances!B2": "=gas"}, names).notes)

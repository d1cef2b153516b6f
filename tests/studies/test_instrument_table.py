import pandas as pd
import pytest

import drmodels as dr
from tests.studies.folders import write_book, write_study

EXPECTED = [("FT1", "feed", None, 0.015, "gain"), ("FT2", "top", 1.25, None, None)]


def load(folder, text, more=""):
    instruments = f"[instruments]\nfile = 'meters.csv'\n{more}"
    return dr.load_study(write_study(folder, {"meters.csv": text}, instruments=instruments))


def fields(study):
    return [(i.tag, i.variable, i.sigma, i.relative_sigma, i.bias) for i in study.instruments]


@pytest.mark.parametrize(
    "text",
    [
        "tag,variable,sigma,relative_sigma,bias\nFT1,feed,,0.015,gain\nFT2,top,1.25,,\n",
        "Tag;Variable;Sigma;Relative sigma;Bias\nFT1;feed;-;1,5 %;Gain\nFT2;top;1,25;;None\n;;;;\n",
        "Meter list\n\nBIAS\tTag name\tStd. dev.\tRelative sigma [%]\tVariable\n"
        "gain\t FT1 \t\t1.5\tfeed\n\tFT2\t1.25\tn/a\ttop\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    assert fields(load(tmp_path, text)) == EXPECTED


def test_an_excel_table_with_percent_cells(tmp_path):
    rows = [["tag", "variable", "sigma", "relative_sigma", "bias"], *map(list, EXPECTED)]
    write_book(tmp_path / "meters.xlsx", {"List": rows}, styles={"List!D2": "0.0%"})
    study = dr.load_study(write_study(tmp_path, instruments="[instruments]\nfile = 'meters.xlsx'"))
    assert fields(study) == EXPECTED


def test_every_kind_of_field_and_an_override(tmp_path):
    text = (
        "tag,variable,half_width,bias,calibrations,drift,unit,Service\n"
        'FT1,feed,3.92,offset,"2025-01-02; 2025-01-09",,t/h,crude\nFT2,top,1.96,offset,,7D,,\n'
    )
    study = load(tmp_path, text, "FT2 = { sigma = 0.5 }")
    first, second = study.instruments
    assert (first.sigma, first.unit, len(first.calibrations)) == (pytest.approx(2), "t/h", 2)
    assert (second.sigma, second.drift) == (0.5, pd.Timedelta("7D"))
    assert any("'Service'" in note for note in study.notes)


def test_a_percentage_given_as_a_fraction_is_refused_or_noted(tmp_path):
    with pytest.raises(dr.InputError, match="Row 2.*'FT1'.*It is a fraction"):
        load(tmp_path, "tag,variable,relative_sigma\nFT1,feed,2\n")
    study = load(tmp_path, "tag,variable,relative_sigma\nFT1,feed,0.5\n")
    assert any("50 %" in note for note in study.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tag,variable,sgima\nFT1,feed,1\n", "Did you mean 'sigma'"),
        ("tag,variable,accuracy\nFT1,feed,0.5\n", "No column states the noise.*accuracy"),
        ("tag,variable,accuracy\nFT1,feed,2\n", "No column states the noise.*accuracy"),
        ("tag,variable,sigma [%]\nFT1,feed,1\n", "relative_sigma"),
        ("tag,variable,sigma\nFT1,feed,1 %\n", "row 2"),
        ("tag,variable,sigma\nFT1,feed,1\nFT1,top,1\n", "Row 3.*twice"),
        ("tag,variable,sigma\nFT1,feed,1\n,top,1\n", "Row 3.*no tag"),
        ("tag,variable,sigma\nFT1,feed,-1\n", "Row 2.*negative"),
        ("name,variable,sigma\nFT1,feed,1\n", "headed 'tag'"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(dr.InputError, match=f"meters.csv.*{message}"):
        load(tmp_path, text)

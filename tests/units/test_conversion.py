import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.environ import units as u

import drmodels as dr

SPLIT = dr.model_from_equations(["feed = top + bottom"])
IN_KG_S = dict.fromkeys(["feed", "top", "bottom"], "kg/s")
READ = {"feed": 10.0, "top": 4.0, "bottom": 6.0}


def meters(**units):
    return [dr.Instrument(tag, sigma=0.1, unit=units.get(tag)) for tag in READ]


def log(**units):
    frame = pd.DataFrame([READ])
    frame.attrs["units"] = units
    return frame


@pytest.fixture
def heater():
    m = pyo.ConcreteModel()
    m.t, m.p = pyo.Var(["in", "out"], units=u.K), pyo.Var(units=u.Pa)
    m.flow = pyo.Var(units=u.kg / u.s)
    m.rise = pyo.Expression(expr=m.t["out"] - m.t["in"])
    m.duty = pyo.Expression(expr=4 * u.kJ / u.kg / u.K * m.flow * m.rise)
    return m


def test_declared_units_are_converted_to(heater):
    given = {
        "t[in]": (20, 0.1, "°C"),
        "t[out]": (86, 0.9, "degF"),
        "p": (2, 0.01, "barg"),
        "duty": (0.08, 0.001, "MW"),
    }
    instruments = [dr.Instrument(tag, sigma=s, unit=unit) for tag, (_, s, unit) in given.items()]
    result = dr.reconcile(heater, {tag: row[0] for tag, row in given.items()}, instruments)
    names = ["t[in]", "t[out]", "p", "duty"]
    assert result.values.loc[0, names].tolist() == pytest.approx([293.15, 303.15, 301325, 80])
    assert result.sigmas.loc[0, names].tolist() == pytest.approx([0.1, 0.5, 1000, 1])
    assert result.values.loc[0, "flow"] == pytest.approx(2)


def test_a_bias_is_in_the_instruments_unit():
    instruments = [dr.Instrument("feed", sigma=0.36, unit="t/h", bias="offset"), *meters()[1:]]
    result = dr.reconcile(SPLIT, READ | {"feed": 37.8}, instruments, units=IN_KG_S)
    bias = result.biases.loc["feed", "offset"]
    assert (bias["value"], bias["unit"]) == (pytest.approx(1.8), "t/h")
    assert bias["sigma"] == pytest.approx(0.36 * np.sqrt(3))


def test_one_entry_serves_an_indexed_variable():
    m = pyo.ConcreteModel()
    m.t = pyo.Var([1, 2])
    instruments = [dr.Instrument(f"t[{k}]", sigma=0.1, unit="K") for k in (1, 2)]
    result = dr.reconcile(
        m, {"t[1]": 300, "t[2]": 300}, instruments, units={"t": "degC", "t[2]": "K"}
    )
    assert result.values.iloc[0].tolist() == pytest.approx([26.85, 300])


@pytest.mark.parametrize(
    ("own", "units", "message"),
    [
        ({"feed": "m3/h"}, IN_KG_S, "'feed' is in m3/h.*cannot be converted to kg/s"),
        ({"feed": "buckets"}, IN_KG_S, "'buckets' is not a known unit"),
        ({"feed": "t/h", "top": "kg/s"}, None, "t/h and instrument 'top' is in kg/s.*units="),
        ({"feed": "t/h"}, {"top": "kg/s"}, "t/h and 'top' is in kg/s.*units="),
        ({"feed": "degC", "top": "K"}, None, "units="),
        ({"feed": "ton/h"}, None, "ambiguous"),
        ({}, {"fed": "kg/s"}, "Did you mean 'feed'"),
        ({}, {"feed": 3}, "has the unit 3"),
    ],
)
def test_refusals(own, units, message):
    with pytest.raises(dr.InputError, match=message):
        dr.reconcile(SPLIT, READ, meters(**own), units=units)


def test_a_difference_has_no_zero_point(heater):
    with pytest.raises(dr.InputError, match="'rise' is a difference"):
        dr.reconcile(heater, {"rise": 10}, [dr.Instrument("rise", sigma=1, unit="degC")])
    result = dr.reconcile(heater, {"rise": 18}, [dr.Instrument("rise", sigma=1, unit="delta_degF")])
    assert result.values.loc[0, "rise"] == pytest.approx(10)


def test_units_cannot_overrule_a_declaration(heater):
    with pytest.raises(dr.InputError, match="declares 'flow' in kg/s"):
        dr.check(heater, [dr.Instrument("flow", unit="kg/h")], units={"flow": "t/h"})


def test_labels_that_agree_pass_and_others_are_noted():
    agreeing = dr.reconcile(SPLIT, READ, meters(feed="m3/h", top="m³/h", bottom="M3/HR"))
    assert (agreeing.chi2, agreeing.notes) == (pytest.approx(0), ())
    for readings, instruments in [
        (READ, meters(feed="m3/h", top="t/h")),
        (READ, meters(feed="buckets", top="t/h")),
        (log(feed="kg/s", top="t/h"), meters()),
    ]:
        assert "NO conversion" in dr.reconcile(SPLIT, readings, instruments).notes[0]


def test_the_units_of_the_readings_are_compared():
    with pytest.raises(dr.InputError, match="give feed in t/h, but its instrument is in kg/h"):
        dr.reconcile(SPLIT, log(feed="t/h"), meters(feed="kg/h"))
    with pytest.raises(dr.InputError, match="but the model's 'feed' is in kg/s"):
        dr.reconcile(SPLIT, log(FEED="t/h").rename(columns=str.upper), meters(), units=IN_KG_S)
    assert not dr.reconcile(SPLIT, log(feed="C"), meters(feed="degC")).notes
    assert "taken to be the same" in dr.reconcile(SPLIT, log(feed="x"), meters(feed="t/h")).notes[0]
    assert "was used" in dr.reconcile(SPLIT, log(feed="bar"), meters(feed="barg")).notes[0]


def test_the_notes_of_the_readings_reach_the_result():
    readings = log()
    readings.attrs["notes"] = ("Row 2 was read as units.",)
    assert dr.reconcile(SPLIT, readings, meters()).notes == ("Row 2 was read as units.",)


@pytest.mark.slow
def test_pint_is_not_imported_without_need():
    script = (
        "import sys, drmodels as dr\n"
        "model = dr.model_from_equations(['a = b'])\n"
        "dr.reconcile(model, {'a': 1}, [dr.Instrument('a', sigma=1)], units={'a': 'kg/s'})\n"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_a_half_width_survives_replace():
    meter = dr.Instrument("FT1", half_width=1.96)
    assert (meter.sigma, meter.half_width) == (1, 1.96)
    assert replace(meter, bias="gain").sigma == replace(meter, half_width=None).sigma == 1
    assert replace(meter, half_width=3.92).sigma == 2
    assert (replace(meter, sigma=5).sigma, replace(meter, sigma=5).half_width) == (5, None)
    assert dr.Instrument("FT2", half_width=meter.half_width).sigma == 1
    for wrong in {"sigma": 1, "half_width": 2}, {"half_width": -1}:
        with pytest.raises(dr.InputError, match="FT1.*half_width"):
            dr.Instrument("FT1", **wrong)

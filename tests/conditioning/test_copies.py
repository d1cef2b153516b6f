import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from drmodels.conditioning import copied_tags, low_pass
from drmodels.readings import read_readings
from tests.readings.logs import SHARED

TAGS = ["a", "b", "c", "T_in", "T_out"]


def meters(rows, seed=0):
    values = np.random.default_rng(seed).normal([100, 60, 30, 40, 80], 4, (rows, 5))
    return pd.DataFrame(values, columns=TAGS)


@pytest.mark.parametrize("rows", [30, 2000])
@pytest.mark.parametrize("printed", ["%.2f", "%.6g", "%r"])
@pytest.mark.parametrize(
    "formula, verdict",
    [
        ("a", "x is a copy of a."),
        ("1.8 * c + 32", "x is a rescaled copy (slope 1.8) of c."),
        ("a - b + 0.5 * c", "x is a linear combination of a, b and c."),
        ("a * b / 100", "x is a product or ratio of a and b."),
        ("100 * b / c", "x is a product or ratio of b and c."),
        ("4.18 * a * (T_out - T_in)", "x is a product or ratio of (T_out - T_in) and a."),
    ],
)
def test_computed_tags_are_named_with_their_sources(rows, printed, formula, verdict):
    frame = meters(rows)
    frame["x"] = frame.eval(formula)
    (sentence,) = copied_tags(frame.map(lambda value: float(printed % value)))
    assert sentence.startswith(verdict)


def test_gaps_text_and_constants_do_not_hide_a_copy():
    frame = meters(2000).assign(x=lambda f: f.a + f.b, grade="A", flat=1.0, unread=np.nan)
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.1)
    (sentence,) = copied_tags(frame)
    assert sentence.startswith("x is a linear combination of a and b.")


def test_a_far_copy_among_many_tags():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 1200)))
    frame[1199] = 3 * frame[2]
    (sentence,) = copied_tags(frame)
    assert sentence.startswith("1199 is a rescaled copy (slope 3) of 2.")


@pytest.mark.parametrize("rows", [1, 3, 9, 12, 20, 50, 300])
def test_real_meters_on_one_balance_raise_no_alarm(rows):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        top, bottom = rng.normal(100, 10 ** rng.uniform(-1, 1), (2, rows))
        truth = np.column_stack([top, top, bottom, top + bottom, top * bottom / 100, 0 * top + 5])
        decimals = rng.integers(1, 5)
        readings = truth + rng.normal(0, 3 * 10.0**-decimals, truth.shape)
        assert copied_tags(pd.DataFrame(readings).round(decimals).assign(off=0, spare=0)) == []


def test_coarse_meters_and_filtered_logs_raise_no_alarm():
    noise = np.random.default_rng(0).normal(size=(720, 42))
    slow = 20 + 5 * np.sin(np.arange(720) / 100)[:, None]
    assert copied_tags(pd.DataFrame(slow + 0.02 * noise).round(1)) == []
    assert copied_tags(low_pass(pd.DataFrame(slow + noise), 60)) == []


@pytest.mark.filterwarnings("error")
@given(arrays(float, st.tuples(st.integers(0, 25), st.integers(0, 4)), fill=st.nothing()))
def test_any_numbers_are_accepted(values):
    assert len(copied_tags(pd.DataFrame(values))) <= max(values.shape[1] - 1, 0)


@pytest.mark.skipif(not (SHARED / "pilot_plants").exists(), reason="needs the pilot plant logs")
def test_the_computed_tags_of_the_pilot_plants():
    solar = read_readings(SHARED / "pilot_plants" / "solar_exchanger.csv")
    real = ["qhx_p", "qhx_s_original", "Thx_p_in", "Thx_p_out", "Thx_s_in", "Thx_s_out"]
    assert copied_tags(solar[real]) == []
    copy, computed = copied_tags(solar[[*real, "qsf", "qhx_s"]])
    assert copy.startswith("qsf is a copy of qhx_p") and computed.startswith("qhx_s is a product")
    cooling = read_readings(SHARED / "pilot_plants" / "cooling_loop.csv")
    assert copied_tags(cooling.drop(columns=["Rp", "Rs"])) == []
    assert "Rp" in copied_tags(cooling[["qc", "qdc", "qwct", "Rp"]])[0]

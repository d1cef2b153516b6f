"""Awkward and bad tables."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators.errors import InputError
from estimators.noise import estimate_noise, estimate_noise_parts
from tests.noise.logs import FEATURES, simulate

LOG = simulate(FEATURES[-1], rows=300, tags=2).set_axis(["FT1", "FT2"], axis=1)


@pytest.mark.parametrize(
    "table",
    [
        LOG.sample(frac=1, random_state=0),
        pd.concat([LOG, LOG[:100]]),
        LOG.tz_localize("Europe/Amsterdam"),
        LOG.set_axis(LOG.index - LOG.index[0]),
        LOG.to_period("2min"),
        LOG.astype("Float64"),
        LOG.astype(object),
        LOG.fillna(np.inf),
    ],
    ids=["unsorted", "repeated", "zone", "elapsed", "periods", "nullable", "objects", "infinite"],
)
def test_another_form_of_the_same_log_gives_the_same_answer(table):
    before = table.copy()
    pd.testing.assert_series_equal(estimate_noise(table), estimate_noise(LOG))
    pd.testing.assert_frame_equal(table, before)


def test_rows_that_share_a_time_all_count():
    log = simulate("wave", tags=2)
    np.testing.assert_allclose(estimate_noise(log.set_axis(log.index.floor("6min"))), 1, atol=0.15)


def test_a_bad_value_marker_is_only_a_spike():
    log = simulate(tags=2)
    log.iloc[[0, 700, 701, 1999]] = 3.4e38
    np.testing.assert_allclose(estimate_noise(log), 1, atol=0.1)


@given(power=st.integers(-9, 9), sign=st.sampled_from([1, -1]), shift=st.floats(-1e4, 1e4))
def test_the_unit_does_not_matter(power, sign, shift):
    log = LOG.reset_index(drop=True)
    scaled = estimate_noise((log + shift) * sign * 10.0**power)
    np.testing.assert_allclose(scaled, estimate_noise(log) * 10.0**power, rtol=1e-6)


@pytest.mark.filterwarnings("error")
@given(
    runs=st.lists(
        st.tuples(
            st.one_of(st.integers(-2, 2), st.floats(-(2.0**60), 2.0**60, width=32)),
            st.integers(1, 12),
        ),
        min_size=5,
        max_size=40,
    ),
    method=st.sampled_from(["robust", "moving-average"]),
)
def test_any_signal_gets_a_finite_sigma_above_zero(runs, method):
    table = {"x": [value for value, length in runs for _ in range(length)]}
    assert 0 < estimate_noise(table, method=method, autocorrelated=True)["x"] < np.inf
    assert 0 < estimate_noise_parts(table, method=method).loc["x"].sum() < np.inf


@pytest.mark.parametrize(("value", "digit"), [(20.5, 0.1), (0.0, 1), (np.pi, np.pi / 1000)])
def test_a_stuck_signal_gets_the_sigma_of_its_last_digit(value, digit, caplog):
    assert estimate_noise({"TT1": [value] * 50})["TT1"] == pytest.approx(digit / np.sqrt(12))
    assert "'TT1' hardly ever changes" in caplog.text


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (LOG.assign(PT1=np.nan), {}, "'PT1' cannot be estimated from 0"),
        (LOG[:3], {}, "'FT1'.*at least 5"),
        (LOG[:0], {}, "'FT1'.*at least 5"),
        (LOG.assign(note="Bad"), {}, "'note' holds 'Bad' in row 2024"),
        (LOG.reset_index(names="time"), {}, r"set_index\('time'\)"),
        (LOG[["FT1", "FT1"]], {}, "several columns named 'FT1'"),
        ({"FT1": 3.0}, {}, "a row for each time"),
        (LOG, {"method": "moving_average"}, "Did you mean 'moving-average'"),
        (LOG, {"relative": "both"}, "estimate_noise_parts"),
        (LOG.assign(dp=0.0), {"relative": True}, "'dp' stays at or around zero"),
        (simulate(tags=1) - 500, {"relative": True}, "around zero"),
    ],
)
def test_bad_input_is_named(table, options, message):
    with pytest.raises(InputError, match=message):
        estimate_noise(table, **options)


@pytest.mark.filterwarnings("error")
def test_relative_noise_of_an_on_off_signal_is_that_of_its_rounding():
    found = estimate_noise({"pump": [0, 1, 1] * 10}, relative=True)
    assert found["pump"] == pytest.approx(1 / np.sqrt(12))

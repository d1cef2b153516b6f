import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from drmodels.conditioning import (
    STEPS,
    drop_out_of_range,
    drop_stuck,
    fill_gaps,
    low_pass,
    resample,
    steady_windows,
    without_filled,
)
from estimators.errors import InputError


def log(**columns):
    frame = pd.DataFrame(columns, dtype=float)
    return frame.set_axis(pd.date_range("2024-03-13", periods=len(frame), freq="10s"))


def noise(*shape):
    return np.random.default_rng(1).normal(size=shape)


def test_range():
    frame = drop_out_of_range(
        log(a=[-1, 0, 5, np.inf], b=[1, 2, 3, 4]), {"A": (0, 5), "b": [None, 3]}
    )
    assert_array_equal(frame.T, [[nan, 0, 5, nan], [1, 2, 3, nan]])
    assert "2 of a and 1 of b" in frame.attrs["notes"][-1]


@pytest.mark.parametrize("length", [3, "30s"])
def test_stuck_spares_zero_flow_statuses_and_short_runs(length):
    frame = log(a=[5, 5, nan, 5, 2, 2, 0, 0, 0, 0], pump=[1] * 10)
    checked = drop_stuck(frame, length)
    assert_array_equal(checked.T, [[5, nan, nan, nan, 2, 2, 0, 0, 0, 0], [1] * 10])
    assert drop_stuck(frame, length, keep_zero=False).a.count() == 4


def test_resample_invents_nothing():
    frame = log(a=[1, 3, nan, nan, 5, nan]).assign(grade="x")
    frame.attrs["units"] = {"a": "t/h"}
    coarse = resample(frame, "20s")
    assert_array_equal(coarse.a, [2, nan, 5])
    assert coarse.attrs["units"] == {"a": "t/h"} and "grade" in coarse.attrs["notes"][-1]
    assert resample(frame, "5s").a.count() == 3


@pytest.mark.parametrize("period", [5, 10, 20, 40])
@pytest.mark.parametrize("causal", [False, True])
def test_the_filter_has_the_gain_of_a_fourth_order_butterworth(period, causal):
    wave = np.sin(2 * np.pi * np.arange(800) / period)
    gain = (1 + (np.tan(np.pi / period) / np.tan(np.pi / 10)) ** 8) ** -0.5
    smooth = low_pass(log(a=wave), "100s", causal=causal).a.to_numpy()[200:600]
    if causal:
        assert np.sqrt(2) * smooth.std() == pytest.approx(gain)
    else:
        assert_allclose(smooth, gain**2 * wave[200:600], atol=1e-9)


@pytest.mark.parametrize("gap", ["empty cells", "absent rows", "changeover"])
def test_the_filter_does_not_reach_across_a_break(gap):
    frame = log(a=[7] * 40 + [0] * 40, pump=[1] * 40 + [0] * 40)
    if gap == "empty cells":
        frame.iloc[30:50, 0] = nan
    elif gap == "absent rows":
        frame = frame.drop(frame.index[30:50])
    assert_array_equal(low_pass(frame, restart_on=["pump"] * (gap == "changeover")), frame)


def test_the_filter_smooths_through_short_gaps_and_at_the_ends():
    frame = pd.DataFrame(noise(60, 400))
    frame.iloc[::7] = nan
    smooth = low_pass(frame)
    assert smooth.isna().equals(frame.isna())
    assert smooth.std(axis=1).max() < 0.75


def test_each_tag_is_filtered_at_its_own_rate():
    frame = log(fast=noise(600), slow=noise(600))
    frame.loc[np.arange(600) % 6 > 0, "slow"] = nan
    assert_allclose(low_pass(frame, "10min").slow.dropna(), low_pass(frame[::6], 10).slow)


def test_interpolation_follows_time_and_stays_inside():
    frame = log(a=[nan, 0, 0, nan, 3, nan], pump=[1, 1, 1, nan, 0, 0]).iloc[[0, 1, 3, 4, 5]]
    assert_array_equal(fill_gaps(frame).T, [[nan, 0, 2, 3, nan], [1, 1, nan, 0, 0]])


@pytest.mark.parametrize("longest", [1, "20s"])
def test_long_gaps_stay_whole(longest):
    frame = fill_gaps(log(a=[1, nan, 3, nan, nan, 6]), longest=longest)
    assert_array_equal(frame.a, [1, 2, 3, nan, nan, 6])


def test_the_forest_uses_the_other_tags():
    pytest.importorskip("sklearn")
    truth = log(a=noise(400), b=noise(400) ** 2)
    frame = truth.copy()
    frame.iloc[100:140, 1] = frame.iloc[200] = nan
    filled = fill_gaps(frame, "forest")
    assert (filled - truth).b[100:140].abs().median() < 0.05
    assert filled.iloc[200].isna().all() and without_filled(filled).equals(frame)


@pytest.mark.parametrize("kind", ["white", "correlated", "filtered", "coarse"])
def test_steps_and_ramps_are_not_steady_but_noise_is(kind):
    errors = noise(3000, 10)
    if kind == "correlated":
        errors = lfilter([0.6], [1, -0.8], errors, axis=0)
    frame = log(**{f"T{n}": column for n, column in enumerate(errors.T)})
    frame["T0"] += 20 * (np.arange(3000) >= 615) + np.clip(np.arange(3000) - 1800, 0, 300) / 2
    frame = {"filtered": low_pass(frame), "coarse": (frame / 3).round()}.get(kind, frame)
    labels = steady_windows(frame, "5min")
    moving = [20, *range(60, 70)]
    assert labels[::30].iloc[moving].isna().all()
    assert labels.nunique() >= 0.95 * (100 - len(moving))
    assert (labels.value_counts() == 30).all() and labels.iloc[29] == frame.index[0]


def test_set_points_and_changeovers_end_a_steady_state():
    rows = np.arange(300)
    frame = log(flow=(5 + noise(300)) * (rows < 90), pump=rows < 100, target=16 + 2 * (rows > 200))
    labels = steady_windows(frame.reset_index(drop=True), 30)
    assert_array_equal(labels[::30], [0, 1, 2, nan, 4, 5, nan, 7, 8, 9])


def test_a_tolerance_replaces_the_noise():
    frame = log(a=np.arange(60) / 20, other=np.arange(60))
    assert steady_windows(frame, 30, tolerance={"a": 1.1}).notna().all()
    assert steady_windows(frame, 30, tolerance={"a": 0.9}).isna().all()
    assert steady_windows(frame, 30).isna().all()


def test_a_filled_gap_is_no_sign_of_steadiness():
    frame = log(a=noise(90))
    frame.iloc[30:60] = nan
    assert list(steady_windows(fill_gaps(frame), 30)[::30].notna()) == [True, False, True]


@pytest.mark.parametrize(
    "step, options, message",
    [
        ("resample", {"every": 10}, "duration"),
        ("resample", {"every": "10"}, "duration"),
        ("resample", {"every": "1M"}, "duration"),
        ("resample", {"every": "1us"}, "limit"),
        ("resample", {"every": "1h", "how": "sum"}, "mean"),
        ("low_pass", {"cutoff": "20s"}, "more than 2"),
        ("low_pass", {"order": 0}, "order"),
        ("low_pass", {"tags": ["flwo"]}, "Did you mean 'flow'"),
        ("fill_gaps", {"method": "spline"}, "forest"),
        ("drop_stuck", {"length": -1}, "at least one"),
        ("drop_out_of_range", {"limits": {"flow": (2, 1)}}, "lowest first"),
        ("drop_out_of_range", {"limits": {"flow": 2}}, "lowest, highest"),
        ("steady_windows", {"length": "20s"}, "6 rows"),
        ("steady_windows", {"tolerance": -1}, "tolerance"),
    ],
)
def test_bad_options(step, options, message):
    with pytest.raises(InputError, match=message):
        STEPS[step](log(flow=noise(40)), **options)


def test_times_that_do_not_suit_are_refused():
    frame = log(a=noise(40))
    with pytest.raises(InputError, match="sort_index"):
        fill_gaps(frame[::-1])
    with pytest.raises(InputError, match="Resample first"):
        low_pass(pd.concat([frame, frame]).sort_index())
    with pytest.raises(InputError, match="no times"):
        low_pass(frame.reset_index(drop=True), "1min")


@given(
    st.lists(st.sampled_from([nan, nan, 0, 1, 2, 2.5, -4, 1e6]), max_size=30),
    st.lists(st.sampled_from(["resample", "low_pass", "drop_stuck", "fill_gaps"]), max_size=4),
)
def test_filling_never_changes_what_counts_as_measured(values, names):
    frame = log(a=values)
    options = {"resample": {"every": "20s"}, "drop_stuck": {"length": 3}}
    plain, filled = frame, fill_gaps(frame)
    try:
        for name in names:
            filled = STEPS[name](filled, **options.get(name, {}))
            plain = plain if name == "fill_gaps" else STEPS[name](plain, **options.get(name, {}))
    except InputError as error:
        assert "Resample first" in str(error)
    else:
        assert_array_equal(without_filled(filled), plain)
    assert_array_equal(frame.a, values)
    assert not frame.attrs

"""Simulated logs of a splitter whose feed meter is off."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from estimators.problem.build import set_up
from estimators.reconcile import solve
from estimators.results.assemble import Options
from tests.calibration.logs import SPLIT, days, meters, simulated

STEP = np.where(np.arange(240) < 120, 2.0, -1.0)  # on 6 January
WAVE = 2 * np.sin(np.arange(240) / 70)


def history(result, kind="offset"):
    return result.window_biases["feed"][kind]


def test_each_period_gets_the_mean_of_its_imbalances():
    readings = simulated(offset=STEP)
    result = dr.reconcile(SPLIT, readings, meters(bias="offset", calibrations=["2024-01-06"]))
    gap = readings["feed"] - readings["top"] - readings["bottom"]
    assert history(result)["value"].to_numpy() == pytest.approx(gap.groupby(STEP).transform("mean"))
    assert history(result)["sigma"].to_numpy() == pytest.approx(0.5 * np.sqrt(3 / 120))
    [latest] = result.biases.itertuples()
    assert (latest.value, latest.sigma) == pytest.approx(history(result).iloc[-1].tolist())
    assert result.covariance([("feed", "offset")]).iloc[0, 0] == pytest.approx(latest.sigma**2)
    assert result.redundancy == 238


def test_a_window_across_a_calibration_keeps_one_side():
    offset = np.where(np.arange(240) < 126, 20.0, -10.0)
    instruments = meters(bias="offset", calibrations="2024-01-06 06:00")
    result = dr.reconcile(SPLIT, simulated(offset=offset, moves=0), instruments, window="1D")
    assert result.readings["feed"].isna().sum() == 6
    assert result.p_value > 0.01
    assert history(result)["value"].tolist() == pytest.approx([20] * 5 + [-10] * 5, abs=0.3)
    assert any("calibrated within the window 2024-01-06" in note for note in result.notes)


def test_an_old_bias_does_not_pass_for_the_latest():
    readings = simulated(offset=STEP)
    readings.loc["2024-01-06":, "feed"] = np.nan
    dates = ["2023-01-01", "2024-01-06", "2025-01-01"]
    result = dr.reconcile(SPLIT, readings, meters(bias="offset", calibrations=dates))
    assert result.biases["identifiable"].tolist() == [False]
    assert history(result)["value"].iloc[0] == pytest.approx(2, abs=0.3)
    assert history(result).iloc[120:].isna().all(axis=None)
    assert any("since its last calibration" in note for note in result.notes)


def test_a_drift_is_followed_round_a_gap():
    readings = simulated(offset=WAVE)
    readings.iloc[70:170, 0] = np.nan
    result = dr.reconcile(SPLIT, readings, meters(bias="offset", drift="1D"))
    found = history(result)
    assert found["sigma"].isna().equals(readings["feed"].isna())
    assert ((found["value"] - WAVE) / found["sigma"]).abs().max() < 3.5
    assert result.biases.iloc[0][["value", "sigma"]].tolist() == pytest.approx(
        found.iloc[-1].tolist()
    )


def test_a_drifting_gain_restarts_at_each_calibration():
    gain = 1 + 0.05 * (np.arange(240) % 120) / 120
    instruments = meters(bias="gain", drift="5D", calibrations=["2024-01-06"])
    result = dr.reconcile(SPLIT, simulated(gain=gain).iloc[::-1], instruments, window="1h")
    assert history(result, "gain")["value"].to_numpy() == pytest.approx(gain, abs=0.007)
    assert len(dr.to_pyomo(SPLIT, simulated(gain=gain).iloc[::6], instruments).gain) == 6
    assert not dr.check(SPLIT, instruments).unidentifiable


def test_drifts_that_hide_each_other_are_withheld():
    instruments = meters(bias="offset", drift="5D")
    instruments[1] = replace(instruments[0], tag="top", variable="top", device="top")
    result = dr.reconcile(SPLIT, simulated(offset=WAVE), instruments)
    assert result.window_biases.isna().all(axis=None)
    assert not result.biases["identifiable"].any()


@pytest.mark.parametrize(
    ("index", "date"),
    [
        (pd.RangeIndex(240), 120),
        (days(240).tz_localize("Europe/Berlin"), "2024-01-06"),
        (days(240).tz_localize("Europe/Berlin"), "2024-01-05T23:00Z"),
        (days(240).to_period("h"), np.datetime64("2024-01-06")),
        (days(240) - days(1)[0], pd.Timedelta("5D")),
    ],
)
def test_kinds_of_index(index, date):
    readings = simulated(offset=STEP).set_axis(index)
    result = dr.reconcile(SPLIT, readings, meters(bias="offset", calibrations=[date]))
    assert history(result)["value"].to_numpy() == pytest.approx(STEP, abs=0.3)


@pytest.mark.parametrize(
    ("timing", "message"),
    [
        ({"calibrations": ["01/06/2024"]}, "year first"),
        ({"calibrations": [120]}, "Give dates"),
        ({"calibrations": ["2024-01-06", 3]}, "mixes"),
        ({"calibrations": ["2024-01-06T00:00Z"]}, "time zone"),
        ({"drift": "soon"}, "length of time"),
        ({"drift": "7"}, "length of time"),
        ({"drift": 7}, "length of time"),
        ({"drift": "1s"}, "more than 400 unknowns"),
    ],
)
def test_refusals(timing, message):
    with pytest.raises(dr.InputError, match=f"feed.*{message}"):
        dr.reconcile(SPLIT, simulated(), meters(bias="offset", **timing))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "truth", "timing"),
    [
        ("offset", STEP, {"calibrations": ["2024-01-06"]}),
        ("gain", 1 + STEP / 50, {"calibrations": ["2024-01-06"]}),
        ("offset", WAVE, {"drift": "2D"}),
        ("gain", 1 + WAVE / 50, {"drift": "2D"}),
    ],
)
def test_intervals_hold_at_their_rate(kind, truth, timing):
    setup, held = set_up(SPLIT, meters(bias=kind, **timing)), []
    for seed in range(300):
        found = history(solve(setup, simulated(seed, **{kind: truth}), None, Options()), kind)
        held.append(((found["value"] - truth).abs() < 1.96 * found["sigma"]).iloc[[0, 119, -1]])
    assert np.mean(held, axis=0) == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 300))

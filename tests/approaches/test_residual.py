import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from tests.approaches.plants import HEATER, SPLITTER, heater_log, meters

POINT = {"feed": 100.0, "top": 40.0}


def splitter_meters(**top):
    others = [dr.Instrument(tag, sigma=1) for tag in ("feed", "bottom")]
    return [dr.Instrument("top", sigma=1, **top), *others]


def test_one_balance_of_three_equal_meters_leaves_a_third_of_an_offset():
    instruments = splitter_meters(bias="offset")
    readings = dr.simulate(SPLITTER, instruments, POINT, rows=100, offsets={"top": 3}).readings
    gaps = readings["top"] + readings["bottom"] - readings["feed"]
    result = dr.reconcile(SPLITTER, readings, instruments, approach="residual")
    offset = result.biases.loc["top", "offset"]
    assert offset["value"] == offset["low"] == pytest.approx(gaps.mean() / 3)
    assert offset["high"] == pytest.approx(gaps.mean() + 1.96 * np.sqrt(3 / 100), rel=1e-4)
    assert offset["significant"]
    np.testing.assert_allclose(result.window_biases["top", "offset", "value"], gaps / 3)
    np.testing.assert_allclose(result.values["top"], readings["top"] - gaps / 3)
    assert result.chi2 == pytest.approx((gaps**2).sum() / 3)
    assert any("underestimates" in note for note in result.notes)


@pytest.mark.parametrize("window", [None, list("abcdefghij") * 3])
def test_offset_and_gain_are_the_line_through_readings_and_values(window):
    instruments = splitter_meters(bias="both")
    point = {"feed": 100, "top": np.tile(np.linspace(10, 90, 10), 3)}
    readings = dr.simulate(SPLITTER, instruments, point, trend=0, gains={"top": 1.1}).readings
    readings.iloc[4, 0] = np.nan
    result = dr.reconcile(SPLITTER, readings, instruments, approach="residual", window=window)
    read = readings["top"].notna().to_numpy()
    true = result.values["top"].to_numpy()[result.row_windows]
    gain, offset = np.polyfit(true[read], readings["top"][read], 1)
    assert result.biases["value"].to_list() == pytest.approx([offset, gain])


def test_a_prior_counts_once():
    instruments = splitter_meters(bias="offset", offset_sigma=0.5)
    readings = pd.DataFrame({"feed": [100.0] * 4, "top": 43.0, "bottom": 60.0})
    result = dr.reconcile(SPLITTER, readings, instruments, approach="residual")
    assert result.biases["value"].item() == pytest.approx(4 / (4 + 0.5**-2))


def test_what_no_approach_can_find_stays_withheld():
    instruments = meters(**dict.fromkeys(("feed", "main", "top", "bottom"), {"bias": "gain"}))
    log = heater_log(instruments, rows=50, gains={"feed": 1.1})
    result = dr.reconcile(HEATER, log.readings, instruments, approach="residual", parameters=["k"])
    assert not result.biases[["identifiable", "significant"]].any(axis=None)
    assert result.biases["reason"].str.contains("cannot separate").all()
    assert result.sigmas["feed"].isna().all()
    assert result.covariance(["feed"], log.readings.index[0]).isna().all(axis=None)

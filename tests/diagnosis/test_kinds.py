"""Each kind of fault, planted in a simulated log."""

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from tests.diagnosis.chain import BALANCES, diagnose, found, log, meters, near


def test_sound_readings_give_an_empty_list_with_all_its_columns():
    diagnosis = diagnose(log(24))
    assert list(diagnosis.faults.columns[:5]) == ["name", "kind", "size", "sigma", "alternatives"]
    assert diagnosis.faults.empty
    assert repr(diagnosis).startswith("No fault found")


def test_a_snapshot_agrees_with_the_closed_form():
    diagnosis = diagnose({"f1": 100.5, "f2": 108, "f3": 99.5, "f4": 100, "f5": 100})
    [fault] = diagnosis.faults.to_dict("records")
    assert (fault["name"], fault["kind"], fault["alternatives"]) == ("f2", "bias", ())
    assert (fault["size"], fault["sigma"]) == pytest.approx((8, np.sqrt(1 + 1 / 4)))
    assert diagnosis.result.values.iloc[0].tolist() == pytest.approx([100] * 5)


def test_movement_tells_a_gain_from_an_offset():
    readings = log(200, movement=30)
    diagnosis = diagnose(readings.assign(f1=readings.f1 * 1.06, f4=readings.f4 - 3))
    assert found(diagnosis) == [("f1", "gain"), ("f4", "offset")]
    assert near(diagnosis.faults.iloc[0], 0.06 * readings.f1.mean())
    assert near(diagnosis.faults.iloc[1], -3)


@pytest.mark.parametrize("gain", [0.5, 1.05])
def test_the_scatter_of_a_flat_plant_is_no_movement(gain):
    readings = log(2000)
    diagnosis = diagnose(readings.assign(f3=readings.f3 + 100 * (gain - 1)))
    assert found(diagnosis) == [("f3", "bias")]


@pytest.mark.parametrize(("rows", "onset"), [(30, 17), (1000, 613), (1000, 991)])
@pytest.mark.parametrize("size", [6, -200])
def test_a_step_comes_with_its_onset(rows, onset, size):
    readings = log(rows, movement=10)
    readings.iloc[onset:, 1] += size
    diagnosis = diagnose(readings.sample(frac=1, random_state=0))
    assert found(diagnosis) == [("f2", "step")]
    assert diagnosis.faults["onset"][0] == readings.index[onset]
    assert near(diagnosis.faults.iloc[0], size)


def test_a_drift_follows_the_clock_across_a_gap():
    readings = log(600)
    readings["f5"] += np.clip(np.arange(600) - 200, 0, None) / 50
    diagnosis = diagnose(readings.drop(readings.index[300:450]))
    assert found(diagnosis) == [("f5", "drift")]
    assert abs(diagnosis.faults["onset"][0] - readings.index[200]) < pd.Timedelta("25h")
    assert near(diagnosis.faults.iloc[0], 8)


def test_a_bias_that_worsens():
    readings = log(300) + [0, 2, 0, 0, 0]
    readings.iloc[200:, 1] += 6
    diagnosis = diagnose(readings)
    assert found(diagnosis) == [("f2", "step"), ("f2", "bias")]
    assert diagnosis.faults["size"].tolist() == pytest.approx([6, 2], abs=0.4)
    assert diagnosis.result.biases.loc[("f2", "offset"), "value"] == pytest.approx(8, abs=0.4)


def test_a_fault_that_ended_is_one_item():
    readings = log(500)
    readings.iloc[300:340, 1] += 9
    diagnosis = diagnose(readings)
    assert found(diagnosis) == [("f2", "step")]
    assert diagnosis.faults.loc[0, ["onset", "end"]].tolist() == list(readings.index[[300, 339]])


@pytest.mark.parametrize("window", [None, 10])
def test_outliers_neither_hide_a_bias_nor_pass_for_one(window):
    readings, spikes = log(200), [0, 50, 51, 120, 199]
    readings["f1"] += 1
    readings.iloc[spikes, 3] += [500, 30, 40, -25, 80]
    diagnosis = diagnose(readings, window=window)
    assert found(diagnosis) == [("f1", "bias"), ("f4", "outlier")]
    assert np.argwhere(diagnosis.excluded.to_numpy()).tolist() == [[row, 3] for row in spikes]
    assert near(diagnosis.faults.iloc[1], 500)


@pytest.mark.parametrize(
    ("movement", "first", "value"), [(0, 80, 100.2), (20, 0, 100), (20, 80, 0)]
)
def test_a_stuck_signal_is_left_out(movement, first, value):
    readings = log(120, movement)
    readings.iloc[first:, 2] = value
    diagnosis = diagnose(readings)
    assert found(diagnosis) == [("f3", "stuck")]
    assert diagnosis.faults.loc[0, ["onset", "end"]].tolist() == [readings.index[first], None]


def test_repeats_that_are_no_fault():
    readings = log(200)
    off = readings.copy()
    off.iloc[50:120] = 0.0
    held = readings.assign(f2=readings.f2.iloc[::8].reindex(readings.index).ffill())
    coarse = (100 + (readings - 100) / 4).round()
    for variant in off, held, coarse, readings * 0 + 100, readings.assign(f1=100.0):
        assert found(diagnose(variant)) == []


OVERALL = [
    BALANCES,
    BALANCES | {"plant": "f1 = f5"},
    {"plant": "f1 = f5"} | BALANCES,
    {"overall": "f5 = f1"} | BALANCES,
    {"upper": "f1 = f4", "plant": "f1 = f5"} | BALANCES,
]


@pytest.mark.parametrize("balances", OVERALL)
def test_a_leak_at_an_inner_node(balances):
    readings, node = log(24), 2 + len(balances) % 2
    readings.iloc[:, node:] -= 4
    loss = readings.iloc[:, :node].mean(axis=None) - readings.iloc[:, node:].mean(axis=None)
    for leaks in list(BALANCES), list(balances), [f"n{node}"]:
        diagnosis = diagnose(readings, balances=balances, leaks=leaks)
        assert found(diagnosis) == [(f"n{node}", "leak")]
        assert diagnosis.faults["size"][0] == pytest.approx(loss)
        assert diagnosis.faults["alternatives"][0] == ()
        assert diagnosis.result.converged


def test_a_leak_and_its_equivalent_meter_are_both_named():
    readings = log(24)
    [fault] = diagnose(readings.assign(f1=readings.f1 + 4), leaks=BALANCES).faults.itertuples()
    assert {fault.name, *fault.alternatives} == {"f1", "n1"}


def test_a_leak_that_starts():
    readings = log(200)
    readings.iloc[130:, 2:] -= 6
    diagnosis = diagnose(readings, leaks=BALANCES)
    assert found(diagnosis) == [("n2", "leak")]
    assert diagnosis.faults["onset"][0] == readings.index[130]


def test_a_shared_device_is_one_fault_unless_one_of_its_tags_is_off():
    instruments, readings = meters(f1={"device": "D"}, f2={"device": "D"}), log(24)
    both = diagnose(readings + [3, 3, 0, 0, 0], instruments)
    assert (found(both), both.faults["alternatives"][0]) == ([("D", "bias")], ())
    assert found(diagnose(readings + [3, 0, 0, 0, 0], instruments)) == [("f1", "bias")]


def test_kinds_limit_the_search():
    readings = log(100, movement=30)
    readings["f1"] *= 1.05
    assert found(diagnose(readings, kinds=["offset"]))[0][0] == "f1"
    assert "gain" not in diagnose(readings, kinds="offset").result.biases.index.levels[1]
    assert set(diagnose(readings, kinds="outlier").faults["kind"]) <= {"outlier"}
    with pytest.raises(dr.InputError, match="Did you mean 'drift'"):
        diagnose(readings, kinds=["drifts"])
    with pytest.raises(dr.InputError, match="leaks names 'n9'"):
        diagnose(readings, leaks=["n9"])


@pytest.mark.parametrize("onset", [0, 40])
def test_a_leak_has_a_covariance_like_any_parameter(onset, tmp_path):
    readings = log(100)
    readings.iloc[onset:, 2:] -= 5
    result = diagnose(readings, leaks=["n2"], autocorrelation=False).result
    [leak] = result.parameters.index
    # The mean of two meters less the mean of three, over the rows that leak.
    variance = (1 / 2 + 1 / 3) / (100 - onset)
    assert result.covariance([leak]).iloc[0, 0] == pytest.approx(variance)
    matrix = result.covariance([leak, "f1"], readings.index[-1])
    assert matrix.loc[leak, "f1"] == pytest.approx(3 / 5 * variance)
    assert list(result.values) == list(result.sigmas) == list(result.classes) == list(readings)
    dr.save_result(result, tmp_path / "leak.drm")
    saved = dr.load_result(tmp_path / "leak.drm")
    assert saved.covariance([leak]).iloc[0, 0] == pytest.approx(variance)

"""What the diagnosis says when the readings cannot decide, or are not as assumed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from benchmarks import diagnosis as benchmark
from tests.diagnosis.chain import BALANCES, TAGS, diagnose, found, log, meters, near

PILOT = Path(__file__).parents[3] / "shared" / "data" / "pilot_plants"
needs_pilot = pytest.mark.skipif(not PILOT.exists(), reason="needs the pilot plant logs")


def test_meters_on_one_balance_cannot_be_told_apart():
    instruments = [
        dr.Instrument(tag, sigma=sigma) for tag, sigma in zip("abc", (1, 0.5, 2), strict=True)
    ]
    diagnosis = diagnose({"a": 120, "b": 60, "c": 40}, instruments, ["a = b + c"])
    assert len(diagnosis.faults) == 1
    assert benchmark.listed(diagnosis.faults) == set("abc")


def test_the_scatter_of_a_nonlinear_fit_singles_out_no_meter():
    true = {"m1": 10, "t1": 8, "m2": 4, "t2": 20}
    readings = pd.DataFrame(np.random.default_rng(0).normal(0, 0.1, (500, 4)), columns=list(true))
    instruments = [dr.Instrument(tag, sigma=0.1) for tag in true]
    diagnosis = diagnose(
        readings + pd.Series(true) + [0, 1.5, 0, 0], instruments, ["m1*t1 = m2*t2"]
    )
    assert len(diagnosis.faults) == 1
    assert benchmark.listed(diagnosis.faults) == set(true)


@pytest.mark.parametrize("movement", [0, 3])
def test_a_step_in_one_of_two_equivalent_meters(movement):
    readings = log(168, movement)[["f1", "f2", "f3"]] * [2, 1, 1]
    readings.iloc[72:, 1] *= 1.12
    instruments = [dr.Instrument(tag, relative_sigma=0.01) for tag in readings]
    faults = diagnose(readings, instruments, ["f1 = f2 + f3"]).faults
    assert faults[["kind", "onset"]].to_numpy().tolist() == [["step", readings.index[72]]]
    assert {"f2", "f3"} <= benchmark.listed(faults)


def test_a_bias_with_calibration_dates_stays_free():
    readings = log(100) + [0, 0, 0, 3, 0]
    readings.iloc[:50, 0] += 5
    instruments = meters(f1={"bias": "offset", "calibrations": [readings.index[50]]})
    assert found(diagnose(readings, instruments)) == [("f4", "bias")]


def test_two_ordinary_biases_are_named_beside_the_huge_one_that_they_imitate():
    network = benchmark.NETWORKS["Serth-Heenan, 28"]()
    readings = network.readings(np.random.default_rng(0), 24, {"f21": 4, "f28": 4 * 2.183 / 1.806})
    assert benchmark.listed(network.faults(readings)) >= {"f21", "f28"}


def test_an_unchecked_meter_is_named():
    instruments = [*meters(), dr.Instrument("side", sigma=1)]
    balances = BALANCES | {"draw": "f5 = side + rest"}
    diagnosis = diagnose(log(24).assign(side=500.0), instruments, balances, leaks=["draw"])
    assert diagnosis.faults.empty
    assert diagnosis.unchecked == ("side", "draw")
    assert any("Not checked at all" in note and "side" in note for note in diagnosis.notes)


def test_no_redundancy_at_all():
    diagnosis = diagnose(log(30)[["f1"]], meters()[:1])
    assert diagnosis.faults.empty
    assert diagnosis.unchecked == ("f1",)


def test_windows_that_cannot_be_solved():
    instruments = [dr.Instrument(tag, sigma=0 if tag in "ab" else 1) for tag in "abcd"]
    readings = pd.DataFrame({"a": [1, 1, 1, 1], "b": [1, 1, 2, 1], "c": 1.0, "d": 9.0})
    diagnosis = diagnose(readings, instruments, ["a = b", "b = c", "c = d"])
    assert found(diagnosis) == [("d", "bias")]
    assert "1 of 4 windows could not be solved" in diagnosis.notes[0]
    assert "nothing was tested" in repr(diagnose(readings[2:3], instruments, ["a = b", "c = d"]))


def test_gaps_relative_noise_and_an_unmeasured_stream():
    readings = log(120, movement=20).drop(columns="f3")
    readings["f2"] *= 1.05
    readings = readings.mask(np.random.default_rng(1).random(readings.shape) < 0.2)
    instruments = [dr.Instrument(tag, relative_sigma=0.01) for tag in readings]
    for window in None, np.arange(120):
        diagnosis = diagnose(readings, instruments, window=window)
        assert found(diagnosis) == [("f2", "gain")]
        assert near(diagnosis.faults.iloc[0], 5.1)


def test_declared_biases_and_parameters_stay_free():
    readings = log(50) + [5, 0, 0, -3, 0]
    readings["f5"] *= 0.5
    balances = BALANCES | {"n4": "k * f4 = f5"}
    diagnosis = diagnose(readings, meters(f1={"bias": "offset"}), balances, parameters=["k"])
    assert found(diagnosis) == [("f4", "bias")]
    assert diagnosis.result.biases.loc[("f1", "offset"), "value"] == pytest.approx(5, abs=0.6)
    assert diagnosis.result.parameters.loc["k", "value"] == pytest.approx(0.5, abs=0.005)


def test_a_bias_within_tolerance_is_no_fault():
    readings = log(2000) + [0.4, 0, 2, 0, 0]
    assert found(diagnose(readings)) == [("f3", "bias"), ("f1", "bias")]
    assert found(diagnose(readings, meters(f1={"tolerance": 0.5}))) == [("f3", "bias")]
    assert found(diagnose(readings, meters(tolerance=0.5))) == [("f3", "bias")]


def test_small_errors_everywhere_do_not_add_up_to_a_fault():
    network, random = benchmark.NETWORKS["Serth-Heenan, 28"](), np.random.default_rng(0)
    instruments = [dr.Instrument(t, sigma=s, tolerance=0.5 * s) for t, s in network.sigma.items()]
    small = dict(zip(network.tags, random.uniform(-0.5, 0.5, 28), strict=True))
    for large in {}, {"f8": 4.0}:
        readings = network.readings(random, 1000, small | large)
        faults = dr.find_gross_errors(network.model, readings, instruments).faults
        assert list(faults["name"]) == list(large)


def test_understated_noise_is_reported_and_not_turned_into_faults():
    readings = log(300) + [0, 0, 0, 3, 0]
    diagnosis = diagnose(readings, meters(sigma=0.25))
    assert found(diagnosis) == [("f4", "bias")]
    assert not diagnosis.explained
    assert any("scatter more than stated" in note for note in diagnosis.notes)
    assert diagnosis.faults["sigma"][0] == pytest.approx(np.sqrt(1.25 / 300), rel=0.2)


def test_a_step_is_found_in_autocorrelated_noise():
    readings = log(1000, memory=0.8)
    readings.iloc[600:, 0] += 3
    diagnosis = diagnose(readings)
    assert found(diagnosis) == [("f1", "step")]
    assert diagnosis.faults["sigma"][0] == pytest.approx(np.sqrt(9 * 1.25 / 400), rel=0.35)


def test_names_stay_text_and_inputs_stay_unchanged():
    names = {"f1": "<b>&1"}
    readings = (log(10) + [9, 0, 0, 0, 0]).rename(columns=names)
    before = readings.copy()
    instruments = [dr.Instrument(names.get(tag, tag), tag, sigma=1) for tag in TAGS]
    diagnosis = diagnose(readings, instruments)
    assert "<b>&1 reads" in diagnosis.sentences[0]
    assert "<b>" not in diagnosis._repr_html_()
    pd.testing.assert_frame_equal(readings, before)


@needs_pilot
def test_the_cooling_loop():
    readings = dr.read_readings(PILOT / "cooling_loop.csv").query("Rs == 0")
    instruments = [dr.Instrument(tag, sigma=0.05) for tag in ("qc", "qdc", "qwct")]
    faults = diagnose(readings, instruments, ["qc = qdc + qwct"]).faults
    assert "qc" in benchmark.listed(faults[:1])
    assert abs(faults["size"][0]) == pytest.approx(0.0095 * readings["qc"].mean(), rel=0.3)


@needs_pilot
@pytest.mark.slow
def test_the_solar_exchanger():
    readings = dr.read_readings(PILOT / "solar_exchanger.csv")
    heat = "qhx_p * (Thx_p_in - Thx_p_out) = qhx_s_original * (Thx_s_out - Thx_s_in)"
    tags = ["qhx_p", "qhx_s_original", "Thx_p_in", "Thx_p_out", "Thx_s_in", "Thx_s_out"]
    instruments = [dr.Instrument(tag, sigma=0.05 if tag[0] == "q" else 0.2) for tag in tags]
    faults = diagnose(readings, instruments, [heat]).faults.set_index("name")
    gain = faults.query("kind == 'gain'").loc["qhx_s_original"]
    assert gain["relative_size"] == pytest.approx(-0.82, abs=0.03)
    assert "qhx_p" in gain["alternatives"]

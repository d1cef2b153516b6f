import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from tests.calibration.logs import SPLIT, meters, simulated


def table(*rows, **columns):
    return pd.DataFrame(rows, columns=["device", "kind", "value"]).assign(**columns)


def test_later_readings_come_back_to_the_truth(tmp_path):
    result = dr.reconcile(SPLIT, simulated(offset=3, gain=1.05), meters(bias="both"))
    later = simulated(1, offset=3, gain=1.05).rename(columns=str.upper).assign(operator="Ann")
    before = later.copy()
    saved = dr.load_result(dr.save_result(result, tmp_path / "january.drm"))
    as_csv = pd.read_csv(io.StringIO(result.biases.to_csv()))
    for biases in result, result.biases, saved, as_csv:
        corrected = dr.apply_biases(later, biases)
        assert corrected["FEED"].to_numpy() == pytest.approx(simulated(1)["feed"], abs=0.3)
        assert corrected.drop(columns="FEED").equals(before.drop(columns="FEED"))
    assert later.equals(before)
    assert not later.attrs


def test_a_device_corrects_all_its_tags():
    biases = table(("GC", "offset", 1), ("GC", "gain", 2))
    instruments = [dr.Instrument("a", device="GC"), dr.Instrument("b", device="GC")]
    corrected = dr.apply_biases({"a": 5, "b": 9, "c": 5}, biases, instruments)
    assert corrected.iloc[0].tolist() == [2, 4, 5]
    with pytest.raises(dr.InputError, match="'GC'"):
        dr.apply_biases({"a": 5, "b": 9}, biases)


def test_a_withheld_bias_is_never_applied():
    instruments = [replace(meter, bias="offset") for meter in meters()]
    result = dr.reconcile(SPLIT, simulated(offset=3), instruments)
    for biases in (
        result,
        result.biases.astype({"identifiable": str}),
        result.biases[["value", "sigma"]],
    ):
        with pytest.raises(dr.InputError, match="feed was not identifiable"):
            dr.apply_biases(simulated(), biases)
    skipped = dr.apply_biases(simulated(), result, skip_withheld=True)
    assert skipped.equals(simulated())
    assert "feed was NOT corrected" in skipped.attrs["notes"][0]


def test_a_bias_in_time_is_applied_by_time():
    log = simulated(offset=np.where(np.arange(300) < 120, 5, -5), rows=300)
    instruments = meters(bias="offset", calibrations=["2024-01-06"])
    result = dr.reconcile(SPLIT, log.iloc[10:240], instruments)
    corrected = dr.apply_biases(log.iloc[10:], result, instruments)
    assert corrected["feed"].to_numpy() == pytest.approx(simulated(rows=300)["feed"][10:], abs=0.3)
    with pytest.raises(dr.InputError, match="neither in its log nor after"):
        dr.apply_biases(log, result)
    with pytest.raises(dr.InputError, match="calibrated at 2024-01-12"):
        dr.apply_biases(log.iloc[290:], result, meters(calibrations=["2024-01-12"]))


@pytest.mark.parametrize(
    ("biases", "message"),
    [
        ("saved.drm", "load_result"),
        (table(("feed", "gain", 0)), "gain of zero"),
        (table(("feed", "slope", 1)), "slope"),
        (table(("feed", "offset", "1,5")), "finite"),
        (table(("feed", "offset", 1), ("feed", "offset", 2)), "at most one"),
        (table(("feed", "offset", 1), unit="t/h"), "in t/h, but feed is now in kg/s"),
    ],
)
def test_refusals(biases, message):
    with pytest.raises(dr.InputError, match=message):
        dr.apply_biases(simulated(), biases, meters(unit="kg/s"))

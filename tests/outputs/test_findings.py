import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from drmodels.outputs.findings import findings
from drmodels.outputs.listings import listings
from drmodels.plots.attention import marked_names
from drmodels.plots.contents import number
from tests.outputs import examples


def words(result):
    return " ".join(text for _, text in findings(result).lines())


def named(result):
    return {concern.name: concern.firm for concern in findings(result).concerns}


@pytest.mark.parametrize(
    ("example", "level", "said"),
    [
        (examples.clean, "good", "The balances close within"),
        (examples.biased, "mixed", "FT2: Reads high"),
        (examples.snapshot, "bad", "leads, not proof"),
        (examples.hostile, "bad", "Do not recalibrate"),
        (examples.withheld, "mixed", "cannot be ruled out for FT1 and FT3"),
        (examples.unchecked, "unknown", "does not show any to be sound"),
        (examples.unsolved, "bad", "Nothing was solved"),
        (examples.pooled, "bad", "FT1: Far from the fit in 2 of 60 rows"),
    ],
)
def test_the_verdict_fits_the_planted_truth(example, level, said):
    assert findings(example()).level == level
    assert said in words(example())


def test_only_an_estimate_that_explains_the_readings_is_firm():
    assert named(examples.biased()) == {"FT2": True}
    assert list(named(examples.snapshot()))[0] == "FT2"
    assert not any(named(examples.snapshot()).values())
    # FT2 is wrong, but only its sound twin may have a bias.
    blamed = examples.reconciled(examples.log(errors=(0, 5, 0, 0)), (None, None, None, "offset"))
    assert named(blamed)["FT4"] is False


def test_repeated_readings_alone_do_not_close_a_balance():
    result = dr.reconcile(
        examples.model(), examples.log(swing=0), examples.instruments()[:2], window="all"
    )
    assert result.redundancy > 100
    assert findings(result).level == "unknown"
    assert "No balance checks FT1 and FT2" in words(result)


def test_a_bias_within_its_tolerance_needs_no_attention():
    readings, biases = examples.log(errors=(0, 5, 0, 0)), (None, "offset", None, None)
    for tolerance, expected in [(6.0, {}), (2.0, {"FT2": True})]:
        meters = examples.instruments(biases=biases, tolerance=tolerance)
        assert named(dr.reconcile(examples.model(), readings, meters)) == expected


def test_a_meter_that_is_off_on_a_flat_plant_is_named_without_its_gain():
    result = examples.reconciled(
        examples.log(errors=(0, 8, 0, 0), swing=0), (None, "both", None, None)
    )
    assert not result.biases["identifiable"].any()
    assert "FT2: It reads about 8 high" in words(result)


def test_a_drifting_meter_is_said_to_change():
    readings, meters = examples.log(), examples.instruments()
    readings["FT2"] += np.linspace(-5, 5, 60)
    meters[1] = dr.Instrument("FT2", "top", sigma=1.0, bias="offset", drift="2h")
    [concern] = findings(dr.reconcile(examples.model(), readings, meters)).concerns
    assert concern.name == "FT2" and "changes with time" in concern.text


def test_one_wild_reading_in_a_log_that_passes_is_not_passed_over():
    readings = examples.log(3000)
    readings.iloc[1234, 1] += 12
    result = examples.reconciled(readings)
    assert result.p_value > 0.05
    assert findings(result).level == "mixed"
    assert str(readings.index[1234]) in findings(result).concerns[0].text


def test_unsolved_windows_are_in_the_headline():
    plant = dr.model_from_equations(["y**2 = x"], start={"y": 1})
    meters = [dr.Instrument("x", sigma=0), dr.Instrument("y", sigma=1)]
    found = findings(dr.reconcile(plant, pd.DataFrame({"x": [4, -1, 9], "y": [2, 2, 4]}), meters))
    assert found.level == "mixed"
    assert found.headline.startswith("1 of 3 windows was not solved. In the rest, the balances")


def test_readings_that_agree_too_well_are_questioned():
    readings = examples.log().assign(FT4=lambda t: t.FT2, FT1=lambda t: t.FT2 + t.FT3)
    assert "computed from others" in words(examples.reconciled(readings))


@pytest.mark.slow
def test_sound_plants_seldom_raise_an_alarm():
    """The global and the measurement test may each err in 5 %, and the two others in 1 %."""
    levels = [findings(examples.reconciled(examples.log(seed=k))).level for k in range(400)]
    for alarms, bound in [(levels.count("bad"), 0.05), (400 - levels.count("good"), 0.12)]:
        assert alarms <= 400 * bound + 3 * np.sqrt(400 * bound * (1 - bound))


@pytest.mark.parametrize(
    ("value", "sigma", "text"),
    [
        (1234.5678, 0.25, "1,234.57"),
        (1234567.8, 300, "1,234,568"),
        (-0.001, 1, "0.0"),
        (-1.23456e-12, 2e-14, "−1.235e−12"),
        (0.123456789, np.nan, "0.12346"),
        (40.0, 0, "40"),
        (np.nan, 1, "–"),
    ],
)
def test_numbers_are_rounded_to_their_sigma(value, sigma, text):
    assert number(value, sigma) == text


def test_a_diagnosis_keeps_its_doubts():
    found = findings(examples.diagnosis())
    assert found.headline == "The balances close after correcting for 3 faults."
    assert all(
        sentence in words(examples.diagnosis()) for sentence in examples.diagnosis().sentences
    )
    assert marked_names(examples.diagnosis()) == {
        "FT1": False,
        "FT3": False,
        "FT2": True,
        "FT4": True,
    }
    assert "FT1" in found.undetermined[0] and "FT3" in found.undetermined[0]
    # The bias that was fitted for one of the two is no finding of its own.
    assert [table.title for table in listings(examples.diagnosis())][:2] == [
        "Faults",
        "Instruments",
    ]

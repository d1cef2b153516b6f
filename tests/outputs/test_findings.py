from dataclasses import replace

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


def test_a_bias_names_the_trusted_meters_that_could_be_the_cause():
    model = dr.model_from_equations(["feed = top + bottom", "supply = feed"])
    noise = np.random.default_rng(0).normal(size=(40, 4))
    # It is top that reads high, and bottom that is blamed.
    log = pd.DataFrame(
        np.add([100, 100, 63, 40], noise), columns=["supply", "feed", "top", "bottom"]
    )
    meters = [
        dr.Instrument(tag, sigma=1, bias="offset" if tag == "bottom" else None) for tag in log
    ]
    assert "This rests on top being sound" in words(dr.reconcile(model, log, meters))
    plain = words(dr.reconcile(model, log, [dr.Instrument(tag, sigma=1) for tag in log]))
    assert "cannot tell it from bottom." in plain and "Why the balances do not close" in plain
    assert "This rests on" not in words(examples.biased())


def test_a_bias_that_only_its_prior_gives_counts_as_undetermined():
    meters = examples.instruments(biases=["gain"] * 4, gain_sigma=0.05)
    found = findings(dr.reconcile(examples.model(), examples.log(), meters))
    assert "priors" in " ".join(found.undetermined) and "priors" not in " ".join(found.notes)


def test_the_interval_and_class_of_a_value_are_those_of_a_typical_window():
    log = examples.log(rows=20)
    log.iloc[:2, 2] = np.nan
    bottom = listings(examples.reconciled(log))[-1].rows[2][1]
    # The balance gives bottom a variance of 1.5 and its meter 1, which combine to 0.6.
    assert bottom[0] == "bottom" and bottom[2] == f"{1.96 * 0.6**0.5:.1f}"
    assert bottom[-1] == "redundant in 90 % of windows"


def test_a_report_is_not_written_under_the_name_of_another_format(tmp_path):
    with pytest.raises(dr.InputError, match="print that from a browser"):
        dr.write_report(examples.clean(), tmp_path / "report.pdf")
    with pytest.raises(dr.InputError, match="Give first what reconcile"):
        dr.write_report(tmp_path / "report.html", examples.clean())
    assert not list(tmp_path.iterdir())


def test_a_misfit_of_another_order_points_to_the_units():
    assert "wrong unit" in words(examples.reconciled(examples.log(rows=5) * [1, 1, 1000, 1]))
    assert "wrong unit" not in words(examples.snapshot())


def test_a_ratio_without_flow_does_not_swamp_its_interval():
    result = examples.clean()
    sigmas = result.sigmas.copy()
    sigmas.iloc[0] = 1e34
    assert listings(replace(result, sigmas=sigmas))[-1] == listings(result)[-1]

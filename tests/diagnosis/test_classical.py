"""The textbook tests against published figures and closed forms."""

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from benchmarks import diagnosis as benchmark
from tests.diagnosis.chain import BALANCES, log, meters
from tests.reference import problems


def test_the_worked_example_of_vdi_2048():
    published = problems.PROBLEMS["vdi2048"]
    tests = dr.classical_tests(**problems.arguments("vdi2048"))
    local = published["published"]["vdi_local_test"]
    assert tests.statistics["vdi"].iloc[0][list(local)].to_dict() == pytest.approx(local, rel=1e-4)
    strongest = {k: v**2 for k, v in published["recomputed"]["max_power_test"].items() if v}
    assert tests.statistics["glr"].iloc[0].dropna().to_dict() == pytest.approx(strongest)
    assert tests.quality[0] == pytest.approx(2.537045 / 7.814728)
    assert tests.critical["vdi"][0] == pytest.approx(1.96, abs=1e-3)
    assert tests.passed.all(axis=None)
    assert tests.failures().empty
    assert tests.statistics["constraint"].isna().all(axis=None)
    assert "no constraint test" in repr(tests)


def test_the_bypass_network():
    tests = dr.classical_tests(**problems.arguments("nj_bypass_gross_error_f2"))
    imbalances = np.array([-1.19, 4.25, -1.79, 1.76]) / np.sqrt([3, 2, 2, 3])
    assert tests.statistics["constraint"].iloc[0].tolist() == pytest.approx(imbalances)
    levels = tests.critical.iloc[0]
    assert levels[["global", "constraint", "measurement"]].tolist() == pytest.approx(
        [9.488, 2.491, 2.631], abs=1e-3
    )
    assert tests.failures().query("test == 'measurement'")["name"].tolist() == ["f2"]


def test_a_leak_has_the_largest_likelihood_ratio():
    readings = log(1) * 0 + [100, 100, 94, 94, 94]
    tests = dr.classical_tests(
        dr.model_from_equations(BALANCES), readings, meters(), leaks=BALANCES
    )
    assert tests.statistics["glr"].iloc[0].idxmax() == "leak at n2"
    assert tests.statistics["glr"].iloc[0].max() == pytest.approx(36 / (1 / 2 + 1 / 3))
    assert tests.sizes["leak at n2"].iloc[0] == pytest.approx(6)


def test_the_constraint_test_allows_for_rows_gaps_and_correlation():
    readings = log(8)
    readings.iloc[4:, 4] = np.nan
    model, linked = dr.model_from_equations(BALANCES), {("f1", "f2"): 0.5}
    scores = dr.classical_tests(model, readings, meters(), window=4, correlations=linked).statistics
    gaps = (readings.f1 - readings.f2).to_numpy().reshape(2, 4).mean(axis=1)
    assert scores["constraint"]["n1"].tolist() == pytest.approx(gaps / np.sqrt(1 / 4))
    assert scores["constraint"]["n4"].isna().tolist() == [False, True]


@pytest.mark.slow
def test_the_published_power_on_the_serth_heenan_network():
    """The source's protocol: its measurement test is at 0.0054 for each of the 28 streams."""
    source = problems.PROBLEMS["valle_p15_serth_heenan_steam_power"]["published"]
    network, random = benchmark.NETWORKS["Serth-Heenan, 28"](), np.random.default_rng(0)
    runs, sound = 28 * 400, 6000
    readings = network.readings(random, runs + sound)
    biased, sizes = np.arange(runs) % 28, random.uniform(2, 7, runs) * random.choice([-1, 1], runs)
    readings.iloc[:runs] += np.eye(28)[biased] * sizes[:, None] * network.sigma.to_numpy()
    tests = dr.classical_tests(
        network.model, readings, network.instruments, confidence=(1 - 0.0054) ** 28
    )
    alarm = ~tests.passed["measurement"].to_numpy()
    right = tests.statistics["measurement"].abs().to_numpy()[:runs].argmax(axis=1) == biased
    power = pd.Series(right & alarm[:runs]).groupby(biased).mean().to_numpy()
    expected = np.array(list(source["power_mt"].values()))
    assert (abs(power - expected) < 4 * np.sqrt((expected + 0.003) * (1 - expected) / 345)).all()
    assert power.mean() == pytest.approx(expected.mean(), abs=0.012)
    assert alarm[runs:].mean() == pytest.approx(source["false_alarm_mt"], abs=0.015)

    tests = dr.classical_tests(network.model, readings, network.instruments, confidence=0.9)
    alarm = ~tests.passed["global"].to_numpy()
    assert alarm[:runs].mean() == pytest.approx(source["power_global"], abs=0.015)
    assert alarm[runs:].mean() == pytest.approx(source["false_alarm_global"], abs=0.015)

"""Power and false alarms by seeded Monte Carlo. Limits allow for up to two standard errors."""

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from benchmarks import diagnosis as benchmark
from drmodels.plants import eo_loop
from tests.diagnosis.chain import diagnose, found, log, meters

pytestmark = pytest.mark.slow
SERTH_HEENAN = benchmark.NETWORKS["Serth-Heenan, 28"]


def error(rate, runs):
    return 2 * np.sqrt(rate * (1 - rate) / runs)


def test_one_fault_in_a_snapshot():
    rates = benchmark.one_fault(SERTH_HEENAN(), 200)
    assert rates["ours"] >= rates["measurement test"] - 0.015


@pytest.mark.parametrize("name", ["Serth-Heenan, 28", "Invented, 24", "Invented, 50"])
def test_three_faults(name):
    rates = benchmark.three_faults(benchmark.NETWORKS[name](), 100)
    assert rates["ours, with alternatives"] >= 0.9
    assert rates["names listed"] < 7


@pytest.mark.parametrize("windows", [1, 5, 24, 300])
def test_false_alarms(windows):
    assert benchmark.false_alarms(SERTH_HEENAN(), 150, windows)["ours"] <= 0.05 + error(0.05, 150)


@pytest.mark.parametrize("sigma", [1.0, None], ids=["stated", "estimated"])
@pytest.mark.parametrize("filtered", [False, True], ids=["autoregressive", "filtered"])
def test_false_alarms_with_memory(sigma, filtered):
    runs = 80 if sigma else 30  # estimating the noise takes most of the time
    logs = (log(500, seed=seed, memory=0.0 if filtered else 0.8) for seed in range(runs))
    logs = map(benchmark.filtered, logs) if filtered else logs
    assert (
        np.mean([bool(found(diagnose(one, meters(sigma=sigma)))) for one in logs])
        <= 0.1 + error(0.1, runs) / 2
    )


def test_the_eo_loop():
    truth, random = benchmark.eo_truth(200), np.random.default_rng(0)
    readings = benchmark.eo_readings(truth, random, benchmark.EO_ERRORS)
    model, instruments = eo_loop.build(), eo_loop.instruments()
    leaks = dr.blocks.leaking_balances(model)
    faults = dr.find_gross_errors(model, readings[:24], instruments, leaks=leaks).faults
    assert len(faults) == 3
    assert benchmark.listed(faults) >= set(benchmark.EO_ERRORS)

    for stream in "356":
        readings[f"A{stream}_O2"] *= 1 + 0.04 * (np.arange(200) >= 120)
        readings[f"A{stream}_C2H4"] *= 1 + 0.04 * np.clip(np.arange(200) - 60, 0, None) / 140
    faults = dr.find_gross_errors(model, readings, instruments).faults.set_index("name")
    assert len(faults) == 5
    for device, kind, onset, rows in ("O2", "step", 120, 3), ("C2H4", "drift", 60, 25):
        fault = faults.loc[f"analyser_{device}"]
        assert fault["kind"] == kind
        assert abs(fault["onset"] - truth.index[onset]) <= pd.Timedelta(minutes=rows)
        assert fault["relative_size"] == pytest.approx(0.04, abs=0.008)

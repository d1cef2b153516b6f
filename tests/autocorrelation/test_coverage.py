"""Seeded Monte Carlo: intervals of an offset, a gain and a parameter on logs with a memory.

An interval that misses the planted bias is also a false alarm for a meter without one.
"""

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from tests.autocorrelation.trials import MEMORY, TRIALS, Trial, record


@pytest.mark.slow
@pytest.mark.parametrize("trial", TRIALS, ids=str)
def test_intervals_hold_without_being_too_wide(trial):
    found = record(trial.estimates(60))
    print(trial, *(f"{name} {share:.2f}" for name, share in found.items()))  # noqa: T201
    assert found["held"] >= 0.9
    assert found["width"] < (1.4 if trial.rows >= 200 else 2.0)


@pytest.mark.slow
def test_white_noise_is_hardly_ever_widened():
    trials = [Trial("white", rows=60), Trial("white", window=5)]
    assert np.mean([record(trial.estimates(60))["widened"] for trial in trials]) <= 0.03


def test_without_the_allowance_the_intervals_fail():
    assert record(Trial().estimates(12, autocorrelation=False))["held"] < 0.7


@pytest.mark.parametrize("window", [None, 5, "1h", "all"])
def test_a_long_log_is_widened_by_the_factor_of_theory(window):
    trial = Trial(rows=6000, window=window)
    result, plain = trial.result(0), trial.result(0, autocorrelation=False)
    theory = np.sqrt((1 + MEMORY) / (1 - MEMORY))
    for table in ("biases", "parameters"):
        found, before = getattr(result, table), getattr(plain, table)
        assert np.allclose(found["widening"], theory, rtol=0.12)
        assert np.allclose(found["sigma"], before["sigma"] * found["widening"])
        assert np.allclose(found["value"], before["value"])
    assert any("widened by a factor" in note for note in result.notes)


@pytest.mark.parametrize("window", [3, 5, 20, "1h"])
def test_the_values_of_windows_hold_too(window):
    trial = Trial(rows=12_000, window=window)
    result = trial.result(0)
    true = trial.truth()["top"].groupby(result.row_windows).mean().to_numpy()
    errors = (result.values["top"] - true) / result.sigmas["top"]
    assert 0.7 < errors.std() < 1.15
    assert (result.scores["feed"].abs() > 1.96).mean() <= 0.1


def test_a_filter_does_not_narrow_the_intervals_or_widen_them_much():
    filtered, raw = (Trial(noise, rows=3000).result(0).biases for noise in ("filtered", "white"))
    assert (filtered["sigma"] / raw["sigma"]).between(0.99, 1.3).all()


def test_the_order_of_the_rows_does_not_matter():
    log = Trial().readings(0)
    model = dr.model_from_equations(["sale = top"])
    meters = [dr.Instrument("top", sigma=0.6), dr.Instrument("sale", sigma=0.8, bias="offset")]
    for window in (None, "1h"):
        ordered, shuffled = (
            dr.reconcile(model, rows, meters, window=window)
            for rows in (log, log.sample(frac=1, random_state=0))
        )
        pd.testing.assert_frame_equal(ordered.biases, shuffled.biases)
        pd.testing.assert_frame_equal(
            ordered.sigmas, shuffled.sigmas.sort_index(), check_freq=False
        )


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, "1h"])
def test_clean_logs_seldom_fail_the_global_test(window):
    results = [Trial(rows=240, window=window).result(seed) for seed in range(60)]
    assert np.mean([result.p_value < 0.05 for result in results]) <= 0.1
    assert np.mean([~result.windows["passed"] for result in results]) <= 0.1

"""Estimates against the known noise of simulated logs."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, lfilter

from estimators.noise import estimate_noise, estimate_noise_parts
from tests.noise.logs import FEATURES, FILTERS, simulate

METHODS = ["robust", "moving-average"]
ROW = np.arange(2000)[:, None]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("features", FEATURES)
def test_white_noise_is_found_within_10_percent(features, method):
    found = estimate_noise(simulate(features, tags=8), method=method)
    np.testing.assert_allclose(found, 1, atol=0.1)


def test_the_moving_average_is_corrected_for_what_it_takes_away():
    # Uncorrected, the residuals have a sigma of 0.93.
    found = estimate_noise(simulate(tags=30), method="moving-average")
    assert found.mean() == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize("rows", [10, 20, 50, 500])
def test_clean_noise_is_found_about_as_well_as_by_the_sample_deviation(rows):
    log = simulate(rows=rows, tags=150).reset_index(drop=True)
    efficiency = np.mean((log.std() - 1) ** 2) / np.mean((estimate_noise(log) - 1) ** 2)
    assert efficiency > 0.75


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rows", [10, 30])
def test_a_short_log_stands_a_ramp_and_a_spike(rows, method):
    log = simulate(rows=rows, tags=60) + 3 * ROW[:rows]
    log.iloc[4] += 100
    assert estimate_noise(log, method=method).median() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("noise", ["ar 0.8", "low-pass"])
@pytest.mark.parametrize("features", ["", FEATURES[-1]])
def test_autocorrelated_noise_is_found_in_full(noise, features):
    log = simulate(features, FILTERS[noise], tags=10)
    found = estimate_noise(log)
    assert found.mean() == pytest.approx(1, abs=0.07)
    assert found.between(0.75, 1.25).all()
    assert estimate_noise(log, autocorrelated=False).max() < 0.55


def test_rows_without_times_count_as_independent_unless_asked():
    log = simulate(noise=FILTERS["ar 0.8"], tags=2).reset_index(drop=True)
    assert estimate_noise(log).max() < 0.55
    np.testing.assert_allclose(estimate_noise(log, autocorrelated=True), 1, atol=0.15)


@pytest.mark.parametrize(
    "log",
    [
        simulate(noise=FILTERS["low-pass"], tags=6).mul(2).round() / 2,
        simulate(noise=butter(4, 0.02), rows=10_000, tags=6),
        (simulate(tags=6) + simulate(noise=FILTERS["ar 0.8"], tags=6, seed=1)) / np.sqrt(2),
    ],
    ids=["filtered and rounded", "heavily filtered", "half white"],
)
def test_other_autocorrelated_noise(log):
    assert estimate_noise(log).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "trend",
    [
        5 * np.sin(ROW / 4),
        1000 * np.sin(ROW / 50),
        100 * ROW,
        lfilter([0.15], [1, -0.85], 60.0 * (ROW // 400 % 2), axis=0),
    ],
    ids=["quick cycle", "huge wave", "steep ramp", "lagged steps"],
)
def test_the_plants_movement_is_not_noise(trend):
    np.testing.assert_allclose(estimate_noise(simulate("gaps", tags=4) + trend), 1, atol=0.1)


def test_wandering_without_a_plateau_is_warned_of(caplog):
    estimate_noise((simulate(tags=1) - 500).cumsum().set_axis(["LT1"], axis=1))
    assert "'LT1' wanders too slowly" in caplog.text


def test_a_long_log_is_sampled_without_harm():
    assert estimate_noise(simulate(FEATURES[-1], rows=262_800, tags=1))[0] == pytest.approx(1, 0.02)


def ranging_log(sigma, relative_sigma):
    truth = 105 + 100 * np.sin(ROW / 150)
    return truth + np.hypot(sigma, relative_sigma * truth) * (simulate("spikes gaps", tags=6) - 500)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sign", [1, -1])
def test_relative_noise(sign, method):
    log = sign * ranging_log(0, 0.02)
    log.iloc[300:500] = 0.0
    np.testing.assert_allclose(estimate_noise(log, relative=True, method=method), 0.02, rtol=0.1)


@pytest.mark.parametrize("parts", [(0.5, 0), (0, 0.02), (0.5, 0.01)])
def test_absolute_and_relative_parts_are_separated(parts):
    found = estimate_noise_parts(ranging_log(*parts))
    assert list(found) == ["sigma", "relative_sigma"]
    np.testing.assert_allclose(found.median(), parts, rtol=0.1)


def test_on_a_flat_signal_all_noise_counts_as_absolute():
    found = estimate_noise_parts(simulate(tags=3).assign(stuck=4.0))
    assert (found["relative_sigma"] == 0).all()
    np.testing.assert_allclose(found["sigma"][:3], 1, atol=0.1)


@pytest.mark.parametrize("step", [0.5, 1, 3, 10])
def test_rounding_counts_as_noise(step):
    found = estimate_noise((simulate("wave", tags=4) / step).round() * step)
    np.testing.assert_allclose(found, np.hypot(1, step / np.sqrt(12)), rtol=0.1)


def test_held_values_and_idle_time_are_left_out():
    log = simulate("wave", tags=1)[0]
    table = pd.DataFrame(
        {
            "held": log[::4].reindex(log.index).ffill(),
            "sparse": log[::4],
            "idle": log.where(ROW[:, 0] > 1300, 0.0),
        }
    )
    np.testing.assert_allclose(estimate_noise(table), 1, atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("noise", FILTERS)
@pytest.mark.parametrize("features", ["", "wave", FEATURES[-1]])
def test_share_of_runs_within_10_percent(noise, features):
    found = estimate_noise(simulate(features, FILTERS[noise], tags=100, seed=7))
    assert found.mean() == pytest.approx(1, abs=0.03)
    assert (abs(found - 1) < 0.1).mean() >= (1 if noise == "white" else 0.75)

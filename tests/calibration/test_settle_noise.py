"""Simulated logs of a bypass, with 2 % of the readings 8 to 15 sigmas off."""

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from tests.calibration.logs import SPLIT, meters, simulated

BYPASS = dr.model_from_equations(["a = b + c", "b = d", "c = e", "d + e = f"])
SIGMAS = pd.Series({"a": 1.0, "b": 0.6, "c": 0.4, "d": 0.8, "e": 0.5, "f": 0.7})


def bypass(seed=0, *, fast, rows=1000, relative=False, repeats=1):
    rng = np.random.default_rng(seed)
    slow = 50 + 15 * np.sin(np.arange(rows) / [[90], [140]])
    b, c = rng.uniform(30, 70, (2, rows // repeats)).repeat(repeats, axis=1) if fast else slow
    true = pd.DataFrame({"a": b + c, "b": b, "c": c, "d": b, "e": c, "f": b + c})
    gross = rng.uniform(8, 15, true.shape) * rng.choice(
        [-1, 0, 1], true.shape, p=[0.01, 0.98, 0.01]
    )
    errors = (rng.normal(size=true.shape) + gross) * SIGMAS.to_numpy()
    return true * (1 + errors / 100) if relative else true + errors, gross != 0


def unstated():
    return [dr.Instrument(tag) for tag in SIGMAS.index]


@pytest.mark.parametrize("fast", [False, True], ids=["slow plant", "fast plant"])
def test_noise_and_outliers_are_both_found(fast):
    readings, gross = bypass(fast=fast)
    instruments, result = dr.settle_noise(BYPASS, readings, unstated())
    assert [i.sigma for i in instruments] == pytest.approx(SIGMAS, rel=0.25 if fast else 0.1)
    assert result.instruments["sigma"].tolist() == [i.sigma for i in instruments]
    assert result.discounted.to_numpy()[gross].mean() > 0.8
    assert result.discounted.to_numpy()[~gross].mean() < 0.02
    assert any(("residuals" if fast else "scatter") in note for note in result.notes)
    assert not any("NOT settled" in note for note in result.notes)


def test_rows_of_a_window_check_each_other_and_a_bias_is_no_noise():
    readings = bypass(fast=True, rows=600, repeats=4, relative=True)[0]
    readings["a"] *= 1.03
    guesses = [dr.Instrument(tag, relative_sigma=0.1) for tag in SIGMAS.index]
    found = dr.settle_noise(BYPASS, readings, guesses, method="residuals", window=4).instruments
    assert [100 * i.relative_sigma for i in found] == pytest.approx(SIGMAS, rel=0.12)


def test_one_balance_shows_one_noise():
    readings = simulated(rows=600).sample(frac=1, random_state=0).reset_index(drop=True)
    with pytest.raises(dr.InputError, match="combined noise of feed, top and bottom"):
        dr.settle_noise(SPLIT, readings, meters())
    readings["feed"] += np.random.default_rng(1).normal(0, 1.2, 600)
    found = dr.settle_noise(SPLIT, readings, meters(), keep=["top", "bottom"]).instruments
    assert [i.sigma for i in found] == [pytest.approx(1.3, rel=0.1), 0.5, 0.5]


@pytest.mark.parametrize("options", [{"method": "logs"}, {"keep": ["fed"]}])
def test_misspelt_options(options):
    with pytest.raises(dr.InputError, match="Did you mean"):
        dr.settle_noise(SPLIT, simulated(), meters(), **options)


@pytest.mark.slow
@pytest.mark.parametrize("fast", [False, True], ids=["slow plant", "fast plant"])
def test_the_estimates_are_unbiased(fast):
    runs = (dr.settle_noise(BYPASS, bypass(seed, fast=fast)[0], unstated()) for seed in range(20))
    errors = np.array([run.result.instruments["sigma"] / SIGMAS - 1 for run in runs])
    assert np.abs(errors.mean(axis=0)).max() < 0.05

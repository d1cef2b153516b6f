"""Seeded Monte Carlo: a 95 % interval holds the truth 95 % of the time."""

import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from tests.core.plants import BLEND, SPLIT, blend_truth, meters, noisy, split_truth

pytestmark = pytest.mark.slow

SIGMAS = {"feed": 1.0, "top": 0.5, "bottom": 0.7}
BLEND_SIGMAS = {"F1": 0.4, "F2": 0.6, "F3": 1.0, "c1": 0.002, "c2": 0.004, "c3": 0.003}


def holds(table, truth):
    """1 or 0 for each interval, and NaN where it is withheld."""
    inside = (table["low"] <= truth) & (truth <= table["high"])
    return inside.astype(float).where(table["identifiable"]).to_dict()


def values_hold(result, truth, row=0):
    error = (result.values.iloc[row] - truth.iloc[row])[truth.columns].abs()
    sigma = result.sigmas.iloc[row][truth.columns]
    return (error <= 1.96 * sigma).astype(float).where(sigma.notna()).to_dict()


def assert_rate(outcomes, *, at_least=False):
    outcomes = pd.DataFrame(outcomes)
    rate, count = outcomes.mean(), outcomes.count()
    print(rate.round(3).to_dict(), count.min())  # noqa: T201 (the manual quotes these)
    error = (rate - 0.95) / np.sqrt(0.95 * 0.05 / count)
    assert not (error < -3).any() and (at_least or not (error > 3).any()), rate


@pytest.mark.parametrize("objective", [dr.LeastSquares(), dr.Hampel()], ids=["squares", "hampel"])
@pytest.mark.parametrize("noise", ["absolute", "relative"])
@pytest.mark.parametrize(("windows", "runs"), [(20, 400), (5000, 100)])
def test_values_parameters_offsets_and_gains(windows, runs, noise, objective):
    """A blender with a gain on one flow, an offset on one analyser, and an unknown draw."""
    random = np.random.default_rng(windows)
    sigmas = {**BLEND_SIGMAS, "draw": 0.1}
    sizes = {
        tag: {"sigma": s} if noise == "absolute" else {"relative_sigma": 0.01}
        for tag, s in sigmas.items()
    }
    biases = {"F1": "gain", "c3": "offset"}
    instruments = [dr.Instrument(tag, bias=biases.get(tag), **sizes[tag]) for tag in sigmas]
    model = dr.model_from_equations({**BLEND, "draw": "draw = share * F3"}, start={"share": 0.2})
    prepared = dr.prepare(model, instruments, parameters=["share"], objective=objective)
    outcomes = []
    for _ in range(runs):
        truth = blend_truth(windows, random).eval("draw = 0.1 * F3")
        spread = pd.Series(sigmas) if noise == "absolute" else 0.01 * truth
        readings = truth + spread * pd.DataFrame(
            random.normal(size=truth.shape), columns=truth.columns
        )
        readings["F1"] += 0.05 * truth["F1"]
        readings["c3"] += 0.01
        result = prepared.reconcile(readings)
        assert result.converged
        outcomes.append(
            holds(result.biases, [1.05, 0.01])
            | holds(result.parameters, 0.1)
            | values_hold(result, truth)
        )
    assert pd.DataFrame(outcomes).notna().all(axis=None)
    assert_rate(outcomes)


@pytest.mark.parametrize(("windows", "runs"), [(20, 400), (5000, 100)])
@pytest.mark.parametrize("swing", [0, 0.5, 1, 10])
def test_offset_and_gain_together_are_withheld_or_honest(swing, windows, runs):
    """`swing` is the plant's standard deviation; the meter's noise is 0.5."""
    random = np.random.default_rng(windows)
    prepared = dr.prepare(dr.model_from_equations(SPLIT), meters(SIGMAS, top={"bias": "both"}))
    outcomes = []
    for _ in range(runs):
        truth = split_truth(windows, random, swing)
        result = prepared.reconcile(noisy(truth * [1, 1.05, 1] + [0, 1, 0], SIGMAS, random))
        outcomes.append(holds(result.biases, [1, 1.05]) | values_hold(result, truth))
    given = pd.DataFrame(outcomes).notna().mean()[("top", "gain")]
    assert given == {0: 0, 10: 1}.get(swing, given)
    # At the threshold a handful of intervals are given, too few for a rate of their own.
    outcomes = pd.DataFrame(outcomes)
    assert_rate(outcomes.fillna(1.0) if given * runs < 20 else outcomes, at_least=True)


@pytest.mark.parametrize("swing", [1, 3, 10])
@pytest.mark.parametrize(("top", "bottom"), [("gain", "gain"), ("both", None)])
def test_gains_under_relative_noise_are_withheld_or_honest(top, bottom, swing):
    """Only the plant's movement separates these biases. `swing` is in units of the noise."""
    random = np.random.default_rng(swing)
    biases = {"feed": None, "top": top, "bottom": bottom}
    instruments = [dr.Instrument(tag, relative_sigma=0.01, bias=b) for tag, b in biases.items()]
    prepared = dr.prepare(dr.model_from_equations(SPLIT), instruments)
    gains, offsets = [1, 1.05, 0.97 if bottom else 1], [0, 0 if bottom else 1, 0]
    planted, outcomes = gains[1:] if bottom else [offsets[1], gains[1]], []
    for _ in range(400):
        flows = [40, 60] * np.exp(0.01 * swing * random.normal(size=(500, 2)))
        truth = pd.DataFrame(np.column_stack([flows.sum(axis=1), flows]), columns=list(biases))
        readings = offsets + truth * (gains + 0.01 * random.normal(size=truth.shape))
        result = prepared.reconcile(readings)
        outcomes.append(holds(result.biases, planted) | values_hold(result, truth))
    given = pd.DataFrame(outcomes).notna().mean()[("top", "gain")]
    assert given == 0 if swing == 1 else given > 0.9
    assert_rate(outcomes, at_least=swing < 10)


@pytest.mark.parametrize("swing", [0, 10])
@pytest.mark.parametrize("windows", [20, 500])
def test_priors_on_every_gain_give_honest_gains_and_flows(windows, swing):
    random = np.random.default_rng(windows)
    free = dict.fromkeys(SIGMAS, {"bias": "gain", "gain_sigma": 0.03})
    prepared = dr.prepare(dr.model_from_equations(SPLIT), meters(SIGMAS, **free))
    outcomes = []
    for _ in range(400):
        truth, gains = split_truth(windows, random, swing), random.normal(1, 0.03, 3)
        result = prepared.reconcile(noisy(truth * gains, SIGMAS, random))
        outcomes.append(holds(result.biases, gains) | values_hold(result, truth))
    assert pd.DataFrame(outcomes).notna().all(axis=None)
    assert_rate(outcomes)


def test_offsets_on_a_flat_blender_are_not_separated_by_its_noise():
    random = np.random.default_rng(1)
    free = dict.fromkeys(["F1", "c1", "c3"], {"bias": "offset"})
    prepared = dr.prepare(dr.model_from_equations(BLEND), meters(BLEND_SIGMAS, **free))
    outcomes = []
    for _ in range(200):
        truth = blend_truth(150, random, swing=0)
        result = prepared.reconcile(noisy(truth + [2, 0, 0, 0.01, 0, -0.01], BLEND_SIGMAS, random))
        assert result.biases["identifiable"].tolist() == [True, False, False]
        outcomes.append(holds(result.biases, [2, 0.01, -0.01]) | values_hold(result, truth))
    assert_rate(outcomes)


def test_a_mean_with_outliers_under_a_robust_objective():
    random = np.random.default_rng(2)
    prepared = dr.prepare(dr.model_from_equations(SPLIT), meters(SIGMAS), objective=dr.Hampel())
    truth, outcomes = split_truth(30, random, swing=0), []
    for _ in range(400):
        readings = noisy(truth, SIGMAS, random) + 20 * (random.random(truth.shape) < 0.25)
        outcomes.append(values_hold(prepared.reconcile(readings, window="all"), truth))
    assert_rate(outcomes)


def test_the_tests_of_clean_windows_raise_their_stated_share_of_alarms():
    random = np.random.default_rng(3)
    readings = noisy(blend_truth(4000, random), BLEND_SIGMAS, random)
    result = dr.reconcile(dr.model_from_equations(BLEND), readings, meters(BLEND_SIGMAS))
    assert_rate((result.scores.abs() < 1.96).assign(window=result.windows["passed"]))

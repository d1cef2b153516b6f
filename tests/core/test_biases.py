import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import drmodels as dr
from tests.core.plants import BLEND, SPLIT, blend_truth, meters, noisy, split_truth
from tests.reference.problems import SOLVERS

SIGMAS = {"feed": 1.0, "top": 0.5, "bottom": 0.7}
MODEL = dr.model_from_equations(SPLIT)


def log(rows=40, swing=10.0, gains=1.0, offsets=0.0, seed=7):
    random = np.random.default_rng(seed)
    return noisy(split_truth(rows, random, swing) * gains + offsets, SIGMAS, random)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_shared_device_with_a_prior_matches_scipy(solver):
    readings = log(gains=[1, 1.05, 1.05], offsets=[0, 1, 1])
    shared = {"bias": "both", "device": "FT", "gain_sigma": 0.1}
    result = dr.reconcile(MODEL, readings, meters(SIGMAS, top=shared, bottom=shared), solver=solver)

    def errors(x):
        offset, gain, flows = x[0], x[1], x[2:].reshape(-1, 2)
        expected = np.column_stack([flows.sum(axis=1), offset + gain * flows])
        return np.append((readings.to_numpy() - expected) / [*SIGMAS.values()], (gain - 1) / 0.1)

    best = optimize.least_squares(
        errors, [0, 1, *readings.to_numpy()[:, 1:].ravel()], xtol=1e-14, ftol=1e-14
    )
    sigmas = np.sqrt(np.diag(np.linalg.inv(best.jac.T @ best.jac)))
    assert result.biases.index.tolist() == [("FT", "offset"), ("FT", "gain")]
    assert result.biases["value"].to_numpy() == approx(best.x[:2], rel=1e-5)
    assert result.biases["sigma"].to_numpy() == approx(sigmas[:2], rel=0.01)
    assert result.sigmas[["top", "bottom"]].to_numpy().ravel() == approx(sigmas[2:], rel=0.01)
    assert (result.chi2, result.redundancy) == approx((2 * best.cost, 40 - 2 + 1))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", ["gain", "offset"])
def test_with_every_bias_free_nothing_gets_an_interval(kind, solver):
    readings = log(gains=[1.04, 0.97, 1] if kind == "gain" else 1, offsets=3.0 * (kind == "offset"))
    instruments = meters(SIGMAS, **dict.fromkeys(SIGMAS, {"bias": kind}))
    result = dr.reconcile(MODEL, readings, instruments, solver=solver)
    biases = result.biases
    assert result.converged and result.p_value > 0.001
    assert not biases[["identifiable", "significant"]].any(axis=None)
    assert biases[["sigma", "low", "high"]].isna().all(axis=None)
    assert biases["value"].to_numpy() == (
        approx(1, abs=0.06) if kind == "gain" else approx(0, abs=3)
    )
    assert biases["reason"].str.contains("feed.*top.*bottom.*Trust one").all()
    assert result.sigmas.isna().all(axis=None) and result.values.notna().all(axis=None)


def test_an_open_flow_scale_leaves_compositions_and_their_gain_known():
    random = np.random.default_rng(8)
    sigmas = {"F1": 0.4, "F2": 0.6, "F3": 1.0, "c1": 0.002, "c2": 0.004, "c3": 0.003}
    readings = noisy(blend_truth(60, random) * [1.05, 1, 1, 1, 1, 0.95], sigmas, random)
    instruments = meters(sigmas, **dict.fromkeys(["F1", "F2", "F3", "c3"], {"bias": "gain"}))
    result = dr.reconcile(dr.model_from_equations(BLEND), readings, instruments)
    assert result.biases["identifiable"].tolist() == [False, False, False, True]
    assert result.biases["low"].iloc[3] < 0.95 < result.biases["high"].iloc[3] < 1
    assert result.sigmas.isna().all().to_dict() == {tag: tag[0] == "F" for tag in sigmas}


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_flat_plant_cannot_tell_offset_from_gain(solver):
    readings = log(300, swing=0, offsets=[0, 2, 0])
    result = dr.reconcile(MODEL, readings, meters(SIGMAS, top={"bias": "both"}), solver=solver)
    assert not result.biases["identifiable"].any()
    assert result.biases["reason"].str.contains("moves too little").all()
    assert result.biases["value"] @ [1, 40] == approx(42, abs=0.25)
    assert result.values["top"].mean() == approx(40, abs=0.25)
    assert result.sigmas.notna().all(axis=None)


def test_a_bias_that_nothing_checks_and_parameters_that_only_appear_together():
    model = dr.model_from_equations(["y = a*b*x", "u = a*x"], start={"a": 1, "b": 1, "z": 0})
    readings = pd.DataFrame({"x": [1, 2, 3.0], "y": [6.1, 11.9, 18], "z": 5.0})
    instruments = meters({"x": 0, "y": 0.1, "z": 1}, z={"bias": "offset"})
    result = dr.reconcile(model, readings, instruments, parameters=["a", "b"])
    assert result.converged and not result.parameters["identifiable"].any()
    assert result.parameters["value"].prod() == approx(83.9 / 14)
    assert "No reading can reveal the offset of z" in result.biases["reason"].iloc[0]
    assert result.values["z"].tolist() == approx([5] * 3) and result.sigmas["z"].isna().all()
    assert result.values["u"].isna().all() and result.sigmas["y"].notna().all()


def test_a_slope_from_scatter_alone_gets_a_warning():
    readings = log(200, swing=0.5)
    model = dr.model_from_equations(["feed = a + b*top"], start={"a": 60, "b": 1})
    result = dr.reconcile(model, readings, meters({"feed": 1.3, "top": 0.5}), parameters=["a", "b"])
    assert "scatter of noisy readings" in " ".join(result.notes)


def test_a_small_false_share_still_counts_three_times_under_relative_noise():
    """Flows move by ten times their noise, so about 1 % of the information is false."""
    random = np.random.default_rng(0)
    flows = [40, 60] * np.exp(0.1 * random.normal(size=(500, 2)))
    truth = pd.DataFrame(flows, columns=["top", "bottom"]).eval("feed = top + bottom")
    instruments = [
        dr.Instrument(tag, relative_sigma=0.01, bias=None if tag == "feed" else "gain")
        for tag in truth
    ]
    readings = truth * (1 + 0.01 * random.normal(size=truth.shape))
    result = dr.reconcile(dr.model_from_equations(["feed = top + bottom"]), readings, instruments)

    # The plain linearised sigmas, from the imbalance feed - top / gain - bottom / gain.
    fitted, gains = result.values[truth.columns].to_numpy(), result.biases["value"].to_numpy()
    noise = 0.01 * np.linalg.norm(fitted / [*gains, 1], axis=1, keepdims=True)
    slopes = fitted[:, :2] / gains / noise
    plain = np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))
    assert result.biases["sigma"].to_numpy() / plain == approx([1.03, 1.03], abs=0.015)

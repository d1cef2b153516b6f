"""Test points of a condenser with a dry cooler and a wet tower, from GitHub juan11iguel/SOLhycool.

Where `Rs` is 0 the coolers are in parallel, and their flows sum to 0.95 % (sd 0.33 %) below `qc`.
"""

import numpy as np
import pytest

import drmodels as dr
from tests.pilot_plants.logs import real_log

SPLIT = ["qc = qdc + qwct"]
HEAT = ["qc * Tc_in = qdc * Tdc_out + qwct * Twct_out"]
DUTIES = [
    "condenser = 1.16 * qc * (Tc_out - Tc_in)",
    "dry = 1.16 * qdc * (Tdc_in - Tdc_out)",
    "wet = 1.16 * qwct * (Twct_in - Twct_out)",
    "condenser = dry + wet",
]
NOISES = {
    "absolute": {"sigma": 0.05},
    "relative": {"relative_sigma": 0.003},
    "both": {"sigma": 0.03, "relative_sigma": 0.002},
}


@pytest.fixture(scope="module")
def parallel():
    log = real_log("cooling_loop.csv")
    return log[log["Rs"] == 0]


def reconciled(log, equations, noise, bounded=False, **options):
    model = dr.model_from_equations(equations)
    meters = [dr.Instrument("qc", bias="gain", **noise)]
    meters += [dr.Instrument(tag, **noise) for tag in ("qdc", "qwct")]
    for meter in meters * bounded:
        model.component(meter.tag).setlb(0)
    temperatures = [tag for tag in log.filter(regex="^T") if model.component(tag) is not None]
    meters += [dr.Instrument(tag, sigma=0.2) for tag in temperatures]
    return dr.reconcile(model, log, meters, **options)


def assert_one_per_cent_high(result):
    gain = result.biases.loc["qc", "gain"]
    assert result.converged
    assert gain["value"] == pytest.approx(1.01, abs=0.003)
    assert gain["significant"]


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("bounded", [False, True], ids=["free", "bounded"])
@pytest.mark.parametrize("objective", [dr.LeastSquares(), dr.Hampel()], ids=repr)
def test_the_main_meter_reads_above_its_branches(parallel, noise, bounded, objective):
    assert (parallel[["qdc", "qwct"]] < 0.01).any().all()  # each cooler is shut off at times
    result = reconciled(parallel, SPLIT, NOISES[noise], bounded, objective=objective)
    assert_one_per_cent_high(result)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("heat", [HEAT, DUTIES], ids=["mixing", "duties"])
def test_with_a_heat_balance_too(parallel, heat, noise):
    assert_one_per_cent_high(reconciled(parallel, SPLIT + heat, NOISES[noise], bounded=True))


def test_the_gain_is_that_of_an_orthogonal_regression(parallel):
    # The sum of the branches has twice the variance of one meter.
    scaled = np.column_stack([(parallel["qdc"] + parallel["qwct"]) / np.sqrt(2), parallel["qc"]])
    run, rise = np.linalg.svd(scaled)[2][0]
    gain = reconciled(parallel, SPLIT, NOISES["absolute"]).biases["value"].item()
    assert gain == pytest.approx(rise / run / np.sqrt(2), abs=1e-6)

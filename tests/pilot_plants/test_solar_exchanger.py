"""A day of 10-second readings of a heat exchanger, from GitHub juan11iguel/SolarMED.

Its authors distrust the secondary flow meter, whose duty is 82 % below the primary's.
"""

import numpy as np
import pytest

import drmodels as dr
from tests.pilot_plants.logs import real_log

FLOWS = ["qhx_p", "qhx_s_original"]
TEMPERATURES = ["Thx_p_in", "Thx_p_out", "Thx_s_in", "Thx_s_out"]
PRIMARY, SECONDARY = "qhx_p * (Thx_p_in - Thx_p_out)", "qhx_s_original * (Thx_s_out - Thx_s_in)"
MODELS = {
    "one equation": [f"{PRIMARY} = {SECONDARY}"],
    "duties": [f"given = 1.16 * {PRIMARY}", f"taken = 1.16 * {SECONDARY}", "given = taken"],
}
NOISES = {  # of the flows, and of the temperatures
    "absolute": ({"sigma": 0.05}, {"sigma": 0.2}),
    "relative": ({"relative_sigma": 0.02}, {"sigma": 0.2}),
    "estimated": ({}, {}),
}


@pytest.fixture(scope="module")
def log():
    return real_log("solar_exchanger.csv")


def reconciled(log, equations="one equation", noise="absolute", bounded=False, **options):
    model = dr.model_from_equations(MODELS[equations])
    for name in [*FLOWS, "given", "taken"] * bounded:
        if model.component(name) is not None:
            model.component(name).setlb(0)
    flow, temperature = NOISES[noise]
    meters = [dr.Instrument(FLOWS[0], **flow), dr.Instrument(FLOWS[1], bias="gain", **flow)]
    meters += [dr.Instrument(tag, **temperature) for tag in TEMPERATURES]
    return dr.reconcile(model, log, meters, **options)


def assert_finds_the_gain(result):
    gain = result.biases.loc["qhx_s_original", "gain"]
    assert result.windows["converged"].mean() >= 0.99
    assert gain["value"] == pytest.approx(0.18, abs=0.005)
    assert gain["significant"] and gain["widening"] > 1


def test_it_runs_as_it_is_with_its_zero_flows(log):
    assert (log["qhx_s_original"] == 0).mean() > 0.4 and (log[FLOWS] == 0).all(axis=1).any()
    result = reconciled(log)
    assert len(result.windows) == len(log) == 3601
    assert_finds_the_gain(result)
    values = result.values.dropna()
    assert np.allclose(values.eval(PRIMARY), values.eval(SECONDARY), atol=1e-4)


def test_windows_of_ten_minutes(log):
    assert_finds_the_gain(reconciled(log, window="10min"))


def test_the_interval_covers_what_each_hour_says(log):
    """The hours of full operation, each by the plain ratio of its duties."""
    hours = log.between_time("11:00", "14:59").eval(f"given = {PRIMARY}\ntaken = {SECONDARY}")
    sums = hours.resample("1h").sum()
    ratios = sums["taken"] / sums["given"]
    gain = reconciled(log, noise="relative").biases.iloc[0]
    assert ratios.min() < gain["value"] < ratios.max()
    assert gain["sigma"] > ratios.sem() / 2


@pytest.mark.slow
@pytest.mark.parametrize("equations", MODELS)
@pytest.mark.parametrize("noise", NOISES)
def test_any_natural_way_of_writing_it(log, equations, noise):
    assert_finds_the_gain(reconciled(log, equations, noise))


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["absolute", "relative"])
def test_with_a_robust_objective(log, noise):
    assert_finds_the_gain(reconciled(log, noise=noise, objective=dr.Hampel()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "equations, noise", [("duties", "absolute"), ("one equation", "estimated")]
)
def test_with_flows_that_cannot_be_negative(log, equations, noise):
    result = reconciled(log, equations, noise, bounded=True)
    assert_finds_the_gain(result)
    assert result.values[FLOWS].min(axis=None) > -1e-6

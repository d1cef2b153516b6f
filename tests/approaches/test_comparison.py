import numpy as np
import pandas as pd
import pytest

import drmodels as dr
from tests.approaches.plants import HEATER, heater_log, meters

APPROACHES = ["sequential", "instantaneous", "residual"]


def test_the_table_holds_each_result():
    instruments = meters(feed={"bias": "gain"})
    readings = heater_log(instruments, rows=30, gains={"feed": 1.05}).readings
    found = dr.compare_approaches(HEATER, readings, iter(instruments), parameters=["k"])
    assert list(found.results) == APPROACHES
    assert found.table.index.to_list() == [("k", "parameter"), ("feed", "gain")]
    for name, result in found.results.items():
        assert result.options["approach"] == name
        both = pd.concat([result.parameters, result.biases])[["value", "sigma", "low", "high"]]
        np.testing.assert_array_equal(found.table[name], both)
        assert "feed" in result.summary()
    assert "residual" in repr(found)


def test_with_nothing_shared_the_approaches_agree():
    found = dr.compare_approaches(HEATER, heater_log(meters()).readings, meters())
    for result in found.results.values():
        pd.testing.assert_frame_equal(result.values, found.results["sequential"].values)
    assert "the same" in repr(found)


def test_an_approach_is_refused():
    with pytest.raises(dr.InputError, match="Leave out approach"):
        dr.compare_approaches(HEATER, {}, meters(), approach="residual")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "rows", "prior"), [(0.01, 20, None), (0.05, 500, None), (0.02, 100, 0.03)]
)
def test_intervals_hold_in_spite_of_each_approachs_own_error(noise, rows, prior):
    """A long noisy log shows the error of a mean of ratios; a prior, that of its repeated use."""
    instruments, runs = meters(noise, feed={"bias": "gain", "gain_sigma": prior}), 100
    log, true = heater_log(instruments, rows=rows, gains={"feed": 1.04}), np.array([2.0, 1.04])
    held = {name: [] for name in APPROACHES[1:]}
    for seed in range(runs):
        readings = log.redraw(seed).readings
        for name, record in held.items():
            result = dr.reconcile(HEATER, readings, instruments, parameters=["k"], approach=name)
            table = pd.concat([result.parameters, result.biases])
            values = (result.values - log.truth).abs() < 1.96 * result.sigmas
            record.append([*(table["low"] < true) & (true < table["high"]), values["feed"].mean()])
    for name, record in held.items():
        assert np.mean(record, axis=0).min() > 0.95 - 3 * np.sqrt(0.95 * 0.05 / runs), name

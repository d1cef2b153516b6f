"""Predictions against closed forms, and against `reconcile` on simulated readings."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import stats

import drmodels as dr
from tests.reference.problems import arguments

SPLIT = dr.model_from_equations(["feed = top + bottom"])
COLUMN = {"F": 100, "D": 40, "B": 60, "z": 0.42, "x": 0.9, "y": 0.1}


def meters(**sigmas):
    return [dr.Instrument(tag, sigma=sigma) for tag, sigma in sigmas.items()]


def column(start=COLUMN):
    model = dr.model_from_equations(["F = D + B", "F*z = D*x + B*y"], start=start)
    model.recovery = pyo.Expression(expr=model.D * model.x / (model.F * model.z))
    return model


def noisy(true, instruments, rows):
    tags = [i.tag for i in instruments]
    level = np.array([true[i.variable] for i in instruments])
    sigma = [i.sigma or i.relative_sigma * true[i.variable] for i in instruments]
    return pd.DataFrame(
        np.random.default_rng(0).normal(level, sigma, (rows, len(tags))), None, tags
    )


def test_one_balance_in_closed_form():
    model = dr.model_from_equations(["feed = top + bottom", "spare = 2*lone"])
    table = dr.detectability(model, meters(feed=3, top=4, bottom=12, lone=1), power=0.8, windows=4)
    shift = stats.norm.isf((1 - 0.95 ** (1 / 3)) / 2) + stats.norm.ppf(0.8)
    assert table["smallest_bias"].tolist() == pytest.approx([shift * 13 / 2] * 3 + [np.inf])
    assert table["detectability"].tolist() == pytest.approx([3 / 13, 4 / 13, 12 / 13, 0])
    assert table["confused_with"].tolist()[::3] == [("top", "bottom"), ()]


@pytest.mark.parametrize("windows", [1, 4])
@pytest.mark.parametrize("tag", ["D", "z"])
def test_the_smallest_bias_is_found_at_the_stated_power(tag, windows):
    instruments = meters(F=1, D=0.4, B=0.8, z=0.004, x=0.005, y=0.003)
    options = {"correlations": {("x", "y"): 0.5}} if tag == "D" else {}
    table = dr.detectability(column(), instruments, power=0.8, windows=windows, **options)
    readings = noisy(COLUMN, instruments, 2000 * windows)
    if options:
        mixed = 0.5 * (readings["x"] - 0.9) * 0.003 / 0.005 + 0.75**0.5 * (readings["y"] - 0.1)
        readings["y"] = 0.1 + mixed
    readings[tag] += table.loc[tag, "smallest_bias"]
    scores = dr.reconcile(column(), readings, instruments, window=windows, **options).scores
    found = scores[tag].abs() > stats.norm.isf((1 - 0.95 ** (1 / 6)) / 2)
    assert found.mean() == pytest.approx(0.8, abs=3 * np.sqrt(0.8 * 0.2 / 2000))


def test_the_gain_from_each_candidate_agrees_with_simulation():
    installed = [dr.Instrument("F", relative_sigma=0.01), *meters(z=0.01, x=0.005, y=0.005)]
    candidates = [dr.Instrument("FD", "D", relative_sigma=0.005), *meters(B=2, z=0.002)]
    table = dr.rank_meters(column(), installed, quantity="recovery", candidates=candidates)
    for tag, row in table.iterrows():
        chosen = [i for i in installed if i.tag != tag] + [i for i in candidates if i.tag == tag]
        values = dr.reconcile(column(), noisy(COLUMN, chosen, 2000), chosen).values
        assert values["recovery"].std() == pytest.approx(row["sigma"], rel=3 / np.sqrt(4000))
    assert table["action"].to_dict() == {"FD": "add", "B": "add", "z": "improve"}
    assert table["sigma"].is_monotonic_increasing


def test_shares_in_closed_form():
    shares = dr.variance_shares(SPLIT, meters(top=3, bottom=4), quantity="feed")
    assert shares.to_dict() == pytest.approx({"bottom": 16 / 25, "top": 9 / 25})
    options = {"quantity": SPLIT.feed, "correlations": {("top", "bottom"): 0.5}}
    shares = dr.variance_shares(SPLIT, meters(top=3, bottom=4), **options)
    assert shares.to_dict() == pytest.approx({"bottom": 22 / 37, "top": 15 / 37})
    assert shares.attrs["sigma"] == pytest.approx(37**0.5)


def test_a_prior_does_not_average_out():
    instruments = [dr.Instrument("top", sigma=3, bias="gain", gain_sigma=0.01), *meters(bottom=4)]
    shares = dr.variance_shares(
        SPLIT, instruments, {"top": 200, "bottom": 1}, quantity="feed", windows=100
    )
    assert shares["top"] == pytest.approx((4 + 0.09) / (4 + 0.25))
    with pytest.raises(dr.InputError, match="where the plant runs"):
        dr.variance_shares(SPLIT, instruments, quantity="feed")


@pytest.mark.parametrize("name", ["vdi2048", "swartz_hen"])
def test_sigmas_are_those_of_reconcile(name):
    result = dr.reconcile(**arguments(name))
    for quantity, sigma in result.sigmas.iloc[0].iloc[::5].items():
        shares = dr.variance_shares(**arguments(name), quantity=quantity)
        assert shares.attrs["sigma"] == pytest.approx(sigma, 1e-4)


def test_a_parameter_with_an_exact_input():
    model = dr.model_from_equations(["y = k*x"], start={"k": 1})
    options = {"quantity": "k", "parameters": ["k"], "windows": 4}
    shares = dr.variance_shares(model, meters(x=0, y=1), {"x": 5, "y": 20}, **options)
    assert (shares.to_dict(), shares.attrs["sigma"]) == ({"y": 1}, pytest.approx(0.1))


def test_costs_and_a_quantity_that_becomes_observable():
    candidates = [dr.Instrument("again", "feed", sigma=1), *meters(top=1, bottom=4)]
    options = {"quantity": "top", "candidates": candidates}
    table = dr.rank_meters(SPLIT, meters(feed=3), **options)
    assert table["sigma"].to_dict() == pytest.approx({"top": 1, "bottom": 5, "again": np.inf})
    assert table["reduction"].tolist() == [1, 1, 0]
    costs = {"again": 1, "top": 9, "bottom": 2}
    assert dr.rank_meters(SPLIT, meters(feed=3), costs=costs, **options).index[0] == "bottom"
    with pytest.raises(dr.InputError, match="do not determine 'top'"):
        dr.variance_shares(SPLIT, meters(feed=3), quantity="top")


def test_an_upgrade_reads_what_the_old_meter_read():
    options = {"quantity": "feed", "candidates": meters(FT=1) + meters(FT=2), "costs": [10, 1]}
    table = dr.rank_meters(SPLIT, [dr.Instrument("FT", "feed", sigma=4)], **options)
    assert table["reduction"].tolist() == pytest.approx([0.5, 0.75])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "tpo"}, "^quantity refers to 'tpo'"),
        ({"candidates": [dr.Instrument("top")]}, "needs one sigma"),
        ({"candidates": [dr.Instrument("top", relative_sigma=0.01)]}, "size of what it reads"),
        ({"candidates": []}, "one or more"),
        ({"costs": {"tpo": 1}}, "no entry for 'top'"),
        ({"costs": [0]}, "above zero"),
        ({"windows": 0}, "windows is 0"),
    ],
)
def test_refusals(options, message):
    options = {"quantity": "top", "candidates": meters(top=1)} | options
    with pytest.raises(dr.InputError, match=message):
        dr.rank_meters(SPLIT, meters(feed=3), {"feed": 100}, **options)


def test_a_nonlinear_plant_needs_its_operating_point():
    instruments = meters(F=1, D=1, x=0.01, y=0.01, z=0.01)
    for start in None, dict.fromkeys(COLUMN, 0), COLUMN | {"z": 3.0, "x": 0.3}:
        with pytest.raises(dr.InputError, match="where the plant runs"):
            dr.detectability(column(start), instruments)
    from_readings = dr.detectability(column(None), instruments, COLUMN)["smallest_bias"]
    assert from_readings.tolist() == pytest.approx(
        dr.detectability(column(), instruments)["smallest_bias"].tolist()
    )

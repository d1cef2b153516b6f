"""Small results with a known truth, for the tests of files and plots."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import pandas as pd

import drmodels as dr

SAMPLES = Path(__file__).parent / "samples"
HOSTILE = ["<img src=x>", "=1+1", "Débit $a_{$", "_x000D_ $b^$"]
TAGS = ["FT1", "FT2", "FT3", "FT4"]
VARIABLES = ["feed", "top", "bottom", "product"]


def model():
    return dr.model_from_equations(["feed = top + bottom", "product = top"])


def log(rows=60, tags=TAGS, errors=(0, 0, 0, 0), swing=10.0, seed=1):
    """A splitter whose top flow is measured twice, with noise of sigma 1."""
    random = np.random.default_rng(seed)
    top = 60 + swing * np.sin(np.linspace(0, 9, rows))
    truth = np.column_stack([top + 40, top, np.full(rows, 40.0), top])
    # The clocks go back during this night, so some local times come twice.
    times = pd.date_range("2024-10-27", periods=rows, freq="5min", tz="Europe/Amsterdam")
    return pd.DataFrame(truth + errors + random.normal(size=truth.shape), times, tags)


def instruments(tags=TAGS, biases=(None,) * 4, **extra):
    return [
        dr.Instrument(tag, variable, sigma=1.0, bias=bias, **extra)
        for tag, variable, bias in zip(tags, VARIABLES, biases, strict=True)
    ]


def reconciled(readings, biases=(None,) * 4, **options):
    return dr.reconcile(model(), readings, instruments(list(readings), biases), **options)


@functools.cache
def clean():
    return reconciled(log())


@functools.cache
def biased():
    return reconciled(log(errors=(0, 5, 0, 0)), (None, "offset", None, "gain"))


@functools.cache
def hostile():
    readings = log(tags=HOSTILE, errors=(0, 5, 0, 0)).rename_axis("@time $x_{$")
    readings.iloc[7, 0] += 30
    return reconciled(readings, (None, "offset", None, "gain"))


@functools.cache
def withheld():
    return reconciled(log(errors=(5, 0, 0, 0)), ("offset", None, "offset", None))


@functools.cache
def snapshot():
    return reconciled({"FT1": 100.0, "FT2": 70.0, "FT3": 40.0, "FT4": 60.0})


@functools.cache
def unchecked():
    return dr.reconcile(model(), log(), instruments()[:1])


@functools.cache
def unsolved():
    plant = dr.model_from_equations(["y**2 = x"], start={"x": 1, "y": 1})
    meters = [dr.Instrument("x", sigma=0), dr.Instrument("y", sigma=1, bias="offset")]
    return dr.reconcile(plant, pd.DataFrame({"x": [-1.0, -2.0], "y": [1.0, 2.0]}), meters)


@functools.cache
def pooled():
    readings = log(swing=0)
    readings.iloc[[5, 20], 0] = 70.0
    return reconciled(readings, window="all", objective=dr.Hampel())


@functools.cache
def instantaneous():
    readings = log(errors=(0, 5, 0, 0))
    return reconciled(readings, (None, "offset", None, None), approach="instantaneous")


@functools.cache
def diagnosis():
    """FT2 steps up halfway, and FT1 reads high, which looks like FT3 reading low."""
    readings = log(errors=(6, 0, 0, 0))
    readings.iloc[30:, 1] += 6
    readings.iloc[9, 3] += 25
    return dr.find_gross_errors(model(), readings, instruments())


EVERY = [clean, biased, hostile, withheld, snapshot, unchecked, unsolved, pooled, instantaneous]
EVERY += [diagnosis]


def relabelled(result, index):
    """The same result, as if its rows and windows had had these labels."""
    by_row = {
        field.name: table.set_axis(index)
        for field in dataclasses.fields(result)
        if isinstance(table := getattr(result, field.name), pd.DataFrame | pd.Series)
        and table.index.equals(result.readings.index)
    }
    return dataclasses.replace(result, **by_row)


def large(windows, tags=50):
    """Pairs of meters on one flow each, with a single wild reading of T7, a third of the way."""
    plant = dr.model_from_equations([f"T{k} = T{k + 1}" for k in range(0, tags, 2)])
    times = pd.date_range("2024-01-01", periods=windows, freq="1min")
    names = [f"T{k}" for k in range(tags)]
    readings = pd.DataFrame(np.random.default_rng(2).normal(50, 1, (windows, tags)), times, names)
    readings.iloc[windows // 3, 7] += 40
    return dr.reconcile(plant, readings, [dr.Instrument(name, sigma=1.0) for name in names])

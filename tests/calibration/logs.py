"""Simulated hourly logs of a splitter."""

import numpy as np
import pandas as pd

import drmodels as dr

SPLIT = dr.model_from_equations(["feed = top + bottom"])


def days(rows):
    return pd.date_range("2024-01-01", periods=rows, freq="h")


def meters(**of_feed):
    others = [dr.Instrument(tag, sigma=0.5) for tag in ("top", "bottom")]
    return [dr.Instrument("feed", sigma=0.5, **of_feed), *others]


def simulated(seed=0, *, offset=0.0, gain=1.0, rows=240, moves=15):
    top, bottom = 50 + moves * np.sin(np.arange(rows) / [[23], [37]])
    true = {"feed": offset + gain * (top + bottom), "top": top, "bottom": bottom}
    return pd.DataFrame(true, days(rows)) + np.random.default_rng(seed).normal(0, 0.5, (rows, 3))

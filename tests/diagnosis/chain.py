"""Five meters in series, with simulated readings of sigma 1."""

import numpy as np
import pandas as pd
from scipy import signal

import drmodels as dr

BALANCES = {f"n{k}": f"f{k} = f{k + 1}" for k in range(1, 5)}
TAGS = [f"f{k}" for k in range(1, 6)]


def log(rows, movement=0.0, seed=0, memory=0.0):
    random = np.random.default_rng(seed)
    noise = random.normal(size=(rows + 50, 5))
    noise = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[50:]
    true = 100 + movement * np.sin(np.linspace(0, 15, rows))[:, None]
    return pd.DataFrame(true + noise, pd.date_range("2024-01-01", periods=rows, freq="h"), TAGS)


def meters(**settings):
    """A setting is for all meters, unless its name is a tag."""
    common = {"sigma": 1.0} | {k: v for k, v in settings.items() if k not in TAGS}
    return [dr.Instrument(tag, **common | settings.get(tag, {})) for tag in TAGS]


def diagnose(readings, instruments=None, balances=BALANCES, **options):
    model = dr.model_from_equations(balances)
    return dr.find_gross_errors(model, readings, instruments or meters(), **options)


def found(diagnosis):
    return list(zip(diagnosis.faults["name"], diagnosis.faults["kind"], strict=True))


def near(fault, size):
    return abs(fault["size"] - size) < 3.5 * fault["sigma"]

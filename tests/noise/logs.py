"""Simulated logs whose noise has a sigma of 1. `python -m tests.noise.logs` prints the accuracy."""

import logging

import numpy as np
import pandas as pd
from scipy.signal import butter, lfilter

from estimators.noise import estimate_noise

FILTERS = {
    "white": ([1.0], [1.0]),
    "ar 0.8": ([1.0], [1.0, -0.8]),
    "low-pass": butter(4, 0.1),  # cuts off at a period of 20 rows
}
FEATURES = ["", "wave", "ramp", "walk", "jumps", "spikes", "gaps", "wave ramp jumps spikes gaps"]


def simulate(features="", noise=FILTERS["white"], rows=2000, tags=20, seed=0):
    """Return independent runs as the columns of a time-indexed table."""
    rng = np.random.default_rng(seed)
    shape, row = (rows, tags), np.arange(rows)[:, None]

    def signed(low, high):
        return rng.uniform(low, high, shape) * rng.choice([-1, 1], shape)

    gain = np.linalg.norm(lfilter(*noise, np.eye(1, 2000)[0]))
    values = 500 + lfilter(*noise, rng.normal(size=(rows + 1000, tags)), axis=0)[1000:] / gain
    if "wave" in features:
        values += 20 * np.sin(2 * np.pi * (row / rng.uniform(200, 800, tags) + rng.random(tags)))
    if "ramp" in features:
        values += row * rng.uniform(-0.5, 0.5, tags)
    if "walk" in features:
        values += np.cumsum(rng.normal(0, 0.2, shape), axis=0)
    if "jumps" in features:
        values += np.cumsum(signed(3, 50) * (rng.random(shape) < 1 / 300), axis=0)
    if "spikes" in features:
        values += signed(4, 30) * (rng.random(shape) < 0.02)
    if "gaps" in features:
        values[rng.random(shape) < 0.2] = np.nan
    return pd.DataFrame(values, pd.date_range("2024-01-01", periods=rows, freq="2min"))


if __name__ == "__main__":
    logging.disable()
    for name, noise in FILTERS.items():
        for method in ["robust", "moving-average"]:
            for features in FEATURES if method == "robust" or name == "white" else [""]:
                found = estimate_noise(simulate(features, noise, tags=200), method=method)
                within = (abs(found - 1) < 0.1).mean()
                print(  # noqa: T201
                    f"{name:9}{method:15}{features:28}"
                    f"mean {found.mean():.3f}  sd {found.std():.3f}  within 10 %: {within:.1%}"
                )

"""Small simulated plants with a known truth."""

import numpy as np
import pandas as pd

import drmodels as dr

SPLIT = ["feed = top + bottom"]
BLEND = {"mass": "F1 + F2 = F3", "solute": "F1*c1 + F2*c2 = F3*c3"}


def meters(sigmas, **extras):
    """Instruments named after their variables; `extras` holds further arguments by tag."""
    return [dr.Instrument(tag, **{"sigma": s, **extras.get(tag, {})}) for tag, s in sigmas.items()]


def split_truth(rows, random, swing=10.0):
    top, bottom = 40 + swing * random.normal(size=rows), 60 + swing * random.normal(size=rows)
    top, bottom = np.maximum(top, 5), np.maximum(bottom, 5)
    return pd.DataFrame({"feed": top + bottom, "top": top, "bottom": bottom})


def blend_truth(rows, random, swing=0.2):
    f1, f2, c1, c2 = (v * np.exp(swing * random.normal(size=rows)) for v in (40, 60, 0.2, 0.5))
    c3 = (f1 * c1 + f2 * c2) / (f1 + f2)
    return pd.DataFrame({"F1": f1, "F2": f2, "F3": f1 + f2, "c1": c1, "c2": c2, "c3": c3})


def noisy(truth, sigmas, random):
    return truth[list(sigmas)] + random.normal(size=(len(truth), len(sigmas))) * [*sigmas.values()]


def projected(balances, readings, covariance):
    """The textbook solution for linear balances with everything measured."""
    balances = np.atleast_2d(balances)
    gain = covariance @ balances.T @ np.linalg.pinv(balances @ covariance @ balances.T)
    return readings - readings @ (gain @ balances).T, covariance - gain @ balances @ covariance

"""Simulated logs of a small plant whose noise has a memory, and how often the intervals hold."""

from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
from scipy import signal

import drmodels as dr

MODEL = dr.model_from_equations(
    ["feed = top + bottom", "sale = top", "drain = bottom", "drop = k * top**2"], start={"k": 0.01}
)
SIGMAS = pd.Series({"feed": 1.0, "top": 0.6, "bottom": 0.4, "sale": 0.8, "drain": 0.5, "drop": 0.7})
BIASES = {"sale": "offset", "drain": "gain"}
PLANTED = pd.Series({"offset": 2.0, "gain": 1.05, "k": 0.012})
MEMORY = 0.8


@dataclass(frozen=True)
class Trial:
    """`noise` is "white", "ar", "mixed" (only two tags have memory), "filtered" or "causal".

    `sigma` is "stated", "estimated", or "smoothed": stated as what the filter leaves.
    """

    noise: str = "ar"
    sigma: str = "stated"
    rows: int = 360
    window: object = None
    objective: str = "LeastSquares"

    def __str__(self):
        return "-".join(map(str, astuple(self)))

    def truth(self):
        """A row a minute. Where rows share a window, the plant moves only on the hour."""
        minutes = np.arange(self.rows)
        held = {None: minutes, "all": 0 * minutes}.get(self.window, minutes // 60 * 60)
        top, bottom = 60 + 5 * np.sin(held / 110), 40 + 4 * np.cos(held / 170)
        flows = {"feed": top + bottom, "top": top, "bottom": bottom, "sale": top, "drain": bottom}
        times = pd.date_range("2025-01-01", periods=self.rows, freq="1min")
        return pd.DataFrame(flows | {"drop": PLANTED["k"] * top**2}, times)

    def readings(self, seed):
        truth, settling = self.truth(), 100
        white = np.random.default_rng(seed).normal(size=(settling + self.rows, len(SIGMAS)))
        noise = pd.DataFrame(white, columns=SIGMAS.index)
        for tag in {"ar": SIGMAS.index, "mixed": ["sale", "bottom"]}.get(self.noise, []):
            noise[tag] = signal.lfilter([np.sqrt(1 - MEMORY**2)], [1, -MEMORY], noise[tag])
        log = truth + noise.iloc[settling:].set_axis(truth.index) * SIGMAS
        log["sale"] += PLANTED["offset"]
        log["drain"] += (PLANTED["gain"] - 1) * truth["drain"]
        if self.noise in ("filtered", "causal"):
            level = (truth["top"].diff() != 0).cumsum() % 2 * (self.window is not None)
            log = dr.conditioning.low_pass(
                log.assign(level=level), causal=self.noise == "causal", restart_on="level"
            )
        return log

    def result(self, seed, **options):
        share = {"stated": 1.0, "smoothed": 0.43}.get(self.sigma)
        meters = [
            dr.Instrument(tag, sigma=share and share * sigma, bias=BIASES.get(tag))
            for tag, sigma in SIGMAS.items()
        ]
        objective = getattr(dr, self.objective)()
        options |= {"parameters": ["k"], "window": self.window, "objective": objective}
        return dr.reconcile(MODEL, self.readings(seed), meters, **options)

    def estimates(self, runs, **options):
        """By seed and unknown: the rows of `biases` and `parameters`, and the error."""
        results = (self.result(seed, **options) for seed in range(runs))
        tables = [pd.concat([each.biases.droplevel(0), each.parameters]) for each in results]
        table = pd.concat(dict(enumerate(tables)), names=["seed", "unknown"])
        return table.assign(error=table["value"].sub(PLANTED, level="unknown"))


TRIALS = [
    Trial("ar", "stated", 60),
    Trial("ar", "stated", window=5),
    Trial("ar", "stated", window="all"),
    Trial("ar", "stated", objective="Hampel"),
    Trial("ar", "estimated", 120),
    Trial("ar", "estimated", 600, "1h"),
    Trial("mixed", "stated"),
    Trial("mixed", "estimated", window=5),
    Trial("filtered", "stated", 120, "all"),
    Trial("filtered", "stated", window="1h", objective="Hampel"),
    Trial("filtered", "smoothed"),
    Trial("filtered", "estimated", window=5),
    Trial("causal", "estimated"),
]


def record(estimates):
    """The share of intervals that hold, their width over the right one, and the share widened."""
    errors = estimates["error"]
    scatter = np.sqrt((errors**2).groupby("unknown").transform("mean"))
    return {
        "held": (errors.abs() < estimates["high"] - estimates["value"]).mean(),
        "width": (estimates["sigma"] / scatter).median(),
        "widened": (estimates["widening"] > 1.001).groupby("seed").any().mean(),
    }

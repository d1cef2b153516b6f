"""Power and false alarms of `find_gross_errors`, beside two classical methods.

All readings are simulated. Run `python benchmarks/diagnosis.py [--runs N] [PART ...]`.
"""

import argparse
import json
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, special

import drmodels as dr
from drmodels.plants import eo_loop

PUBLISHED = Path(__file__).parents[1] / "tests" / "reference" / "published"


@dataclass
class Network:
    """A linear flow network, with the classical methods written out in NumPy."""

    equations: list[str]
    true: pd.Series
    sigma: pd.Series

    def __post_init__(self):
        self.tags = list(self.true.index)
        self.model = dr.model_from_equations(self.equations)
        self.instruments = [dr.Instrument(tag, sigma=self.sigma[tag]) for tag in self.tags]
        self.balances = np.zeros((len(self.equations), len(self.tags)))
        for row, equation in zip(self.balances, self.equations, strict=True):
            for term in equation.split("=")[0].replace(" ", "").replace("-", "+-").split("+"):
                if term:
                    row[self.tags.index(term.lstrip("-"))] = -1 if term[0] == "-" else 1
        whitened = self.balances * self.sigma.to_numpy()
        self.checks = np.linalg.pinv(whitened) @ whitened
        self.detectability = pd.Series(np.sqrt(np.diag(self.checks)), self.tags)

    def readings(self, random, windows, biases=(), memory=0.0):
        """`biases` are in sigmas, and `memory` is the noise's lag-1 autocorrelation."""
        noise = random.normal(size=(windows + 50, len(self.tags)))
        noise = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[50:]
        index = pd.date_range("2024-01-01", periods=windows, freq="h")
        errors = pd.DataFrame(noise, index, self.tags)
        for tag, bias in dict(biases).items():
            errors[tag] += bias
        return self.true + errors * self.sigma

    def biases(self, random, count, least_detectability=0.3):
        tags = random.choice(
            self.true.index[self.detectability > least_detectability], count, False
        )
        sizes = random.uniform(2, 7, count) * random.choice([-1, 1], count)
        return dict(zip(tags.tolist(), sizes, strict=True))

    def mean_errors(self, readings):
        return ((readings.mean() - self.true) / self.sigma).to_numpy() * np.sqrt(len(readings))

    def level(self, alpha=0.05):
        """For the measurement test, with exactly this chance of any alarm."""
        noise = np.random.default_rng(0).normal(size=(100_000, len(self.tags)))
        scores = noise @ self.checks / self.detectability.to_numpy()
        return np.quantile(np.abs(scores).max(axis=1), 1 - alpha)

    def measurement_test(self, readings, level):
        """The tags beyond the level, the worst first."""
        scores = (self.checks @ self.mean_errors(readings) / self.detectability).abs()
        return list(scores[scores > level].sort_values(ascending=False).index)

    def serial_elimination(self, readings, level):
        errors, checks, found = self.mean_errors(readings), self.checks, []
        while True:
            shares = np.diag(checks)
            scores = np.abs(checks @ errors) / np.sqrt(np.where(shares > 1e-9, shares, np.inf))
            if scores[worst := scores.argmax()] <= level:
                return found
            found.append(self.tags[worst])
            checks = checks - np.outer(checks[worst], checks[worst]) / shares[worst]

    def faults(self, readings, **options):
        return dr.find_gross_errors(self.model, readings, self.instruments, **options).faults


def published(name):
    problem = json.loads((PUBLISHED / f"{name}.json").read_text(encoding="utf-8"))
    return Network(problem["equations"], pd.Series(problem["true"]), pd.Series(problem["sigma"]))


def invented(streams, seed):
    """A random network with half as many nodes as streams, and meters of 1 to 3 %."""
    random, nodes, flows = np.random.default_rng(seed), streams // 2, {}
    while len(flows) != streams:
        if len(flows) > streams:
            flows = {}
        path = [-1, *np.sort(random.choice(nodes, random.integers(2, 6), False)), -1]
        rate = random.uniform(20, 100)
        for pair in zip(path[:-1], path[1:], strict=True):
            flows[pair] = flows.get(pair, 0.0) + rate
    true = pd.Series(flows.values(), [f"f{k + 1}" for k in range(streams)])
    signs = [
        [
            f"{'+' if to == node else '-'} f{k + 1}"
            for k, (source, to) in enumerate(flows)
            if node in (source, to)
        ]
        for node in range(nodes)
    ]
    equations = [f"{' '.join(terms)} = 0" for terms in signs if terms]
    return Network(equations, true, true * random.uniform(0.01, 0.03, streams))


NETWORKS = {
    "Serth-Heenan, 28": lambda: published("valle_p15_serth_heenan_steam_power"),
    "Mandel, 12": lambda: published("valle_p09_mandel"),
    "Rosenberg, 7": lambda: published("valle_p06_rosenberg_recycle"),
    "Bypass, 6": lambda: published("valle_p04_nj_bypass"),
    "Invented, 24": lambda: invented(24, 1),
    "Invented, 36": lambda: invented(36, 2),
    "Invented, 50": lambda: invented(50, 3),
}


def listed(faults):
    return set(faults["name"]).union(*faults["alternatives"])


def one_fault(network, runs, seed=0):
    """One snapshot and one bias: how often it is named, by the measurement test as the worst."""
    random, level, rows = np.random.default_rng(seed), network.level(), []
    for _ in range(runs):
        biases = network.biases(random, 1)
        readings = network.readings(random, 1, biases)
        faults, [tag] = network.faults(readings), biases
        rows.append(
            {
                "measurement test": network.measurement_test(readings, level)[:1] == [tag],
                "ours": tag in list(faults["name"]),
                "ours, ranked first": tag in list(faults["name"][:1]),
                "ours, with alternatives": tag in listed(faults),
            }
        )
    return pd.DataFrame(rows).mean()


def three_faults(network, runs, seed=0):
    """Three biases over 24 windows: how often at most three are reported, and all are named."""
    random, level, rows = np.random.default_rng(seed), network.level(), []
    for _ in range(runs):
        biases = network.biases(random, 3)
        readings = network.readings(random, 24, biases)
        faults, true = network.faults(readings), set(biases)
        rows.append(
            {
                "measurement test": set(network.measurement_test(readings, level)) == true,
                "serial elimination": set(network.serial_elimination(readings, level)) == true,
                "ours": set(faults["name"]) == true,
                "ours, with alternatives": len(faults) <= 3 and true <= listed(faults),
                "names listed": len(listed(faults)),
            }
        )
    return pd.DataFrame(rows).mean()


def filtered(readings):
    """Through a fourth-order IIR low-pass filter, without the rows in which it settles."""
    return dr.conditioning.low_pass(readings, 10, causal=True)[30:]


def false_alarms(network, runs, windows, memory=0.0, seed=0):
    random, level, rows = np.random.default_rng(seed), network.level(), []
    for _ in range(runs):
        readings = network.readings(random, windows, memory=memory)
        alarms = network.measurement_test(readings, level), network.faults(readings)
        rows.append({"measurement test": len(alarms[0]) > 0, "ours": len(alarms[1]) > 0})
    return pd.DataFrame(rows).mean()


EO_ERRORS = {tag: eo_loop.published_gains()[tag] for tag in ("F1", "F13", "F16")}


def eo_truth(windows, seed=0):
    """What perfect meters would read on the reconstructed EO loop, as it moves by 2 %."""
    meters = eo_loop.instruments()
    simulation = dr.simulate(
        eo_loop.build(), meters, eo_loop.operating_point(), rows=windows, seed=seed
    )
    return pd.DataFrame({meter.tag: simulation.truth[meter.variable] for meter in meters})


def eo_readings(truth, random, gains=()):
    noise = random.normal(size=truth.shape) * [m.relative_sigma for m in eo_loop.instruments()]
    return truth * (
        pd.Series(dict(gains), dtype=float).reindex(truth.columns).fillna(1).to_numpy() + noise
    )


def eo(runs, gains, windows=24, seed=0):
    """The classical methods use the mean scores of `reconcile`, at Sidak's level."""
    model, meters, truth = eo_loop.build(), eo_loop.instruments(), eo_truth(windows)
    random, level, rows = (
        np.random.default_rng(seed),
        -special.ndtri((1 - 0.95 ** (1 / 42)) / 2),
        [],
    )

    def beyond(readings):
        scores = dr.reconcile(model, readings, meters).scores.mean().abs() * np.sqrt(windows)
        return list(scores[scores > level].sort_values(ascending=False).index)

    for _ in range(runs):
        readings = eo_readings(truth, random, gains)
        faults, eliminated = dr.find_gross_errors(model, readings, meters).faults, []
        flagged = worst = beyond(readings)
        while worst:
            eliminated.append(worst[0])
            worst = beyond(readings.assign(**dict.fromkeys(eliminated, np.nan)))
        rows.append(
            {
                "measurement test": set(flagged) == set(gains),
                "serial elimination": set(eliminated) == set(gains),
                "ours": set(faults["name"]) == set(gains),
                "ours, with alternatives": len(faults) <= len(gains)
                and set(gains) <= listed(faults),
                "names listed": len(listed(faults)),
            }
        )
    return pd.DataFrame(rows).mean()


def _clean(runs):
    network = NETWORKS["Serth-Heenan, 28"]()
    logs = [(1, 0.0), (5, 0.0), (24, 0.0), (300, 0.0), (300, 0.8)]
    return {f"{n} windows, lag-1 {r}": false_alarms(network, runs, n, r) for n, r in logs}


PARTS = {
    "one": lambda runs: {name: one_fault(make(), runs) for name, make in NETWORKS.items()},
    "three": lambda runs: {name: three_faults(make(), runs) for name, make in NETWORKS.items()},
    "clean": _clean,
    "eo": lambda runs: {"Three errors": eo(runs // 10, EO_ERRORS), "Clean": eo(runs // 10, {})},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--runs", type=int, default=400, help="a tenth of them on the EO loop")
    arguments = parser.parse_args()
    for part in arguments.parts or PARTS:
        start = time.process_time()
        table = pd.DataFrame(PARTS[part](arguments.runs)).T.round(3).to_string()
        print(f"{part} ({time.process_time() - start:.0f} s of CPU)\n{table}\n", flush=True)


if __name__ == "__main__":
    main()

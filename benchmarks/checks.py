"""A time counts only if the answer is right."""

from typing import Any, NamedTuple

import numpy as np

from benchmarks.baselines.task import Answer
from benchmarks.loops import Loop
from benchmarks.network import Network

_SAME = 1e-3  # in sigmas, between two solvers of one problem
_NEAR_TRUTH = 4.5  # in sigmas; one of 8 sound gains is further off in 1 log of 18,000
_CHECKED_STREAMS = 200


class Check(NamedTuple):
    passed: bool
    text: str


def against_baseline(loop: Loop, result: Any, answer: Answer) -> Check:
    """Every gain, and every variable of every window."""
    gains = _gains(loop, result)
    gaps = [
        (gains["value"] - answer.gains) / gains["sigma"],
        (result.values[loop.columns] - answer.states) / result.sigmas[loop.columns],
    ]
    return _within(result, gaps, _SAME, "the baseline")


def against_truth(loop: Loop, result: Any) -> Check:
    gains = _gains(loop, result)
    gaps = (gains["value"] - list(loop.gains.values())) / gains["sigma"]
    reference, known = "the planted gains", gains["identifiable"]
    # Windows solved alone cannot determine every gain that they can together.
    if not result.window_biases.empty and known.any() and not known.all():
        gaps, reference = gaps[known], f"{reference}, {(~known).sum()} of them withheld"
    return _within(result, [gaps], _NEAR_TRUTH, reference)


def against_exact(network: Network, result: Any) -> Check:
    """Every stream must have a sigma. Values and sigmas are compared for a spread of them."""
    values, sigmas = result.values.to_numpy()[0], result.sigmas.to_numpy()[0]
    if not np.isfinite(sigmas).all():
        return Check(False, "some streams have no sigma")
    streams = np.unique(np.linspace(0, len(values) - 1, _CHECKED_STREAMS).astype(int))
    value, sigma = network.exact(streams)
    gaps = [(values[streams] - value) / sigma, sigmas[streams] / sigma - 1]
    return _within(result, gaps, _SAME, "SciPy's values and sigmas")


def worst(*checks: Check) -> Check:
    """The first that failed, or else the first."""
    return min(checks, key=lambda check: check.passed)


def _gains(loop: Loop, result: Any) -> Any:
    return result.biases.loc[[(device, "gain") for device in loop.gains]]


def _within(result: Any, gaps: list[Any], limit: float, reference: str) -> Check:
    if not result.converged:
        return Check(False, f"unsolved windows: {(~result.windows['converged']).sum():,}")
    largest = np.abs(np.concatenate(gaps, axis=None)).max()
    if np.isnan(largest):
        return Check(False, "some values or sigmas are missing")
    return Check(bool(largest <= limit), f"{largest:.2g} σ from {reference}")

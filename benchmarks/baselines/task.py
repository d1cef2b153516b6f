"""What a baseline is given, and what it returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from benchmarks.loops import Loop

IPOPT_OPTIONS = {
    "mu_init": 1e-8,
    "tol": 1e-6,
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "bound_push": 1e-8,
    "max_iter": 100,
    "print_level": 0,
    "sb": "yes",
}


class Unavailable(Exception):
    """A baseline cannot run on this machine. The message gives the remedy."""


@dataclass(frozen=True, eq=False)
class Task:
    """One weighted least-squares problem."""

    loop: Loop
    readings: np.ndarray  # by window and instrument
    weights: np.ndarray  # one over sigma
    nominal: np.ndarray  # the mean true state, to start from and to scale by


class Answer(NamedTuple):
    states: np.ndarray  # by window, as in `Loop.columns`
    gains: np.ndarray  # as in `Loop.gains`
    iterations: int


def task_for(loop: Loop, simulation: Any, result: Any) -> Task:
    """Relative noise takes the weights at which `result` ended, so that one solve is enough."""
    true = result.values[[meter.variable for meter in loop.instruments]].to_numpy()
    relative = np.array([meter.relative_sigma for meter in loop.instruments])
    return Task(
        loop,
        readings=simulation.readings[[meter.tag for meter in loop.instruments]].to_numpy(),
        weights=1 / np.abs(relative * true),
        nominal=simulation.truth[loop.columns].mean().to_numpy(),
    )

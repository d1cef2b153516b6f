"""What a baseline is given, and what it returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from benchmarks.loops import Loop

USUAL_OPTIONS = {
    "mu_init": 1e-8,
    "tol": 1e-6,
    "mumps_pivot_order": 6,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "max_iter": 100,
    "print_level": 0,
    "sb": "yes",
}
IPOPT_OPTIONS = {
    **USUAL_OPTIONS,
    # The start is close and well scaled, so these safeguards only cost time.
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 0.0,
    "fast_step_computation": "yes",
    "min_refinement_steps": 0,
    "obj_scaling_factor": 1e-2,  # saves an iteration on both loops
}


class Unavailable(Exception):
    """A baseline cannot run on this machine. The message gives the remedy."""


@dataclass(frozen=True, eq=False)
class Task:
    """One weighted least-squares problem."""

    loop: Loop
    readings: np.ndarray  # by window and instrument
    weights: np.ndarray  # one over sigma
    nominal: np.ndarray  # the mean true state, to scale by

    def start(self, *, from_readings: bool) -> np.ndarray:
        """By window: the nominal state. With `from_readings`, metered variables take theirs."""
        start, columns = np.tile(self.nominal, (len(self.readings), 1)), self.loop.columns
        for meter, readings in zip(self.loop.instruments, self.readings.T, strict=True):
            if from_readings and meter.variable in columns:
                start[:, columns.index(meter.variable)] = readings
        return start


class Answer(NamedTuple):
    states: np.ndarray  # by window, as in `Loop.columns`
    gains: np.ndarray  # as in `Loop.gains`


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

"""Conditioning of readings before they are reconciled.

Each step takes a DataFrame and keyword options, and returns a new DataFrame; `steady_windows`
returns labels for `reconcile(window=)` instead. `STEPS` maps the names that a study file may
list to the steps.
"""

from types import MappingProxyType

from drmodels.conditioning.checks import drop_out_of_range, drop_stuck
from drmodels.conditioning.filling import fill_gaps
from drmodels.conditioning.smoothing import low_pass, resample
from drmodels.conditioning.steady import steady_windows
from estimators.problem.copies import copied_tags
from estimators.problem.filled import mark_filled, without_filled

STEPS = MappingProxyType(
    {
        step.__name__: step
        for step in (drop_out_of_range, drop_stuck, resample, low_pass, fill_gaps, steady_windows)
    }
)

__all__ = [
    "STEPS",
    "copied_tags",
    "drop_out_of_range",
    "drop_stuck",
    "fill_gaps",
    "low_pass",
    "mark_filled",
    "resample",
    "steady_windows",
    "without_filled",
]

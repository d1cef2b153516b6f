"""Plots of a result. Each takes a `Result` or `Diagnosis`, draws on `ax`, and returns it.

Without `ax`, a new pyplot figure is made. The colours are Okabe and Ito's, and whatever is
marked by colour is also marked by shape or words.
"""

from drmodels.plots.by_tag import adjustments, correlations
from drmodels.plots.diagram import flowsheet
from drmodels.plots.estimates import approaches, bias_history, biases
from drmodels.plots.losses import influence, objectives
from drmodels.plots.over_time import global_test, measured, quantity, scores

__all__ = [
    "adjustments",
    "approaches",
    "bias_history",
    "biases",
    "correlations",
    "flowsheet",
    "global_test",
    "influence",
    "measured",
    "objectives",
    "quantity",
    "scores",
]

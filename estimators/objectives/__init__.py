"""Objectives: the cost of a standardised error, each written once as a Pyomo expression."""

from collections.abc import Mapping
from types import MappingProxyType

from estimators.objectives.loss import Loss
from estimators.objectives.objective import (
    LeastSquares,
    Objective,
    PerTag,
    loss_of,
    objectives_by_tag,
)
from estimators.objectives.robust import (
    Cauchy,
    ContaminatedNormal,
    Fair,
    Hampel,
    Huber,
    Lorentzian,
    SmoothL1,
    Welsch,
)

# The names that study files use.
OBJECTIVES: Mapping[str, type[Objective]] = MappingProxyType(
    {
        "least_squares": LeastSquares,
        "huber": Huber,
        "fair": Fair,
        "smooth_l1": SmoothL1,
        "contaminated_normal": ContaminatedNormal,
        "cauchy": Cauchy,
        "lorentzian": Lorentzian,
        "welsch": Welsch,
        "hampel": Hampel,
    }
)

__all__ = [
    "OBJECTIVES",
    "Cauchy",
    "ContaminatedNormal",
    "Fair",
    "Hampel",
    "Huber",
    "LeastSquares",
    "Lorentzian",
    "Loss",
    "Objective",
    "PerTag",
    "SmoothL1",
    "Welsch",
    "loss_of",
    "objectives_by_tag",
]

"""The approaches that solve each window alone, and their comparison with the sequential one."""

from estimators.approaches.compare import Comparison, compare_approaches

__all__ = ["Comparison", "compare_approaches"]

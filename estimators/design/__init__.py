"""What a set of meters can see, and which meter to add."""

from estimators.design.detection import detectability
from estimators.design.precision import rank_meters, variance_shares

__all__ = ["detectability", "rank_meters", "variance_shares"]

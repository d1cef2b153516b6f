"""Keeping instruments in order: correcting their readings, and following their noise and bias."""

from estimators.calibration.correct import apply_biases
from estimators.calibration.rolling import rolling_biases
from estimators.calibration.settling import settle_noise

__all__ = ["apply_biases", "rolling_biases", "settle_noise"]

"""Noise estimated from the readings themselves."""

from estimators.noise.estimate import estimate_noise, estimate_noise_parts

__all__ = ["estimate_noise", "estimate_noise_parts"]

"""Simulated logs of any model, with the truth behind them."""

from estimators.simulation.simulate import Simulation, simulate

__all__ = ["Simulation", "simulate"]

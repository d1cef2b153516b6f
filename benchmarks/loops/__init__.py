"""Bilinear recycle loops, each with 42 meters and 8 unknown gains."""

from benchmarks.loops.ethylene_oxide import ethylene_oxide
from benchmarks.loops.loop import Loop
from benchmarks.loops.methanol import methanol

__all__ = ["Loop", "ethylene_oxide", "methanol"]

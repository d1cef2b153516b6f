"""Pyomo models: built from text, and compiled for fast evaluation."""

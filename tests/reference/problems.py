"""The published problems as arguments for `reconcile`. Each file names its source."""

import importlib.util
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import drmodels as dr

PROBLEMS = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted((Path(__file__).parent / "published").glob("*.json"))
}
_NO_CYIPOPT = pytest.mark.skipif(not importlib.util.find_spec("cyipopt"), reason="needs cyipopt")
IPOPTS = ["embedded-ipopt", pytest.param("cyipopt", marks=_NO_CYIPOPT)]
SOLVERS = ["auto", "gauss-newton", *IPOPTS]


def names(kind):
    return [name for name, problem in PROBLEMS.items() if problem["kind"] == kind]


def arguments(name, start="start2"):
    problem = PROBLEMS[name]
    constants = problem.get("constants", {})
    values = {**problem.get("start", {}), **problem.get(start, {}), **constants}
    values |= {v: problem["measured"][v] for v in problem["variables"] if _alone(problem, v)}
    model = dr.model_from_equations(problem["equations"], start=values)
    for constant in constants:
        model.component(constant).fix()
    inputs = problem.get("inputs", {})
    sigmas = {**dict.fromkeys(inputs, 0), **problem["sigma"]}
    columns = {**inputs, **problem["measured"]}
    return {
        "model": model,
        "readings": pd.DataFrame({tag: np.atleast_1d(column) for tag, column in columns.items()}),
        "instruments": [
            dr.Instrument(tag, sigma=pd.Series(sigma) if isinstance(sigma, list) else sigma)
            for tag, sigma in sigmas.items()
        ],
        "parameters": problem.get("parameters", ()),
        "correlations": {(a, b): r for a, b, r in problem.get("correlations", [])},
    }


def _alone(problem, variable):
    return not any(variable in equation for equation in problem["equations"])

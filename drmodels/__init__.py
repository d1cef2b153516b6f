"""Data reconciliation, parameter estimation and instrument biases for process plants.

Names are imported on first use, so that the command line starts without Pyomo or pandas.
"""

import importlib
import importlib.util
from pathlib import Path
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "estimators.errors": ["InputError"],
    "estimators.models.equations": ["model_from_equations"],
    "estimators.problem.instruments": ["Instrument"],
    "estimators.objectives": [
        "Objective",
        "LeastSquares",
        "Fair",
        "Lorentzian",
        "ContaminatedNormal",
        "Hampel",
        "Huber",
        "Cauchy",
        "Welsch",
        "SmoothL1",
        "PerTag",
    ],
    "estimators.noise": ["estimate_noise", "estimate_noise_parts"],
    "estimators.problem.switches": ["Switch"],
    "estimators.reconcile": ["reconcile"],
    "estimators.prepared": ["prepare", "Prepared"],
    "estimators.simulation": ["simulate", "Simulation"],
    "estimators.approaches": ["compare_approaches", "Comparison"],
    "estimators.calibration": ["apply_biases", "settle_noise", "rolling_biases"],
    "estimators.diagnosis": ["find_gross_errors", "Diagnosis", "classical_tests", "ClassicalTests"],
    "estimators.design": ["detectability", "variance_shares", "rank_meters"],
    "estimators.check": ["check", "Check"],
    "estimators.problem.export": ["to_pyomo"],
    "estimators.results.result": ["Result"],
    "drmodels.readings": ["read_readings"],
    "drmodels.studies": ["load_study", "Study"],
    "drmodels.outputs": ["write_results", "write_report", "save_result", "load_result"],
}
_SUBPACKAGES = ["blocks", "cape_open", "conditioning", "plants", "plots"]
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = [*_HOME_OF, *_SUBPACKAGES]


def _refuse_shadowed_estimators() -> None:
    found = importlib.util.find_spec("estimators")
    origin = Path(found.origin) if found and found.origin else None
    if origin and not (origin.parent / "models" / "equations.py").exists():
        raise ImportError(
            f"{origin} hides the package 'estimators', which is part of drmodels. "
            "Rename it, or run from another folder."
        )


_refuse_shadowed_estimators()


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _HOME_OF:
        return getattr(importlib.import_module(_HOME_OF[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)

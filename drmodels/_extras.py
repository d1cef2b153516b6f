"""Imports of optional dependencies."""

import importlib
from types import ModuleType

from estimators.errors import InputError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}. "
            f'In your copy of drmodels, run: pip install ".[{extra}]"'
        ) from error

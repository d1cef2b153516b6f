"""The CAPE-OPEN interfaces for parameter estimation and data reconciliation (PEDR), in Python.

Methods and arguments have the names of CO-LaN's specification (version 2, 2003), and its [out]
arguments are returned. This is for steady states only, and is no COM or CORBA binding.
"""

from drmodels.cape_open.data import CapePEDRVariableType, ICapePEDRData
from drmodels.cape_open.equation_set import EquationSet
from drmodels.cape_open.errors import (
    ECapeInvalidArgument,
    ECapeNoMemory,
    ECapeOutOfResources,
    ECapeUnknown,
    ECapeUser,
)
from drmodels.cape_open.gross_error import ICapePEDRGrossError
from drmodels.cape_open.information import ICapePEDRInformation

__all__ = [
    "CapePEDRVariableType",
    "ECapeInvalidArgument",
    "ECapeNoMemory",
    "ECapeOutOfResources",
    "ECapeUnknown",
    "ECapeUser",
    "EquationSet",
    "ICapePEDRData",
    "ICapePEDRGrossError",
    "ICapePEDRInformation",
    "PEDRManager",
]


class PEDRManager(ICapePEDRInformation, ICapePEDRGrossError):
    """One object with all three interfaces.

    Args:
        models: Each `EquationSet` by the name that `SetModelRef` will use.
    """

"""An instrument: which variable a column of readings measures, and how well."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError

BIAS_KINDS = {None: (), "offset": ("offset",), "gain": ("gain",), "both": ("offset", "gain")}


@dataclass(frozen=True, eq=False)
class Instrument:
    """A meter whose error model is `reading = offset + gain * true + noise`.

    Args:
        tag: Its column in the readings.
        variable: A Pyomo variable or named expression, or the name of one. Default: the tag.
        sigma: Standard deviation of the noise, as a number or a Series over the rows.
            Zero marks an exact input.
        relative_sigma: Noise as a fraction of the true value. It adds to `sigma` in
            quadrature. With neither given, the noise is estimated from the readings.
        bias: What to estimate: None, "offset", "gain" or "both".
        device: Instruments of one device share one bias. Default: the tag.
        offset_sigma: A prior on the offset, around 0.
        gain_sigma: A prior on the gain, around 1.
        unit: The unit of its readings, sigma and offset, where that is not the model's.
        tolerance: A bias up to this size, in the instrument's unit, is no fault.
    """

    tag: str
    variable: Any = None
    _: KW_ONLY
    sigma: float | pd.Series | None = None
    relative_sigma: float | None = None
    bias: str | None = None
    device: str | None = None
    offset_sigma: float | None = None
    gain_sigma: float | None = None
    unit: str | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if self.variable is None:
            object.__setattr__(self, "variable", self.tag)
        if self.device is None:
            object.__setattr__(self, "device", self.tag)
        if not (self.bias is None or isinstance(self.bias, str) and self.bias in BIAS_KINDS):
            self._refuse(f"bias is {self.bias!r}. Use 'offset', 'gain', 'both' or None.")
        if isinstance(self.sigma, pd.Series | np.ndarray | list | tuple):
            self._check_sigma_by_row()
        else:
            self._check_size("sigma")
        self._check_size("relative_sigma")
        self._check_size("tolerance")
        for kind in BIAS_KINDS["both"]:
            self._check_prior(kind)

    def _check_prior(self, kind: str) -> None:
        field = f"{kind}_sigma"
        self._check_size(field)
        if getattr(self, field) == 0:
            self._refuse(f"{field} is 0. To hold the {kind}, leave it out of `bias` instead.")
        if getattr(self, field) is not None and kind not in BIAS_KINDS[self.bias]:
            self._refuse(f"{field} is given but no {kind} is estimated. Add bias={kind!r}.")

    def _check_size(self, field: str) -> None:
        size = getattr(self, field)
        if size is None:
            return
        if isinstance(size, bool) or not isinstance(size, Real) or not math.isfinite(size):
            self._refuse(f"{field} is {size!r}. Give a finite number.")
        if size < 0:
            self._refuse(f"{field} is negative ({size}). Give zero or more.")

    def _check_sigma_by_row(self) -> None:
        try:
            sigma = pd.Series(self.sigma).astype(float)
        except (TypeError, ValueError):
            self._refuse("sigma holds something other than numbers. Give one number a row.")
        wrong = sigma[(sigma < 0) | np.isinf(sigma)]
        if len(wrong):
            self._refuse(
                f"sigma is {wrong.iloc[0]} in row {wrong.index[0]}. "
                "Give a finite number that is not negative."
            )

    def _refuse(self, complaint: str) -> None:
        raise InputError(f"Instrument {self.tag!r}: {complaint}")

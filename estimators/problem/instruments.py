"""An instrument: which variable a column of readings measures, and how well."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from estimators.errors import InputError
from estimators.problem.clock import checked_duration, checked_moments

BIAS_KINDS = {None: (), "offset": ("offset",), "gain": ("gain",), "both": ("offset", "gain")}
_SIGMAS_IN_A_HALF_WIDTH = 1.96


class _Tied(float):
    """A sigma and a half-width that came from each other. `replace` passes both on, and this
    tells the old from the new."""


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
        half_width: The noise as half the width of a 95 % interval, as in VDI 2048. It sets
            `sigma` to `half_width / 1.96`.
        bias: What to estimate: None, "offset", "gain" or "both".
        device: Instruments of one device share one bias. Default: the tag.
        offset_sigma: A prior on the offset, around 0.
        gain_sigma: A prior on the gain, around 1.
        unit: The unit of its readings, sigma and offset, where that is not the model's.
        tolerance: A bias up to this size, in the instrument's unit, is no fault.
        calibrations: Dates at which the bias may jump. Each period has its own, and its own prior.
        drift: Lets the bias change smoothly, as a spline with knots at most this far apart,
            such as "7D".
    """

    tag: str
    variable: Any = None
    _: KW_ONLY
    sigma: float | pd.Series | None = None
    relative_sigma: float | None = None
    half_width: float | None = None
    bias: str | None = None
    device: str | None = None
    offset_sigma: float | None = None
    gain_sigma: float | None = None
    unit: str | None = None
    tolerance: float | None = None
    calibrations: Sequence[Any] | None = None
    drift: str | float | pd.Timedelta | None = None

    def __post_init__(self) -> None:
        if self.variable is None:
            object.__setattr__(self, "variable", self.tag)
        if self.device is None:
            object.__setattr__(self, "device", self.tag)
        if not (self.bias is None or isinstance(self.bias, str) and self.bias in BIAS_KINDS):
            self._refuse(f"bias is {self.bias!r}. Use 'offset', 'gain', 'both' or None.")
        self._settle_half_width()
        if self.sigma_by_row:
            self._check_sigma_by_row()
        else:
            self._check_size("sigma")
        self._check_size("relative_sigma")
        if (self.relative_sigma or 0) >= 1:
            self._refuse(f"relative_sigma is {self.relative_sigma}. It is a fraction: 0.01 is 1 %.")
        self._check_size("tolerance")
        for kind in BIAS_KINDS["both"]:
            self._check_prior(kind)
        if not isinstance(self.unit, str | None):
            self._refuse(f"unit is {self.unit!r}. Give it as text, such as 'kg/s'.")
        object.__setattr__(self, "unit", (self.unit or "").strip() or None)
        self._settle_timing()

    @property
    def sigma_by_row(self) -> bool:
        """Whether `sigma` has a value for each row."""
        return isinstance(self.sigma, pd.Series | np.ndarray | list | tuple)

    def _settle_half_width(self) -> None:
        if isinstance(self.half_width, _Tied) and not isinstance(self.sigma, _Tied | None):
            object.__setattr__(self, "half_width", None)
        if self.half_width is None:
            return
        if not isinstance(self.sigma, _Tied | None):
            self._refuse("both sigma and half_width are given. Keep one.")
        self._check_size("half_width")
        object.__setattr__(self, "sigma", _Tied(self.half_width / _SIGMAS_IN_A_HALF_WIDTH))
        object.__setattr__(self, "half_width", _Tied(self.half_width))

    def _settle_timing(self) -> None:
        """Without a bias to estimate they have no effect, so that `bias` can be switched off."""
        who = f"Instrument {self.tag!r}"
        if self.calibrations is not None:
            moments = checked_moments(self.calibrations, f"{who}: calibrations")
            object.__setattr__(self, "calibrations", moments or None)
        if self.drift is not None:
            object.__setattr__(self, "drift", checked_duration(self.drift, f"{who}: drift"))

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

"""The robust objectives. Each is `e**2 / 2` near zero, and grows more slowly further out.

Several are written in another form than the textbook's, which loses every digit near zero or
overflows far from it. Both branches of an `Expr_if` are evaluated, so both must stay finite.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from pyomo.core.expr import Expr_if, asinh, exp, log, sqrt

from estimators.errors import InputError
from estimators.objectives.objective import Objective, positive

_SERIES_BELOW = 0.01  # where eight terms of a series are exact to rounding


@dataclass(frozen=True)
class Robust(Objective):
    """An objective whose constants trade Gaussian efficiency for resistance to gross errors."""

    def __post_init__(self) -> None:
        for name, constant in asdict(self).items():
            object.__setattr__(self, name, positive(constant, f"{type(self).__name__}: {name}"))

    @classmethod
    def from_efficiency(cls, efficiency: float, **constants: float) -> Self:
        """Return the objective with this Gaussian efficiency, a fraction such as 0.95.

        `constants` set the shape to keep: the ratios of Hampel's `a`, `b` and `c`, or the `b`
        of the contaminated normal.
        """
        from scipy.optimize import brentq

        what = f"{cls.__name__}: the efficiency"
        if positive(efficiency, what) >= 1:
            raise InputError(f"{what} is {efficiency}. Give a fraction below 1, such as 0.95.")
        shape = cls(**constants)

        def surplus(doublings: float) -> float:
            return shape._widened(2.0**doublings).efficiency - efficiency

        # Come from the side of least squares: further down, efficiency may rise again.
        reached: list[float] = []
        for doublings in range(30, -14, -1):
            reached.append(efficiency + surplus(doublings))
            if reached[-1] <= efficiency < reached[0]:
                return shape._widened(2.0 ** brentq(surplus, doublings, doublings + 1, xtol=1e-9))
        raise InputError(
            f"{what} is {efficiency}, which it cannot reach. "
            f"Give one between {min(reached):.3g} and {max(reached):.9g}."
        )

    def _widened(self, factor: float) -> Self:
        """Return the same shape, nearer to least squares as `factor` grows."""
        return replace(self, **{name: factor * size for name, size in asdict(self).items()})


@dataclass(frozen=True)
class Huber(Robust):
    """Quadratic up to `c` sigmas, then linear. Convex."""

    c: float = 1.345

    def __call__(self, e: Any) -> Any:
        return Expr_if(abs(e) <= self.c, e**2 / 2, self.c * (abs(e) - self.c / 2))


@dataclass(frozen=True)
class Fair(Robust):
    """`c**2 * (abs(e)/c - log(1 + abs(e)/c))`. Convex."""

    c: float = 1.3998

    def __call__(self, e: Any) -> Any:
        x = abs(e) / self.c
        # With e**2 as a factor, the curvature at 0 does not rest on the derivative of abs.
        near = e**2 * _series(x, [(-1) ** k / (k + 2) for k in range(8)])
        return Expr_if(x < _SERIES_BELOW, near, self.c**2 * (x - log(1 + x)))


@dataclass(frozen=True)
class SmoothL1(Robust):
    """`c * sqrt(c**2 + e**2) - c**2`: abs(e), rounded within `c` sigmas of 0. Convex."""

    c: float = 1.287

    def __call__(self, e: Any) -> Any:
        return e**2 / (1 + sqrt(1 + (e / self.c) ** 2))


@dataclass(frozen=True)
class Cauchy(Robust):
    """`c**2 / 2 * log(1 + e**2 / c**2)`. The pull of an error fades slowly beyond `c` sigmas."""

    c: float = 2.3849

    def __call__(self, e: Any) -> Any:
        return self.c**2 / 2 * _log1p((e / self.c) ** 2)


@dataclass(frozen=True)
class Lorentzian(Robust):
    """`c**2 * (1 - 1 / (1 + e**2 / (2 * c**2)))`. Levels off, so a gross error loses its pull."""

    c: float = 2.6

    def __call__(self, e: Any) -> Any:
        u = (e / self.c) ** 2 / 2
        return self.c**2 * Expr_if(u < 1, u / (1 + u), 1 - 1 / (1 + u))


@dataclass(frozen=True)
class Welsch(Robust):
    """`c**2 / 2 * (1 - exp(-e**2 / c**2))`. Levels off quickly beyond `c` sigmas."""

    c: float = 2.9846

    def __call__(self, e: Any) -> Any:
        return self.c**2 / 2 * _one_minus_exp((e / self.c) ** 2)


@dataclass(frozen=True)
class Hampel(Robust):
    """Quadratic up to `a` sigmas, linear up to `b`, levelling off up to `c`, and then flat."""

    a: float = 1.35
    b: float = 2.7
    c: float = 5.4

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.a <= self.b < self.c:
            raise InputError(f"{self!r}: the constants are out of order. Give a <= b < c.")

    def __call__(self, e: Any) -> Any:
        a, b, c, size = self.a, self.b, self.c, abs(e)
        flat = a * (b + c - a) / 2
        tail = Expr_if(size >= c, flat, flat - a * (c - size) ** 2 / (2 * (c - b)))
        return Expr_if(size <= a, e**2 / 2, Expr_if(size <= b, a * (size - a / 2), tail))


@dataclass(frozen=True)
class ContaminatedNormal(Robust):
    """The likelihood of noise that is `b` times as wide in a share `p` of the readings.

    Its tails are quadratic: a gross error keeps about `1 / b**2` of its weight.
    """

    b: float = 10.0
    p: float = 0.235

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.p >= 1:
            raise InputError(f"{self!r}: p is a share of the readings. Give one below 1.")

    def __call__(self, e: Any) -> Any:
        # Each bell as (1 / variance, height at 0). Factoring out the wider prevents underflow.
        bells = [(1.0, 1 - self.p), (self.b**-2, self.p / self.b)]
        (wide, wide_height), (narrow, narrow_height) = sorted(bells)
        u = (narrow - wide) * e**2 / 2
        rest = _log1p(_one_minus_exp(u) / (wide_height / narrow_height + exp(-u)))
        peak = (wide * wide_height + narrow * narrow_height) / (wide_height + narrow_height)
        return (wide * e**2 / 2 + rest) / peak

    def _widened(self, factor: float) -> Self:
        return replace(self, p=self.p / (self.p + factor * (1 - self.p)))


def _log1p(u: Any) -> Any:
    """`log(1 + u)`, accurate however small `u` is. Pyomo has no log1p."""
    return 2 * asinh(u / (2 * sqrt(1 + u)))


def _one_minus_exp(u: Any) -> Any:
    """`1 - exp(-u)`, accurate however small `u` is."""
    near = u * _series(u, [(-1) ** k / math.factorial(k + 1) for k in range(8)])
    return Expr_if(u < _SERIES_BELOW, near, 1 - exp(-u))


def _series(x: Any, coefficients: Sequence[float]) -> Any:
    """A power series for small `x`, kept from overflowing where it is not used."""
    small = Expr_if(x < _SERIES_BELOW, x, 0.0)
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = coefficient + small * total
    return total

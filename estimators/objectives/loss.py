"""An objective in numbers: its derivatives and Gaussian moments, derived from its expression."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike
from pyomo.core import Var
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.core.expr.visitor import identify_variables

from estimators.errors import InputError
from estimators.models.translate import to_casadi

logger = logging.getLogger(__name__)

Curves = tuple[np.ndarray, np.ndarray, np.ndarray]

# Errors at which an objective is examined. Equal ratios resolve a bend at any distance from 0.
_LOG_STEP = 0.01
_SIZES = np.exp(np.arange(np.log(1e-9), np.log(1e9), _LOG_STEP))
_ERRORS = np.concatenate([-_SIZES[::-1], _SIZES])
_FINITE_WITHIN = 30.0  # no further, or log(cosh(e)) and its like would be refused
_CHUNK = 128  # mapping a function takes time in proportion to this


@dataclass(frozen=True)
class Loss:
    """What a solver needs of an objective rho(e), whose derivative is psi.

    Attributes:
        quadratic: Whether rho is exactly `peak * e**2 / 2`.
        convex: Whether psi never falls, so that the objective adds no local minimum.
        slope: The mean of psi' under standard normal noise.
        efficiency: `slope**2` over the mean of `psi**2` under that noise.
        peak: The limit of `psi(e) / e` at 0.
        bend: The size of error up to which rho is that parabola; often 0.
    """

    quadratic: bool
    convex: bool
    slope: float
    efficiency: float
    peak: float
    bend: float = np.inf
    # A CasADi function pickles, where the user's lambda behind it would not.
    function: ca.Function | None = field(default=None, repr=False, compare=False)

    def evaluate(self, e: ArrayLike) -> Curves:
        """Return rho (0 at 0), psi and psi' at the errors `e`, each in the shape of `e`."""
        e = np.asarray(e, dtype=float)
        if not self.bend:
            return _evaluate(self.function, e)
        curves = self.peak / 2 * e**2, self.peak * e, np.full(e.shape, self.peak)
        if self.quadratic:
            return curves
        beyond = np.flatnonzero(~(np.abs(e) < self.bend))
        rho, psi, curvature = (np.asarray(curve, order="C") for curve in curves)
        for curve, own in zip(
            (rho, psi, curvature), _evaluate(self.function, e.flat[beyond]), strict=True
        ):
            curve.reshape(-1)[beyond] = own
        return rho, psi, curvature


def derive_loss(objective: Callable[[Any], Any]) -> Loss:
    """Differentiate an objective, and check that it can be minimised."""
    e = ca.SX.sym("e")
    rho = _translate(objective, e)
    psi = ca.jacobian(rho, e)
    curvature = ca.jacobian(psi, e)
    function = _function(e, rho, psi, curvature)
    values, pulls, curvatures = _evaluate(function, _ERRORS)
    lowest = _lowest_value(objective, function, values, pulls, curvatures)
    peak = _curvature_at_zero(objective, function)
    if not ca.depends_on(curvature, e) and np.allclose(pulls / _ERRORS / peak, 1, rtol=1e-9):
        return Loss(quadratic=True, convex=True, slope=peak, efficiency=1.0, peak=peak)
    parabola = np.isclose(curvatures, peak, 1e-14, 0) & np.isclose(pulls, peak * _ERRORS, 1e-14, 0)
    bend = np.abs(_ERRORS[~parabola]).min(initial=_SIZES[-1]) * np.exp(-_LOG_STEP)
    slope, efficiency = _gaussian_moments(objective, pulls)
    pulls = pulls[np.isfinite(pulls)]
    convex = bool(np.all(np.diff(pulls) >= -1e-9 * (peak + np.abs(pulls[1:]))))
    # At exactly 0, the derivatives of a user's abs(e) are only a convention.
    psi, curvature = ca.if_else(e == 0, 0, psi), ca.if_else(e == 0, peak, curvature)
    function = _function(e, rho - lowest, psi, curvature)
    return Loss(False, convex, slope, efficiency, peak, float(bend * (bend > 0.1)), function)


def _translate(objective: Callable[[Any], Any], symbol: ca.SX) -> ca.SX:
    e = Var(name="e")
    e.construct()
    try:
        expression = objective(e)
        if [id(variable) for variable in identify_variables(expression)] != [id(e)]:
            raise TypeError(f"it returned {expression}, which is not a function of e alone")
        if expression.is_logical_type() or isinstance(expression, RelationalExpression):
            raise TypeError(f"it returned the condition {expression}")
        return ca.SX(to_casadi(expression, {id(e): symbol}))
    except InputError:
        raise
    except Exception as error:  # the user's function may raise anything
        cause = " ".join(str(error).split()).split(". ")[0].rstrip(".")
        raise InputError(
            f"{objective!r} must turn one Pyomo expression, the standardised error e, into "
            "another. Take exp, log and sqrt from pyomo.environ, not from math or numpy, and "
            f"write Expr_if(condition, then, otherwise) for if, min and max. Cause: {cause}."
        ) from error


def _lowest_value(objective: object, function: ca.Function, *curves: np.ndarray) -> float:
    """Return rho(0), having checked that rho is finite around 0 and nowhere lower."""
    lowest = float(_evaluate(function, np.zeros(1))[0][0])
    broken = _ERRORS[~np.isfinite(curves).all(axis=0) & (np.abs(_ERRORS) <= _FINITE_WITHIN)]
    if broken.size or not np.isfinite(lowest):
        where = min(broken, key=abs) if np.isfinite(lowest) else 0
        raise InputError(
            f"{objective!r} or a derivative of it is not finite at e = {where:.3g}. Write it so "
            "that it has a value for every error, negative ones and zero included."
        )
    lower = _ERRORS[np.isfinite(curves[0]) & (curves[0] < lowest - 1e-9 * (1 + abs(lowest)))]
    if lower.size:
        raise InputError(
            f"{objective!r} is lower at e = {min(lower, key=abs):.3g} than at 0. An objective is "
            "minimised, so it must be smallest at 0. If yours is a likelihood, change its sign."
        )
    return lowest


def _curvature_at_zero(objective: object, function: ca.Function) -> float:
    _, pulls, curvatures = _evaluate(function, np.array([[-1e-30, 1e-30], [-1e-40, 1e-40]]))
    settled = np.allclose(curvatures[0], curvatures[1], rtol=1e-6, atol=0)
    if not (settled and np.all(np.isfinite(curvatures) & (np.abs(pulls) < 1e-10 * curvatures))):
        raise InputError(
            f"{objective!r} has no finite, positive curvature at e = 0, which solving and the "
            "sigmas need. It should look like a multiple of e**2 there. For abs(e), use "
            "SmoothL1(c=0.1); where it is flat at 0, add a multiple of e**2."
        )
    return float(curvatures[1].mean())


def _gaussian_moments(objective: object, pulls: np.ndarray) -> tuple[float, float]:
    """Return the slope and the efficiency, by the trapezoid rule in log(abs(e))."""
    inside = np.abs(_ERRORS) < 12
    e, psi = _ERRORS[inside], pulls[inside]
    weights = _LOG_STEP * np.abs(e) * np.exp(-(e**2) / 2) / np.sqrt(2 * np.pi)
    slope, power = float(weights @ (e * psi)), float(weights @ psi**2)
    if abs(weights @ psi) > 1e-3 * np.sqrt(power):
        logger.warning("%r is not symmetric about 0, so its estimates are biased.", objective)
    return slope, min(slope**2 / power, 1.0)


def _function(e: ca.SX, *curves: ca.SX) -> ca.Function:
    return ca.Function("loss", [e], [ca.densify(curve) for curve in curves], {"cse": True})


def _evaluate(function: ca.Function, e: np.ndarray) -> Curves:
    """Evaluate straight into NumPy's memory: converting to and from DM costs far more."""
    chunks = max(1, -(-e.size // _CHUNK))
    length = max(1, -(-e.size // chunks))
    errors, curves = np.zeros(chunks * length), np.empty((3, chunks * length))
    errors[: e.size] = e.ravel()
    mapped = function.map(length)
    buffer, run = mapped.buffer()
    for start in range(0, errors.size, length):
        buffer.set_arg(0, errors[start : start + length].data)
        for output, curve in enumerate(curves):
            buffer.set_res(output, curve[start : start + length].data)
        run()
    curves[:, np.isnan(errors)] = np.nan  # a comparison with NaN would just pick a branch
    rho, psi, curvature = (curve[: e.size].reshape(e.shape) for curve in curves)
    return rho, psi, curvature

"""What an objective is, and the ways in which objectives combine."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from estimators.errors import InputError, listing, suggestion
from estimators.objectives.loss import Loss, derive_loss


class Objective:
    """The cost of a standardised error: `objective(e)` turns a Pyomo expression into another.

    Objectives add up, and take positive multiples. `Objective(function)` makes one of your own
    function of `e`, which must be smallest at 0 and curve upwards there. Its derivatives and
    efficiency follow from the expression.
    """

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        return super().__new__(UserFunction if cls is Objective else cls)

    def __call__(self, e: Any) -> Any:
        raise NotImplementedError(f"{type(self).__name__} must define __call__(self, e)")

    @property
    def efficiency(self) -> float:
        """The variance of least squares over this objective's, when the noise is Gaussian."""
        return loss_of(self).efficiency

    def __add__(self, other: Any) -> "Objective":
        if isinstance(other, Real) and other == 0:  # where the built-in sum starts
            return self
        return _weighted_sum([*self._terms(), *as_objective(other)._terms()])

    def __radd__(self, other: Any) -> "Objective":
        return self + other

    def __mul__(self, factor: float) -> "Objective":
        factor = positive(factor, f"The multiple of {self!r}")
        return _weighted_sum((term, factor * weight) for term, weight in self._terms())

    def __rmul__(self, factor: float) -> "Objective":
        return self * factor

    def __truediv__(self, divisor: float) -> "Objective":
        return self * (1 / positive(divisor, f"The divisor of {self!r}"))

    def _terms(self) -> tuple[tuple["Objective", float], ...]:
        return ((self, 1.0),)

    def _for_tag(self, tag: str) -> "Objective":
        return self

    def _named_tags(self) -> list[str]:
        return []


@dataclass(frozen=True, repr=False)
class UserFunction(Objective):
    """A plain function, made to compose."""

    function: Callable[[Any], Any] = field(hash=False)  # a callable need not be hashable

    def __post_init__(self) -> None:
        _check_callable(self.function)

    def __call__(self, e: Any) -> Any:
        return self.function(e)

    def __repr__(self) -> str:
        return f"Objective({getattr(self.function, '__name__', self.function)})"


@dataclass(frozen=True, repr=False, eq=False)
class WeightedSum(Objective):
    """Objectives with their multiples. Their order does not matter."""

    terms: tuple[tuple[Objective, float], ...]

    def __call__(self, e: Any) -> Any:
        return sum(weight * term(e) for term, weight in self.terms)

    def __repr__(self) -> str:
        return " + ".join(f"{w:g} * {term!r}" if w != 1 else repr(term) for term, w in self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WeightedSum) and dict(self.terms) == dict(other.terms)

    def __hash__(self) -> int:
        return hash(frozenset(self.terms))

    def _terms(self) -> tuple[tuple[Objective, float], ...]:
        return self.terms

    def _for_tag(self, tag: str) -> Objective:
        parts = [term._for_tag(tag) * weight for term, weight in self.terms]
        return sum(parts[1:], parts[0])

    def _named_tags(self) -> list[str]:
        return [tag for term, _ in self.terms for tag in term._named_tags()]


@dataclass(frozen=True)
class LeastSquares(Objective):
    """`e**2 / 2`: the best for Gaussian noise, but a gross error spreads to its neighbours."""

    def __call__(self, e: Any) -> Any:
        return e**2 / 2


@dataclass(frozen=True, init=False, repr=False)
class PerTag(Objective):
    """A different objective for each tag: `PerTag({"FT1": Hampel()}, default=LeastSquares())`.

    Args:
        objectives: Objectives or plain functions, by tag.
        default: The objective of every other tag. Default: least squares.
    """

    objectives: tuple[tuple[str, Objective], ...]
    default: Objective

    def __init__(self, objectives: Mapping[str, Any], default: Any = None) -> None:
        if not isinstance(objectives, Mapping):
            raise InputError(
                f"PerTag needs a dict from tag to objective, not {objectives!r}. "
                "Write PerTag({'FT1': Hampel()})."
            )
        pairs = ((tag, as_objective(objectives[tag])) for tag in sorted(objectives, key=str))
        default = LeastSquares() if default is None else as_objective(default)
        object.__setattr__(self, "objectives", tuple(pairs))
        object.__setattr__(self, "default", default)

    def __call__(self, e: Any) -> Any:
        raise InputError(
            f"{self!r} differs from tag to tag, so it has no one expression or efficiency. "
            "Use one of the objectives in it."
        )

    def __repr__(self) -> str:
        return f"PerTag({dict(self.objectives)!r}, default={self.default!r})"

    def _for_tag(self, tag: str) -> Objective:
        chosen = next((each for named, each in self.objectives if named == tag), self.default)
        return chosen._for_tag(tag)

    def _named_tags(self) -> list[str]:
        inner = [tag for _, each in self.objectives for tag in each._named_tags()]
        return [*dict(self.objectives), *inner, *self.default._named_tags()]


def as_objective(given: Any) -> Objective:
    """Accept an objective, a plain function, or a dict of either by tag."""
    if isinstance(given, Objective):
        return given
    return PerTag(given) if isinstance(given, Mapping) else UserFunction(given)


def objectives_by_tag(objective: Any, tags: Iterable[str]) -> list[Objective]:
    """Return the objective that applies to each tag."""
    objective, tags = as_objective(objective), list(tags)
    known = set(tags)
    if unknown := list(dict.fromkeys(t for t in objective._named_tags() if t not in known)):
        raise InputError(
            f"The objective names {listing(map(repr, unknown))}, which no instrument has as its "
            f"tag.{suggestion(unknown[0], tags)} The tags are {listing(tags)}."
        )
    return [objective._for_tag(tag) for tag in tags]


def loss_of(objective: Any) -> Loss:
    """Derive from one tag's objective all that a solver needs."""
    if type(objective) is LeastSquares:  # the default, which needs no examining
        return Loss(quadratic=True, convex=True, slope=1.0, efficiency=1.0, peak=1.0)
    return derive_loss(as_objective(objective))


def positive(number: Any, what: str) -> float:
    """Return `number` as a float, or refuse it as `what`."""
    if isinstance(number, bool) or not isinstance(number, Real) or not 0 < float(number) < math.inf:
        raise InputError(f"{what} is {number!r}. Give a finite number above zero.")
    return float(number)


def _weighted_sum(terms: Iterable[tuple[Objective, float]]) -> Objective:
    weights: dict[Objective, float] = {}
    for term, weight in terms:
        weights[term] = weights.get(term, 0.0) + weight
    if list(weights.values()) == [1.0]:
        return next(iter(weights))
    return WeightedSum(tuple(weights.items()))


def _check_callable(given: Any) -> None:
    if isinstance(given, type):
        name = given.__name__
        raise InputError(f"The objective is the class {name}. Add the brackets: {name}().")
    if isinstance(given, str):
        from estimators.objectives import OBJECTIVES  # which is built on this module

        calls = [f"{kind.__name__}()" for kind in OBJECTIVES.values()]
        raise InputError(
            f"The objective is the text {given!r}.{suggestion(given, calls)} "
            f"Pass the objective itself, without quotes: one of {listing(calls, most=None)}."
        )
    if not callable(given):
        raise InputError(
            f"{given!r} is not an objective. Give one such as LeastSquares() or Hampel(), "
            "a dict of them by tag, or a function of the standardised error."
        )

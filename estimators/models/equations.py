"""Models from equations typed as text."""

import keyword
import math
import unicodedata
from collections.abc import Container, Iterable, Mapping
from typing import Any

from pyomo.core import Any as AnyIndex
from pyomo.core import ConcreteModel, Constraint, Suffix, Var

from estimators.errors import InputError
from estimators.models.grammar import parse_relation
from estimators.models.names import LABELS, distinct


def model_from_equations(
    equations: Iterable[str] | Mapping[str, str], *, start: Mapping[str, float] | None = None
) -> ConcreteModel:
    """Build a Pyomo model from equations such as "feed = top + bottom".

    `equations` is a list, or a dict from name to equation. They may use `+ - * / ** ^`, `=`,
    `<=`, `>=`, `pi` and the usual functions (`exp`, `log`, `sqrt`, `sin`, `min`...). Every other
    name is a variable, as is every name in `start`, which holds start values. The text is parsed,
    never executed.

    Variables are attributes of the model, as in `model.feed.setlb(0)`. A name that Python or Pyomo
    reserves gets an underscore there (`model.yield_`), and results show it as typed.
    """
    texts = _named(equations)
    starts = _start_values({} if start is None else start)
    variables: dict[str, Any] = {}

    def lookup(name: str) -> Any:
        if name in ("pi", "π") and name not in starts:
            return math.pi
        if name not in variables:
            variables[name] = Var(initialize=starts.get(name))
            variables[name].construct()
        return variables[name]

    relations = {}
    for name, text in texts.items():
        try:
            relations[name] = parse_relation(text, lookup)
        except InputError as error:
            shown = name if len(name) <= 120 else f"{name[:117]}..."
            raise InputError(f"Equation {shown!r}: {error}") from None
    for name in starts:
        lookup(name)
    _refuse_lookalikes(variables)
    return model_from_relations(variables, relations)


def model_from_relations(
    variables: Mapping[str, Any], relations: Mapping[str, Any]
) -> ConcreteModel:
    """Assemble a model whose results show any text as the names of its parts.

    `variables` are scalar Vars, constructed but not yet on a block, and `relations` are Pyomo
    equations or inequalities in them.
    """
    model = ConcreteModel("equations")
    labels = Suffix(direction=Suffix.LOCAL, datatype=None)
    model.add_component(LABELS, labels)
    for name, variable in variables.items():
        model.add_component(_attribute(name, model, variables), variable)
        labels[variable] = name
    constraints = Constraint(AnyIndex)
    model.add_component(_attribute("equations", model, ()), constraints)
    for name, relation in relations.items():
        constraints[name] = relation
        labels[constraints[name]] = name
    return model


def _attribute(name: str, model: Any, others: Container[str]) -> str:
    attribute = unicodedata.normalize("NFKC", name)  # as Python reads `model.name`
    while (
        keyword.iskeyword(attribute)
        or hasattr(model, attribute)
        or attribute in model._Block_reserved_words
        or (attribute != name and attribute in others)
    ):
        attribute += "_"
    return attribute


def _named(equations: Any) -> dict[str, str]:
    if isinstance(equations, str):
        equations = [equations]
    if not isinstance(equations, Iterable):
        raise InputError("Give the equations as a list of text, or a dict from name to text.")
    keyed = isinstance(equations, Mapping)
    pairs = list(equations.items() if isinstance(equations, Mapping) else enumerate(equations, 1))
    for key, text in pairs:
        if not isinstance(text, str):
            raise InputError(f"Equation {key!r} must be text, not {type(text).__name__}.")
        if not text.strip():
            raise InputError(f"Equation {key!r} is empty. Remove it.")
    names = distinct(str(key) if keyed else text.strip() for key, text in pairs)
    return {name: text.strip() for name, (_, text) in zip(names, pairs, strict=True)}


def _start_values(start: Any) -> dict[str, float | None]:
    if not hasattr(start, "items"):
        raise InputError("`start` must be a dict from variable name to value.")
    values: dict[str, float | None] = {}
    for name, given in start.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{name!r} in `start` is not the name of a variable.")
        try:
            number = math.nan if given is None else float(given)
        except (TypeError, ValueError, OverflowError):
            number = math.inf
        if math.isinf(number):
            raise InputError(f"The start value of '{name}' must be a finite number, not {given!r}.")
        values[name.strip()] = None if math.isnan(number) else number
    return values


def _refuse_lookalikes(names: Iterable[str]) -> None:
    """The micro sign and the Greek mu would otherwise be two variables that look like one."""
    first: dict[str, str] = {}
    for name in names:
        other = first.setdefault(unicodedata.normalize("NFKC", name), name)
        if other != name:
            raise InputError(
                f"The names '{other}' and '{name}' are the same letters in different characters "
                f"({other!a} and {name!a}). Spell them alike, or rename one."
            )

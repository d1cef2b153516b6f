"""Checks on the keys of a study, with messages that say where a mistake is."""

import inspect
import re
import types
import typing
from collections import abc
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, timedelta
from typing import Any

from drmodels.readings.words import squashed
from estimators.errors import InputError, listing, suggestion

_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    date: "a date",
    list: "a list in [ ]",
    dict: "a table",
}


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put the place in front of any complaint about input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def kinds_of(annotation: Any) -> set[type]:
    """The kinds of value in a study that suit a type annotation."""
    origin, members = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return set().union(*map(kinds_of, members))
    if origin is typing.Literal:
        return set(map(type, members))
    if origin in (types.NoneType, timedelta):
        return set()
    if origin in _KINDS:
        return {origin}
    if origin is Any or origin is inspect.Parameter.empty or not isinstance(origin, type):
        return set(_KINDS)
    if issubclass(origin, abc.Mapping):
        return {dict}
    return {list} if issubclass(origin, abc.Iterable) else set(_KINDS)


def keywords_of(function: Callable[..., Any], skip: Container[str] = ()) -> dict[str, Any]:
    """A function's arguments with their annotations: a study offers whatever it takes."""
    arguments = inspect.signature(function).parameters.values()
    return {each.name: each.annotation for each in arguments if each.name not in skip}


def typed(key: str, value: Any, annotation: Any) -> Any:
    """Refuse a value of the wrong kind. One word may stand for a list of one."""
    kinds = kinds_of(annotation)
    kind = date if isinstance(value, date) else type(value)
    if kind in kinds or (kind is int and float in kinds):
        return value
    if list in kinds and float not in kinds and kind not in (bool, dict):
        return [value]
    shown = re.sub(r"://.*", "://...", repr(value))[:60]  # a URL may hold a password
    wanted = " or ".join(words for each, words in _KINDS.items() if each in kinds)
    raise InputError(f"{key} is {shown}. Give {wanted}.")


def checked(table: Any, known: Mapping[str, Any], required: tuple[str, ...] = ()) -> dict[str, Any]:
    """A table whose keys are all known, and whose values suit their annotations."""
    for key in typed("It", table, dict):
        if key not in known:
            raise InputError(
                f"The key {key!r} is not known here.{suggestion(key, known)} "
                f"The keys are {listing(known, most=None) or 'none'}."
            )
    if lacking := [key for key in required if key not in table]:
        raise InputError(f"The key {lacking[0]!r} is missing. Add it.")
    return {key: typed(key, value, known[key]) for key, value in table.items()}


def arguments_for(function: Callable[..., Any], table: Any, skip: int = 0) -> dict[str, Any]:
    """A table checked as the keyword arguments of a function, after its first `skip`."""
    arguments = list(inspect.signature(function).parameters.values())[skip:]
    named = [each for each in arguments if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)]
    known = {each.name: each.annotation for each in named}
    if any(each.kind is each.VAR_KEYWORD for each in arguments):
        known = dict.fromkeys(table, Any) | known
    return checked(table, known, tuple(each.name for each in named if each.default is each.empty))


def undotted(table: Mapping[str, Any], is_leaf: Callable[[dict], bool] = lambda _: False) -> dict:
    """Join up names that TOML split at their dots, such as feed.flow or FT1.PV."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict) and value and not is_leaf(value):
            flat |= {f"{key}.{rest}": leaf for rest, leaf in undotted(value, is_leaf).items()}
        else:
            flat[key] = value
    return flat


def choice(what: str, name: str, known: Mapping[str, Any]) -> Any:
    """Look a name up, whatever its letter case, spaces and underscores."""
    by_letters = {squashed(key): value for key, value in known.items()}
    if squashed(name) not in by_letters:
        raise InputError(
            f"There is no {what} {name!r}.{suggestion(name, known)} "
            f"Choose from {listing(known, most=None)}."
        )
    return by_letters[squashed(name)]

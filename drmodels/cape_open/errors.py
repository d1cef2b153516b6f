"""The specification's errors, and the translation of ours into them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from estimators.errors import InputError, listing, suggestion

T = TypeVar("T")


class ECapeUser(Exception):
    """The base of every error that the interfaces raise."""


class ECapeUnknown(ECapeUser):
    """A call out of order, a problem that could not be solved, or any other failure."""


class ECapeInvalidArgument(ECapeUser, InputError):
    """An argument is wrong. The message names it, and the remedy."""


class ECapeOutOfResources(ECapeUser):
    """The data are larger than an experiment may be."""


class ECapeNoMemory(ECapeOutOfResources, MemoryError):
    """There is not enough memory to store the data."""


@contextmanager
def cape_errors(
    bad_input: type[ECapeUser] = ECapeInvalidArgument, no_memory: type[ECapeUser] = ECapeUnknown
) -> Iterator[None]:
    """Decorates a method, so that it raises only what the specification lists for it."""
    try:
        yield
    except ECapeUser:
        raise
    except InputError as error:
        raise bad_input(str(error)) from error
    except MemoryError as error:
        raise no_memory("There is not enough memory. Split the experiment.") from error
    except Exception as error:
        raise ECapeUnknown(f"{type(error).__name__}: {error}") from error


def named(what: str, name: Any, known: Mapping[str, T]) -> T:
    """Look up an experiment, a model or a type of data."""
    if not isinstance(name, str) or name not in known:
        raise InputError(
            f"There is no {what} {name!r}.{suggestion(name, known)} "
            f"Known: {listing(map(repr, known)) or 'none'}."
        )
    return known[name]

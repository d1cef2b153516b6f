"""The [readings] table and the [[conditioning]] steps."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

import drmodels
from drmodels.readings import read_readings
from drmodels.studies.files import beside
from drmodels.studies.keys import (
    arguments_for,
    checked,
    choice,
    keywords_of,
    typed,
    undotted,
    within,
)
from estimators.errors import InputError, suggestion

_SOURCES = ("file", "url", "values")
_KEYS = {"file": list, "url": str, "values": dict, "password_variable": str, "ignore_units": bool}


def readings_from(
    table: Mapping[str, Any] | str, folder: Path, labels: str | None
) -> tuple[pd.DataFrame, list[Path]]:
    """The readings and their files. `labels` names the windows, and may be a column of words."""
    table = {"file": table} if isinstance(table, str) else table
    options = checked(table, _KEYS | keywords_of(read_readings, skip=["source"]))
    own = {key: options.pop(key) for key in _KEYS if key in options}
    if sum(key in own for key in _SOURCES) != 1:
        raise InputError("Give exactly one of the keys file, url and values.")
    if "values" in own:
        if options:
            raise InputError(f"{next(iter(options))} is for a file or a database. Remove it.")
        return _typed_in(undotted(own["values"])), []
    source: Any
    if "url" in own:
        source, paths = _database(own["url"], own.get("password_variable"), folder)
    else:
        source = paths = [path for name in own["file"] for path in _files(name, folder)]
    try:
        frame = read_labelled(lambda: source, options, labels)
    except InputError as error:  # its remedies are spelt for Python
        raise InputError(re.sub("=(True|False)", lambda it: it[0].lower(), str(error))) from None
    if own.get("ignore_units"):
        frame.attrs["units"] = {}
    return frame, paths


def _typed_in(values: Mapping[str, Any]) -> pd.DataFrame:
    columns = {
        tag: [typed(tag, cell, float) for cell in (cells if isinstance(cells, list) else [cells])]
        for tag, cells in values.items()
    }
    if len(set(map(len, columns.values()))) != 1:
        raise InputError("values needs as many numbers for each tag. Write nan for a missing one.")
    return pd.DataFrame(columns, dtype=float)


def _files(name: Any, folder: Path) -> list[Path]:
    if "://" in typed("file", name, str):
        raise InputError("file holds a URL. Give a database with the key url.")
    if "*" not in name:
        return [beside(folder, name)]
    pattern = folder / name.replace("\\", "/")
    found = sorted(pattern.parent.glob(re.sub(r"\*+", "*", pattern.name)))
    if found := [path for path in found if not path.name.startswith(("~$", "."))]:
        return found
    raise InputError(f"No file matches {pattern}.")


def _database(url: str, variable: str | None, folder: Path) -> tuple[str, list[Path]]:
    if local := re.fullmatch(r"(?s)(sqlite[+\w]*:///)(.+)", url):
        path = beside(folder, local[2])
        return f"{local[1]}{path.resolve()}", [path]
    if "://" not in url:
        raise InputError('url is no database URL. Write it as "mysql://user@host/database".')
    if variable is None:
        return url, []
    if variable not in os.environ:
        raise InputError(f"The environment variable {variable} is not set. Put the password in it.")
    if not (parts := re.fullmatch(r"([+\w]+://[^:/@]+)(@.*)", url)):
        raise InputError('With password_variable, write url as "mysql://user@host/database".')
    return f"{parts[1]}:{quote(os.environ[variable], safe='')}{parts[2]}", []


def read_labelled(
    source: Callable[[], Any], options: Mapping[str, Any], labels: str | None
) -> pd.DataFrame:
    """Readings hold only numbers, so window labels that are words are kept as their index."""
    timed = read_readings(source(), **options)
    if not labels or find_column(timed, labels) is not None or "index" in options:
        return timed
    untimed = {key: value for key, value in options.items() if key != "time"}
    frame = read_readings(source(), **untimed, index=labels)
    if isinstance(timed.index, pd.DatetimeIndex):
        note = (
            f"The rows are labelled by {labels}, so their times are not used and autocorrelation "
            "is not allowed for. Labels that are numbers keep the times."
        )
        frame.attrs["notes"] = (*frame.attrs["notes"], note)
    return frame


def find_column(frame: pd.DataFrame, name: str) -> pd.Series | None:
    """A column or the index, whatever the letter case of its name."""
    columns = {str(frame.index.name): frame.index.to_series(), **dict(frame.items())}
    alike = [key for key in columns if str(key).casefold() == name.strip().casefold()]
    return columns.get(name if name in columns or len(alike) != 1 else alike[0])


def column_from(table: Mapping[str, Any], frame: pd.DataFrame) -> pd.Series:
    """The column that `{ column = "batch" }` stands for."""
    name = checked(table, {"column": str}, required=("column",))["column"]
    if (column := find_column(frame, name)) is None:
        raise InputError(f"The readings have no column {name!r}.{suggestion(name, frame.columns)}")
    return column


def conditioned(frame: pd.DataFrame, steps: Sequence[Any]) -> tuple[pd.DataFrame, pd.Series | None]:
    """The readings after the steps, and the window labels if a step made them."""
    labels = None
    for number, table in enumerate(steps, 1):
        with within(f"[[conditioning]] {number}"):
            options = dict(typed("It", table, dict))
            if "step" not in options:
                raise InputError('The key step is missing. Add one, such as step = "resample".')
            name = typed("step", options.pop("step"), str)
            step = choice("step", name, drmodels.conditioning.STEPS)
            options = arguments_for(step, options, skip=1)
            by_tag = {key: undotted(v) for key, v in options.items() if isinstance(v, dict)}
            made = step(frame, **options | by_tag)
            if labels is not None and not (made.ndim == 2 and made.index.equals(labels.index)):
                raise InputError(f"{name} would undo the steady windows. List it before them.")
            if made.ndim == 2:
                frame = made
            elif (labels := made).isna().all():
                raise InputError("No window is steady. Try a shorter length, or a tolerance.")
    return frame, labels

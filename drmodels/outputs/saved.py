"""A whole result in one file: a zip of JSON and .npy arrays, with a record for an audit."""

import contextlib
import dataclasses
import datetime as dt
import hashlib
import json
import os
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import drmodels
from drmodels.outputs.codec import decode, encode
from drmodels.outputs.files import as_path, atomic, file_hash
from drmodels.plots.contents import unpack
from estimators.errors import InputError, suggestion
from estimators.results.result import Result

FORMAT, VERSION = "drmodels result", 1
MOST_BYTES = 16 * 2**30  # unpacked


def save_result(
    result: Any, path: str | os.PathLike[str], *, sources: Iterable[str | os.PathLike[str]] = ()
) -> Path:
    """Save a `Result` or `Diagnosis` whole, for `load_result`, and return the path.

    The file is a zip of JSON and NumPy arrays, and no pickle. Its `provenance.json` holds the
    package's version, the time, the options, and SHA-256 hashes of the readings and `sources`.

    Args:
        result: What `reconcile` or `find_gross_errors` returned.
        path: The file, by custom with the ending .drm.
        sources: The files that the result came from, such as the log and the study.
    """
    core, diagnosis = unpack(result)
    path = as_path(path)
    given = [sources] if isinstance(sources, str | os.PathLike) else sources
    provenance = {
        "format": FORMAT,
        "version": VERSION,
        "drmodels": drmodels.__version__,
        "saved": dt.datetime.now(dt.UTC).isoformat(timespec="seconds"),
        "options": {name: str(value) for name, value in core.options.items()},
        "readings_sha256": readings_hash(core.readings),
        "sources": [_source(as_path(source), path) for source in given],
    }
    content = {
        "result": _fields(core),
        "covariance": _shared_covariance(core),
        "diagnosis": None if diagnosis is None else _fields(diagnosis),
    }
    with (
        atomic(path) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):

        def store(array: np.ndarray) -> str:
            name = f"arrays/{len(archive.filelist)}.npy"
            with archive.open(name, "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
            return name

        archive.writestr("provenance.json", json.dumps(provenance, indent=1))
        archive.writestr("content.json", json.dumps(encode(content, store), allow_nan=False))
    return path


def load_result(path: str | os.PathLike[str]) -> Any:
    """Return the `Result` or `Diagnosis` that `save_result` saved. Nothing in the file is run.

    The model is not saved, so `covariance` then serves for parameters and biases only.

    Raises:
        InputError: If the file is damaged, or from a newer version of the format.
    """
    with _opened(as_path(path)) as archive:

        def fetch(name: str) -> np.ndarray:
            with archive.open(name) as file:
                array = np.lib.format.read_array(file, allow_pickle=False)
                if file.read(1):  # the checksum is compared only at the end
                    raise ValueError(f"{name} is too long")
            return array

        content = decode(json.loads(archive.read("content.json")), fetch)
        covariance = _SavedCovariance(content["covariance"])
        result = _record(Result, content["result"] | {"_covariance": covariance})
        if content["diagnosis"] is None:
            return result
        return _record(drmodels.Diagnosis, content["diagnosis"] | {"result": result})


def readings_hash(readings: pd.DataFrame) -> str:
    """SHA-256 of the tags and the rows' labels, as JSON text, and of the numbers, row by row."""
    labels = [[str(label) for label in axis] for axis in (readings.columns, readings.index)]
    numbers = readings.to_numpy(dtype=float)
    digest = hashlib.sha256(json.dumps(labels).encode())
    # There are many bit patterns for NaN.
    digest.update(np.where(np.isnan(numbers), np.nan, numbers).astype("<f8").tobytes())
    return digest.hexdigest()


def _source(source: Path, target: Path) -> dict[str, Any]:
    try:
        if target.exists() and source.samefile(target):
            raise InputError(f"{target} is one of the sources. Save the result under another name.")
        return {"name": source.name, "bytes": source.stat().st_size, "sha256": file_hash(source)}
    except OSError as error:
        raise InputError(f"Cannot read the source {source}: {error.strerror}.") from None


def _fields(record: Any) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(record)]
    return {name: getattr(record, name) for name in names if name[0] != "_" and name != "result"}


def _record(kind: Any, fields: dict[str, Any]) -> Any:
    """A table that a later release added is passed over."""
    known = {field.name for field in dataclasses.fields(kind)}
    return kind(**{name: value for name, value in fields.items() if name in known})


def _shared_covariance(result: Result) -> pd.DataFrame:
    if shared := [*result.parameters.index, *result.biases.index]:
        with contextlib.suppress(InputError):  # not every approach has one
            return result.covariance(shared)
    return pd.DataFrame()


@dataclasses.dataclass(frozen=True, eq=False)
class _SavedCovariance:
    table: pd.DataFrame

    def __call__(self, chosen: list[Any], window: int) -> pd.DataFrame:
        known = list(self.table.index)
        names = [getattr(item, "name", item) for item in chosen]
        for name in names:
            if name not in known:
                raise InputError(
                    f"This result was loaded from a file, which holds no covariance for {name!r}."
                    f"{suggestion(name, known)} Only that of parameters and biases is saved; "
                    "the rest needs the model, so reconcile again."
                )
        positions = [known.index(name) for name in names]
        return self.table.iloc[positions, positions]


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        with file, zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.filelist) > MOST_BYTES:
                raise InputError(f"{path} unpacks to more than the limit of {MOST_BYTES:,} bytes.")
            provenance = json.loads(archive.read("provenance.json"))
            if provenance["format"] != FORMAT:
                raise ValueError("another format")
            if provenance["version"] > VERSION:
                raise InputError(
                    f"{path} has version {provenance['version']} of the format, and this release "
                    f"reads up to version {VERSION}. Install a newer drmodels."
                )
            yield archive
    except InputError:
        raise
    # Damage can surface as nearly any error of zipfile, zlib, json, NumPy or pandas.
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or was not written by save_result ({error!s:.80}). "
            "Use another copy, or reconcile and save again."
        ) from error

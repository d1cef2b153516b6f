"""From a study file or a workbook to a `Study`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from drmodels.studies import files
from drmodels.studies.instruments import instruments_from
from drmodels.studies.keys import checked, typed, within
from drmodels.studies.model import loose_ends, plant_from, refuse_idle_variables
from drmodels.studies.options import diagnosis_from, options_from, window_column
from drmodels.studies.readings import conditioned, readings_from
from drmodels.studies.study import Study
from estimators.errors import InputError

VERSION = 1

_KEYS = {
    "version": int,
    "title": str,
    "notes": list,
    "model": dict,
    "readings": dict | str,
    "conditioning": list,
    "instruments": dict | list | str,
    "options": dict,
    "diagnosis": dict,
}


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study from its .toml file, its .xlsx workbook, or the folder that holds either.

    A study that names a Python file runs that file. Nothing else in a study is executed.

    Raises:
        InputError: Naming the file, and the key or cell in it.
    """
    try:
        file = files.study_file(Path(path))
    except OSError as error:
        raise InputError(f"{path}: It cannot be opened: {error.strerror}.") from None
    with within(file):
        if file.suffix.casefold() in files.WORKBOOKS:
            from drmodels.studies.workbook import load_workbook_study

            return load_workbook_study(file)
        return _study_from(file, *files.read_toml(file))


def _study_from(file: Path, document: Mapping[str, Any], notes: list[str]) -> Study:
    version = typed("version", document.get("version", VERSION), int)
    if not 1 <= version <= VERSION:
        raise InputError(
            f"version is {version!r}, and this drmodels reads version {VERSION}. "
            f"Upgrade drmodels if the study is newer, or else write version = {VERSION}."
        )
    document = checked(document, _KEYS, required=("version", "model", "readings"))
    notes = [" ".join(typed("A note", n, str).split()) for n in document.get("notes", [])] + notes
    folder, options = file.parent, document.get("options", {})

    with within("[model]"):
        plant = plant_from(document["model"], folder)
    with within("[readings]"):
        log, logs = readings_from(document["readings"], folder, window_column(options))
    readings, steady = conditioned(log, document.get("conditioning", []))
    with within("[instruments]"):
        meters = instruments_from(document.get("instruments", {}), folder, plant, readings)
    with within("[options]"):
        chosen = options_from(options, readings, plant.options, steady)
    with within("[diagnosis]"):
        diagnosis = diagnosis_from(document.get("diagnosis", {}))
    with within("[model]"):
        refuse_idle_variables(plant, meters.instruments)

    notes += [*loose_ends(plant), *readings.attrs.get("notes", ()), *meters.notes]
    return Study(
        title=document.get("title")
        or (folder.resolve().name if file.stem == "study" else file.stem),
        model=plant.model,
        readings=readings,
        instruments=meters.instruments,
        options=chosen,
        diagnosis=diagnosis,
        notes=tuple(notes),
        sources=(file, *plant.sources, *logs, *meters.sources),
    )

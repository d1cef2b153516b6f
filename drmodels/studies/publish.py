"""Write all that a run produces into one folder, and never over the study's own files."""

import os
from pathlib import Path
from typing import Any

from drmodels import outputs
from drmodels.outputs.tables import tables_of
from drmodels.studies.files import WORKBOOKS
from drmodels.studies.study import Study
from estimators.errors import InputError

REPORT, WORKBOOK, ARCHIVE, PLOTS = "report.html", "results.xlsx", "result.drm", "plots"


def default_folder(study: Study) -> Path:
    """`out` beside the study, and a folder within it if the study has a name of its own."""
    file = study.sources[0]
    return file.parent / "out" / ("" if file.stem.casefold() == "study" else file.stem)


def check_writable(folder: Path) -> None:
    """Refuse before the solve, which may be long, what is sure to fail after it."""
    if folder.suffix.casefold() in (*WORKBOOKS, ".html", ".csv") and not folder.is_dir():
        raise InputError(f"--out names a folder, not a file such as {folder.name}.")
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {folder}: {nearest} is a file. Choose another --out.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {folder}: permission denied. Choose another --out.")


def publish(outcome: Any, study: Study, folder: Path, *, excel: bool = False) -> Path:
    """Write the tables, plots, archive and report of a result or diagnosis; return the report."""
    excel = excel or study.sources[0].suffix.casefold() in WORKBOOKS
    tables = [f"{name}.csv" for name in (*tables_of(outcome), "summary", "faults")]
    for target in (folder / name for name in (*tables, REPORT, ARCHIVE, *[WORKBOOK] * excel)):
        if target.exists() and any(target.samefile(source) for source in study.sources):
            raise InputError(
                f"The results would overwrite {target}, which the study reads. "
                "Nothing was written. Choose another folder with --out."
            )
    outputs.write_results(outcome, folder)
    if excel:
        outputs.write_results(outcome, folder / WORKBOOK)
    outputs.save_result(outcome, folder / ARCHIVE, sources=study.sources)
    outputs.write_plots(
        outcome, folder / PLOTS, model=study.model, report=folder / REPORT, title=study.title
    )
    return folder / REPORT

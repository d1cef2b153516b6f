"""One HTML page that needs nothing else: the verdict, then the evidence."""

import base64
import os
from importlib import resources
from pathlib import Path
from typing import Any

from drmodels.outputs.files import as_path, atomic, atomic_set
from drmodels.outputs.findings import findings
from drmodels.outputs.gallery import Picture, pictures
from drmodels.outputs.listings import listings
from drmodels.outputs.saved import readings_hash
from drmodels.plots.contents import unpack
from estimators.errors import InputError

_OTHER_FORMATS = (".pdf", ".doc", ".docx", ".xls", ".xlsx", ".csv", ".png", ".pptx")
_SECTIONS = {
    "plant": "The plant",
    "estimates": "Estimates",
    "tests": "Tests of the readings",
    "readings": "Measured and reconciled",
    "values": "Reconciled values",
}


def write_report(
    result: Any, path: str | os.PathLike[str], *, model: Any = None, title: str | None = None
) -> Path:
    """Write one self-contained HTML page, which opens with the verdict, and return its path.

    Args:
        result: A `Result` or a `Diagnosis`.
        path: The file. An earlier one stays whole until the new one is complete.
        model: If it is built from blocks, its flowsheet is drawn with the suspect meters marked.
        title: The page's heading.
    """
    unpack(result)  # first, in case the two were swapped
    if (path := as_path(path)).suffix.casefold() in _OTHER_FORMATS:
        raise InputError(
            f"Cannot write {path}: the report is a web page. Give a name that ends in .html. "
            "For a PDF, print that from a browser; for tables, use write_results."
        )
    return _write_page(result, path, pictures(result, model), title)


def write_plots(
    result: Any,
    folder: str | os.PathLike[str],
    *,
    model: Any = None,
    report: str | os.PathLike[str] | None = None,
    title: str | None = None,
) -> list[Path]:
    """Write the report's plots as PNG files, in the place of an earlier run's, and list them.

    With `report`, that page is written too, from the same drawings, which saves half the time.
    """
    drawn = pictures(result, model)
    with atomic_set(folder, "plots") as drafts:
        for picture in drawn:
            (drafts / f"{picture.name}.png").write_bytes(picture.png)
    if report is not None:
        _write_page(result, as_path(report), drawn, title)
    return [as_path(folder) / f"{picture.name}.png" for picture in drawn]


def _write_page(result: Any, path: Path, drawn: list[Picture], title: str | None) -> Path:
    import jinja2

    parts: list[Any] = [*drawn, *listings(result)]
    sections = [
        (key, heading, within)
        for key, heading in _SECTIONS.items()
        if (within := [part for part in parts if part.section == key])
    ]
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = environment.from_string(source).render(
        title=title or "Data reconciliation",
        found=findings(result),
        sections=sections,
        fingerprint=readings_hash(unpack(result)[0].readings),
    )
    with atomic(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="backslashreplace")
    return path

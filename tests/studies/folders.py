"""Small studies and workbooks, written to a temporary folder."""

import shutil
import subprocess
from pathlib import Path

import openpyxl
import pytest
from openpyxl.workbook.defined_name import DefinedName

SAMPLES = Path(__file__).parent / "samples"
LOG = "time,FT1,FT2,FT3\n" + "".join(
    f"2025-01-01 0{hour}:00,{103 + 2 * hour},{60 + hour + hour % 2},{40 + hour}\n"
    for hour in range(4)
)
PARTS = {
    "model": '[model]\nequations = { split = "feed = top + bottom" }',
    "readings": '[readings]\nfile = "log.csv"',
    "instruments": """[instruments]
FT1 = { variable = "feed", sigma = 2.0 }
FT2 = { variable = "top", sigma = 1.0 }
FT3 = { variable = "bottom", sigma = 1.0 }""",
}


def write_study(folder, files=None, top="version = 1", **parts):
    """Each keyword replaces a table, or adds to it if it starts with +, or is a new one."""
    chosen = dict(PARTS)
    for name, text in parts.items():
        chosen[name] = f"{chosen[name]}\n{text[1:]}" if text.startswith("+") else text
    files = {"log.csv": LOG, "study.toml": "\n".join([top, *chosen.values()]), **(files or {})}
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def write_book(path, sheets, names=None, cells=None, styles=None):
    """`sheets` holds rows; `cells` and `styles` are by address, as in "Sheet!A1"."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for attribute, changes in ("value", cells), ("number_format", styles):
        for place, new in (changes or {}).items():
            title, cell = place.rsplit("!", 1)
            sheet = book[title] if title in book else book.create_sheet(title)
            setattr(sheet[cell], attribute, new)
    for name, place in (names or {}).items():
        book.defined_names[name] = DefinedName(name, attr_text=place)
    book.save(path)
    return path


def saved_by_libreoffice(*paths):
    if shutil.which("soffice") is None:
        pytest.skip("LibreOffice is not installed")
    folder = paths[0].parent
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir"]
    subprocess.run(
        [*command, folder / "saved", *paths], check=True, capture_output=True, timeout=300
    )
    return [folder / "saved" / path.name for path in paths]

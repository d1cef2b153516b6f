"""The rows of a workbook, streamed into the frame that openpyxl writes.

Openpyxl's own cells take several times as long, round the last digit away, and turn text such
as "=1+1" into a formula. The markup is that of ECMA-376, part 1, section 18.3.
"""

import io
import math
import re
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import pandas as pd
from openpyxl.cell import Cell

from estimators.errors import InputError

MOST_CHARACTERS = 32_767  # Excel's limit
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LIKE_AN_ESCAPE = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_NO_ROWS = re.compile(rb"<sheetData\s*(?:/>|></sheetData>)")
_DIMENSION = re.compile(rb"<dimension [^>]*/>")


def style(sheet: Any, **parts: Any) -> int:
    """Register a cell style with the workbook, and return its number."""
    cell = Cell(sheet)
    for name, part in parts.items():
        setattr(cell, name, part)
    return cell.style_id


def row(
    number: int,
    letters: Iterable[str],
    values: Iterable[Any],
    styles: Iterable[int],
    height: int = 0,
) -> str:
    cells = (
        f'<c r="{letter}{number}" s="{look}"{content}</c>'
        for letter, value, look in zip(letters, values, styles, strict=True)
        if (content := _content(value))
    )
    size = f' ht="{height}" customHeight="1"' if height else ""
    return f'<row r="{number}"{size}>{"".join(cells)}</row>'


def save_with_rows(book: Any, bodies: Sequence[Iterable[str]], path: Path) -> None:
    """Save a workbook of empty sheets, with each sheet's rows put in."""
    frame = io.BytesIO()
    book.save(frame)
    rows = {sheet.path[1:]: body for sheet, body in zip(book.worksheets, bodies, strict=True)}
    with (
        zipfile.ZipFile(frame) as empty,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as full,
    ):
        for name in empty.namelist():
            if name not in rows:
                full.writestr(name, empty.read(name))
                continue
            before, after = _NO_ROWS.split(_DIMENSION.sub(b"", empty.read(name)))
            with full.open(name, "w") as file:
                file.write(before + b"<sheetData>")
                file.writelines(text.encode() for text in rows[name])
                file.write(b"</sheetData>" + after)


def _content(value: Any) -> str:
    """What follows a cell's style, or nothing for an empty cell."""
    if isinstance(value, float) and math.isfinite(value):
        return f"><v>{float(value)!r}</v>"
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if isinstance(value, int) and abs(value) < 10**15:  # Excel keeps 15 digits
        return f"><v>{value:d}</v>"
    if value is None or value is pd.NA or value != value:
        return ""
    text = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
    if len(text) > MOST_CHARACTERS:
        raise InputError(
            f"The text {text[:30]!r}... is too long for a cell of a workbook. "
            "Shorten it, or give a folder instead, for CSV files."
        )
    text = _LIKE_AN_ESCAPE.sub("_x005F_", _NOT_XML.sub(lambda c: ascii(c[0])[1:-1], text))
    return text and f' t="inlineStr"><is><t xml:space="preserve">{escape(text)}</t></is>'


def excel_times(times: pd.Series) -> pd.Series:
    """As Excel's day numbers, if it can hold them: from 1901, to the millisecond, with no zone."""
    if not pd.api.types.is_datetime64_dtype(times):
        return times
    if (times.dt.year <= 1900).any() or (times > times.dt.floor("ms")).any():
        return times
    return (times.dt.as_unit("ms") - pd.Timestamp("1899-12-30").as_unit("ms")) / pd.Timedelta(
        days=1
    )

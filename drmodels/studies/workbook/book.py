"""The cells and names of a workbook, as they are stored."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import openpyxl
from openpyxl.utils import get_column_letter, range_boundaries

from drmodels.readings.workbook import shows_percent
from estimators.errors import InputError

MAX_UNPACKED = 200_000_000  # bytes
MAX_CELLS = 2_000_000


class Address(NamedTuple):
    sheet: str
    row: int
    column: int

    @property
    def cell(self) -> str:
        return f"{get_column_letter(self.column)}{self.row}"

    def __str__(self) -> str:
        sheet = self.sheet if self.sheet.isidentifier() else f"'{self.sheet}'"
        return f"{sheet}!{self.cell}"


class Cell(NamedTuple):
    content: Any
    kind: str  # "value", "error", "formula", "array", or "part" of an array formula
    style: str = ""

    @property
    def is_percent(self) -> bool:
        return shows_percent(self.style)


class Book:
    """`cells` holds what is not empty; `names` is by sheet (None for all) and folded name."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.cells: dict[Address, Cell] = {}
        self.names: dict[tuple[str | None, str], tuple[str, str]] = {}
        self.sheets: dict[str, str] = {}
        self.epoch: Any = None
        self.cells = dict(self._read(saved=False))
        for anchor, cell in list(self.cells.items()):
            if cell.kind == "array":
                self._spread(anchor, cell)
        self.last_row = max((address.row for address in self.cells), default=1)
        self.last_column = max((address.column for address in self.cells), default=1)

    @cached_property
    def saved(self) -> dict[Address, Cell]:
        """What the spreadsheet program last calculated."""
        return dict(self._read(saved=True))

    def rows(self, sheet: str) -> dict[int, list[Address]]:
        """The filled cells of a sheet, by row."""
        rows: dict[int, list[Address]] = {}
        for address in sorted(address for address in self.cells if address.sheet == sheet):
            rows.setdefault(address.row, []).append(address)
        return rows

    def _read(self, saved: bool) -> list[tuple[Address, Cell]]:
        try:
            with zipfile.ZipFile(io.BytesIO(self._data)) as archive, warnings.catch_warnings():
                if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
                    raise InputError(_too_large(f"unpacks to over {MAX_UNPACKED:,} bytes"))
                warnings.simplefilter("ignore")  # of styles and extensions that openpyxl skips
                book = openpyxl.load_workbook(
                    io.BytesIO(self._data), read_only=True, data_only=saved, keep_links=False
                )
                self.epoch = book.epoch
                self.sheets = {sheet.title.casefold(): sheet.title for sheet in book.worksheets}
                for scope, owner in [(None, book), *((s.title, s) for s in book.worksheets)]:
                    for name, defined in owner.defined_names.items():
                        self.names[scope, name.casefold()] = (name, defined.attr_text or "")
                return list(_cells(book))
        except InputError:
            raise
        except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
            raise InputError(
                f"It cannot be read as a workbook ({error}). Save it as .xlsx, with no password."
            ) from None

    def _spread(self, anchor: Address, cell: Cell) -> None:
        """The other cells of an array formula are stored as plain numbers, which they are not."""
        text, (left, top, right, bottom) = cell.content
        if len(self.cells) + (bottom - top + 1) * (right - left + 1) > MAX_CELLS:
            raise InputError(_too_large(f"has over {MAX_CELLS:,} cells"))
        for row in range(top, bottom + 1):
            for column in range(left, right + 1):
                address = Address(anchor.sheet, row, column)
                self.cells[address] = Cell(anchor, "part", self.cells.get(address, cell).style)
        self.cells[anchor] = Cell(text, "array", cell.style)


def _too_large(how: str) -> str:
    return f"It {how}, which is the limit. Keep a long log in a file of its own, with a study.toml."


def _cells(book: Any) -> Iterator[tuple[Address, Cell]]:
    count = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state a wrong size
        for cell in (cell for row in sheet.iter_rows() for cell in row if cell.value is not None):
            if (count := count + 1) > MAX_CELLS:
                raise InputError(_too_large(f"has over {MAX_CELLS:,} cells"))
            content, kind = cell.value, {"f": "formula", "e": "error"}.get(cell.data_type, "value")
            if kind == "formula" and not isinstance(content, str):
                text = getattr(content, "text", "=TABLE()")  # a what-if table has none
                content, kind = (text, range_boundaries(content.ref)), "array"
            address = Address(sheet.title, cell.row, cell.column)
            yield address, Cell(content, kind, cell.number_format or "")

"""Delimited text to a grid of cells."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from drmodels.readings import limits
from drmodels.readings.dates import is_clock, is_date
from drmodels.readings.numbers import is_number
from drmodels.readings.records import Grid, Notes, Options
from estimators.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile(r"[\udc80-\udcff]")
# Western text has an accent here and there. Other scripts give runs of stray bytes, bytes that
# cp1252 lacks, or words of which a part passes for UTF-8 by chance.
_FOREIGN = re.compile(
    r"[\udc80-\udcff]{4}|[\udc81\udc8d\udc8f\udc90\udc9d]"
    r"|[\udc80-\udcff][^\x00-\x7f\udc80-\udcff]|[^\x00-\x7f\udc80-\udcff][\udc80-\udcff]"
)
_BATCH = 500


def read_delimited(data: bytes, options: Options, notes: Notes) -> Grid:
    text = plain_text(data, options.encoding, notes)
    if "\x00" in text:
        raise InputError("It is not text. Save it as CSV or .xlsx, or name its encoding=.")
    lines = text.split("\n")
    del text
    if max(map(len, lines)) > limits.MAX_LINE:
        raise InputError(f"A line is longer than the limit of {limits.MAX_LINE:,} characters.")
    separator = options.separator
    if declared := re.fullmatch(r'(?i)"?sep=([^"])"?[,;\t ]*', lines[0]):
        separator, lines[0] = separator or declared[1], ""
    lines = ["" if line.startswith("```") else line for line in lines]
    separator = separator or _find_separator(lines)
    if separator == " ":
        return _grid(_spaced_records(lines), separator)
    return _grid(_records(lines, separator), separator)


def plain_text(data: bytes, encoding: str | None, notes: Notes) -> str:
    """A file's text without marks and padding, with one form of accent and of line end."""
    text = _decode(data, encoding, notes).replace("\ufeff", "").rstrip("\x00\x1a")
    text = unicodedata.normalize("NFC", text)
    return re.sub(r"\r\r?\n?", "\n", text) if "\r" in text else text


def _decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if not encoding and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        if encoding not in (None, "utf-8"):
            raise InputError(f"It is not {encoding} text. Name the right encoding=.") from None
    patched = data.decode("utf-8", "surrogateescape")
    stray = len(_STRAY.findall(patched))
    mixed = len(re.findall(r"[^\x00-\x7f]", patched)) >= 2 * stray  # edited in an older program
    text = patched if mixed else data.decode("ascii", "surrogateescape")
    if foreign := _FOREIGN.search(text):
        line = text.count("\n", 0, foreign.start()) + 1
        raise InputError(
            f"Line {line} is neither UTF-8 nor Western European text. Save the file as UTF-8, or "
            "name its encoding=, such as 'cp1251', 'gbk', 'cp932' or 'cp949'."
        )
    if mixed:
        notes.add(f"{stray} bytes of the text are not UTF-8, and were read as cp1252.")
        return _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252"), patched)
    notes.add("The text is not UTF-8, and was read as encoding='cp1252'.")
    return data.decode("cp1252")


def _find_separator(lines: list[str]) -> str:
    """The separator that yields the most values and leaves the fewest other separators."""
    filled = list(islice((line for line in lines if line.strip()), 200))
    body = [line[:2000] for line in [line for line in filled if line[0] != "#"][-30:]]

    def merit(separator: str) -> tuple[int, int]:
        rows: list[list[str]] = [next(_reader([line], separator), []) for line in body]
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row]
        values = sum(is_number(cell) or is_date(cell) for cell in cells)
        left = sum(bool(re.search("[\t;|]", cell.strip())) for row in rows for cell in row)
        return values - left, sum(len(row) > 1 for row in rows)

    if len(filled) > 1 and "," not in filled[0] and all(map(is_number, filled[1:])):
        return ";" if any("," in line for line in filled) else "\t"  # a single column
    best = max("\t;|,", key=merit)
    if 2 * merit(best)[1] > len(body):
        return best
    spaced = [line for line in body if sum(map(is_number, line.split())) and len(line.split()) > 1]
    return " " if 2 * len(spaced) >= len(body) > 0 else best


def _reader(lines: Iterator[str] | list[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = _reader((line + "\n" for line in lines), separator)
    row = 1
    try:
        for cells in reader:
            if len(cells) > limits.MAX_COLUMNS:
                limits.check_shape(1, len(cells))
            if reader.line_num > row:
                swallowed = [part for cell in cells for part in cell.split("\n")[1:]]
                if any(part.count(separator) >= max(len(cells) - 1, 1) for part in swallowed):
                    raise InputError(f"A quotation mark in row {row} is not closed. Remove it.")
            if len(cells) > 1 or (cells and cells[0].strip()):
                yield row, cells
            row = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Row {row} cannot be split into cells ({error}). Look for an unclosed quotation mark."
        ) from None


def _spaced_records(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Columns set apart by spaces. A blank cell leaves no trace there, so none is allowed."""
    words, width = 0, 0
    for row, cells in _records([" ".join(line.split()) for line in lines], " "):
        if not any(map(is_number, cells)):
            words = words if width else len(cells)
        else:
            if len(cells) == words + 1 and len(cells) > 1 and is_clock(cells[1]):
                cells[:2] = [" ".join(cells[:2])]
            if width and len(cells) != width:
                raise InputError(
                    f"Row {row} has {len(cells)} cells between spaces and those above have "
                    f"{width}. Save the file with commas or tabs, or name its separator=."
                )
            width = len(cells) if len(cells) == words else 0
        yield row, cells


def _grid(records: Iterator[tuple[int, list[str]]], separator: str) -> Grid:
    blocks, rows, lengths = [], [], []
    width = 0
    while batch := list(islice(records, _BATCH)):
        rows += [row for row, _ in batch]
        lengths += [len(cells) for _, cells in batch]
        width = max(width, *lengths[-len(batch) :])
        limits.check_shape(len(rows), width)
        padded = [[*map(str.strip, cells), *[""] * (width - len(cells))] for _, cells in batch]
        blocks.append(np.array(padded, dtype=object))
    cells = np.full((len(rows), width), "", dtype=object)
    while blocks:
        start, block = _BATCH * (len(blocks) - 1), blocks.pop()
        cells[start : start + len(block), : block.shape[1]] = block
    return Grid(cells, np.array(rows, dtype=int), separator, np.array(lengths, dtype=int))

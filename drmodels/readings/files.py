"""Open a file, and hand it to the reader that its first bytes call for."""

import gzip
import io
import zlib
from pathlib import Path

from drmodels.readings import limits
from drmodels.readings.delimited import read_delimited
from drmodels.readings.records import Grid, Notes, Options, Table
from drmodels.readings.typed import read_parquet
from drmodels.readings.workbook import read_workbook
from estimators.errors import InputError, suggestion

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "It is an old .xls workbook, or has a password. Save it as .xlsx or CSV.",
    b"SQLite format 3": "It is a database. Give 'sqlite:///' and its path, with table= or query=.",
    b"%PDF": "It is a PDF. Export the data as CSV or .xlsx.",
}


def load(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("It is a folder. Give a file, or a list of files.")
        if not path.is_file():
            near = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"There is no such file.{suggestion(path.name, near)}")
        limits.check_bytes(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"It cannot be opened: {error.strerror}.") from None


def read_bytes(data: bytes, options: Options, notes: Notes) -> Grid | Table:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limits.MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError("It is a damaged gzip file. Export it again.") from None
        limits.check_bytes(len(data), "It unpacks to at least")
    for start, reason in _REFUSED.items():
        if data.startswith(start):
            raise InputError(reason)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, options, notes)
    if data.startswith(b"PAR1") and b"\x00" in data:
        return read_parquet(data, notes)
    return read_delimited(data, options, notes)

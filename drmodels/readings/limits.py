"""How much is read before a source is refused."""

from estimators.errors import InputError

MAX_BYTES = 1_000_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 50_000_000
MAX_LINE = 1_000_000


def check_bytes(size: int, what: str = "It has") -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{what} {size:,} bytes, and the limit is {MAX_BYTES:,}. "
            "Export fewer tags or a shorter period."
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"It has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer tags."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{rows:,} rows of {columns:,} columns pass the limit of {MAX_CELLS:,} cells. "
            "Export fewer tags or a shorter period."
        )

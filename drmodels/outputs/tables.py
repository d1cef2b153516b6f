"""A result's tables, as a folder of CSV files or as a workbook."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from drmodels.outputs.files import as_path, atomic, atomic_set
from drmodels.plots.contents import unpack
from estimators.errors import InputError

_FIRST = ("values", "sigmas", "biases", "faults", "parameters", "windows", "scores")
# A study's own readings.csv or instruments.csv may lie in the same folder.
_RENAMED = {"readings": "readings_used", "instruments": "instruments_used"}
_BY_ROW = ("readings", "row_windows", "adjustments", "weights", "discounted", "excluded")
_NOT_A_FOLDER = (".csv", ".tsv", ".txt", ".xls", ".xlsm", ".xlsb", ".ods", ".html", ".parquet")
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")


def write_results(result: Any, path: str | os.PathLike[str]) -> Path:
    """Write the tables of a `Result` or `Diagnosis`, and return the path.

    A path that ends in .xlsx gives a workbook, with a summary sheet first. Any other is a
    folder, which gets a CSV file for each table, at full precision. The tables of an earlier
    run are replaced or removed once all the new ones are written; other files are left alone.
    """
    from drmodels.outputs.findings import findings

    path, tables = as_path(path), tables_of(result)
    if path.suffix.lower() == ".xlsx":
        from drmodels.outputs.workbook import write_workbook

        with atomic(path) as draft:
            write_workbook(result, tables, draft)
    elif path.suffix.lower() in _NOT_A_FOLDER and not path.is_dir():
        raise InputError(
            f"Cannot write {path}: a result has several tables. "
            "Give a folder, for CSV files, or a name that ends in .xlsx."
        )
    else:
        with atomic_set(path, "tables") as folder:
            for name, table in tables.items():
                _write_csv(table, folder / f"{name}.csv")
            summary = pd.DataFrame(findings(result).lines(), columns=["topic", "text"])
            _write_csv(summary.set_index("topic"), folder / "summary.csv")
    return path


def tables_of(outcome: Any) -> dict[str, pd.DataFrame]:
    """Every table that has columns, the most wanted first, with a name on each index."""
    result, diagnosis = unpack(outcome)
    found = {
        field.name: getattr(record, field.name)
        for record in (diagnosis, result)
        if record is not None
        for field in dataclasses.fields(record)
    }
    tables = {}
    for name in dict.fromkeys([*_FIRST, *found]):
        table = found.get(name)
        table = table.to_frame() if isinstance(table, pd.Series) else table
        if isinstance(table, pd.DataFrame) and table.shape[1]:
            if table.index.names == [None]:
                label = "row" if name in _BY_ROW else "fault" if name == "faults" else "window"
                table = table.rename_axis(label)
            tables[_RENAMED.get(name, name)] = table
    return tables


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    table = table.copy(deep=False)
    for k, dtype in enumerate(table.dtypes):
        if dtype.kind == "O":
            table.isetitem(k, _inert_column(table.iloc[:, k]))
    table.index, table.columns = _inert_labels(table.index), _inert_labels(table.columns)
    # Without the byte-order mark, Excel takes UTF-8 for the local code page.
    table.to_csv(path, encoding="utf-8-sig", errors="backslashreplace", lineterminator="\r\n")


def _inert_column(column: pd.Series) -> pd.Series:
    if pd.api.types.infer_dtype(column) == "string":
        changed = {text: _inert(text) for text in column.dropna().unique() if _FORMULA.match(text)}
        return column.replace(changed) if changed else column
    return column.astype(object).map(
        lambda cell: _inert(", ".join(map(str, cell)) if isinstance(cell, tuple) else cell)
    )


def _inert_labels(index: pd.Index) -> pd.Index:
    names = [_inert(name) for name in index.names]
    if isinstance(index, pd.MultiIndex):
        levels = [_inert_labels(index.get_level_values(k)) for k in range(index.nlevels)]
        return pd.MultiIndex.from_arrays(levels, names=names)
    if index.dtype.kind == "O":
        index = pd.Index([_inert(label) for label in index], dtype=object, tupleize_cols=False)
    return index.set_names(names)


def _inert(cell: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

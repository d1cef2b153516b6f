"""A table or query of a SQL database, read without the power to change it."""

import re
import sqlite3
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

import pandas as pd

from drmodels._extras import require
from drmodels.readings import limits
from drmodels.readings.records import Table
from drmodels.readings.typed import table_of
from estimators.errors import InputError, listing, suggestion

_READ_ONLY = {
    "mysql": "SET SESSION TRANSACTION READ ONLY",
    "mariadb": "SET SESSION TRANSACTION READ ONLY",
    "postgresql": "SET TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
}
_SQLITE_READS = {
    sqlite3.SQLITE_SELECT,
    sqlite3.SQLITE_READ,
    sqlite3.SQLITE_FUNCTION,
    sqlite3.SQLITE_RECURSIVE,
}
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`|--[ \t][^\n]*|/\*(?!M?!).*?\*/"""
_WRITES = re.compile(
    r"(?i);|(?<![\w.\[])(into|update|delete|merge|drop|alter|create|grant|exec|execute)(?![\w\]])"
    r"|\b(insert|truncate)\b(?!\s*\()"
)


def without_password(source: Any) -> str:
    """Name a database by its kind and its last part, which hold no password."""
    scheme, _, rest = str(source).partition("://")
    scheme = scheme if re.fullmatch(r"[\w+]+", scheme) else "database"
    if scheme.startswith("sqlite") and rest.startswith("/"):
        return f"{scheme}://{rest.partition('?')[0]}"
    return f"The {scheme} database"


def masked_path(path: Any) -> str:
    """A path may be a mistyped URL, with a password in it."""
    return re.sub(r"(?<=\w\w):[^\\]*@", ":***@", str(path))


def read_database(source: Any, table: str | None, query: str | None) -> Table:
    if re.match(r"(?i)(https?|s?ftp|file|s3)://", str(source)):
        raise InputError("Only databases are read by URL. Download the file and give its path.")
    if (table is None) == (query is None) or not isinstance(table or query, str):
        raise InputError("Give either table= or query=, as text.")
    sqlalchemy = require("sqlalchemy", "sql", "Reading a database")
    url = _parse(sqlalchemy, source)
    if query is not None:
        _check_query(query)
    try:
        return table_of(_fetch(sqlalchemy, url, table, query))
    except InputError as error:
        problem = str(error)
    except ImportError as error:
        problem = f"Its driver is missing ({error}). Install it, or name another in the URL."
    except Exception as error:  # each driver has errors of its own
        problem = f"It could not be read: {getattr(error, 'orig', None) or error}"
    # Raised outside the handler, so that the driver's error is not chained to it.
    raise InputError(_scrubbed(problem, url))


def _parse(sqlalchemy: Any, source: Any) -> Any:
    try:
        url = sqlalchemy.make_url(source)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        url = None
    # With a bare @ in the password, the rest of it would be looked up and shown as the host.
    if url is None or (url.host and "@" in f"{url.host}{url.database}"):
        raise InputError(
            "The URL cannot be read. Write it as 'mysql://user:password@host/database', with "
            "%40 for any @ in the password."
        )
    if url.drivername in ("mysql", "mariadb"):
        return url.set(drivername=f"{url.drivername}+pymysql")
    return url


def _scrubbed(message: str, url: Any) -> str:
    secrets = [url.password or ""]
    for key, values in url.normalized_query.items():
        if re.search("(?i)pass|pwd|secret|token|key|odbc", key):
            secrets += [*values, *re.findall(r"(?i)(?:pwd|password)=([^;]+)", ";".join(values))]
    for secret in filter(None, secrets):
        for spelling in secret, quote(secret, safe=""), quote_plus(secret), repr(secret)[1:-1]:
            message = message.replace(spelling, "***")
    return message


def _check_query(query: str) -> None:
    # Dialects differ on a backslash before a quote, so the query must pass under both rules.
    for text in query, re.sub(r"\\.", "", query):
        bare = re.sub(_QUOTED, " ", text, flags=re.DOTALL).strip().rstrip("; \t\r\n")
        bare = re.sub(r"\A(\s*--[^\n]*)+", "", bare)
        if not re.match(r"(?i)[\s(]*(select|with)\b", bare) or _WRITES.search(bare):
            raise InputError("query= must be one SELECT statement that changes nothing.")


def _engine(sqlalchemy: Any, url: Any) -> Any:
    if url.get_backend_name() != "sqlite":
        return sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    path = Path((url.database or "").removeprefix("file:"))
    if not path.is_file():
        raise InputError("There is no such file. An absolute path follows 'sqlite:///' in full.")
    address = f"{path.resolve().as_uri()}?mode=ro"
    return sqlalchemy.create_engine(
        "sqlite://",
        creator=lambda: sqlite3.connect(address, uri=True),
        poolclass=sqlalchemy.NullPool,
    )


def _select_all(sqlalchemy: Any, connection: Any, table: str) -> Any:
    """Only a name that the database itself lists reaches the statement, quoted."""
    inspector = sqlalchemy.inspect(connection)

    def names(schema: str | None) -> list[str]:
        return [*inspector.get_table_names(schema), *inspector.get_view_names(schema)]

    schema, known = None, names(None)
    prefix, _, rest = table.partition(".")
    if table not in known and rest and prefix in inspector.get_schema_names():
        schema, table, known = prefix, rest, names(prefix)
    matches = [table] if table in known else [n for n in known if n.casefold() == table.casefold()]
    if len(matches) != 1:
        raise InputError(
            f"It has no table {table!r}. It has {listing(map(repr, known)) or 'none'}."
            + suggestion(table, known)
        )
    name = sqlalchemy.quoted_name(matches[0], quote=True)
    return sqlalchemy.select(sqlalchemy.text("*")).select_from(
        sqlalchemy.table(name, schema=schema)
    )


def _fetch(sqlalchemy: Any, url: Any, table: str | None, query: str | None) -> pd.DataFrame:
    with _engine(sqlalchemy, url).connect() as connection:  # rolled back on leaving
        if statement := _READ_ONLY.get(connection.dialect.name):
            connection.exec_driver_sql(statement)
        if table is not None:
            select = _select_all(sqlalchemy, connection, table)
            result = connection.execute(select, execution_options={"stream_results": True})
        else:
            if connection.dialect.name == "sqlite":
                connection.connection.driver_connection.set_authorizer(
                    lambda action, *_: 0 if action in _SQLITE_READS else sqlite3.SQLITE_DENY
                )
            as_typed = {"no_parameters": True, "stream_results": True}
            result = connection.exec_driver_sql(query, execution_options=as_typed)
        names = list(result.keys())
        rows: list[tuple[Any, ...]] = []
        for batch in result.partitions(5000):
            rows += map(tuple, batch)
            limits.check_shape(len(rows), len(names))
    return pd.DataFrame(rows, columns=names)
